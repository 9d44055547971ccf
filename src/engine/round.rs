//! One pass of the workers over some tiles, and the check of each.
//!
//! Batches are played side by side, in the order of their tiles. The thread that adds the last
//! batch to a tile tests it, and passes it on. So only a few tiles exist at a time, and nothing
//! that failed its check is ever seen.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::collect::{Afterwards, Batch, Care, Collector, Common};
use super::resources::for_each;
use super::setup::Setup;
use crate::check::{Check, Rounding, Witness};
use crate::device::Units;
use crate::error::{Error, Result};
use crate::layout::Shares;
use crate::memo::lock;
use crate::pool::{Held, bytes_of};
use crate::receiver::{Decoded, Sums};

/// Why a round stopped early.
pub(super) enum Halt {
    /// This tile failed its check.
    Wrong(usize),
    Failed(Error),
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

/// A tile that has passed its check.
pub(super) struct Tile {
    pub number: usize,
    /// One for each block, or their sum.
    pub results: Vec<Decoded>,
    /// For each of those, if they were asked for.
    pub roundings: Vec<Rounding>,
}

pub(super) type Sink<'a> = &'a (dyn Fn(&Setup, Tile) -> Result<()> + Sync);

/// For each group of rings, the shares of each piece that are with the workers.
pub(super) type Kept = Vec<Vec<Box<dyn Held>>>;

/// What an iterative solver adds to a round.
pub(super) struct Weights {
    /// For each group of rings. All pieces get the same, which is one secret under one set of masks.
    pub shares: Vec<Shares>,
    /// Of the whole sum, so that no round reads the data.
    pub witness: Witness,
}

struct Underway {
    sums: Sums,
    /// For each result.
    evidence: Mutex<Vec<(Witness, Rounding)>>,
    batches_left: AtomicUsize,
    is_suspect: AtomicBool,
}

pub(super) struct Round<'a> {
    pub common: Common<'a>,
    /// `None` where the function has no identity to test.
    pub check: Option<&'a Check>,
    pub weights: Option<Weights>,
    /// Whether each result comes with a bound on what rounding its inputs did to it.
    pub bounds_rounding: bool,
    pub sink: Sink<'a>,
    pub progress: &'a (dyn Fn(usize) + Sync),
}

type Tiles = Mutex<HashMap<usize, Arc<Underway>>>;

