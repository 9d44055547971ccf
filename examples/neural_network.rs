//! Inference of a small neural network, decoded approximately as more and more results arrive.
//!
//! The network tells whether a point lies inside a ring. Its hidden layer is random, and its output
//! layer is fitted here.

use apcc::{Engine, Function, LinearRegression};
use ndarray::{Array1, Array2, Array3, ArrayView2, Axis};
use rand::prelude::*;

const HIDDEN: usize = 40;

fn labels(points: ArrayView2<f64>) -> Array1<f64> {
    points.map_axis(Axis(1), |point| {
        if (0.25..0.8).contains(&point.dot(&point)) {
            1.0
        } else {
            -1.0
        }
    })
}

fn main() -> apcc::Result<()> {
    let mut rng = StdRng::seed_from_u64(1);
    let mut random = |shape| Array2::from_shape_simple_fn(shape, || rng.random_range(-1.0..1.0));
    let weights = random((2, HIDDEN)) * 3.0;
    let biases = random((1, HIDDEN)) * 2.0;
    let hidden = |points: &Array2<f64>| (points.dot(&weights) + &biases).mapv(f64::tanh);

    let training = random((4000, 2));
    let regression = LinearRegression::new().ridge(0.1);
    let output = regression.fit(
        &Engine::builder().build()?,
        hidden(&training).view(),
        labels(training.view()).view(),
    )?;
    let constant = |matrix: &Array2<f64>| Function::constant(matrix.view());
    let network = Function::block()
        .matmul(&constant(&weights))
        .plus(&constant(&biases))
        .tanh()
        .matmul(&constant(
            &Array1::from(output.coefficients().to_vec()).insert_axis(Axis(1)),
        ))
        .plus(&constant(&Array2::from_elem(
            (1, 1),
            output.intercept().unwrap_or(0.0),
        )));

    let points = random((4000, 2));
    let truth = labels(points.view());
    let accuracy = |scores: Vec<f64>| {
        scores
            .iter()
            .zip(&truth)
            .filter(|&(score, label)| score * label > 0.0)
            .count() as f64
            / truth.len() as f64
    };
    let local = accuracy(output.predict(hidden(&points).view())?.to_vec());
    println!(
        "Computed locally, {:.1}% of the points are classified right.",
        100.0 * local
    );

    let blocks = Array3::from_shape_fn((8, 500, 2), |(block, row, column)| {
        points[(500 * block + row, column)]
    });
    let engine = Engine::builder()
        .workers(60)
        .colluders(0)
        .partition([8])
        .wait(10)
        .seed(1)
        .build()?;
    let mut accuracies = Vec::new();
    println!("results  accuracy  estimated error");
    engine
        .share(blocks.view(), &network)?
        .refine(&network, |scores, report| {
            let results = report.thresholds[0];
            let accuracy = accuracy(scores.iter().copied().collect());
            println!(
                "{results:7}  {:7.1}%  {:15.1e}",
                100.0 * accuracy,
                report.error_estimate
            );
            accuracies.push(accuracy);
            (results < 60).then_some(results + 10)
        })?;
    assert!(local > 0.9 && accuracies[0] < accuracies[5] && (accuracies[5] - local).abs() < 0.01);
    Ok(())
}
