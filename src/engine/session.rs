//! A job in progress: the shares that stay with the workers, and the recovery from failed checks.
//!
//! A *share* is the encoded and masked input that one worker gets from the *master*, this process. It
//! is made for each *piece* of the input, in each *ring* (a prime field, or a float type). A *round*
//! is one pass of the workers over the inputs, and gives the result as *tiles*, which are rectangles
//! that are checked one by one. One round is enough unless something goes wrong. A tile that fails
//! its check is computed again on new shares, and this time each worker's result is tested against
//! the shares that it was sent. A worker that fails that test is named in the report, and counts as
//! dead from then on. If the tile keeps failing although every worker's result was right, the fault
//! is in the master's own device.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use rand::SeedableRng;
use rand::rngs::StdRng;

use super::collect::{Attempt, RoundContext};
use super::placement::Retention;
use super::report::{Report, Warning};
use super::round::{KeptShares, OnTile, Round, RoundError, RoundOptions};
use super::setup::Setup;
use super::statistics::RoundStatistics;
use super::weights::{EncodedWeights, SolverCheck};
use crate::check::Check;
use crate::device::{Device, Elementwise};
use crate::error::{Error, Result};
use crate::input::ScaledTable;
use crate::memo::lock;

/// The device is given up once a tile has failed this often in rounds that check each worker. One
/// such failure may be a passing fault, such as a flipped bit.
const MAX_FAILED_RETRIES: usize = 2;

/// What the caller wants of a round.
#[derive(Clone, Copy)]
pub(super) struct RoundRequest<'a> {
    pub attempt: Attempt,
    /// An iterative solver's weights, which are the layout's last input.
    pub weights: Option<&'a ScaledTable<'a>>,
    /// Whether each result comes with a bound on the error from rounding its inputs.
    pub bounds_rounding: bool,
}

/// A job, with all that lasts from one of its rounds to the next.
pub(super) struct Session<'a> {
    pub setup: Setup<'a>,
    /// The shares that stay with the workers, for the first groups of rings.
    kept: Vec<KeptShares>,
    /// An iterative solver's check, which its first round prepares.
    solver_check: Option<SolverCheck>,
    /// The workers whose results have been found wrong. They get no more tasks.
    faulty: BTreeSet<usize>,
    /// The generator of the simulated delays. It has nothing to do with the masks.
    delays: StdRng,
    /// The sums over the rounds since the last [`Self::take_report`].
    totals: Report,
}

impl<'a> Session<'a> {
    pub(super) fn new(setup: Setup<'a>) -> Self {
        let mut totals = setup.empty_report();
        let cause = setup.adapter_failure.clone();
        (totals.warnings).extend(cause.map(|cause| Warning::FellBack { cause }));
        Self {
            kept: Vec::new(),
            solver_check: None,
            faulty: BTreeSet::new(),
            delays: StdRng::seed_from_u64(setup.engine.settings.seed.unwrap_or_else(rand::random)),
            totals,
            setup,
        }
    }

    /// Returns the number of groups of rings whose shares are with the workers.
    pub(super) fn kept_groups(&self) -> usize {
        self.kept.len()
    }

    /// Gives the workers the shares that they are to keep and don't have yet.
    pub(super) fn hand_out(&mut self) -> Result<()> {
        while let Err(error) = self.try_to_hand_out() {
            self.fall_back_to_cpu(error)?;
        }
        Ok(())
    }

    fn try_to_hand_out(&mut self) -> Result<()> {
        let setup = &self.setup;
        let mut groups = setup.ring_groups();
        groups.retain(|rings| rings.end <= setup.max_kept_rings);
        if setup.retention == Retention::OneBatch || groups.len() <= self.kept.len() {
            return Ok(());
        }
        let missing = &groups[self.kept.len()..];
        let pieces = Vec::from_iter(0..setup.layout.grid.pieces());
        // Threads finish in any order, so each batch has a slot at `[group][piece]`.
        let empty_slots = |_| pieces.iter().map(|_| OnceLock::new()).collect();
        let slots: Vec<Vec<_>> = missing.iter().map(empty_slots).collect();
        let bytes_sent = Mutex::new(0);
        setup.encode_pieces::<Error>(&pieces, missing, |piece, rings, shares| {
            let slot = &slots[(rings.start - missing[0].start) / rings.len()][piece];
            let (held, bytes) = setup.hand_out(rings, shares)?;
            *lock(&bytes_sent) += bytes;
            slot.get_or_init(|| held);
            Ok(())
        })?;
        self.totals.bytes_sent += *lock(&bytes_sent);
        let contents =
            |slots: Vec<OnceLock<_>>| slots.into_iter().filter_map(OnceLock::into_inner).collect();
        self.kept.extend(slots.into_iter().map(contents));
        Ok(())
    }

