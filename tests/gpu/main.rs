//! What whole jobs ask of an adapter, counted from outside, and what they do when it fails.

#![cfg(all(feature = "cli", target_os = "linux"))]

mod dropped;
mod probe;

use std::time::Duration;

use probe::{Desk, Run};

/// A job that misses the loss of its device waits forever. These jobs take seconds, so the limit
/// leaves room for a busy machine.
const LOST_DEVICE_TIME_LIMIT: Duration = Duration::from_secs(120);

/// Checks the counts of a job whose input has these bytes, and that is `part` of the size that the
/// bounds are for.
#[track_caller]
fn assert_is_shaped_for_a_card(run: &Run, input: f64, part: f64) {
    let bounds = [
        ("dispatches", 300.0 * part),
        ("submits", 60.0 * part),
        ("buffers", 400.0 * part),
        ("read_backs", 10.0),
        ("uploaded", 1.3 * input),
    ];
    for (name, bound) in bounds {
        assert!(run.count(name) <= bound, "{name} in {}", run.counts);
    }
    // Each buffer of the pool is cleared once, however long the job is.
    assert!(
        run.count("copied") + run.count("filled") <= 4.0 * input / part,
        "{}",
        run.counts
    );
}

fn fits_alike(desk: &Desk, settings: &str, flags: &str) -> Run {
    let run = desk.run(&format!("{settings} fit table.npy --device gpu {flags}"));
    let on_cpu = desk.run(&format!("fit table.npy --device cpu {flags}"));
    assert_eq!(run.get("coefficients"), on_cpu.get("coefficients"));
    // A fault that the check had caught would be a warning.
    assert_eq!(run.get("warnings"), on_cpu.get("warnings"));
    run
}

#[test]
fn a_fit_has_the_cpus_bits_in_few_dispatches_and_one_read_back() {
    let desk = Desk::new();
    let input = desk.save("table.npy", (8000, 256));
    let run = fits_alike(&desk, "", "");
    assert_is_shaped_for_a_card(&run, input, 0.2);
    assert_eq!(run.count("read_backs"), 1.0);
}

#[test]
fn a_product_uploads_its_factors_once_although_its_shares_exceed_the_budget() {
    let desk = Desk::new();
    let input = desk.save("a.npy", (256, 512)) + desk.save("bb.npy", (512, 512));
    let run = desk.run("matmul a.npy bb.npy --output gpu.npy --device gpu --device-memory 64");
    desk.run("matmul a.npy bb.npy --output cpu.npy --device cpu");
    let [found, expected] =
        ["gpu.npy", "cpu.npy"].map(|name| std::fs::read(desk.path(name)).unwrap());
    assert!(found == expected);
    assert_is_shaped_for_a_card(&run, input, 0.3);
}

#[test]
fn an_iterative_fit_uploads_once_and_reads_back_once_a_round() {
    let desk = Desk::new();
    let input = desk.save("table.npy", (20_000, 7));
    let run = fits_alike(&desk, "", "--solver cg");
    let rounds = run.get("run")["rounds"].as_f64().unwrap();
    assert_eq!(run.count("read_backs"), rounds);
    assert!(
        run.count("dispatches") <= 20.0 * rounds && run.count("uploaded") <= 2.0 * input,
        "{}",
        run.counts
    );
}

#[test]
fn shares_that_the_adapter_cannot_hold_are_streamed() {
    let desk = Desk::new();
    desk.save("table.npy", (100_000, 3));
    let run = fits_alike(&desk, "", "--solver cg --device-memory 32");
    assert!(run.count("peak") <= f64::from(56 << 20), "{}", run.counts);
    // Here nothing but a refused buffer tells of the limit.
    desk.save("table.npy", (300_000, 2));
    let run = fits_alike(&desk, "PROBE_CAP_MIB=160", "--solver cg");
    assert!(
        run.count("downloaded") > f64::from(32 << 20),
        "{}",
        run.counts
    );
}

#[test]
fn a_failing_adapter_that_was_asked_for_is_an_error() {
    let desk = Desk::with_time_limit(LOST_DEVICE_TIME_LIMIT);
    desk.save("table.npy", (300, 5));
    let fit = |settings| desk.run(&format!("{settings} fit table.npy --device gpu"));
    fit("PROBE_LOSE=1").assert_fails_with("it was lost");
    fit("PROBE_CAP_MIB=1").assert_fails_with("memory");
    desk.run("PROBE_DROP=1 fit table.npy --device gpu --dump-shares shares")
        .assert_fails_with("left out some of the encoding");
    desk.run("fit table.npy --device-memory 3")
        .assert_fails_with("device-memory");
}

