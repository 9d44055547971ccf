//! The paper's example: `DᵀDw` on 12 blocks in sets of 5, 4 and 3, by 10 workers.
//!
//! The first set needs 2 · (5 + L − 1) + 1 results, so it is only decodable with no colluders.

use apcc::{Engine, Function, Outcome};
use ndarray::{Array2, Array3, Axis};
use rand::prelude::*;

fn main() -> apcc::Result<()> {
    let mut rng = StdRng::seed_from_u64(1);
    let blocks = Array3::from_shape_simple_fn((12, 50, 4), || rng.random_range(-1.0..1.0));
    let w = Array2::from_shape_simple_fn((4, 1), || rng.random_range(-1.0..1.0));
    let gradient = Function::block().gram_times(&Function::constant(w.view()));
    let direct = blocks
        .outer_iter()
        .fold(Array2::<f64>::zeros((4, 1)), |sum, block| {
            sum + block.t().dot(&block.dot(&w))
        });

    let mut delays = Vec::new();
    for cancel in [false, true] {
        let engine = Engine::builder()
            .workers(10)
            .colluders(0)
            .partition([5, 4, 3])
            .cancel(cancel)
            .seed(4)
            .build()?;
        let (results, report) = engine.eval(blocks.view(), &gradient)?;
        assert!(
            (results.sum_axis(Axis(0)) - &direct)
                .iter()
                .all(|difference| difference.abs() < 1e-12)
        );

        println!(
            "Cancellation {}: the sets need {:?} results.",
            if cancel { "on" } else { "off" },
            report.thresholds
        );
        for worker in 0..report.workers {
            print!("  worker {worker}:");
            for subtask in report
                .timeline
                .iter()
                .filter(|subtask| subtask.worker == worker)
            {
                let fate = match subtask.outcome {
                    Outcome::Used => "used",
                    Outcome::Spare => "too late",
                    _ => "dropped",
                };
                print!("{fate:>11} at {:.2} s", subtask.end);
            }
            println!();
        }
        println!(
            "  Done after {:.2} s on the virtual clock, with {} subtasks skipped.",
            report.delay_seconds, report.subtasks_skipped
        );
        delays.push(report.delay_seconds);
    }
    assert!(delays[1] <= delays[0]);
    Ok(())
}