    /// Draws the seconds that each subtask (the work on one share) of the next round takes, for
    /// [`Task::times`](crate::pool::Task::times). Dead and faulty workers get an infinite time, which
    /// tells the pool to leave them out.
    fn draw_times(&mut self) -> Vec<f64> {
        let settings = &self.setup.engine.settings;
        let coding = &self.setup.layout.coding;
        let workers = settings.layout.workers;
        // The model draws times for the whole job, and a subtask is as large as one block.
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

    /// Prepares a round: draws its delays and its check, and encodes a solver's weights.
    pub(super) fn new_round(&mut self, request: RoundRequest) -> Result<Round<'_>> {
        let times = self.draw_times();
        let setup = &self.setup;
        let layout = &setup.layout;
        let (check, weights) = match request.weights {
            Some(weights) => {
                let solver = match &mut self.solver_check {
                    Some(solver) => solver,
                    empty => empty.insert(SolverCheck::new(setup)?),
                };
                let weights = EncodedWeights::new(setup, solver, weights, self.totals.rounds)?;
                (Some(solver.check.clone()), Some(weights))
            }
            None if layout.is_scaled() => {
                let check = Check::of_job(&layout.compiled, layout.coding.bits())?;
                (Some(Arc::new(check)), None)
            }
            None => (None, None),
        };
        // To check each worker the master needs a copy of the shares, so it makes new ones.
        let uses_kept_shares =
            setup.retention != Retention::OneBatch && request.attempt != Attempt::CheckEachWorker;
        let options = RoundOptions {
            kept: if uses_kept_shares { &self.kept } else { &[] },
            check,
            weights,
            bounds_rounding: request.bounds_rounding,
        };
        let context = RoundContext::new(setup, request.attempt, times)?;
        Ok(Round::new(context, options))
    }

    /// Runs rounds until `on_tile` has been given every tile once, each after it passed its check.
    pub(super) fn run(&mut self, request: RoundRequest, on_tile: OnTile) -> Result<()> {
        let mut pending = Vec::from_iter(0..self.setup.layout.grid.tiles());
        let mut failed_tile = None;
        let mut failed_retries = 0;
        while !pending.is_empty() {
            let retried_tile = failed_tile.take();
            let (tiles, attempt) = match retried_tile {
                Some(tile) => (vec![tile], Attempt::CheckEachWorker),
                None => (pending.clone(), request.attempt),
            };
            if attempt != Attempt::CheckEachWorker {
                self.hand_out()?;
            }
            let request = RoundRequest { attempt, ..request };
            let (outcome, statistics) = self.run_round(&tiles, pending.len(), request, on_tile);
            statistics.add_to(&mut self.totals);
            self.totals.worker_seconds += statistics.worker_seconds / self.setup.threads as f64;
            self.totals.check_seconds += statistics.check_seconds / self.setup.threads as f64;
            pending.retain(|tile| !statistics.passed.contains(tile));
            self.faulty.extend(&statistics.faulty);

            let was_retry = retried_tile.is_some();
            match outcome {
                Ok(()) if was_retry && statistics.faulty.is_empty() => {
                    // No worker was wrong, so the kept shares may be what was damaged.
                    self.kept.clear();
                    self.warn(Warning::PassingFault);
                }
                Ok(()) => {}
                Err(RoundError::FailedCheck { .. })
                    if was_retry && failed_retries + 1 >= MAX_FAILED_RETRIES =>
                {
                    // If the decode was bound to lose its digits, that is the likelier cause.
                    self.setup.require_accurate(statistics.predicted_error)?;
                    self.fall_back_to_cpu(Error::Device(format!(
                        "results on the {} keep failing their check, although each worker's is \
                         right: test this machine's memory and driver, or try another device",
                        self.setup.device.name()
                    )))?;
                }
                Err(RoundError::FailedCheck { tile }) => {
                    failed_retries = if was_retry { failed_retries + 1 } else { 0 };
                    failed_tile = Some(tile);
                }
                Err(RoundError::Other(error)) => {
                    self.fall_back_to_cpu(self.blame_faulty_workers(error))?;
                }
            }
        }
        Ok(())
    }

