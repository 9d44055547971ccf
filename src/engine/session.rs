//! One job's shares with the workers, and the rounds that it takes to get a right result.
//!
//! Only a failure pays for more than one round. A tile that fails its check is played again under
//! scrutiny: on new shares, with each worker's result tested against its own. A worker that fails
//! that is named, and counts as dead from then on. If the tile fails although every result was
//! right, the fault is in the master's own device.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, OnceLock};
use std::time::Instant;

use rand::SeedableRng;
use rand::rngs::StdRng;

use super::audit::Origin;
use super::collect::{Care, Common};
use super::report::{Report, Warning};
use super::resources::for_each;
use super::round::{Halt, Kept, Round, Sink, Weights};
use super::setup::{Keep, Setup};
use super::tally::Tally;
use crate::check::{Check, Witness};
use crate::device::{Device, Elementwise};
use crate::error::{Error, Result};
use crate::input::Scaled;
use crate::memo::lock;
use crate::pool::bytes_of;
use crate::receiver::Receiver;
use crate::worker::Worker;

/// How often a tile may fail under scrutiny before the device is given up.
const STRIKES: usize = 2;

/// What is asked of a session.
#[derive(Clone, Copy)]
pub(super) struct Goal<'a> {
    pub care: Care,
    /// An iterative solver's, which are the layout's last input.
    pub weights: Option<&'a Scaled<'a>>,
    pub bounds_rounding: bool,
    pub sink: Sink<'a>,
}

pub(super) struct Session<'a> {
    pub setup: Setup<'a>,
    pub kept: Kept,
    /// For `DᵀDw`: the check of all rounds, and what the data says of any weights.
    prepared: Option<(Check, Witness)>,
    faulty: BTreeSet<usize>,
    delays: StdRng,
    /// The sums over the rounds so far.
    so_far: Report,
}

impl<'a> Session<'a> {
    pub(super) fn new(setup: Setup<'a>) -> Self {
        let mut so_far = setup.report();
        let causes = setup.adapter_failure.iter().map(Error::to_string);
        (so_far.warnings).extend(causes.map(|cause| Warning::FellBack { cause }));
        Self {
            kept: Vec::new(),
            prepared: None,
            faulty: BTreeSet::new(),
            delays: StdRng::seed_from_u64(setup.engine.settings.seed.unwrap_or_else(rand::random)),
            so_far,
            setup,
        }
    }

    /// The rings whose shares are not yet with the workers.
    pub(super) fn missing_rings(&self) -> usize {
        let groups = self.setup.ring_groups();
        groups
            .iter()
            .skip(self.kept.len())
            .map(|rings| rings.len())
            .sum()
    }

    /// Leaves the shares with the workers, if they keep them and don't have them yet.
    pub(super) fn hand_out(&mut self) -> Result<()> {
        while let Err(error) = self.try_to_hand_out() {
            self.fall_back(error)?;
        }
        Ok(())
    }

    fn try_to_hand_out(&mut self) -> Result<()> {
        let setup = &self.setup;
        let mut groups = self.setup.ring_groups();
        groups.retain(|rings| rings.end <= setup.kept_rings);
        if setup.keep == Keep::Briefly || groups.len() <= self.kept.len() {
            return Ok(());
        }
        let missing = &groups[self.kept.len()..];
        let pieces = Vec::from_iter(0..setup.layout.grid.pieces());
        let slots = |_| pieces.iter().map(|_| OnceLock::new()).collect();
        let (slots, bytes): (Vec<Vec<_>>, _) = (missing.iter().map(slots).collect(), Mutex::new(0));
        setup.encode_pieces::<Error>(&pieces, missing, |piece, rings, shares| {
            let slot = &slots[(rings.start - missing[0].start) / rings.len()][piece];
            let rings = &setup.layout.rings[rings];
            *lock(&bytes) += bytes_of(&shares, rings);
            let held = setup.engine.pool.hand_out(&setup.device, rings, shares)?;
            slot.get_or_init(|| held);
            Ok(())
        })?;
        self.so_far.bytes_sent += *lock(&bytes);
        let filled =
            |slots: Vec<OnceLock<_>>| slots.into_iter().filter_map(OnceLock::into_inner).collect();
        self.kept.extend(slots.into_iter().map(filled));
        Ok(())
    }