impl Round<'_> {
    /// Plays these tiles on the shares that are kept, and on new ones in the other rings.
    pub(super) fn play(&self, tiles: &[usize], kept: &[Vec<Box<dyn Held>>]) -> Result<(), Halt> {
        let setup = self.common.setup;
        let per_tile = setup.layout.grid.pieces_per_tile();
        let groups = setup.ring_groups();
        let pieces = tiles
            .iter()
            .flat_map(|tile| tile * per_tile..(tile + 1) * per_tile);
        let (pieces, open): (Vec<_>, _) = (pieces.collect(), Tiles::default());
        let (old, new) = groups.split_at(kept.len().min(groups.len()));
        for_each(pieces.len() * old.len(), setup.threads, |item| {
            let piece = pieces[item / old.len()];
            let group = item % old.len();
            let batch = self.batch(old[group].clone(), &*kept[group][piece]);
            self.play_batch(&open, piece, batch)
        })?;
        if new.is_empty() {
            return Ok(());
        }
        setup.encode_pieces(&pieces, new, |piece, rings, shares| {
            self.count_bytes(&shares, &rings);
            let copy = (self.common.care == Care::Scrutiny).then(|| shares.clone());
            let held = (setup.engine.pool).hand_out(
                &setup.device,
                &setup.layout.rings[rings.clone()],
                shares,
            )?;
            let batch = self.batch(rings, &*held);
            self.play_batch(&open, piece, Batch { copy, ..batch })
        })
    }

    fn count_bytes(&self, shares: &Shares, rings: &Range<usize>) {
        let bytes = bytes_of(shares, &self.common.setup.layout.rings[rings.clone()]);
        lock(&self.common.tally).bytes_sent += bytes;
    }

    fn batch<'b>(&'b self, rings: Range<usize>, held: &'b dyn Held) -> Batch<'b> {
        let weights = self
            .weights
            .as_ref()
            .map(|it| &it.shares[rings.start / rings.len()]);
        weights.inspect(|shares| self.count_bytes(shares, &rings));
        Batch {
            rings,
            held,
            weights,
            copy: None,
        }
    }

    fn play_batch(&self, open: &Tiles, piece: usize, batch: Batch) -> Result<(), Halt> {
        let setup = self.common.setup;
        let rings = batch.rings.clone();
        setup.engine.check_interrupt()?;
        let number = piece / setup.layout.grid.pieces_per_tile();
        let groups = setup.layout.rings.len() / rings.len();
        let fresh = || Underway {
            sums: self.common.receiver.sums(),
            evidence: Mutex::new(vec![Default::default(); setup.layout.grid.results()]),
            batches_left: (setup.layout.grid.pieces_per_tile() * groups).into(),
            is_suspect: false.into(),
        };
        let tile = lock(open)
            .entry(number)
            .or_insert_with(|| fresh().into())
            .clone();

        let mut collector = Collector::start(&self.common, batch)?;
        // Real workers are busy by now, and the piece is still in the cache from its staging.
        if rings.start == 0 && self.weights.is_none() {
            self.witness(&tile, piece);
        }
        collector.finish()?;
        // Under scrutiny each result was tested, so a difference lies where nothing reads it.
        if !collector.decode(&tile.sums, Afterwards::Done)? && self.common.care != Care::Scrutiny {
            tile.is_suspect.store(true, Ordering::Relaxed);
        }
        drop(collector);
        (self.progress)(rings.len());
        if tile.batches_left.fetch_sub(1, Ordering::AcqRel) > 1 {
            return Ok(());
        }
        lock(open).remove(&number);
        self.close(number, &tile)
    }

    fn timed<T>(&self, check: impl FnOnce() -> T) -> T {
        let began = Instant::now();
        let outcome = check();
        lock(&self.common.tally).check_seconds += began.elapsed().as_secs_f64();
        outcome
    }

    /// Enters what a piece of the inputs says of its tile.
    fn witness(&self, tile: &Underway, piece: usize) {
        let setup = self.common.setup;
        let layout = &self.common.setup.layout;
        let Some(check) = self.check else {
            return;
        };
        for block in 0..layout.grid.blocks {
            let blocks = setup.blocks(piece, block);
            let units: Vec<&dyn Units> = blocks.iter().map(|block| block as _).collect();
            let witness = self.timed(|| check.witness(&layout.compiled, &units));
            let bits = layout.coding.bits().filter(|_| self.bounds_rounding);
            let rounding = bits.map(|bits| Rounding::new(&layout.compiled, &blocks, bits));
            let sums = &mut lock(&tile.evidence)[layout.grid.result_of(block)];
            check.add(&mut sums.0, witness);
            rounding
                .into_iter()
                .for_each(|rounding| sums.1.add(rounding));
        }
    }

    fn close(&self, number: usize, tile: &Underway) -> Result<(), Halt> {
        let setup = self.common.setup;
        let mut results = self.common.receiver.finish(&tile.sums)?;
        let (witnesses, roundings): (Vec<_>, _) = lock(&tile.evidence).drain(..).unzip();
        let passes = |check| {
            results.iter_mut().zip(&witnesses).all(|(result, own)| {
                let witness = self.weights.as_ref().map_or(own, |it| &it.witness);
                result.passes(&setup.layout, check, witness)
            })
        };
        if tile.is_suspect.load(Ordering::Relaxed) || !self.timed(|| self.check.is_none_or(passes))
        {
            return Err(Halt::Wrong(number));
        }
        (self.sink)(
            setup,
            Tile {
                number,
                results,
                roundings,
            },
        )?;
        lock(&self.common.tally).passed.insert(number);
        Ok(())
    }
}
