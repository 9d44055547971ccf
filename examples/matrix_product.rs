//! A large, private matrix product on the shaders, with one worker dead.

use apcc::{Device, Engine, Function};
use ndarray::{Array2, Array3};
use rand::prelude::*;

fn main() -> apcc::Result<()> {
    let mut rng = StdRng::seed_from_u64(1);
    // A is 4096 × 256, in 16 blocks of rows. Workers see W, and nothing of A.
    let a = Array3::from_shape_simple_fn((16, 256, 256), || rng.random_range(-1.0f32..1.0));
    let w = Array2::from_shape_simple_fn((256, 128), || f64::from(rng.random_range(-8..=8)) / 8.0);

    let engine = Engine::builder().device(Device::Gpu).dead([4]).build()?;
    let (product, report) = engine.eval(
        a.view(),
        &Function::block().matmul(&Function::constant(w.view())),
    )?;

    let differences = a
        .outer_iter()
        .zip(product.outer_iter())
        .flat_map(|(block, found)| block.mapv(f64::from).dot(&w) - found);
    let worst = differences.fold(0.0, |worst, difference| difference.abs().max(worst));
    println!("On the {}, in {:.2} s.", report.device, report.wall_seconds);
    println!(
        "Privacy: {}. Largest difference from a local product: {worst:.1e}.",
        report.privacy
    );
    assert!(worst < 1e-5);
    Ok(())
}
