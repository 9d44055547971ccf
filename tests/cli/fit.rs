//! `apcc fit`, and the flags of the engine.

use std::fs::File;

use serde_json::json;

use super::{Desk, Printed, assert_close, assert_says, numbers, wave};

/// OLS in statsmodels 0.15 on the bundled table, the intercept first.
const ESTIMATES: [f64; 6] = [
    38.97196490813889,
    2.4823424096937563,
    -0.8677441623514364,
    12.821521011609388,
    32.340565165198136,
    -14.212249528787652,
];
const STANDARD_ERRORS: [f64; 6] = [
    3.008061263190374,
    0.01919060644237031,
    0.03143393306977832,
    0.43671459073756813,
    1.800933708585609,
    1.6840434122495298,
];
const P_VALUES: [f64; 6] = [
    5.853034999694073e-28,
    6.061369246013532e-188,
    1.3861408812382297e-68,
    1.0056350537438371e-72,
    6.9889818158471085e-43,
    7.82885092181313e-15,
];

fn estimates(fit: &serde_json::Value) -> Vec<f64> {
    [numbers(&fit["intercept"]), numbers(&fit["coefficients"])].concat()
}

#[test]
fn the_json_has_its_keys_and_the_values_of_statsmodels() {
    let fit = Desk::new().json("fit homes.csv");
    let features = ["area", "age", "rooms", "district=harbour", "district=hills"];
    assert_eq!(fit["features"], json!(features));
    assert_close(&estimates(&fit), &ESTIMATES, 1e-11);
    assert_close(&numbers(&fit["standard_errors"]), &STANDARD_ERRORS, 1e-11);
    let logarithms: Vec<_> = numbers(&fit["p_values"]).into_iter().map(f64::ln).collect();
    assert_close(&logarithms, &P_VALUES.map(f64::ln), 1e-9);
    assert_close(&numbers(&fit["r_squared"]), &[0.9897709874157817], 1e-12);
    for (key, value) in [("rank", 6), ("rows", 197), ("rows_dropped", 3)] {
        assert_eq!(fit[key], value, "{key}");
    }
    assert!(fit["iterations"].is_u64());

    let run = &fit["run"];
    assert_eq!([&run["arithmetic"], &run["privacy"]], ["field", "perfect"]);
    assert!(run["device"].is_string() && run["leakage_bits"].is_null());
    for key in [
        "moduli",
        "partition",
        "thresholds",
        "subtasks_run",
        "delay_seconds",
        "wall_seconds",
    ] {
        assert!(numbers(&run[key])[0] > 0.0, "{key}");
    }
    assert!(run["subtasks_skipped"].is_u64());
    assert_eq!(run["error_estimate"], 0.0);
}

#[test]
fn the_summary_has_each_statistic() {
    let printed = Desk::new().run("fit homes.csv --dead 3");
    let words: Vec<_> = printed.out.split_whitespace().collect();
    let expected = [
        "area 2.48234 0.01919 129.4 6.06e-188",
        "R² 0.989771",
        "197 rows",
        "perfect",
        "1 dead",
    ];
    assert_says(&words.join(" "), &expected);
    assert_says(&printed.err, &["dropped 3 rows", "against \"centre\""]);
}

#[test]
fn every_solver_scheme_and_device_finds_the_same_fit() {
    let desk = Desk::new();
    for (flags, tolerance) in [
        ("--solver cg", 1e-7),
        ("--solver cg --public-weights", 1e-7),
        ("--solver gd", 1e-4),
        ("--scheme lcc", 1e-11),
        ("--scheme lcc-mmc --colluders 0", 1e-11),
        ("--scheme uncoded --colluders 0", 1e-11),
        ("--device gpu", 1e-11),
        ("--arithmetic f64", 1e-8),
        (
            "--workers 30 --colluders 4 --tolerate 3 --dead 0,7,29 --sets 3",
            1e-11,
        ),
    ] {
        let fit = desk.json(&format!("fit homes.csv {flags}"));
        assert_close(&estimates(&fit), &ESTIMATES, tolerance);
    }
}

