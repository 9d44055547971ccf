//! Fits a model on the ranks of an MPI job, and checks it against the simulated run.
//!
//! ```sh
//! cargo build --release --features mpi --example cluster
//! mpirun -n 11 target/release/examples/cluster
//! ```

use apcc::ndarray::{Array1, Array2};
use apcc::{Engine, LinearRegression, Solver, Transport};

fn main() -> std::process::ExitCode {
    match run() {
        Ok(()) => std::process::ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            std::process::ExitCode::FAILURE
        }
    }
}

fn run() -> Result<(), Box<dyn std::error::Error>> {
    // Every rank but 0 stays in this call until the master exits.
    if apcc::serve_if_worker()? {
        return Ok(());
    }
    let x = Array2::from_shape_fn((20_000, 4), |(row, column)| {
        ((row * (column + 1)) as f64).sin()
    });
    let y = x.dot(&Array1::from(vec![2.0, -1.0, 0.5, 3.0])) + 4.0;

    let cluster = Engine::builder().transport(Transport::Mpi).build()?;
    for solver in [Solver::Normal, Solver::Cg] {
        let regression = LinearRegression::new().solver(solver);
        let model = regression.fit(&cluster, x.view(), y.view())?;
        let workers = model.report().workers;

        let simulated = Engine::builder().workers(workers).build()?;
        let expected = regression.fit(&simulated, x.view(), y.view())?;
        if model.coefficients() != expected.coefficients() {
            return Err(format!("{solver:?} differs from the simulated run").into());
        }
        println!(
            "{solver:?} on {workers} workers: {:.6?}, as simulated",
            model.coefficients()
        );
    }
    Ok(())
}
