//! Data, and answers that owe nothing to the engine.

use apcc::{Device, Engine, EngineBuilder, LinearModel, LinearRegression};
use faer::linalg::solvers::SolveLstsq;
use ndarray::{Array, Array1, Array2, Array3, ArrayView2, Axis, Dimension, ShapeBuilder};
use rand::prelude::*;

pub const DEVICES: [Device; 2] = [Device::Cpu, Device::Gpu];

pub fn engine() -> EngineBuilder {
    Engine::builder().device(Device::Cpu).seed(1)
}

/// Values in [−1, 1].
pub fn uniform<D: Dimension>(shape: impl ShapeBuilder<Dim = D>, seed: u64) -> Array<f64, D> {
    let mut rng = StdRng::seed_from_u64(seed);
    Array::from_shape_simple_fn(shape, || rng.random_range(-1.0..1.0))
}

/// Features, and a target of 3 + x₀ + 2x₁ + … and some noise.
pub fn table(rows: usize, columns: usize, seed: u64) -> (Array2<f64>, Array1<f64>) {
    let x = uniform((rows, columns), seed);
    let y =
        x.dot(&Array1::range(1.0, columns as f64 + 0.5, 1.0)) + uniform(rows, !seed) * 0.1 + 3.0;
    (x, y)
}

pub fn fit(engine: EngineBuilder, x: &Array2<f64>, y: &Array1<f64>) -> LinearModel {
    LinearRegression::new()
        .fit(&engine.build().unwrap(), x.view(), y.view())
        .unwrap()
}

/// The intercept, if there is one, and then the coefficients.
pub fn parameters(model: &LinearModel) -> Array1<f64> {
    model
        .intercept()
        .into_iter()
        .chain(model.coefficients().iter().copied())
        .collect()
}

pub fn with_ones(x: &Array2<f64>) -> Array2<f64> {
    ndarray::concatenate![Axis(1), Array2::ones((x.nrows(), 1)), *x]
}

/// By a QR factorization.
pub fn least_squares(x: &Array2<f64>, y: &Array1<f64>) -> Array1<f64> {
    let matrix = faer::Mat::from_fn(x.nrows(), x.ncols(), |i, j| x[(i, j)]);
    let solution = matrix
        .qr()
        .solve_lstsq(faer::Mat::from_fn(y.len(), 1, |i, _| y[i]));
    (0..x.ncols()).map(|j| solution[(j, 0)]).collect()
}

pub fn each_block(
    blocks: &Array3<f64>,
    function: impl Fn(ArrayView2<f64>) -> Array2<f64>,
) -> Array3<f64> {
    let results: Vec<_> = blocks.outer_iter().map(function).collect();
    ndarray::stack(
        Axis(0),
        &results
            .iter()
            .map(|result| result.view())
            .collect::<Vec<_>>(),
    )
    .unwrap()
}

/// The relative error in the Euclidean norm.
pub fn error<D: Dimension>(found: &Array<f64, D>, expected: &Array<f64, D>) -> f64 {
    assert_eq!(found.shape(), expected.shape());
    ((found - expected).pow2().sum() / expected.pow2().sum().max(f64::MIN_POSITIVE)).sqrt()
}

/// The worst relative error of an entry, or NaN if there is one.
pub fn worst_error(found: &Array1<f64>, expected: &Array1<f64>) -> f64 {
    assert_eq!(found.len(), expected.len());
    found
        .iter()
        .zip(expected)
        .map(|(found, expected)| (found / expected - 1.0).abs())
        .max_by(f64::total_cmp)
        .unwrap()
}

/// The product with each sum carried in twice the precision, and so right to the last bit or so.
pub fn exact_product(left: &Array2<f64>, right: &Array2<f64>) -> Array2<f64> {
    Array2::from_shape_fn((left.nrows(), right.ncols()), |(row, column)| {
        let mut sum = 0.0;
        let mut lost = 0.0;
        for (a, &b) in left.row(row).iter().zip(right.column(column)) {
            let product = a * b;
            let next = sum + a * b;
            let added = next - sum;
            lost += a.mul_add(b, -product) + ((sum - (next - added)) + (product - added));
            sum = next;
        }
        sum + lost
    })
}

/// The relative error of the worst block.
pub fn worst_block(found: &Array3<f64>, expected: &Array3<f64>) -> f64 {
    let blocks = found.outer_iter().zip(expected.outer_iter());
    let errors = blocks.map(|(found, expected)| error(&found.to_owned(), &expected.to_owned()));
    errors.fold(0.0, f64::max)
}
