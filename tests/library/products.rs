//! Products of two private matrices, and functions of two inputs.

use apcc::{Arithmetic, Error, Function, Scheme};
use ndarray::{Array2, ShapeBuilder, array};

use crate::support::*;

#[test]
fn every_shape_is_exact_and_has_the_same_bits_whoever_computes_it() {
    for (rows, depth, columns) in [
        (1, 1, 1),
        (3, 200_000, 2),
        (100_000, 3, 5),
        (2, 5, 50_000),
        (257, 129, 65),
    ] {
        let left = uniform((rows, depth), 1);
        let right = uniform((depth, columns), 2);
        let multiply = |engine: apcc::EngineBuilder| {
            engine
                .build()
                .unwrap()
                .matmul(left.view(), right.view())
                .unwrap()
        };
        let (found, report) = multiply(engine());
        assert!(error(&found, &exact_product(&left, &right)) < 1e-15);
        assert!(
            report.warnings.is_empty() && report.rounding_estimate < 1e-12,
            "{report:?}"
        );
        // The side that is split is the long one, so no factor goes whole to every worker.
        let entries = (rows * depth + depth * columns) as f64;
        assert!(rows == 1 || (report.bytes_sent as f64) < 8.0 * 9.0 * entries);

        let mut others = vec![
            engine().dead([0]).seed(2),
            engine().workers(1).colluders(0).tolerate(0),
        ];
        if rows * depth * columns > 1 << 20 || rows == 1 {
            others.extend([
                engine().device(apcc::Device::Gpu).dead([9]),
                engine().partition([3, 2, 1]).cancel(false),
                engine()
                    .workers(30)
                    .colluders(5)
                    .tolerate(4)
                    .dead([1, 2, 20, 29]),
                engine().scheme(Scheme::LccMmc).colluders(0),
                engine().scheme(Scheme::Uncoded).colluders(0),
            ]);
        }
        assert!(others.into_iter().all(|engine| multiply(engine).0 == found));
    }
}

#[test]
fn a_product_of_many_tiles_in_every_direction_comes_together() {
    // So many workers have so many shares that even this is cut along all three axes.
    let engine = engine()
        .workers(1200)
        .colluders(0)
        .scheme(Scheme::Uncoded)
        .partition([2])
        .precision(6);
    let integers = |shape, seed| (uniform(shape, seed) * 4.0).round();
    let left = integers((601, 301), 3);
    let right = integers((301, 303), 4);
    let (found, _) = engine
        .build()
        .unwrap()
        .matmul(left.view(), right.view())
        .unwrap();
    assert_eq!(found, left.dot(&right));
}

#[test]
fn types_strides_and_floats_agree() {
    let left = uniform((40, 30).f(), 5);
    let right = uniform((20, 30), 6).mapv(|it| it as f32);
    let expected = exact_product(&left, &right.t().mapv(f64::from));
    for (builder, allowed) in [
        (engine(), 1e-15),
        (engine().arithmetic(Arithmetic::F64), 1e-12),
        (engine().arithmetic(Arithmetic::F32), 1e-4),
    ] {
        let (found, _) = builder
            .build()
            .unwrap()
            .matmul(left.view(), right.t())
            .unwrap();
        assert!(error(&found, &expected) < allowed);
    }
}

#[test]
fn functions_of_a_second_private_input_are_exact() {
    let blocks = uniform((5, 6, 6), 7) * 1e3;
    let operand = uniform((6, 6), 8) * 1e-2;
    let x = Function::block();
    let y = Function::operand();
    let row = array![[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]];
    let w = &operand;
    let constant = Function::constant(row.view());
    let cases: [(_, &dyn Fn(Array2<f64>) -> _); 5] = [
        (&x * &y, &|b| b.dot(w)),
        (&y * &x - 2.0 * &x, &|b| w.dot(&b) - b * 2.0),
        (x.hadamard(&y) + &y + 0.5, &|b| b * w + w + 0.5),
        (-(&x * &y * &y) - &constant, &|b| -b.dot(w).dot(w) - &row),
        (1.0 - x.transpose() * (&x + &y), &|b| {
            1.0 - b.t().dot(&(&b + w))
        }),
    ];
    for (function, direct) in cases {
        for device in DEVICES {
            let engine = engine().device(device).build().unwrap();
            let (found, report) = engine
                .eval_with(blocks.view(), operand.view(), &function)
                .unwrap();
            assert!(
                error(&found, &each_block(&blocks, |b| direct(b.to_owned()))) < 1e-14,
                "{function:?}"
            );
            assert_eq!(
                report.thresholds[0],
                function.degree().unwrap() * report.partition[0] + 1
            );
        }
    }
    let alone = engine().build().unwrap().eval(blocks.view(), &(&x * &y));
    assert!(matches!(
        alone,
        Err(Error::InvalidSetting {
            name: "function",
            ..
        })
    ));
}