    /// Runs one round over these `tiles`, and reports progress. The job has `pending_tiles` left,
    /// these included.
    fn run_round(
        &mut self,
        tiles: &[usize],
        pending_tiles: usize,
        request: RoundRequest,
        on_tile: OnTile,
    ) -> (Result<(), RoundError>, RoundStatistics) {
        let round = match self.new_round(request) {
            Ok(round) => round,
            Err(error) => return (Err(error.into()), RoundStatistics::default()),
        };
        let Setup { engine, layout, .. } = round.setup();
        // A step of progress is one piece in one ring.
        let steps_per_tile = layout.grid.pieces_per_tile() * layout.rings.len();
        let all_steps = layout.grid.tiles() * steps_per_tile;
        let steps_done = AtomicUsize::new(all_steps - pending_tiles * steps_per_tile);
        let outcome = round.run(tiles, on_tile, |steps| {
            let done = steps_done.fetch_add(steps, Ordering::Relaxed) + steps;
            // An iterative solver runs many rounds, and reports its own progress.
            if request.weights.is_none() {
                engine.report_progress(done as f64 / all_steps as f64);
            }
        });
        (outcome, round.take_statistics())
    }

    /// Turns an error about too few results into one that names the workers who were left out for
    /// their wrong results, if there are any.
    fn blame_faulty_workers(&self, error: Error) -> Error {
        let workers: Vec<_> = self.faulty.iter().copied().collect();
        match error {
            Error::TooFewWorkers { threshold, .. } if !workers.is_empty() => {
                let thresholds = self.setup.layout.thresholds();
                let set = thresholds.iter().position(|&own| own == threshold);
                let set = set.unwrap_or(0);
                Error::WrongResult { set, workers }
            }
            Error::TimedOut { set, .. } if !workers.is_empty() => {
                Error::WrongResult { set, workers }
            }
            other => other,
        }
    }

    /// Moves the job to the CPU if this error may be due to a graphics adapter that the user did
    /// not ask for. Otherwise it returns the error.
    fn fall_back_to_cpu(&mut self, error: Error) -> Result<()> {
        let Setup {
            engine,
            layout,
            device,
            ..
        } = &mut self.setup;
        let may_be_the_device = match error {
            Error::Device(_) | Error::LimitExceeded { .. } => true,
            // Simulated workers compute on that same adapter.
            Error::WrongResult { .. } => engine.pool.is_in_process(),
            _ => false,
        };
        let maps = layout.compiled.program.maps();
        let needs_adapter = maps.iter().any(|map| matches!(map, Elementwise::Shader(_)));
        let cpu = Device::Cpu.open(layout.rings[0], &[])?;
        let may_move = engine.settings.pool.device.device == Device::Auto && !needs_adapter;
        if !may_be_the_device || !may_move || cpu.name() == device.name() {
            return Err(error);
        }
        *device = cpu;
        if engine.pool.is_in_process() {
            self.faulty.clear();
        }
        self.kept.clear();
        self.warn(Warning::FellBack {
            cause: error.to_string(),
        });
        Ok(())
    }

    fn warn(&mut self, warning: Warning) {
        if !self.totals.warnings.contains(&warning) {
            self.totals.warnings.push(warning);
        }
    }

    /// Returns the report of the rounds since this was last called.
    pub(super) fn take_report(&mut self) -> Report {
        if let Some(traffic) = self.setup.engine.pool.take_traffic() {
            self.totals.bytes_sent = traffic.bytes_sent;
            for (worker, cause) in traffic.failures {
                self.warn(Warning::WorkerGaveUp { worker, cause });
            }
        }
        let mut report = self.setup.empty_report();
        let totals = std::mem::replace(&mut self.totals, report.clone());
        report.absorb(&totals);
        report.add_faulty_workers(self.faulty.iter().copied());
        report.timeline = totals.timeline;
        report
    }
}
