//! The plan that the engine makes for itself.

use crate::code::Scheme;
use crate::error::{Error, Result};
use crate::schedule::DelayModel;

/// What is fixed of a job before it is planned.
#[derive(Debug, Clone)]
pub(crate) struct Job {
    pub scheme: Scheme,
    pub workers: usize,
    pub colluders: usize,
    pub degree: usize,
    /// Dead workers that the plan must survive.
    pub tolerate: usize,
    /// The number of sets; under LCC-MMC, of shares that each worker holds.
    pub sets: Option<usize>,
    pub blocks: Option<usize>,
    pub cancel: bool,
    pub model: DelayModel,
    /// What a subtask costs beside its arithmetic, as a fraction of the whole task's arithmetic.
    pub overhead: f64,
}

/// Which shares exist.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Layout {
    /// The blocks in each set.
    pub partition: Vec<usize>,
    /// The shares that a worker holds of each set: 1, but for LCC-MMC.
    pub slots: usize,
}

impl Job {
    /// Plans sets of even size, as large as the tolerated deaths allow.
    pub(crate) fn plan(&self) -> Result<Layout> {
        let multiple = self.scheme == Scheme::LccMmc;
        let slots = if multiple { self.sets.unwrap_or(4) } else { 1 };
        let available = self.workers.saturating_sub(self.tolerate) * slots;
        let threshold = |blocks| {
            self.scheme
                .threshold(self.workers, self.colluders, self.degree, blocks)
        };
        let refusal = |blocks| Error::TooFewWorkers {
            threshold: threshold(blocks),
            available,
            remedy: format!("use {} workers", threshold(blocks) + self.tolerate),
        };
        let fitting = (1..=available).take_while(|&blocks| threshold(blocks) <= available);
        let largest = fitting.last().ok_or_else(|| refusal(1))?;
        let fewest = self.blocks.map_or(1, |blocks| blocks.div_ceil(largest));
        let hierarchical = self.scheme.is_hierarchical();
        let sets = if hierarchical {
            self.sets.unwrap_or(fewest)
        } else {
            1
        };
        let blocks = self.blocks.unwrap_or(sets * largest);
        if sets == 0 || sets > blocks {
            return Err(Error::setting("sets", sets, format!("use 1 to {blocks}")));
        }
        if blocks.div_ceil(sets) > largest {
            return Err(refusal(blocks.div_ceil(sets)));
        }
        let partition = (0..sets)
            .map(|set| (blocks + sets - 1 - set) / sets)
            .collect();
        Ok(Layout { partition, slots })
    }
}
