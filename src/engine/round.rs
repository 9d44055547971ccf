//! A round: one pass of the workers over the inputs, in which the result is decoded and checked.
//!
//! The inputs are cut into *pieces*, and a *batch* is the workers' *shares* (encoded and masked
//! blocks) of one piece in some *rings* (prime fields, or one float type). A *tile* is a rectangle of
//! the result, which is the sum of one or more pieces. Several threads run batches at once, in the
//! order of their tiles. Each batch is started on the workers, collected, decoded and added to its
//! tile. The thread that adds a tile's last batch tests the tile against a *witness*, which is
//! computed from the inputs, and passes it on. Only a polynomial that is decoded exactly has
//! witnesses. So only a few tiles exist at a time, and one that fails its check is never seen.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::collect::{Attempt, Batch, Collector, RoundContext, WaitFor};
use super::resources::for_each;
use super::setup::Setup;
use super::statistics::RoundStatistics;
use super::weights::EncodedWeights;
use crate::check::{Check, Rounding, Witness};
use crate::device::Units;
use crate::error::{Error, Result};
use crate::memo::lock;
use crate::pool::{HeldShares, bytes_on_link};
use crate::receiver::{Decoded, Sums};

/// Why a round stopped early.
pub(super) enum RoundError {
    /// A tile failed its check, and may pass if it is computed again.
    FailedCheck {
        tile: usize,
    },
    Other(Error),
}

impl From<Error> for RoundError {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}

/// A tile that is complete, and has passed its check if the function has one.
pub(super) struct FinishedTile {
    pub number: usize,
    /// The result of each block, or only their sum if the job wants that.
    pub results: Vec<Decoded>,
    /// For each result, a bound on the error from rounding the inputs. Each bound is empty unless
    /// the round was asked for them.
    pub roundings: Vec<Rounding>,
}

/// What is given each finished tile, from any thread and in any order.
pub(super) type OnTile<'a> = &'a (dyn Fn(&Setup, FinishedTile) -> Result<()> + Sync);

/// The handles of the shares that stay with the workers in one group of rings, for each piece.
pub(super) type KeptShares = Vec<Box<dyn HeldShares>>;

/// A tile to which some batches have yet to be added.
struct OpenTile {
    number: usize,
    sums: Sums,
    /// For each result, its witness and its rounding bound, summed over the pieces so far.
    expected: Mutex<Vec<(Witness, Rounding)>>,
    batches_left: AtomicUsize,
    /// Whether a result beyond those that the decode needed has disagreed with them.
    spares_disagree: AtomicBool,
}

/// What a round does beside computing the function.
pub(super) struct RoundOptions<'a> {
    /// The shares that the workers already hold, for the first groups of rings. The round encodes
    /// those of the other groups itself.
    pub kept: &'a [KeptShares],
    /// The test of each tile. Only a polynomial that is decoded exactly has one.
    pub check: Option<Arc<Check>>,
    /// An iterative solver's weights, whose shares are sent with every batch.
    pub weights: Option<EncodedWeights>,
    /// Whether each result comes with a bound on the error from rounding its inputs.
    pub bounds_rounding: bool,
}

/// A round in progress, which several threads share.
pub(super) struct Round<'a> {
    context: RoundContext<'a>,
    options: RoundOptions<'a>,
    /// The tiles that have been started and not finished, by their numbers.
    open_tiles: Mutex<HashMap<usize, Arc<OpenTile>>>,
}

impl<'a> Round<'a> {
    pub(super) fn new(context: RoundContext<'a>, options: RoundOptions<'a>) -> Self {
        Self {
            context,
            options,
            open_tiles: Mutex::default(),
        }
    }

    pub(super) fn setup(&self) -> &'a Setup<'a> {
        self.context.setup
    }

    /// Returns what has happened since this was last called.
    pub(super) fn take_statistics(&self) -> RoundStatistics {
        std::mem::take(&mut lock(&self.context.statistics))
    }

