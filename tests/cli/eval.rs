//! `apcc eval`.

use ndarray::{Array2, Array3, ArrayView2};

use super::{Desk, assert_close, numbers, wave};

/// A desk with four blocks of 3 × 3 in `in.npy`.
fn desk_with_blocks() -> (Desk, Array3<f64>) {
    let desk = Desk::new();
    desk.save("in.npy", &[4, 3, 3], wave(36));
    (
        desk,
        Array3::from_shape_vec((4, 3, 3), wave(36).collect()).unwrap(),
    )
}

#[test]
fn polynomials_match_a_direct_computation() {
    let (desk, blocks) = desk_with_blocks();
    let weights = Array2::from_shape_vec((3, 2), vec![1.0, -2.0, 3.0, 4.0, 0.0, 6.0]).unwrap();
    desk.save(
        "w.npy",
        &[3, 2],
        weights.iter().map(|&weight| weight as i32),
    );
    let check = |function: &str, direct: &dyn Fn(ArrayView2<f64>) -> Array2<f64>| {
        let report = desk.json(&format!(
            "eval in.npy --function {function} --output out.npy"
        ));
        assert_eq!(report["run"]["privacy"], "perfect");
        let expected: Vec<_> = blocks.outer_iter().map(direct).collect();
        let (shape, found) = desk.load::<f64>("out.npy");
        assert_eq!(shape, [4, 3, expected[0].ncols() as u64]);
        let expected: Vec<_> = expected.iter().flatten().copied().collect();
        assert_close(&found, &expected, 1e-12);
    };
    check("gram", &|block| block.t().dot(&block));
    check("matmul:w.npy", &|block| block.dot(&weights));
    check("power:3", &|block| block.dot(&block).dot(&block));
    check("poly:-1,0.5,2", &|block| {
        block.mapv(|x| -1.0 + 0.5 * x + 2.0 * x * x)
    });
}

#[test]
fn other_functions_are_approximated_in_the_type_of_the_input() {
    let desk = Desk::new();
    desk.save("in.npy", &[2, 5, 3], wave(30).map(|value| value as f32));
    desk.write("cube.wgsl", "fn f(x: f32) -> f32 { return x * x * x; }");
    let check = |function: &str, direct: fn(f64) -> f64, tolerance| {
        let flags = "--workers 60 --colluders 0 --wait 59 --output out.npy";
        let run = desk.json(&format!("eval in.npy {flags} --function {function}"))["run"].take();
        assert_eq!([&run["arithmetic"], &run["privacy"]], ["f32", "none"]);
        assert_eq!(numbers(&run["thresholds"])[0], 59.0);
        let (shape, found) = desk.load::<f32>("out.npy");
        assert_eq!(shape, [2, 5, 3]);
        let found: Vec<_> = found.into_iter().map(f64::from).collect();
        assert_close(&found, &wave(30).map(direct).collect::<Vec<_>>(), tolerance);
    };
    check("sigmoid", |x| 1.0 / (1.0 + (-x).exp()), 1e-3);
    check(
        "sigmoid --decoder berrut",
        |x| 1.0 / (1.0 + (-x).exp()),
        3e-2,
    );
    check("tanh", f64::tanh, 1e-3);
    check("relu", |x| x.max(0.0), 3e-2);
    check("exp", f64::exp, 1e-3);
    check("sin", f64::sin, 1e-3);
    check("wgsl:cube.wgsl --device gpu", |x| x * x * x, 1e-3);
}

#[test]
fn failures_give_their_cause_and_write_nothing() {
    let (desk, _) = desk_with_blocks();
    desk.save("flat.npy", &[2, 3], wave(6));
    desk.save("line.npy", &[6], wave(6));
    desk.save("nan.npy", &[1, 1, 2], [1.0, f64::NAN]);
    desk.write("bad.wgsl", "fn f(x: f32) -> f32 {\n    return y;\n}");
    let before = desk.list(".");
    for (arguments, words) in [
        (
            "in.npy --function sigmod",
            &["Did you mean \"sigmoid\""][..],
        ),
        ("in.npy --function power", &["power:n"]),
        ("in.npy --function power:-1", &["power:n"]),
        ("in.npy --function poly:1,,2", &["poly:c0,c1"]),
        ("in.npy --function gram:2", &["gram"]),
        (
            "in.npy --function matmul:flat.npy",
            &["expected 3, found 2"],
        ),
        ("in.npy --function matmul:absent.npy", &["absent.npy"]),
        (
            "in.npy --function wgsl:bad.wgsl --device gpu --arithmetic f32",
            &[":2:", "return y"],
        ),
        ("line.npy --function gram", &["[6]", "blocks"]),
        ("flat.npy --function power:2", &["[2, 3]", "square"]),
        ("nan.npy --function gram", &["NaN", "[0, 0, 1]"]),
        ("homes.csv --function gram", &["not a .npy"]),
    ] {
        desk.refuses(&format!("eval {arguments} --output out.npy"), words);
    }
    assert_eq!(desk.list("."), before);
}

#[test]
fn a_matrix_is_cut_by_rows_or_summed() {
    let desk = Desk::new();
    let matrix = Array2::from_shape_vec((50, 3), wave(150).collect()).unwrap();
    desk.save("in.npy", &[50, 3], wave(150));
    desk.save("w.npy", &[3, 1], [1.0, -2.0, 0.5]);
    for (function, expected, tolerance) in [
        ("gram", matrix.t().dot(&matrix), 1e-14),
        (
            "matmul:w.npy",
            matrix.dot(&ndarray::arr2(&[[1.0], [-2.0], [0.5]])),
            1e-14,
        ),
        ("poly:1,0,2", matrix.mapv(|x| 1.0 + 2.0 * x * x), 1e-14),
        ("sin", matrix.mapv(f64::sin), 1e-2),
    ] {
        let printed = desk.json(&format!("eval in.npy -f {function} -o out.npy"));
        let (shape, found) = desk.load::<f64>("out.npy");
        assert_eq!(shape, [expected.nrows() as u64, expected.ncols() as u64]);
        assert_eq!(printed["shape"], serde_json::json!(shape));
        assert_close(&found, &Vec::from_iter(expected), tolerance);
    }
}
