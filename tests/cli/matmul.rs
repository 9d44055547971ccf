//! `apcc matmul`, and what all commands say of their checks.

use ndarray::Array2;
use serde_json::json;

use super::{Desk, assert_close, assert_says, wave};

/// A desk with `a.npy` of 9 × 4 and `b.npy` of 4 × 5, and their product.
fn desk_with_factors() -> (Desk, Vec<f64>) {
    let desk = Desk::new();
    desk.save("a.npy", &[9, 4], wave(36));
    desk.save("b.npy", &[4, 5], wave(20).map(|value| value as f32));
    let a = Array2::from_shape_vec((9, 4), wave(36).collect()).unwrap();
    let b = wave(20).map(|value| f64::from(value as f32)).collect();
    let product = a.dot(&Array2::from_shape_vec((4, 5), b).unwrap());
    (desk, product.into_iter().collect())
}

#[test]
fn a_product_is_saved_with_the_shares_of_both_factors() {
    let (desk, expected) = desk_with_factors();
    let printed = desk.json("matmul a.npy b.npy --output c.npy --dump-shares shares");
    let (shape, found) = desk.load::<f64>("c.npy");
    assert_close(&found, &expected, 1e-14);
    assert_eq!(
        (json!(shape), &printed["warnings"]),
        (json!([9, 5]), &json!([]))
    );
    let run = &printed["run"];
    assert_eq!(
        json!([
            run["privacy"],
            run["transport"],
            run["checked"],
            run["faulty_workers"]
        ]),
        json!(["perfect", "simulated", "data", []])
    );
    assert!(run["rounding_estimate"].as_f64().unwrap() < 1e-14);
    // Each of nine workers gets 3 × 4 and 4 × 5 residues of 13 bits, and the first gets two seeds.
    let primes = run["moduli"].as_array().unwrap().len();
    assert_eq!(run["bytes_sent"], primes * (9 * (20 + 33) + 2 * 32));
    assert_eq!(desk.list("shares"), ["left", "right"]);
    for (folder, shape) in [("left", [3, 4]), ("right", [4, 5])] {
        assert_eq!(desk.list(format!("shares/{folder}")).len(), 10 * primes);
        assert_eq!(
            desk.load::<i16>(&format!("shares/{folder}/w9-s0-p8191.npy"))
                .0,
            shape
        );
    }
}

#[test]
fn vectors_and_single_precision_go_as_in_numpy() {
    let (desk, _) = desk_with_factors();
    desk.save("v.npy", &[4], [1f32, 0.0, 0.0, 0.0]);
    desk.run("matmul v.npy b.npy -o c.npy");
    let (shape, found) = desk.load::<f32>("c.npy");
    assert_eq!(shape, [5]);
    assert_close(
        &Vec::from_iter(found.into_iter().map(f64::from)),
        &Vec::from_iter(wave(5)),
        1e-6,
    );
    desk.run("matmul a.npy v.npy -o c.npy");
    let (shape, found) = desk.load::<f64>("c.npy");
    assert_eq!(shape, [9]);
    assert_close(&found, &Vec::from_iter(wave(36).step_by(4)), 1e-15);
}

#[test]
fn failures_name_the_operand_and_the_place_and_write_nothing() {
    let (desk, _) = desk_with_factors();
    desk.save(
        "nan.npy",
        &[4, 2],
        (0..8).map(|at| if at == 5 { f64::NAN } else { 1.0 }),
    );
    desk.save("inf.npy", &[1, 4], [0.0, 0.0, f64::INFINITY, 0.0]);
    desk.save("huge.npy", &[2, 2], [1.0, 0.0, 0.0, 1e200]);
    desk.save("large.npy", &[2, 2], [1f32, 0.0, 0.0, 1e30]);
    desk.save("cube.npy", &[1, 2, 2], wave(4));
    let before = desk.list(".");
    for (arguments, words) in [
        (
            "b.npy a.npy",
            &["b.npy", "[9, 4]", "right factor", "expected 5, found 9"][..],
        ),
        ("a.npy nan.npy", &["right factor", "NaN", "[2, 1]"]),
        ("inf.npy b.npy", &["left factor", "inf", "[0, 2]"]),
        ("huge.npy huge.npy", &["the product", "[1, 1]", "f64"]),
        ("large.npy large.npy", &["[1, 1]", "float32"]),
        ("a.npy cube.npy", &["cube.npy", "[1, 2, 2]"]),
        (
            "a.npy b.npy --scheme bacc --colluders 0",
            &["--scheme", "exact"],
        ),
        ("a.npy b.npy --corrupt 10", &["--corrupt", "0 to 9"]),
        (
            "a.npy b.npy --corrupt 2,7",
            &["workers 2, 7", "wrong results"],
        ),
    ] {
        desk.refuses(&format!("matmul {arguments} --output c.npy"), words);
    }
    assert_eq!(desk.list("."), before);
}

#[test]
fn a_wrong_worker_is_named_and_simulated_ones_are_called_so() {
    let (desk, expected) = desk_with_factors();
    let printed = desk.run("matmul a.npy b.npy -o c.npy --corrupt 2 --no-cancel");
    assert_close(&desk.load::<f64>("c.npy").1, &expected, 1e-14);
    assert_says(&printed.err, &["warning: worker 2 returned wrong results"]);
    assert_says(
        &printed.out,
        &["simulated", "0 dead, 1 wrong", "Checked against the data"],
    );
}