#[test]
fn the_plan_and_the_seed_reach_the_engine() {
    let desk = Desk::new();
    let run = |flags| desk.json(&format!("fit homes.csv --partition 4,3,2 {flags}"))["run"].take();
    let [first, again, other] = ["--seed 1", "--seed 1", "--seed 2 --no-cancel"].map(run);
    assert_eq!(first["partition"], json!([4, 3, 2]));
    assert_eq!(first["thresholds"], json!([9, 7, 5]));
    assert_eq!(first["delay_seconds"], again["delay_seconds"]);
    assert_ne!(first["delay_seconds"], other["delay_seconds"]);
    assert!(numbers(&first["subtasks_skipped"])[0] > 0.0);
    assert_eq!(other["subtasks_skipped"], 0);
    assert!(numbers(&run("--precision 20")["moduli"]).len() < numbers(&first["moduli"]).len());
}

#[test]
fn only_a_run_in_the_field_with_masks_is_called_private() {
    let desk = Desk::new();
    for (flags, privacy) in [("--arithmetic f64", "masked"), ("--colluders 0", "none")] {
        let line = format!("fit homes.csv {flags}");
        let run = desk.json(&line)["run"].take();
        assert_eq!(run["privacy"], privacy);
        assert_eq!(run["leakage_bits"].is_number(), privacy == "masked");
        let summary = desk.run(&line).out;
        assert!(
            summary.contains(privacy) && !summary.contains("private"),
            "{summary}"
        );
    }
}

#[test]
fn ridge_and_no_intercept_solve_their_own_problems() {
    let desk = Desk::new();
    desk.write("line.csv", "x,y\n1,1\n2,3\n3,2\n");
    // The sums are xy = 13 and xx = 14, and about the means 1 and 2.
    for (flags, expected) in [
        ("--no-intercept", [0.0, 13.0 / 14.0]),
        ("--no-intercept --ridge 2", [0.0, 13.0 / 16.0]),
        ("--ridge 2", [1.5, 0.25]),
    ] {
        let fit = desk.json(&format!("fit line.csv {flags}"));
        assert_close(&estimates(&fit), &expected, 1e-14);
    }
}

#[test]
fn arrays_labels_and_standard_input() {
    let desk = Desk::new();
    let x: Vec<f32> = wave(100)
        .map(|value| (value * 64.0).round() as f32)
        .collect();
    // The labels need more digits than f32 has.
    let y = || {
        x.chunks(2)
            .map(|x| 1e9 + 0.5 * f64::from(x[0]) - 2.0 * f64::from(x[1]))
    };
    desk.save("x.npy", &[50, 2], x.clone());
    desk.save("y.npy", &[50], y());
    desk.write("y.txt", y().map(|y| format!("{y}\n")).collect::<String>());
    for line in [
        "fit x.npy --labels y.npy",
        "fit x.npy --labels y.txt",
        "fit - --labels y.npy",
    ] {
        let mut command = desk.command(&format!("{line} --json --output model.json"));
        let printed = Printed::of(command.stdin(File::open(desk.path("x.npy")).unwrap()), &[0]);
        let fit = serde_json::from_str(&printed.out).unwrap();
        assert_close(&estimates(&fit), &[1e9, 0.5, -2.0], 1e-12);
    }
    let predictions = desk.run("predict model.json x.npy").predictions();
    let predictions: Vec<_> = predictions.into_iter().flatten().collect();
    assert_close(&predictions, &y().collect::<Vec<_>>(), 1e-14);

    desk.save("short.npy", &[49], wave(49));
    desk.refuses(
        "fit x.npy --labels short.npy",
        &["short.npy", "49 labels", "50 rows"],
    );
    assert_eq!(
        desk.json("fit x.npy --labels x.npy")["target"],
        json!(["y1", "y2"])
    );
}

#[test]
fn warnings_name_columns_and_names_stay_text() {
    let desk = Desk::new();
    let name = "\u{1B}[31m<b>\n\u{202E}";
    desk.write(
        "odd.csv",
        format!("a,\"{name}\",c,y\n1,2,5,1\n2,4,1,3\n3,6,4,2\n4,8,4,7\n5,10,9,3\n"),
    );
    let printed = desk.run("fit odd.csv");
    let shown = r"\u{1b}[31m<b>\n\u{202e}";
    assert_says(&printed.err, &["warning", "\"a\"", shown]);
    assert_says(&printed.out, &[shown]);
    assert!(!(printed.out + &printed.err).contains(['\u{1B}', '\u{202E}']));
    let fit = desk.json("fit odd.csv");
    assert_eq!(fit["features"][1], name);
    assert_eq!(fit["rank"], 3);
}

