//! `apcc plan`, `apcc simulate` and `apcc figures`, as a user runs them.
#![cfg(feature = "cli")]

use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

/// What the command printed: on standard output if it succeeded, and else on standard error.
fn apcc_in(folder: &Path, line: &str) -> Result<String, String> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_apcc"));
    let output = command
        .current_dir(folder)
        .args(line.split(' '))
        .output()
        .unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    match output.status.code() {
        Some(0) => Ok(text(output.stdout)),
        Some(1 | 2) if output.stdout.is_empty() => Err(text(output.stderr)),
        _ => panic!("{line}: {output:?}"),
    }
}

fn apcc(line: &str) -> Result<String, String> {
    apcc_in(Path::new("."), line)
}

fn report(line: &str) -> Value {
    serde_json::from_str(&apcc(&format!("{line} --json")).unwrap()).unwrap()
}

#[test]
fn plan_reports_the_papers_headline() {
    let plan = report("plan --workers 200 --colluders 20 --degree 4 --sets 16 --planner mvd");
    let number = |key: &str| plan[key].as_f64().unwrap();
    assert_eq!([&plan["partition"][0], &plan["thresholds"][0]], [30, 197]);
    assert_eq!(plan["dead_workers_survived"], 3);
    assert_eq!(plan["encoding_rates"][0], 30.0 / 197.0);
    assert_eq!(plan["set_capacities"], plan["encoding_rates"]);
    assert_eq!(number("capacity"), 123.0 / 800.0);
    assert!((number("delay_seconds") - 0.2133).abs() < 0.001);
    assert!((number("gain_over_lcc") - 0.475).abs() < 0.005);
}

#[test]
fn plan_prints_a_table_within_the_tolerated_deaths() {
    let table = apcc("plan --sets 2 --blocks 6 --tolerate 2").unwrap();
    for row in ["partition 3,3", "thresholds 7,7", "dead workers survived 3"] {
        let matches = |line: &str| line.split_whitespace().eq(row.split(' '));
        assert!(table.lines().any(matches), "{table}");
    }
}

#[test]
fn simulate_repeats_with_its_seed_and_honours_each_flag() {
    let base = "simulate --partition 4,3,2 --trials 3000";
    let first = report(base);
    assert_eq!(first, report(&format!("{base} --seed {}", first["seed"])));
    assert_eq!(first["partition"], json!([4, 3, 2]));
    assert!(first["p50_seconds"].as_f64() < first["p99_seconds"].as_f64());
    assert!(first["stderr_seconds"].as_f64() > Some(0.0));

    let mean = |flags| {
        report(&format!("{base} --seed 1{flags}"))["mean_seconds"]
            .as_f64()
            .unwrap()
    };
    let plain = mean("");
    assert!((mean(" --shift 1 --rate 0.1") / plain - 2.0).abs() < 1e-12);
    assert!((mean(" --overhead 1") / plain - 10.0).abs() < 1e-12);
    assert!(mean(" --no-cancel") > plain && mean(" --workers 12") < plain);
    assert_ne!(mean(" --delays persistent"), plain);
}

#[test]
fn simulate_plans_every_scheme() {
    for scheme in ["apcc", "lcc", "lcc-mmc", "bacc", "uncoded"] {
        let run = report(&format!(
            "simulate --scheme {scheme} --planner quick --trials 1"
        ));
        assert_eq!(run["scheme"], scheme);
        assert_eq!(run["mean_seconds"], run["p99_seconds"]);
        assert_eq!(run["stderr_seconds"], 0.0);
    }
}

