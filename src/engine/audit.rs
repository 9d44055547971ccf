//! Shows each share to the user's audit callback before its worker gets it.
//!
//! A *share* is the encoded and masked form of the input that one worker is sent. An audit lets the
//! user verify or record exactly what leaves the *master*, the process that holds the data. An input
//! is cut into *pieces* that fit in memory, and a piece into *blocks*. The blocks of a *set* are
//! encoded together with random *masks*. A worker gets one share of each set, except under the scheme
//! LCC-MMC, where it gets several shares of a single set, each in a *slot* of its queue.

use std::ops::Range;

use ndarray::Array2;

use crate::device::Kernels;
use crate::error::{Error, Result};
use crate::layout::{Layout, ShareMatrix};

/// The user's callback. An error from it ends the job.
pub(super) type Audit = dyn Fn(&Share) -> Result<(), String> + Send + Sync;

/// Some rows of what one worker is sent, as shown to [`EngineBuilder::audit`](super::EngineBuilder::audit).
///
/// A large input is sent in pieces of one shape, which count here as one below the other. A piece
/// that is sent again after a failed check is shown again, with its new masks.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Share {
    /// The number of the worker, counted from 0.
    pub worker: usize,
    /// The share's position in the worker's queue: `set * slots + slot`, where a *set* is the blocks
    /// that are encoded together and a worker holds `slots` shares of each. Under LCC-MMC there is
    /// one set, so this is the slot. Other schemes have one slot, so it is the set.
    pub set: usize,
    /// The prime modulo which the entries are taken, or 0 in floats.
    pub modulus: u32,
    /// The input that was encoded: 0 for the data or the left factor, and 1 for the second matrix of
    /// `eval_with`, the right factor or an iterative solver's weights.
    pub input: usize,
    /// The round of an iterative solver's weights, counted from 0, or `None` for a share of any other
    /// input.
    pub round: Option<usize>,
    /// The row of the whole share at which these rows begin.
    pub first_row: usize,
    /// The number of rows of the whole share.
    pub total_rows: usize,
    /// The exact entries. Residues are centred around zero.
    pub values: Array2<f64>,
}

/// What some shares were encoded from.
#[derive(Clone, Copy)]
pub(super) enum Origin {
    /// The piece of the inputs that has this number.
    Piece(usize),
    /// An iterative solver's weights in one round, which are sent with every piece.
    Weights { round: usize },
}

impl Origin {
    /// Returns the number of the piece. Weights are never cut, so they are their own piece 0.
    pub(super) fn piece(self) -> usize {
        match self {
            Self::Piece(piece) => piece,
            Self::Weights { .. } => 0,
        }
    }
}

/// All workers' shares of one input for one set of blocks, in some of the layout's rings (its
/// primes, or its float type).
pub(super) struct EncodedSet<'a> {
    pub input: usize,
    pub origin: Origin,
    pub set: usize,
    pub rings: Range<usize>,
    /// The shares, indexed as `[share][ring]`.
    pub shares: &'a [Vec<ShareMatrix>],
}

impl EncodedSet<'_> {
    /// Downloads the shares from the device, and calls the audit with each.
    pub(super) fn show(&self, audit: &Audit, layout: &Layout, device: &dyn Kernels) -> Result<()> {
        let code = layout.coding.codes[self.set];
        let rings = &layout.rings[self.rings.clone()];
        let (round, pieces) = match self.origin {
            Origin::Piece(_) => (None, layout.grid.pieces()),
            Origin::Weights { round } => (Some(round), 1),
        };
        let matrices = self
            .shares
            .iter()
            .flatten()
            .map(|share| share.matrix.clone());
        for (index, matrix) in device.download(matrices.collect())?.iter().enumerate() {
            let share = index / rings.len();
            let ring = rings[index % rings.len()];
            let share = Share {
                // Shares are numbered as `slot * workers + worker`.
                worker: share % code.workers,
                set: self.set * code.slots + share / code.workers,
                modulus: ring.prime().map_or(0, |prime| prime.value() as u32),
                input: self.input,
                round,
                first_row: self.origin.piece() * matrix.shape().0,
                total_rows: pieces * matrix.shape().0,
                values: matrix.host()?.to_array(),
            };
            audit(&share).map_err(Error::Audit)?;
        }
        Ok(())
    }
}
