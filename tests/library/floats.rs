//! Float decodes tell the truth about their error and their leak.

use apcc::{Arithmetic, Error, Function, Privacy};
use ndarray::Array3;

use crate::support::*;

#[test]
fn a_float_decode_is_within_its_tolerance_or_fails() {
    let mut waited = 0;
    let mut refused = 0;
    for seed in 0..80 {
        let blocks = uniform((20, 12, 5), seed).mapv(|value| value as f32);
        let expected = each_block(&blocks.mapv(f64::from), |b| b.t().dot(&b));
        let first = seed as usize * 13 % 66;
        let dead = [0, 0, 3, 5, 8, 12, 20, 35][seed as usize % 8];
        let engine = engine()
            .workers(100)
            .colluders(10)
            .partition([20])
            .arithmetic(Arithmetic::F32);
        match engine
            .seed(seed)
            .dead(first..first + dead)
            .build()
            .unwrap()
            .eval(blocks.view(), &Function::block().gram())
        {
            Ok((found, report)) => {
                assert!(report.error_estimate <= 1e-3);
                assert!(
                    error(&found, &expected) <= 3.0 * report.error_estimate,
                    "seed {seed}"
                );
                waited += usize::from(report.subtasks_run > 59);
            }
            Err(error) => {
                assert!(
                    dead > 0
                        && matches!(error, Error::Inaccurate { .. })
                        && error.to_string().contains("field")
                );
                refused += 1;
            }
        }
    }
    assert!(waited > 10 && refused > 10);
}

#[test]
fn larger_masks_leak_less_and_cost_accuracy() {
    let blocks = uniform((4, 30, 3), 1);
    let run = |colluders, scale| {
        let engine = engine()
            .workers(11)
            .partition([4])
            .colluders(colluders)
            .arithmetic(Arithmetic::F64)
            .mask_scale(scale);
        engine
            .build()
            .unwrap()
            .eval(blocks.view(), &Function::block().gram())
            .map(|(_, report)| report)
    };
    let small = run(1, 1.0).unwrap();
    let large = run(1, 100.0).unwrap();
    let open = run(0, 1.0).unwrap();
    assert_eq!(
        (small.privacy, open.privacy, open.leakage_bits),
        (Privacy::Masked, Privacy::None, None)
    );
    assert!(small.leakage_bits.unwrap() > 5.0 && large.leakage_bits.unwrap() < 1.0);
    assert!(large.error_estimate > 100.0 * small.error_estimate);
    assert!(matches!(run(1, 1e7), Err(Error::Inaccurate { .. })));
}

#[test]
fn cancellation_underflow_and_overflow_are_errors() {
    let floats = engine().arithmetic(Arithmetic::F32).build().unwrap();
    let near_a_root = Array3::from_elem((2, 2, 2), 1.0001);
    let square = Function::block().polynomial(&[1.0, -2.0, 1.0]);
    assert!(matches!(
        floats.eval(near_a_root.view(), &square),
        Err(Error::Inaccurate { .. })
    ));
    // Scaled into [−1, 1], this block's high powers are too small for any float.
    let alone = engine()
        .colluders(0)
        .partition([1])
        .arithmetic(Arithmetic::F32)
        .build()
        .unwrap();
    for exponent in [300, usize::MAX] {
        let power = alone.eval(
            Array3::from_elem((1, 1, 1), 1.01).view(),
            &Function::block().power(exponent),
        );
        assert!(matches!(power, Err(Error::Inaccurate { .. })));
    }
    let huge = Array3::from_elem((2, 2, 2), 1e200);
    for engine in [floats.clone(), engine().build().unwrap()] {
        assert!(matches!(
            engine.eval(huge.view(), &Function::block().gram()),
            Err(Error::Overflow { .. })
        ));
    }
    assert!(matches!(
        floats.eval(near_a_root.view(), &Function::block().scaled(1e3).exp()),
        Err(Error::Overflow { .. })
    ));
}
