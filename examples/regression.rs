//! A private regression through the library, by each solver, and with robust errors.

use apcc::{Engine, LinearRegression, Rows, Solver, StandardErrors};
use ndarray::{Array1, Array2, array};
use rand::prelude::*;

fn main() -> apcc::Result<()> {
    // Synthetic data, with columns in very different units.
    let mut rng = StdRng::seed_from_u64(1);
    let x =
        Array2::from_shape_simple_fn((20_000, 3), || rng.random::<f64>()) * array![0.01, 1.0, 1e4];
    let truth = array![300.0, -2.0, 5e-4];
    let y =
        x.dot(&truth) + 7.0 + Array1::from_shape_simple_fn(20_000, || rng.random_range(-0.1..0.1));

    let engine = Engine::builder()
        .workers(20)
        .colluders(2)
        .tolerate(3)
        .dead([1, 8, 9])
        .build()?;
    let exact = LinearRegression::new().fit(&engine, x.view(), y.view())?;
    let errors = &exact.standard_errors().unwrap_or_default()[1..];
    for ((coefficient, error), truth) in exact.coefficients().iter().zip(errors).zip(truth) {
        println!("{coefficient:12.6e} ± {error:.1e}, made with {truth}");
        assert!((coefficient - truth).abs() < 4.0 * error);
    }
    println!(
        "R² = {:.6}. Privacy: {}.",
        exact.r_squared(),
        exact.report().privacy
    );

    // The noise is the same in every row, so errors that allow for other noise come out alike.
    let shops = Array1::from_shape_fn(20_000, |row| row as u64 / 20);
    let rows = Rows::new(x.view(), y.view()).clusters(shops.view());
    let clustered = LinearRegression::new()
        .standard_errors(StandardErrors::Clustered)
        .fit_rows(&engine, &rows)?;
    let ratio = clustered[0].standard_errors().unwrap_or_default()[1] / errors[0];
    println!("With 1,000 clusters, the first error is {ratio:.2} times as large.");
    assert!((ratio - 1.0).abs() < 0.1);

    for solver in [Solver::Cg, Solver::Gd] {
        let model = LinearRegression::new()
            .solver(solver)
            .fit(&engine, x.view(), y.view())?;
        let pairs = model.coefficients().iter().zip(exact.coefficients());
        let worst = pairs
            .map(|(found, exact)| (found / exact - 1.0).abs())
            .fold(0.0, f64::max);
        println!(
            "{solver:?} is within {worst:.0e} of that after {} steps.",
            model.iterations()
        );
        assert!(worst < 1e-10);
    }
    Ok(())
}