    /// Computes these tiles. After each batch, `on_progress` is told how many rings it had.
    pub(super) fn run(
        &self,
        tiles: &[usize],
        on_tile: OnTile,
        on_progress: impl Fn(usize) + Sync,
    ) -> Result<(), RoundError> {
        let setup = self.setup();
        let run_batch = |piece: usize, batch: Batch| {
            setup.engine.check_interrupt()?;
            let rings = batch.rings.len();
            let mut collector = Collector::start(&self.context, batch)?;
            let tile = self.add_to_tile(piece, &mut collector, WaitFor::Completion)?;
            // This cancels what the workers have left, and frees memory before the tile's check.
            drop(collector);
            on_progress(rings);
            self.count_batch(&tile, on_tile)
        };

        let per_tile = setup.layout.grid.pieces_per_tile();
        let pieces_of = |tile: &usize| tile * per_tile..(tile + 1) * per_tile;
        let pieces: Vec<_> = tiles.iter().flat_map(pieces_of).collect();
        let kept = self.options.kept;
        let groups = setup.ring_groups();
        let (kept_groups, new_groups) = groups.split_at(kept.len().min(groups.len()));
        for_each(pieces.len() * kept_groups.len(), setup.threads, |item| {
            let piece = pieces[item / kept_groups.len()];
            let group = item % kept_groups.len();
            run_batch(
                piece,
                self.batch(groups[group].clone(), &*kept[group][piece]),
            )
        })?;
        if new_groups.is_empty() {
            return Ok(());
        }
        setup.encode_pieces(&pieces, new_groups, |piece, rings, shares| {
            let checks_workers = self.context.attempt == Attempt::CheckEachWorker;
            let master_copy = checks_workers.then(|| shares.clone());
            let (held, bytes) = setup.hand_out(rings.clone(), shares)?;
            lock(&self.context.statistics).bytes_sent += bytes;
            let batch = Batch {
                master_copy,
                ..self.batch(rings, &*held)
            };
            run_batch(piece, batch)
        })
    }

    /// Starts the workers on all kept shares at once, for [`Self::refine`]. Returns each batch with
    /// the number of its piece. The workers go on until these are dropped.
    pub(super) fn start_kept_batches(&self) -> Result<Vec<(usize, Collector<'_>)>> {
        let mut batches = Vec::new();
        let groups = self.setup().ring_groups();
        for (rings, pieces) in groups.into_iter().zip(self.options.kept) {
            for (piece, held) in pieces.iter().enumerate() {
                let batch = self.batch(rings.clone(), &**held);
                batches.push((piece, Collector::start(&self.context, batch)?));
            }
        }
        Ok(batches)
    }

    /// Waits until every set of these batches has this many `results`, and computes all tiles from
    /// them. It can be called again with a larger number.
    pub(super) fn refine(
        &self,
        batches: &mut [(usize, Collector)],
        results: usize,
        on_tile: OnTile,
    ) -> Result<()> {
        let refined = batches.iter_mut().try_for_each(|(piece, collector)| {
            let tile = self.add_to_tile(*piece, collector, WaitFor::Results(results))?;
            self.count_batch(&tile, on_tile)
        });
        refined.map_err(|error| match error {
            RoundError::Other(error) => error,
            // Only approximate decodes are refined, and those have no check that could fail.
            RoundError::FailedCheck { tile } => {
                Error::Device(format!("tile {tile} failed its check"))
            }
        })
    }

    /// Pairs the shares of a piece with those of the solver's weights, if there are any.
    fn batch<'b>(&'b self, rings: Range<usize>, held: &'b dyn HeldShares) -> Batch<'b> {
        let group = rings.start / rings.len();
        let weights = (self.options.weights.as_ref()).map(|weights| &weights.shares[group]);
        if let Some(shares) = weights {
            let bytes = bytes_on_link(shares, &self.setup().layout.rings[rings.clone()]);
            lock(&self.context.statistics).bytes_sent += bytes;
        }
        Batch {
            rings,
            held,
            weights,
            master_copy: None,
        }
    }