#[test]
fn dumped_shares_are_one_fresh_file_for_each_worker_set_and_modulus() {
    let desk = Desk::new();
    let line = "fit homes.csv --seed 1 --dump-shares shares --timeline round.svg --partition";
    desk.run(&format!("{line} 2,2,2"));
    desk.write("shares/notes.txt", "");
    let dump = || {
        let moduli = numbers(&desk.json(&format!("{line} 3,2"))["run"]["moduli"]);
        let mut names = vec!["notes.txt".to_owned()];
        let mut all = Vec::new();
        for (worker, set) in (0..10).flat_map(|worker| [(worker, 0), (worker, 1)]) {
            for &modulus in &moduli {
                names.push(format!("w{worker}-s{set}-p{modulus}.npy"));
                let (shape, share) = desk.load::<i16>(&format!("shares/{}", names.last().unwrap()));
                assert_eq!(shape[0], 197_u64.div_ceil(5));
                assert!(share.iter().all(|&it| (0.0..modulus).contains(&it.into())));
                all.push(share);
            }
        }
        names.sort();
        assert_eq!(desk.list("shares"), names);
        all
    };
    assert!(
        dump()
            .iter()
            .zip(dump())
            .all(|(first, second)| *first != second)
    );
    let picture = std::fs::read_to_string(desk.path("round.svg")).unwrap();
    assert_says(&picture, &["<svg", "</svg>"]);

    desk.run(&format!("{line} 3 --arithmetic f64"));
    assert_eq!(desk.list("shares").len(), 11);
    assert_eq!(
        desk.load::<f64>("shares/w9-s0-p0.npy").0[0],
        197_u64.div_ceil(3)
    );
}

#[test]
fn the_weights_of_an_iterative_solver_are_dumped_a_row_a_round() {
    let desk = Desk::new();
    let run = desk.json("fit homes.csv --solver cg --dump-shares shares")["run"].take();
    let name = format!("w0-s0-p{}.npy", run["moduli"][0]);
    let (data, _) = desk.load::<i16>(&format!("shares/{name}"));
    let (weights, _) = desk.load::<i16>(&format!("shares/weights/{name}"));
    assert_eq!(weights, [run["rounds"].as_u64().unwrap(), data[1]]);
}

#[test]
fn failures_give_their_cause_and_write_nothing() {
    let desk = Desk::new();
    for (flags, words) in [
        ("--target prize", &["Did you mean \"price\""][..]),
        (
            "--target price --labels homes.csv",
            &["--target", "--labels"],
        ),
        ("--workers 3 --colluders 3", &["3 colluders"]),
        ("--partition 9", &["19 results"]),
        ("--dead 1,2,3,4,5,6,7,8", &["results"]),
        ("--dead 10", &["--dead", "10"]),
        ("--ridge -1", &["--ridge", "-1"]),
        ("--workers 999999999", &["limit"]),
        ("--scheme lcc-mmc", &["lcc-mmc"]),
        ("--solver gd --max-iterations 1", &["did not converge"]),
        (
            "--timeline absent/round.svg",
            &["absent", "folder does not exist"],
        ),
    ] {
        desk.refuses(&format!("fit homes.csv --output model.json {flags}"), words);
    }
    desk.refuses("fit absent.csv", &["absent.csv"]);
    desk.refuses("fit .", &["folder"]);
    desk.refuses("fit homes.csv --output ./homes.csv", &["an input"]);
    assert_eq!(desk.list("."), ["homes.csv"]);
}

#[test]
fn devices_says_which_one_auto_takes() {
    let desk = Desk::new();
    let listed = desk.json("devices");
    let devices = listed["devices"].as_array().unwrap();
    let chosen: Vec<_> = devices.iter().filter(|it| it["auto"] == true).collect();
    assert!(devices.len() > 1, "the tests need an adapter");
    assert!(chosen.len() == 1 && chosen[0]["kind"] != "software");
    assert_says(
        &desk.run("devices").out,
        &["auto", chosen[0]["name"].as_str().unwrap()],
    );
}
