//! Inputs that go through the workers piece by piece.

use apcc::{Function, Scheme};
use ndarray::{Array2, Axis};

use crate::support::*;

#[test]
fn any_number_of_blocks_is_taken() {
    let x = Function::block();
    let blocks = (uniform((17_001, 2, 2), 1) * 8.0).round();
    let engine = || engine().precision(4);
    let grams = each_block(&blocks, |b| b.t().dot(&b));
    for builder in [engine(), engine().scheme(Scheme::Lcc)] {
        assert!(
            builder
                .build()
                .unwrap()
                .eval(blocks.view(), &x.gram())
                .unwrap()
                .0
                == grams
        );
    }
    let engine = engine().build().unwrap();
    assert!(
        engine
            .share(blocks.view(), &x.gram())
            .unwrap()
            .eval(&x.gram())
            .unwrap()
            .0
            == grams
    );
    let (found, _) = engine
        .eval(blocks.view(), &x.polynomial(&[1.0, 0.0, 2.0]))
        .unwrap();
    assert!(found == blocks.mapv(|it| 1.0 + 2.0 * it * it));
    let blocks = uniform((17_001, 2, 2), 2);
    let (found, _) = engine.eval(blocks.view(), &x.exp()).unwrap();
    assert!(error(&found, &blocks.exp()) < 1e-2);
}

#[test]
fn large_blocks_are_cut_by_rows_and_by_columns() {
    let engine = engine().precision(8).build().unwrap();
    let x = Function::block();
    for shape in [(3, 70_001, 3), (2, 1, 200_001)] {
        let blocks = (uniform(shape, 3) * 100.0).round();
        let (found, _) = engine
            .eval(blocks.view(), &x.polynomial(&[0.5, 2.0]))
            .unwrap();
        assert!(found == &blocks * 2.0 + 0.5);
        let (found, report) = engine.eval((&blocks / 100.0).view(), &x.tanh()).unwrap();
        let worst = worst_block(&found, &(&blocks / 100.0).mapv(f64::tanh));
        assert!(worst < 1e-2 && (0.5..2.0).contains(&(report.error_estimate / worst)));
    }
}

#[test]
fn a_matrix_takes_every_kind_of_function() {
    let x = Function::block();
    let engine = engine().build().unwrap();
    let tall = uniform((30_001, 7), 4);
    let square = uniform((9, 9), 5);
    let w = uniform((7, 2), 6);
    let constant = |matrix: &Array2<f64>| Function::constant(matrix.view());
    let row = w.sum_axis(Axis(0)).insert_axis(Axis(0));
    for (matrix, function, expected) in [
        (&tall, x.gram(), exact_product(&tall.t().to_owned(), &tall)),
        (
            &tall,
            &x * constant(&w) + constant(&row),
            tall.dot(&w) + &row,
        ),
        // These can't be cut: one mixes the rows, and the other has a constant for each.
        (&square, x.power(3), square.dot(&square).dot(&square)),
        (&square, x.hadamard(&constant(&square)), square.pow2()),
        (&square, constant(&square) * &x, square.dot(&square)),
    ] {
        let (found, _) = engine.eval_matrix(matrix.view(), &function).unwrap();
        assert!(error(&found, &expected) < 1e-15, "{function:?}");
    }
}
