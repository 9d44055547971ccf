//! What passes from an owner to a worker, and from a worker to the receiver.

use crate::device::Tensor;
use crate::field::Seed;

/// One worker's share of one input, in one ring.
#[derive(Debug, Clone)]
pub(crate) struct Coded {
    pub matrix: Tensor,
    /// If the share is a mask alone, the seed that can travel in its place.
    pub seed: Option<Seed>,
}

impl From<Tensor> for Coded {
    fn from(matrix: Tensor) -> Self {
        Self { matrix, seed: None }
    }
}

/// All that a subtask is given: for each input, its share in each ring of the batch.
pub(crate) type Bundle = Vec<Vec<Coded>>;

/// For each set, the bundle of each share. Share `slot * workers + worker` is that worker's.
pub(crate) type Shares = Vec<Vec<Bundle>>;

/// All that a subtask returns: for each ring of the batch, each output of the program.
pub(crate) type Results = Vec<Vec<Tensor>>;