#[test]
fn auto_goes_by_the_job_and_a_kept_measurement_and_survives_a_lost_adapter() {
    let desk = Desk::with_time_limit(LOST_DEVICE_TIME_LIMIT);
    desk.save("small.npy", (300, 5));
    desk.save("large.npy", (25_000, 256));
    let fit = |settings, table| desk.run(&format!("APCC_TRY_SOFTWARE=1 {settings} fit {table}"));
    let small = fit("", "small.npy");
    assert!(small.is_on_cpu() && small.counts.is_null());

    let unmeasured = fit("PROBE_LOSE=1", "large.npy");
    assert!(unmeasured.is_on_cpu() && unmeasured.get("warnings").to_string().contains("lost"));
    let measured = fit("", "large.npy");
    let again = fit("", "large.npy");
    assert!(measured.is_on_cpu() && measured.count("dispatches") > 0.0);
    assert!(again.is_on_cpu() && again.counts.is_null());

    // As if the adapter were a card.
    let file = std::fs::read_dir(desk.path("cache/apcc"))
        .unwrap()
        .next()
        .unwrap()
        .unwrap();
    let rates = "cpu 1e-8 1e-8 1e-8 0 0\nadapter 1e-12 1e-12 1e-12 1e-10 1e-4\nWords\n";
    std::fs::write(file.path(), rates).unwrap();
    let lost = fit("PROBE_LOSE=1", "large.npy");
    assert!(lost.count("dispatches") > 0.0 && lost.get("warnings").to_string().contains("lost"));
    assert_eq!(lost.get("coefficients"), measured.get("coefficients"));
    assert!(lost.is_on_cpu() && fit("", "small.npy").counts.is_null());
}

#[test]
fn the_benchmark_marks_software_and_finds_a_wrong_answer() {
    let desk = Desk::new();
    let run = desk.run("bench --quick --plot rates.svg");
    let results = run.get("results").as_array().unwrap();
    let works: Vec<_> = results
        .iter()
        .map(|result| result["work"].as_str().unwrap())
        .collect();
    assert_eq!(
        works,
        ["encode", "products", "decode", "fit", "matmul"].repeat(2)
    );
    for (index, result) in results.iter().enumerate() {
        assert_eq!(
            (&result["software"], &result["correct"]),
            (&(index < 5).into(), &true.into())
        );
        assert!(
            ["seconds", "multiply_adds_per_second"]
                .iter()
                .all(|key| result[key].as_f64().unwrap() > 0.0)
        );
    }
    assert!(
        std::fs::read_to_string(desk.path("rates.svg"))
            .unwrap()
            .contains("software adapter")
    );

    let idle = desk.run("PROBE_DISCARD=1 bench --quick --device gpu");
    assert!(
        !idle.succeeded
            && idle.json["results"]
                .as_array()
                .unwrap()
                .iter()
                .all(|result| result["correct"] == false)
    );
}

/// The jobs of `docs/gpu.md`. They take minutes, so only `scripts/bench.sh counts` builds them.
#[test]
#[cfg(not(debug_assertions))]
fn full_sizes_meet_their_bounds() {
    let desk = Desk::new();
    let show = |job: &str, run: &Run, input: f64| println!("{job}, {input} bytes: {}", run.counts);
    let input = desk.save("table.npy", (40_000, 256));
    let fit = fits_alike(&desk, "", "");
    show("fit", &fit, input);
    assert_is_shaped_for_a_card(&fit, input, 1.0);

    let input = desk.save("a.npy", (2048, 2048)) + desk.save("bb.npy", (2048, 2048));
    let product = desk.run("matmul a.npy bb.npy --output c.npy --device gpu");
    show(
        &format!("matmul to {}", product.get("shape")),
        &product,
        input,
    );

    let input = desk.save("table.npy", (2_200_000, 15));
    show(
        "capped fit",
        &fits_alike(&desk, "PROBE_CAP_MIB=256", ""),
        input,
    );
    let input = desk.save("table.npy", (400_000, 7));
    show(
        "capped cg",
        &fits_alike(&desk, "PROBE_CAP_MIB=256", "--solver cg"),
        input,
    );
}

/// Prints what the host spends on a fit when the adapter's work is taken away.
#[test]
#[cfg(not(debug_assertions))]
fn full_size_host_time() {
    let desk = Desk::new();
    desk.save("table.npy", (200_000, 256));
    let median = |line: &str| {
        let mut seconds = [(); 5].map(|()| {
            let began = std::time::Instant::now();
            let run = desk.run(line);
            // Without the adapter's work the job runs to its end, and then fails its check.
            assert_eq!(run.succeeded, run.counts.is_null(), "{}", run.remarks);
            began.elapsed().as_secs_f64()
        });
        seconds.sort_by(f64::total_cmp);
        seconds[2]
    };
    let host = median("PROBE_DISCARD=1 fit table.npy --device gpu");
    let cpu = median("fit table.npy --device cpu");
    println!("The host's own time is {host:.2} s, and the CPU path's whole time {cpu:.2} s.");
}
