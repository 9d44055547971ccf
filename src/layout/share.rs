//! What passes from an owner to a worker, and from a worker to the receiver.
//!
//! An *owner* holds an input and encodes it. A worker runs the *program*, which is the compiled
//! function, on what it gets, and the *receiver* decodes the results. The blocks of an input are
//! grouped into *sets*. Each set lies on one polynomial, together with random blocks, the *masks*. A
//! *share* is that polynomial's value at a worker's point. It is computed in each *ring* of the job:
//! in several prime fields, or in one float type. A *batch* is the part of the inputs, and of the
//! rings, that is encoded and sent at one time.

use crate::device::Tensor;
use crate::field::Seed;

/// One worker's share of one input, in one ring.
#[derive(Debug, Clone)]
pub(crate) struct ShareMatrix {
    pub matrix: Tensor,
    /// The key that the matrix was drawn from, if it can travel in the matrix's place. That is so
    /// where a worker's point is also a mask's, so that its share is that mask and has no data in it.
    pub seed: Option<Seed>,
}

impl From<Tensor> for ShareMatrix {
    fn from(matrix: Tensor) -> Self {
        Self { matrix, seed: None }
    }
}

/// All that a worker needs to run the program once, indexed as `[input][ring of the batch]`.
pub(crate) type Bundle = Vec<Vec<ShareMatrix>>;

/// All that one run of the program returns, indexed as `[ring of the batch][output]`.
pub(crate) type Results = Vec<Vec<Tensor>>;

/// The shares of one batch for all workers: a [`Bundle`] for each share of each set.
///
/// All sets have the same number of shares. A worker may get several shares of a set, and share
/// number `share` goes to worker `share % workers`.
#[derive(Debug, Clone)]
pub(crate) struct Shares {
    /// The bundles, indexed as `[set][share]`.
    sets: Vec<Vec<Bundle>>,
}

impl Shares {
    /// Collects the bundles of each set, which are in the order of their shares' numbers.
    pub(crate) fn from_sets(sets: impl IntoIterator<Item = Vec<Bundle>>) -> Self {
        Self {
            sets: sets.into_iter().collect(),
        }
    }

    /// Appends an input to the bundles of one set. `shares` is indexed as `[share][ring]`.
    pub(crate) fn push_input(&mut self, set: usize, shares: Vec<Vec<ShareMatrix>>) {
        for (bundle, share) in self.sets[set].iter_mut().zip(shares) {
            bundle.push(share);
        }
    }

    pub(crate) fn set_count(&self) -> usize {
        self.sets.len()
    }

    pub(crate) fn shares_per_set(&self) -> usize {
        self.sets[0].len()
    }

    pub(crate) fn bundle(&self, set: usize, share: usize) -> &Bundle {
        &self.sets[set][share]
    }

    /// Returns a bundle, followed by the same share of an iterative solver's `weights`, which are
    /// the program's last input.
    pub(crate) fn bundle_with(&self, weights: Option<&Self>, set: usize, share: usize) -> Bundle {
        let parts = std::iter::once(self).chain(weights);
        parts
            .flat_map(|shares| shares.bundle(set, share).clone())
            .collect()
    }

    /// Returns all bundles, set by set.
    pub(crate) fn bundles(&self) -> impl Iterator<Item = &Bundle> {
        self.sets.iter().flatten()
    }

    /// Returns all bundles, indexed as `[set * shares_per_set + share]`.
    #[cfg(feature = "mpi")]
    pub(crate) fn into_bundles(self) -> Vec<Bundle> {
        self.sets.into_iter().flatten().collect()
    }

    /// Returns the shape of each input's shares, which is the same in all bundles and rings.
    #[cfg(feature = "mpi")]
    pub(crate) fn input_shapes(&self) -> Vec<crate::device::Shape> {
        let inputs = self.bundle(0, 0).iter();
        inputs.map(|rings| rings[0].matrix.shape()).collect()
    }
}
