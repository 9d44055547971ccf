//! Weights, robust errors, several targets and several files, as flags.

use std::fs;

use serde_json::json;

use super::cases::estimates;
use super::{Desk, assert_close, assert_says, numbers};

const WEIGHTED: &str = "fit homes.csv --features area,age --weights rooms";

/// Written by the first release with version 2 models. It must never be edited or written again.
const VERSION_2: &str = include_str!("../fixtures/model-v2.json");

/// Of `age` the error, p and interval, and then F, from WLS in statsmodels 0.15.
#[test]
fn each_kind_of_error_agrees_with_statsmodels() {
    let desk = Desk::new();
    for (flags, [error, p, low, high, f], words) in [
        (
            "--errors classical",
            [
                0.08863222657938977,
                3.4823632618499024e-20,
                -1.0895644819385017,
                -0.7399515562925142,
                1069.8897710650906,
            ],
            "F 1070.",
        ),
        (
            "--errors hc1",
            [
                0.10047578139461932,
                1.0657856592126147e-16,
                -1.1129231405709359,
                -0.7165928976600802,
                969.4556755262681,
            ],
            "HC1",
        ),
        (
            "--errors hc3",
            [
                0.10241357352276027,
                3.2263067663528406e-16,
                -1.1167449850701616,
                -0.7127710531608545,
                932.0256594438401,
            ],
            "HC3",
        ),
        (
            "--cluster district",
            [
                0.2152782562173433,
                0.051170579615559826,
                -1.8410255958847643,
                0.011509557653748281,
                5781.843747364774,
            ],
            "3 clusters",
        ),
    ] {
        let line = format!("{WEIGHTED} {flags}");
        let fit = desk.json(&line);
        assert_close(
            &estimates(&fit),
            &[99.59329169905779, 2.4648888908980418, -0.914758019115508],
            1e-9,
        );
        let found = [
            "/standard_errors/2",
            "/confidence_intervals/2",
            "/f_statistic",
            "/adjusted_r_squared",
            "/residual_standard_error",
        ];
        let found = found
            .map(|pointer| numbers(fit.pointer(pointer).unwrap()))
            .concat();
        assert_close(
            &found,
            &[error, low, high, f, 0.91601606044541, 52.621129821407465],
            1e-9,
        );
        assert_close(&[numbers(&fit["p_values"])[2] / p], &[1.0], 1e-9);
        assert_says(
            &desk.run(&line).out,
            &[words, "Adjusted R² 0.916016", "97.5%"],
        );
    }
}

#[test]
fn a_row_of_weight_0_is_left_out_with_its_level_and_bad_weights_are_named() {
    let desk = Desk::new();
    let table = |last: &str| {
        desk.write(
            "w.csv",
            format!("c,y,w\np,1,1\np,4,2\nq,5,1\nq,7,1\n{last}\n"),
        )
    };
    table("r,99,0");
    let fit = desk.json("fit w.csv --weights w");
    assert_close(&estimates(&fit), &[3.0, 3.0], 1e-14);
    assert_eq!([&fit["rows"], &fit["rows_dropped"]], [4, 0]);
    for (last, word) in [("q,6,-1", "negative"), ("q,6,inf", "infinite")] {
        table(last);
        desk.refuses("fit w.csv --weights w", &["line 6, column 3", word]);
    }
    desk.write("g.csv", "x,y,g\n1,2,a\n2,3,a\n3,5,a\n,1,b\n");
    desk.refuses("fit g.csv --cluster g", &["\"g\"", "single cluster"]);
    desk.refuses(
        "fit homes.csv --errors hc1 --ridge 1",
        &["--errors", "--ridge"],
    );
    desk.refuses(
        "fit homes.csv --cluster district --solver cg",
        &["--cluster", "--solver normal"],
    );
}

#[test]
fn several_targets_are_the_fits_of_each_in_one_round() {
    let desk = Desk::new();
    let line = "fit homes.csv --features age,district";
    for flags in ["", "--ridge auto"] {
        let both = desk.json(&format!(
            "{line} {flags} --target price --target area --output both.json"
        ));
        assert_eq!(
            [&both["target"], &both["run"]["rounds"]],
            [&json!(["price", "area"]), &json!(1)]
        );
        let predictions = desk.json("predict both.json homes.csv")["predictions"].take();
        for (rank, target) in ["price", "area"].into_iter().enumerate() {
            let one = desk.json(&format!(
                "{line} {flags} --target {target} --output one.json"
            ));
            let keys = [
                "coefficients",
                "intercept",
                "r_squared",
                if flags.is_empty() {
                    "p_values"
                } else {
                    "ridge"
                },
            ];
            for key in keys {
                assert_close(&numbers(&both[key][rank]), &numbers(&one[key]), 1e-9);
            }
            let alone = desk.run("predict one.json homes.csv").predictions();
            assert_close(
                &numbers(&predictions[199][rank]),
                &[alone[199].unwrap()],
                1e-9,
            );
            assert_eq!(numbers(&one["ridge"])[0] > 0.0, !flags.is_empty());
        }
        let lines = desk.run("predict both.json homes.csv").out;
        let lines: Vec<_> = lines.lines().collect();
        assert_eq!(
            [format!("[{}]", lines[0]), lines[20].to_owned()],
            [predictions[0].to_string(), String::new()]
        );
    }
}

#[test]
fn several_files_give_the_fit_of_one() {
    let desk = Desk::new();
    let text = fs::read_to_string(desk.path("homes.csv")).unwrap();
    let lines: Vec<_> = text.lines().collect();
    desk.write("a.csv", lines[..80].join("\n"));
    desk.write("b.csv", [&lines[..1], &lines[80..]].concat().join("\n"));
    let [parts, whole] =
        ["a.csv b.csv", "homes.csv"].map(|files| desk.json(&format!("fit {files}")));
    for key in ["coefficients", "standard_errors", "rows", "rows_dropped"] {
        assert_eq!(parts[key], whole[key]);
    }
    desk.write("c.csv", text.replace("rooms", "floors"));
    desk.refuses("fit a.csv c.csv", &["c.csv", "a.csv", "lacks \"rooms\""]);
}

/// The model is y = 1 + 2 day + 3 kg + 10 (code is 02), and z = -y.
#[test]
fn a_version_2_model_reads_dates_units_and_codes() {
    let desk = Desk::new();
    desk.write("model.json", VERSION_2);
    desk.write(
        "new.csv",
        "code,day,mass\n02,03/01/1970,2 kg\n2,03/01/1970,2 kg\n",
    );
    let found = desk.json("predict model.json new.csv")["predictions"].take();
    assert_close(&numbers(&found[0]), &[21.0, -21.0], 1e-12);
    assert_eq!(found[1], json!([null, null]));
}
