//! Impossible settings and bad input give errors that say what to do.

use apcc::{Arithmetic, EngineBuilder, Error, Function, LinearRegression, Scheme};
use ndarray::{Array1, Array2, Array3};

use crate::support::*;

fn refusal(engine: EngineBuilder) -> Error {
    let (x, y) = table(20, 2, 1);
    engine
        .build()
        .and_then(|engine| LinearRegression::new().fit(&engine, x.view(), y.view()))
        .unwrap_err()
}

#[test]
fn impossible_settings_name_the_numbers_and_a_way_out() {
    let cases = [
        (engine().blocks(4).sets(1).dead([2, 7]), "tolerate = 2"),
        (engine().partition([5]), "needs 11 results, but only 10"),
        (engine().partition([usize::MAX, usize::MAX]), "limit"),
        (engine().colluders(10), "at least 22 workers"),
        (engine().colluders(5), "11"),
        (engine().workers(0), "at least 1"),
        (engine().workers(usize::MAX), "limit is 2000"),
        (engine().sets(5000), "limit is 4096"),
        (engine().tolerate(usize::MAX), "tolerate"),
        (engine().dead([10]), "0 to 9"),
        (engine().partition([2, 0]), "at least 1 block"),
        (engine().partition([2, 2]).blocks(5), "it has 4 blocks"),
        (engine().precision(500), "4 to 128"),
        (engine().tolerance(f64::NAN), "tolerance"),
        (engine().mask_scale(0.0), "mask_scale"),
        (engine().device_memory(512), "16 MiB or more, in bytes"),
        (engine().scheme(Scheme::LccMmc), "use 0 colluders"),
        (engine().scheme(Scheme::Lcc).sets(2), "single set"),
        (engine().scheme(Scheme::Bacc).colluders(0), "exact sums"),
    ];
    for (engine, expected) in cases {
        let message = refusal(engine).to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn bad_arrays_are_refused_with_their_place() {
    let engine = engine().build().unwrap();
    let fit = |x: &Array2<f64>, y: &Array1<f64>| {
        LinearRegression::new()
            .fit(&engine, x.view(), y.view())
            .unwrap_err()
    };
    let (mut x, mut y) = table(100_000, 3, 2);
    assert!(matches!(
        fit(&x, &Array1::zeros(5)),
        Error::ShapeMismatch {
            expected: 100_000,
            found: 5,
            ..
        }
    ));
    assert!(matches!(
        fit(&Array2::zeros((0, 3)), &Array1::zeros(0)),
        Error::EmptyInput { .. }
    ));
    y[99_999] = f64::NEG_INFINITY;
    assert!(matches!(fit(&x, &y), Error::NotFinite { array: "y", index, .. } if index == [99_999]));
    x[(70_000, 2)] = f64::NAN;
    assert!(
        matches!(fit(&x, &y), Error::NotFinite { array: "x", index, .. } if index == [70_000, 2])
    );
}

#[test]
fn functions_that_do_not_fit_their_blocks_are_refused() {
    let x = Function::block();
    let blocks = uniform((3, 4, 2), 3);
    let constant = |shape, value| Function::constant(Array2::from_elem(shape, value).view());
    let cases = [
        (engine(), x.power(2), "must be square"),
        (engine(), x.power(usize::MAX), "results"),
        (
            engine(),
            x.matmul(&constant((3, 3), 1.0)),
            "expected 2, found 3",
        ),
        (engine(), x.matmul(&constant((2, 0), 1.0)), "empty"),
        (engine(), x.matmul(&constant((2, 1), f64::NAN)), "NaN"),
        (engine(), x.plus(&x.gram()), "entry by entry"),
        (engine(), x.polynomial(&[1.0, f64::INFINITY]), "finite"),
        (
            engine().arithmetic(Arithmetic::Field),
            x.tanh(),
            "only polynomials",
        ),
        (engine().wait(5), x.gram(), "use f64 or f32"),
        (engine().wait(11), x.tanh(), "at most 10"),
        (engine().wait(1), x.tanh(), "2 results"),
        (engine().partition([2]), x.gram(), "has 3 blocks"),
    ];
    for (engine, function, expected) in cases {
        let message = engine
            .build()
            .unwrap()
            .eval(blocks.view(), &function)
            .unwrap_err()
            .to_string();
        assert!(message.contains(expected), "{message}");
    }
    let empty = engine()
        .build()
        .unwrap()
        .eval(Array3::<f32>::zeros((2, 0, 2)).view(), &x);
    assert!(matches!(empty, Err(Error::EmptyInput { .. })));
}

#[test]
fn a_job_too_large_for_memory_is_refused_before_it_starts() {
    let blocks = uniform((1, 1, 1_000_000), 4);
    let refused = engine()
        .build()
        .unwrap()
        .eval(blocks.view(), &Function::block().gram());
    assert!(matches!(refused, Err(Error::OutOfMemory { .. })));
}