#[test]
fn impossible_settings_are_refused_with_the_reason() {
    for (line, reason) in [
        ("plan --workers 0", "workers = 0"),
        ("plan --workers 2001", "the limit is 2000"),
        ("plan --colluders 10", "no honest worker"),
        ("plan --colluders 5", "at least 11 workers"),
        ("plan --colluders 4 --tolerate 2", "tolerate 1 dead"),
        ("plan --tolerate 10", "at most 9"),
        ("plan --degree 0", "degree = 0"),
        ("plan --sets 0", "sets = 0"),
        ("plan --sets 4097", "the limit is 4096"),
        ("plan --sets 5 --blocks 4", "at most 4"),
        ("plan --blocks 0", "blocks = 0"),
        ("plan --blocks 20000", "the limit is 4096"),
        ("plan --shift -1", "shift = -1"),
        ("plan --rate NaN", "rate = NaN"),
        ("plan --overhead inf", "overhead = inf"),
        ("plan --planner brute-force", "number of sets"),
        ("plan --planner brute-force --sets 16", "4^16 partitions"),
        ("simulate --trials 0", "trials = 0"),
        ("simulate --trials 10000001", "trials = 10000001"),
        ("simulate --partition 5,1", "at most 4 blocks in a set"),
        ("simulate --partition 2,0", "at least 1 block"),
        ("simulate --partition 2,1 --sets 3", "3 sets"),
        ("simulate --partition 2,1 --blocks 4", "4 blocks"),
        ("simulate --scheme lcc --partition 2,1", "single set"),
        ("simulate --scheme bacc --sets 2", "single set"),
        ("simulate --scheme lcc-mmc --colluders 1", "no privacy"),
        ("simulate --scheme uncoded --colluders 1", "no privacy"),
        (
            "simulate --scheme uncoded --partition 11",
            "at least 11 workers",
        ),
        (
            "simulate --sets 1 --plot no/such/folder.svg",
            "no/such/folder.svg",
        ),
    ] {
        let message = apcc(line).expect_err(line);
        assert!(message.contains(reason), "{line}: {message}");
    }
}

#[test]
fn pictures_have_a_curve_for_each_key() {
    let folder = tempfile::tempdir().unwrap();
    let curves = ["LCC", "our search", "the paper&apos;s MVD"];
    for (line, file, keys) in [
        (
            "simulate --sets 2 --plot a.svg",
            "a.svg",
            &["apcc, mean", "best lcc, mean"][..],
        ),
        (
            "figures new --only delay-by-sets --trials 20",
            "new/delay-by-sets.svg",
            &curves,
        ),
    ] {
        apcc_in(folder.path(), line).unwrap();
        let svg = std::fs::read_to_string(folder.path().join(file)).unwrap();
        assert!(svg.starts_with("<svg") && svg.trim_end().ends_with("</svg>"));
        assert!(keys.iter().all(|key| svg.contains(key)), "{line}");
        let is_curve =
            |line: &&str| line.starts_with("<polyline") && line.matches(',').count() > 10;
        assert!(svg.lines().filter(is_curve).count() >= 2, "{line}");
    }
}

#[test]
fn the_timeline_of_a_fit_counts_its_subtasks_and_shows_the_simulated_delay() {
    let folder = tempfile::tempdir().unwrap();
    let rows: Vec<String> = (0..60).map(|x| format!("{x},{}\n", x * x % 7)).collect();
    std::fs::write(folder.path().join("d.csv"), rows.concat()).unwrap();
    let timeline = |flags: &str| {
        apcc_in(
            folder.path(),
            &format!("fit d.csv --timeline t.svg {flags}"),
        )
        .unwrap();
        std::fs::read_to_string(folder.path().join("t.svg")).unwrap()
    };
    let flags = "--partition 4,3,2 --seed 5";
    let simulated = report(&format!("simulate {flags} --trials 1"));
    let millis = 1e3 * simulated["mean_seconds"].as_f64().unwrap();
    let svg = timeline(flags);
    assert!(svg.contains(&format!("3 sets complete after {millis:.1} ms")));
    assert!(svg.contains("used, by set: 21") && !svg.contains("dead"));
    assert!(timeline(&format!("{flags} --dead 3")).contains("lost to a dead worker: 3"));
    assert!(timeline("--workers 600 --partition 2").contains("1 worker in 3 shown"));
}
