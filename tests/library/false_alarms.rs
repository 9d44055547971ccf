//! Rounding, however large, is never taken for a fault of a worker or a device.

use std::ops::Range;

use apcc::{Arithmetic, EngineBuilder, Error, Function};
use ndarray::Array3;

use crate::support::*;

/// Masks and the check's vectors are fresh in each run, and a false alarm needs bad luck with both.
const RUNS: u64 = 40;

fn masked(workers: usize, blocks: usize, dead: Range<usize>, scale: f64) -> EngineBuilder {
    let builder = engine().workers(workers).partition([blocks]).dead(dead);
    (builder.colluders(1).mask_scale(scale)).arithmetic(Arithmetic::F64)
}

/// How many runs were refused as inaccurate. The others are right, and blame nothing.
fn refusals(builder: EngineBuilder, blocks: usize) -> u64 {
    let engine = builder.build().unwrap();
    let mut refused = 0;
    for seed in 0..RUNS {
        let blocks = uniform((blocks, 30, 3), seed);
        match engine.eval(blocks.view(), &Function::block().gram()) {
            Ok((found, report)) => {
                assert!(report.warnings.is_empty(), "{:?}", report.warnings);
                let expected = each_block(&blocks, |block| block.t().dot(&block));
                assert!(error(&found, &expected) <= 3.0 * report.error_estimate);
            }
            Err(Error::Inaccurate { .. }) => refused += 1,
            Err(error) => panic!("{error}"),
        }
    }
    refused
}

#[test]
fn a_least_squares_decode_under_large_masks_blames_nothing() {
    assert_eq!(refusals(masked(71, 5, 0..0, 1e4).tolerance(1e-9), 5), RUNS);
    assert_eq!(refusals(masked(31, 5, 16..31, 100.0), 5), RUNS);
    assert_eq!(refusals(masked(11, 4, 0..0, 1e7), 4), RUNS);
}

#[test]
fn the_largest_results_count_even_if_their_workers_are_dead() {
    // The last workers stand nearest to the mask's point.
    assert_eq!(refusals(masked(41, 8, 29..41, 1e4).tolerance(1e-2), 8), 0);
    assert_eq!(refusals(masked(41, 3, 21..41, 1e3), 3), RUNS);
}

#[test]
fn a_decode_that_overflows_under_its_masks_is_inaccurate() {
    let builder = masked(56, 7, 39..56, 1e7).arithmetic(Arithmetic::F32);
    let engine = builder.build().unwrap();
    let x = Function::block();
    let fifth_power = (1..5).fold(x.clone(), |power, _| power.hadamard(&x));
    let outcome = engine.eval(uniform((7, 30, 3), 1).view(), &fifth_power);
    assert!(
        matches!(outcome, Err(Error::Inaccurate { .. })),
        "{outcome:?}"
    );
}

#[test]
fn sums_of_equal_terms_blame_nothing() {
    // Values whose squares round the same way at most steps of a long sum.
    let cases = [
        (Arithmetic::F32, 256, 0.959_296_903_900_005_9),
        (Arithmetic::F32, 512, 0.970_960_171_400_074_6),
        (Arithmetic::F64, 20_000, 0.196_831_095_300_021_85),
    ];
    for (arithmetic, rows, value) in cases {
        let builder = engine().workers(3).partition([1]).colluders(0);
        let engine = builder.arithmetic(arithmetic).build().unwrap();
        let block = Array3::from_elem((1, rows, 9), value);
        let expected = Array3::from_elem((1, 9, 9), rows as f64 * value * value);
        for _ in 0..RUNS {
            let (found, report) = engine
                .eval(block.view(), &Function::block().gram())
                .unwrap();
            assert!(report.warnings.is_empty(), "{:?}", report.warnings);
            assert!(error(&found, &expected) < 1e-5);
        }
    }
}