    /// Draws the times of the next round, as [`Task`](crate::pool::Task) has them.
    pub(super) fn draw_times(&mut self) -> Vec<f64> {
        let settings = &self.setup.engine.settings;
        let coding = &self.setup.layout.coding;
        let workers = settings.layout.workers;
        let scale = 1.0 / coding.blocks() as f64;
        let mut times = vec![0.0; coding.shares()];
        (settings.layout.model).draw(&mut self.delays, workers, &mut times);
        for row in times.chunks_exact_mut(workers) {
            row.iter_mut().for_each(|time| *time *= scale);
            let absent = settings.dead.iter().chain(&self.faulty);
            absent.for_each(|&worker| row[worker] = f64::INFINITY);
        }
        times
    }

    pub(super) fn common(&self, care: Care, times: Vec<f64>) -> Result<Common<'_>> {
        let setup = &self.setup;
        Ok(Common {
            setup,
            worker: Worker::new(setup.layout.compiled.program.clone()),
            receiver: Receiver::new(&setup.layout, &*setup.device, setup.mask_power)?
                .with_summation_bias(setup.summation_bias),
            care,
            times,
            began: Instant::now(),
            tally: Mutex::default(),
        })
    }

    /// Gives the sink every tile once, each after it has passed its check.
    pub(super) fn play(&mut self, goal: Goal) -> Result<()> {
        let mut pending = Vec::from_iter(0..self.setup.layout.grid.tiles());
        let mut suspect = None;
        let mut strikes = 0;
        while !pending.is_empty() {
            let (tiles, care) = match suspect {
                Some(tile) => (vec![tile], Care::Scrutiny),
                None => (pending.clone(), goal.care),
            };
            if care != Care::Scrutiny {
                self.hand_out()?;
            }
            let (ending, tally) = self.play_round(&tiles, pending.len(), Goal { care, ..goal });
            tally.enter(&mut self.so_far);
            self.so_far.worker_seconds += tally.worker_seconds / self.setup.threads as f64;
            self.so_far.check_seconds += tally.check_seconds / self.setup.threads as f64;
            pending.retain(|tile| !tally.passed.contains(tile));
            self.faulty.extend(&tally.faulty);
            match (ending, suspect.take()) {
                (Ok(()), Some(_)) if tally.faulty.is_empty() => {
                    // The shares that are kept may be what went wrong.
                    self.kept.clear();
                    self.warn(Warning::PassingFault);
                }
                (Ok(()), _) => {}
                (Err(Halt::Wrong(_)), Some(_)) if strikes + 1 >= STRIKES => {
                    // A decode that was bound to lose its digits is the likelier cause.
                    self.setup.accept(tally.forecast)?;
                    self.fall_back(Error::Device(format!(
                        "results on the {} keep failing their check, although each worker's is \
                         right: test this machine's memory and driver, or try another device",
                        self.setup.device.name()
                    )))?;
                }
                (Err(Halt::Wrong(tile)), earlier) => {
                    strikes = if earlier.is_some() { strikes + 1 } else { 0 };
                    suspect = Some(tile);
                }
                (Err(Halt::Failed(error)), _) => self.fall_back(self.blamed(error))?,
            }
        }
        Ok(())
    }

    /// Plays some of the `pending` tiles.
    fn play_round(
        &mut self,
        tiles: &[usize],
        pending: usize,
        goal: Goal,
    ) -> (Result<(), Halt>, Tally) {
        let times = self.draw_times();
        let mut tally = Tally::default();
        let attempt = || {
            let weights = goal
                .weights
                .map(|weights| self.share_weights(weights))
                .transpose()?;
            let setup = &self.setup;
            let layout = &self.setup.layout;
            let is_own = layout.is_scaled() && weights.is_none();
            let own = is_own
                .then(|| Check::of_job(&layout.compiled, layout.coding.bits()))
                .transpose()?;
            let per_tile = layout.grid.pieces_per_tile() * layout.rings.len();
            let done = AtomicUsize::new((layout.grid.tiles() - pending) * per_tile);
            let round = Round {
                common: self.common(goal.care, times)?,
                check: own.as_ref().or(self.prepared.as_ref().map(|it| &it.0)),
                weights,
                bounds_rounding: goal.bounds_rounding,
                sink: goal.sink,
                // An iterative solver knows better how far it is.
                progress: &|rings| {
                    let done = done.fetch_add(rings, Ordering::Relaxed) + rings;
                    if goal.weights.is_none() {
                        (setup.engine)
                            .report_progress(done as f64 / (layout.grid.tiles() * per_tile) as f64);
                    }
                },
            };
            let is_kept = setup.keep != Keep::Briefly && goal.care != Care::Scrutiny;
            let ending = round.play(tiles, if is_kept { &self.kept } else { &[] });
            tally = std::mem::take(&mut lock(&round.common.tally));
            ending
        };
        (({ attempt })(), tally)
    }

    fn share_weights(&mut self, weights: &Scaled) -> Result<Weights> {
        let prepared = self.prepared.take().map_or_else(|| self.prepare(), Ok)?;
        let setup = &self.setup;
        let (check, prepared) = &*self.prepared.insert(prepared);
        let owner = setup.owner(setup.inputs.len(), weights);
        let origin = Origin::Round(self.so_far.rounds);
        let staged = [(&owner, owner.stage(0)?)];
        let shares = setup
            .ring_groups()
            .into_iter()
            .map(|rings| setup.encode(&staged, origin, rings));
        Ok(Weights {
            shares: shares.collect::<Result<_>>()?,
            witness: check.complete(prepared, &weights.whole()),
        })
    }

    /// One pass over the data for all rounds. The vectors stay secret, so they serve again.
    fn prepare(&self) -> Result<(Check, Witness)> {
        let setup = &self.setup;
        let layout = &self.setup.layout;
        let check = Check::of_job(&layout.compiled, layout.coding.bits())?;
        let sum = Mutex::default();
        let blocks = layout.grid.blocks;
        for_each::<Error>(layout.grid.pieces() * blocks, setup.threads, |item| {
            let data = &setup.blocks(item / blocks, item % blocks)[0];
            let term = check.prepare(&layout.compiled, data);
            check.add(&mut lock(&sum), term);
            Ok(())
        })?;
        let sum = std::mem::take(&mut *lock(&sum));
        Ok((check, sum))
    }

    /// A shortage of results, as the fault of those who were found wrong if there are any.
    fn blamed(&self, error: Error) -> Error {
        let workers: Vec<_> = self.faulty.iter().copied().collect();
        match error {
            Error::TooFewWorkers { threshold, .. } if !workers.is_empty() => {
                let thresholds = self.setup.layout.thresholds();
                let set = thresholds
                    .iter()
                    .position(|&it| it == threshold)
                    .unwrap_or(0);
                Error::WrongResult { set, workers }
            }
            Error::TimedOut { set, .. } if !workers.is_empty() => {
                Error::WrongResult { set, workers }
            }
            other => other,
        }
    }

    /// Moves the job to the CPU if an adapter that nobody asked for may be the cause of this error,
    /// and else gives the error back.
    fn fall_back(&mut self, error: Error) -> Result<()> {
        let Setup {
            engine,
            layout,
            device,
            ..
        } = &mut self.setup;
        let is_suspect = match error {
            Error::Device(_) | Error::LimitExceeded { .. } => true,
            // Simulated workers compute on that same adapter.
            Error::WrongResult { .. } => engine.pool.shares_memory(),
            _ => false,
        };
        let maps = layout.compiled.program.maps();
        let needs_adapter = maps.iter().any(|map| matches!(map, Elementwise::Shader(_)));
        let cpu = Device::Cpu.open(layout.rings[0], &[])?;
        let is_free = engine.settings.pool.device.device == Device::Auto && !needs_adapter;
        if !is_suspect || !is_free || cpu.name() == device.name() {
            return Err(error);
        }
        *device = cpu;
        if engine.pool.shares_memory() {
            self.faulty.clear();
        }
        self.kept.clear();
        self.warn(Warning::FellBack {
            cause: error.to_string(),
        });
        Ok(())
    }

    fn warn(&mut self, warning: Warning) {
        if !self.so_far.warnings.contains(&warning) {
            self.so_far.warnings.push(warning);
        }
    }

    /// The report of the rounds since this was last called.
    pub(super) fn take_report(&mut self) -> Report {
        if let Some(traffic) = self.setup.engine.pool.take_traffic() {
            self.so_far.bytes_sent = traffic.bytes_sent;
            for (worker, cause) in traffic.failures {
                self.warn(Warning::WorkerGaveUp { worker, cause });
            }
        }
        let mut report = self.setup.report();
        let so_far = std::mem::replace(&mut self.so_far, report.clone());
        report.absorb(&so_far);
        report.note_faulty(self.faulty.iter().copied());
        report.timeline = so_far.timeline;
        report
    }
}
