//! How the engine turns its inputs into shares, and gives those to the workers.
//!
//! A *share* is the encoded and masked form of a *set* of blocks that one worker gets, and an
//! [`Owner`] makes those of one input. Inputs are encoded one *piece* at a time: a window of each
//! block that is small enough to keep in memory with all its shares. A piece is first *staged*, which
//! rounds it and puts it on the device. It is then encoded in each group of *rings* (prime fields, or
//! one float type), and each such group gives one *batch* of shares. An iterative solver's weights
//! are a single small piece, and take the same path.

use std::ops::Range;

use super::audit::{EncodedSet, Origin};
use super::resources::for_each;
use super::setup::Setup;
use crate::error::{Error, Result};
use crate::input::ScaledTable;
use crate::layout::Shares;
use crate::owner::{Owner, StagedSet};
use crate::pool::{HeldShares, bytes_on_link};

/// With this many pieces for each thread, whole pieces keep the threads about evenly busy. With
/// fewer, the rings of a piece are divided among the threads, each of which must stage it again.
const MIN_PIECES_PER_THREAD: usize = 4;

/// One piece of some inputs, which is ready to be encoded in any rings.
struct StagedPiece<'a> {
    setup: &'a Setup<'a>,
    origin: Origin,
    /// The owner of each input, with what it has staged for each set.
    inputs: Vec<(&'a Owner<'a>, Vec<StagedSet>)>,
}

impl<'a> StagedPiece<'a> {
    fn new(setup: &'a Setup<'a>, owners: &'a [Owner<'a>], origin: Origin) -> Result<Self> {
        let stage = |owner: &'a Owner<'a>| Ok((owner, owner.stage(origin.piece())?));
        Ok(Self {
            setup,
            origin,
            inputs: owners.iter().map(stage).collect::<Result<_>>()?,
        })
    }

    /// Returns the piece's shares in these rings, after the user's audit has seen them.
    fn encode(&self, rings: &Range<usize>) -> Result<Shares> {
        let setup = self.setup;
        let codes = setup.layout.coding.codes.iter();
        let mut batch = Shares::from_sets(codes.map(|code| vec![Vec::new(); code.shares()]));
        for (owner, sets) in &self.inputs {
            for (set, staged) in sets.iter().enumerate() {
                let shares = owner.encode(staged, rings.clone())?;
                if let Some(audit) = &setup.engine.settings.audit {
                    let encoded = EncodedSet {
                        input: owner.input(),
                        origin: self.origin,
                        set,
                        rings: rings.clone(),
                        shares: &shares,
                    };
                    encoded.show(&**audit, &setup.layout, &*setup.device)?;
                }
                batch.push_input(set, shares);
            }
        }
        Ok(batch)
    }
}

impl Setup<'_> {
    fn owner<'s>(&'s self, input: usize, values: &'s ScaledTable) -> Owner<'s> {
        let mask_scale = self.engine.settings.mask_scale;
        Owner::new(&self.layout, &*self.device, input, values, mask_scale)
    }

    /// Encodes these pieces in these groups of rings, on several threads. `on_batch` is given the
    /// piece, the rings and the shares of each batch.
    pub(super) fn encode_pieces<E: From<Error> + Send + Sync>(
        &self,
        pieces: &[usize],
        groups: &[Range<usize>],
        on_batch: impl Fn(usize, Range<usize>, Shares) -> Result<(), E> + Sync,
    ) -> Result<(), E> {
        let owners: Vec<_> = (self.inputs.iter().enumerate())
            .map(|(input, values)| self.owner(input, values))
            .collect();
        // A graphics adapter has one queue, so more threads would only upload the piece again.
        let is_adapter = self.device.grain().memory.is_some();
        let has_enough_pieces = pieces.len() >= MIN_PIECES_PER_THREAD * self.threads;
        let threads_per_piece = match has_enough_pieces || is_adapter {
            true => 1,
            false => self.threads.min(groups.len()),
        };
        for_each(pieces.len() * threads_per_piece, self.threads, |item| {
            let piece = pieces[item / threads_per_piece];
            let staged = StagedPiece::new(self, &owners, Origin::Piece(piece))?;
            let first_group = item % threads_per_piece;
            for rings in groups.iter().skip(first_group).step_by(threads_per_piece) {
                // Kept shares are all encoded before any batch is run, so encoding too must be
                // open to an interrupt.
                self.engine.check_interrupt()?;
                on_batch(piece, rings.clone(), staged.encode(rings)?)?;
            }
            Ok(())
        })
    }

    /// Returns the shares of an iterative solver's weights, for each group of rings. The weights
    /// are the layout's last input. They are one vector, which is too small to be worth threads.
    pub(super) fn encode_weights(
        &self,
        weights: &ScaledTable,
        round: usize,
    ) -> Result<Vec<Shares>> {
        let owners = [self.owner(self.inputs.len(), weights)];
        let staged = StagedPiece::new(self, &owners, Origin::Weights { round })?;
        let groups = self.ring_groups();
        groups.iter().map(|rings| staged.encode(rings)).collect()
    }

    /// Gives each worker its shares of a batch. Returns the handle that keeps them there, and the
    /// bytes that they take on the links.
    pub(super) fn hand_out(
        &self,
        rings: Range<usize>,
        shares: Shares,
    ) -> Result<(Box<dyn HeldShares>, u64)> {
        let rings = &self.layout.rings[rings];
        let bytes = bytes_on_link(&shares, rings);
        let held = self.engine.pool.hand_out(&self.device, rings, shares)?;
        Ok((held, bytes))
    }
}
