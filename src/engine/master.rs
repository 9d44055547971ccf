//! The [`Engine`], through which jobs are run.
//!
//! The *master* is this process, which holds the data. The jobs themselves are methods in `eval`,
//! `matmul` and `shared`.

use std::sync::Arc;

use super::settings::Settings;
use crate::error::{Error, Result};
use crate::pool::Pool;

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
    pub(super) settings: Arc<Settings>,
    pub(super) pool: Arc<dyn Pool>,
}

impl Engine {
    /// Tells the user's callback, if there is one, which fraction of the job is done.
    pub(crate) fn report_progress(&self, fraction: f64) {
        if let Some(progress) = &self.settings.progress {
            progress(fraction);
        }
    }

    /// Fails with [`Error::Interrupted`] if the user's callback asks to stop.
    pub(super) fn check_interrupt(&self) -> Result<()> {
        match &self.settings.interrupt {
            Some(should_stop) if should_stop() => Err(Error::Interrupted),
            _ => Ok(()),
        }
    }
}

impl std::fmt::Debug for Engine {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Engine")
            .field("workers", &self.pool.workers())
            .field("colluders", &self.settings.layout.colluders)
            .field("scheme", &self.settings.layout.scheme)
            .finish_non_exhaustive()
    }
}
