//! The master: share once, run many rounds, cancel, decode, report.

mod assemble;
mod builder;
mod coding;
mod collect;
mod encode;
mod report;
mod resources;
mod round;
mod scaling;
mod session;
mod shared;
mod summed;

use std::sync::Arc;

pub use builder::EngineBuilder;
pub use encode::Share;
pub use report::{Arithmetic, Privacy, Report, Warning};
pub use scaling::Float;
pub(crate) use scaling::{Column, Scale, Scaled, Table, survey};
pub use shared::Shared;
pub(crate) use summed::{Summed, Workload};

use self::builder::Settings;
use crate::workers::Pool;

/// A master and its workers. Clones share the workers.
///
/// ```
/// use apcc::{Engine, Function};
/// use ndarray::Array3;
///
/// let engine = Engine::builder().workers(12).colluders(2).dead([3]).build()?;
/// let blocks = Array3::from_shape_fn((5, 4, 2), |(k, i, j)| (k + i * j) as f64);
/// let (grams, report) = engine.eval(blocks.view(), &Function::block().gram())?;
/// assert_eq!(grams[(1, 1, 1)], 1.0 + 4.0 + 9.0 + 16.0);
/// assert_eq!(report.privacy, apcc::Privacy::Perfect);
/// # Ok::<(), apcc::Error>(())
/// ```
#[derive(Clone)]
pub struct Engine {
    settings: Arc<Settings>,
    pool: Arc<dyn Pool>,
}

impl Engine {
    /// Starts from 10 simulated workers, of which 1 may be curious and 1 dead.
    pub fn builder() -> EngineBuilder {
        EngineBuilder::default()
    }

    pub(crate) fn has_colluders(&self) -> bool {
        self.settings.colluders > 0
    }

    pub(crate) fn report_progress(&self, fraction: f64) {
        if let Some(progress) = &self.settings.progress {
            progress(fraction);
        }
    }
}

impl std::fmt::Debug for Engine {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Engine")
            .field("workers", &self.pool.workers())
            .field("colluders", &self.settings.colluders)
            .field("scheme", &self.settings.scheme)
            .finish_non_exhaustive()
    }
}
