//! The product of two private 4,096 × 4,096 matrices, with one worker dead.
//!
//! Give another size as the argument, for a quicker or a longer run.

use std::sync::atomic::{AtomicUsize, Ordering};

use apcc::Engine;
use ndarray::{Array1, Array2};
use rand::prelude::*;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let size: usize = std::env::args().nth(1).map_or(Ok(4096), |it| it.parse())?;
    let mut rng = StdRng::seed_from_u64(1);
    let mut random = || Array2::from_shape_simple_fn((size, size), || rng.random_range(-1.0..1.0));
    let (left, right): (Array2<f64>, _) = (random(), random());

    let shown = AtomicUsize::new(0);
    let show = move |done: f64| {
        let tenths = (10.0 * done) as usize;
        if shown.fetch_max(tenths, Ordering::Relaxed) < tenths {
            eprint!("{tenths}0% ");
        }
    };
    let engine = Engine::builder().dead([4]).progress(show).build()?;
    let (product, report) = engine.matmul(left.view(), right.view())?;
    eprintln!();
    println!(
        "{size} × {size} in {:.1} s on the {}. Privacy: {}. Checked against the {}.",
        report.wall_seconds, report.device, report.privacy, report.checked
    );

    // The engine has tested every entry already. This is the same idea, by other code.
    let probe = Array1::from_shape_simple_fn(size, || rng.random_range(-1.0..1.0));
    let expected = left.dot(&right.dot(&probe));
    let error = ((product.dot(&probe) - &expected).pow2().sum() / expected.pow2().sum()).sqrt();
    println!("Times a random vector, it differs from a local product by {error:.1e}.");
    assert!(error < 1e-13);
    Ok(())
}