    /// Collects and decodes a batch that has been started. Returns the tile that it was added to.
    fn add_to_tile(
        &self,
        piece: usize,
        collector: &mut Collector,
        wait: WaitFor,
    ) -> Result<Arc<OpenTile>> {
        let rings = collector.rings();
        let tile = self.open_tile(piece, rings.len());
        // This is the cheapest time for the witness: real workers are busy, and the piece is still
        // in the cache from its staging. A solver's weights bring a witness of their own.
        if rings.start == 0 && self.options.weights.is_none() {
            self.add_witness(&tile, piece);
        }
        let spares_agree = collector.collect_and_decode(&tile.sums, wait)?;
        // If each result has passed a test of its own, they differ only where nothing reads them.
        if !spares_agree && self.context.attempt != Attempt::CheckEachWorker {
            tile.spares_disagree.store(true, Ordering::Relaxed);
        }
        Ok(tile)
    }

    /// Returns the tile of a piece, and starts that tile if this is its first batch.
    fn open_tile(&self, piece: usize, rings_per_batch: usize) -> Arc<OpenTile> {
        let layout = &self.setup().layout;
        let number = piece / layout.grid.pieces_per_tile();
        let batches = layout.grid.pieces_per_tile() * (layout.rings.len() / rings_per_batch);
        let empty_tile = || {
            Arc::new(OpenTile {
                number,
                sums: self.context.receiver.sums(),
                expected: Mutex::new(vec![Default::default(); layout.grid.results()]),
                batches_left: batches.into(),
                spares_disagree: false.into(),
            })
        };
        let mut open_tiles = lock(&self.open_tiles);
        open_tiles.entry(number).or_insert_with(empty_tile).clone()
    }

    /// Runs `work`, and counts its time as that of the checks.
    fn timed_as_check<T>(&self, work: impl FnOnce() -> T) -> T {
        let began = Instant::now();
        let outcome = work();
        lock(&self.context.statistics).check_seconds += began.elapsed().as_secs_f64();
        outcome
    }

    /// Adds a piece's part to the witnesses and the rounding bounds of its tile.
    fn add_witness(&self, tile: &OpenTile, piece: usize) {
        let setup = self.setup();
        let layout = &setup.layout;
        let Some(check) = &self.options.check else {
            return;
        };
        for block in 0..layout.grid.blocks {
            let blocks = setup.blocks(piece, block);
            let units: Vec<&dyn Units> = blocks.iter().map(|block| block as _).collect();
            let witness = self.timed_as_check(|| check.witness(&layout.compiled, &units));
            let bits = (layout.coding.bits()).filter(|_| self.options.bounds_rounding);
            let rounding = bits.map(|bits| Rounding::new(&layout.compiled, &blocks, bits));
            let mut expected = lock(&tile.expected);
            let (witness_sum, rounding_sum) = &mut expected[layout.grid.result_of(block)];
            check.add(witness_sum, witness);
            if let Some(rounding) = rounding {
                rounding_sum.add(rounding);
            }
        }
    }

    /// Notes that a batch has been added to its tile, and finishes the tile if it was the last.
    fn count_batch(&self, tile: &OpenTile, on_tile: OnTile) -> Result<(), RoundError> {
        if tile.batches_left.fetch_sub(1, Ordering::AcqRel) > 1 {
            return Ok(());
        }
        lock(&self.open_tiles).remove(&tile.number);
        on_tile(self.setup(), self.check_tile(tile)?)?;
        lock(&self.context.statistics).passed.insert(tile.number);
        Ok(())
    }

    /// Returns the results of a complete tile, if they pass their check.
    fn check_tile(&self, tile: &OpenTile) -> Result<FinishedTile, RoundError> {
        let layout = &self.setup().layout;
        let mut results = self.context.receiver.finish(&tile.sums)?;
        let (witnesses, roundings): (Vec<_>, _) = lock(&tile.expected).drain(..).unzip();
        let solver_witness = (self.options.weights.as_ref()).map(|weights| &weights.witness);
        let passes = |check| {
            results.iter_mut().zip(&witnesses).all(|(result, witness)| {
                result.passes(layout, check, solver_witness.unwrap_or(witness))
            })
        };
        if tile.spares_disagree.load(Ordering::Relaxed)
            || !self.timed_as_check(|| self.options.check.as_deref().is_none_or(passes))
        {
            return Err(RoundError::FailedCheck { tile: tile.number });
        }
        Ok(FinishedTile {
            number: tile.number,
            results,
            roundings,
        })
    }
}
