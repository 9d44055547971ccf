//! Showing each share to the user before its worker gets it.

use std::ops::Range;

use ndarray::Array2;

use crate::device::Kernels;
use crate::error::{Error, Result};
use crate::layout::{Coded, Layout};

pub(super) type Audit = dyn Fn(&Share) -> Result<(), String> + Send + Sync;

/// Some rows of what one worker is sent, as shown to [`EngineBuilder::audit`](super::EngineBuilder::audit).
///
/// A large input is sent in pieces of one shape, which count here as one below the other. A piece
/// that is sent again after a failed check is shown again, with its new masks.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Share {
    /// The worker, from 0.
    pub worker: usize,
    /// The share's place in the worker's queue: its set, or under LCC-MMC its slot.
    pub set: usize,
    /// The prime, or 0 in floats.
    pub modulus: u32,
    /// Which input it is of: 0 for the data or the left factor, and 1 for the operand, the right
    /// factor or an iterative solver's weights.
    pub input: usize,
    /// `None` for a share of the data. For an iterative solver's weights, their round, from 0.
    pub round: Option<usize>,
    /// Where these rows begin in the whole share.
    pub first_row: usize,
    /// The rows of the whole share.
    pub total_rows: usize,
    /// The entries, exactly. Residues are centred around zero.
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

/// The shares of one input for one set, in some rings.
pub(super) struct EncodedSet<'a> {
    pub input: usize,
    pub origin: Origin,
    pub set: usize,
    pub rings: Range<usize>,
    pub shares: &'a [Vec<Coded>],
}

impl EncodedSet<'_> {
    pub(super) fn show(&self, audit: &Audit, layout: &Layout, device: &dyn Kernels) -> Result<()> {
        let code = layout.coding.codes[self.set];
        let rings = &layout.rings[self.rings.clone()];
        let (round, pieces) = match self.origin {
            Origin::Piece(_) => (None, layout.grid.pieces()),
            Origin::Weights { round } => (Some(round), 1),
        };
        let matrices = self.shares.iter().flatten().map(|it| it.matrix.clone());
        for (index, matrix) in device.download(matrices.collect())?.iter().enumerate() {
            let share = index / rings.len();
            let ring = rings[index % rings.len()];
            let share = Share {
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
