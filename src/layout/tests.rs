//! Tests that a grid's windows cover a matrix product exactly, for random shapes and cuts.
//!
//! For each entry of the product, the test lists the terms that all blocks of all pieces add to it.
//! The list must hold each term of the sum once.

use ndarray::Array2;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::grid::{Axis, Cut, Grid, Side};

proptest! {
    #![proptest_config(Config { cases: 300, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn the_windows_of_a_product_hold_each_term_once(
        lengths in [1..12usize, 1..12usize, 1..12usize],
        windows in [1..12usize, 1..12usize, 1..12usize],
        (split, blocks, segments) in (0..3usize, 1..5usize, 1..4usize),
    ) {
        let segments = if split == 0 { segments } else { 1 };
        let cut = |at: usize| Cut {
            segments: if at == 0 { segments } else { 1 },
            length: lengths[at],
            window: windows[at].min(lengths[at]),
        };
        let grid = Grid { cuts: [0, 1, 2].map(cut), split: Axis::ALL[split], blocks };
        let [down, across, depth] = Axis::ALL.map(Side::Along);
        let mut terms = Array2::from_elem((segments * lengths[0], lengths[1]), Vec::new());
        for (piece, block) in (0..grid.pieces()).flat_map(|piece| (0..blocks).map(move |block| (piece, block))) {
            let [left, right] = [[down, depth], [depth, across]].map(|sides| grid.window(sides, piece, block));
            let shape = (left.shape.0, right.shape.1);
            let output = grid.output_window(piece / grid.pieces_per_tile(), grid.result_of(block), shape);
            prop_assert_eq!((&left.columns, &output.rows, &output.columns), (&right.rows, &left.rows, &right.columns));
            let mut own = terms.slice_mut(ndarray::s![output.rows, output.columns]);
            own.map_inplace(|terms| terms.extend(left.columns.clone()));
        }
        prop_assert!(terms.iter().all(|terms| terms.iter().copied().eq(0..lengths[2])));
    }
}
