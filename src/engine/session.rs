//! One job's data with the workers, and the rounds that are played on it.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::Instant;

use rand::SeedableRng;
use rand::rngs::StdRng;

use super::coding::Coding;
use super::collect::{Collector, DecodedSet};
use super::encode::{Encoder, Source};
use super::resources::{check_memory, for_each, threads_for};
use super::round::{Request, Round};
use super::{Engine, Privacy, Report};
use crate::device::{Device, Ring};
use crate::error::{Error, Result};
use crate::function::Compiled;
use crate::schedule::Outcome;
use crate::workers::Held;

pub(super) struct Session<'a> {
    pub encoder: Encoder,
    pub source: Source<'a>,
    /// Whether shares stay with the workers. If not, each piece is dropped once it is decoded.
    keeps_shares: bool,
    /// For each ring so far, the shares of each piece.
    held: Vec<Vec<OnceLock<Box<dyn Held>>>>,
    /// The masks' power over the data's, in floats.
    mask_power: f64,
    delays: StdRng,
    /// All that is known before the first round, and the sums over the rounds so far.
    report: Report,
}

impl<'a> Session<'a> {
    pub(super) fn new(
        engine: &Engine,
        coding: Coding,
        source: Source<'a>,
        first: &Compiled,
        keeps_shares: bool,
    ) -> Result<Self> {
        let settings = &engine.settings;
        let (choice, ring) = (settings.pool.device, coding.rings(1.0)?[0]);
        let mut device = choice.open(ring, &first.program.maps())?;
        if choice == Device::Auto
            && !(device.fits(ring, source.shape) && device.fits(ring, first.shape))
        {
            device = Device::Cpu.open(ring, &[])?;
        }
        let privacy = match (settings.colluders, coding.float_ring()) {
            (0, _) => Privacy::None,
            (_, None) => Privacy::Perfect,
            (_, Some(_)) => Privacy::Masked,
        };
        let (mut mask_power, mut leakage_bits) = (0.0, None);
        if privacy == Privacy::Masked {
            let masks = settings.mask_scale.powi(2) / 3.0;
            let (usual, greatest) = source.powers();
            mask_power = masks / usual;
            let mut codes = coding.codes.clone();
            codes.sort_by_key(|code| code.blocks);
            codes.dedup();
            leakage_bits = codes
                .iter()
                .map(|code| code.leakage_bits(greatest / masks))
                .reduce(f64::max);
        }
        let report = Report {
            device: device.name(),
            arithmetic: coding.arithmetic,
            scheme: settings.scheme,
            workers: engine.pool.workers(),
            colluders: settings.colluders,
            privacy,
            leakage_bits,
            moduli: Vec::new(),
            partition: coding.codes.iter().map(|code| code.blocks).collect(),
            thresholds: Vec::new(),
            rounds: 0,
            subtasks_run: 0,
            subtasks_skipped: 0,
            subtasks_lost: 0,
            error_estimate: 0.0,
            delay_seconds: 0.0,
            wall_seconds: 0.0,
            timeline: Vec::new(),
            warnings: Vec::new(),
            worker_seconds: 0.0,
        };
        Ok(Self {
            encoder: Encoder::new(engine, coding, device),
            source,
            keeps_shares,
            held: Vec::new(),
            mask_power,
            delays: StdRng::seed_from_u64(settings.seed.unwrap_or_else(rand::random)),
            report,
        })
    }

    /// Refuses a request that would not fit beside `other_bytes`, or gives the threads to use.
    pub(super) fn budget(
        &self,
        compiled: &Compiled,
        rings: &[Ring],
        other_bytes: f64,
    ) -> Result<usize> {
        let coding = &self.encoder.coding;
        let bytes = |(rows, columns): (usize, usize)| {
            (rows * rings[0].width()) as f64 * columns as f64 + 512.0
        };
        let shares = coding.shares() as f64 * bytes(self.source.shape);
        let limbs = if coding.float_ring().is_some() {
            1
        } else {
            coding.fixed.limbs() + 1
        };
        let results = (coding.shares() * compiled.parts.len()) as f64 * bytes(compiled.shape);
        let batch = (coding.blocks() * limbs) as f64 * bytes(self.source.shape) + shares + results;
        let threads = threads_for(batch, self.encoder.engine.pool.concurrency());
        let missing = if self.keeps_shares {
            rings.len().saturating_sub(self.held.len())
        } else {
            0
        };
        let kept = match self.encoder.engine.pool.shares_memory() {
            true => (missing * self.source.pieces) as f64 * shares,
            false => 0.0,
        };
        let remedy = "use a lower precision, a float arithmetic, fewer sets or a smaller input";
        check_memory(threads as f64 * batch + kept + other_bytes, remedy)?;
        Ok(threads)
    }

    /// Encodes every piece in each ring, and gives `then` the piece, the ring's index and the shares.
    fn encode(
        &self,
        rings: &[Ring],
        threads: usize,
        then: impl Fn(usize, usize, Box<dyn Held>) -> Result<()> + Sync,
    ) -> Result<()> {
        let Self {
            encoder, source, ..
        } = self;
        // A piece is staged once for all its rings, unless there are too few pieces to go round.
        let groups = if source.pieces >= 4 * threads {
            1
        } else {
            threads.min(rings.len())
        };
        let encode_group = |piece, group| {
            let staged = encoder.stage(source, piece)?;
            for lane in (group..rings.len()).step_by(groups) {
                let shares = encoder.encode(source, piece, &staged, rings[lane])?;
                then(
                    piece,
                    lane,
                    encoder
                        .engine
                        .pool
                        .hand_out(&encoder.device, rings[lane], shares)?,
                )?;
            }
            Ok(())
        };
        for_each(source.pieces * groups, threads, |item| {
            encode_group(item / groups, item % groups)
        })
    }

    /// Leaves shares in these rings with the workers, if they are kept and not yet there.
    pub(super) fn hand_out(&mut self, rings: &[Ring], threads: usize) -> Result<()> {
        let Some(missing) = rings
            .get(self.held.len()..)
            .filter(|missing| self.keeps_shares && !missing.is_empty())
        else {
            return Ok(());
        };
        let slots = |_| (0..self.source.pieces).map(|_| OnceLock::new()).collect();
        let held: Vec<Vec<_>> = missing.iter().map(slots).collect();
        self.encode(missing, threads, |piece, lane, shares| {
            held[lane][piece].get_or_init(|| shares);
            Ok(())
        })?;
        self.held.extend(held);
        Ok(())
    }

    pub(super) fn held(&self, lane: usize, piece: usize) -> Result<&dyn Held> {
        let held = self.held.get(lane).and_then(|pieces| pieces[piece].get());
        held.map(Box::as_ref)
            .ok_or_else(|| Error::Transport("the workers hold no shares".into()))
    }

    /// Draws the delays of the next round.
    pub(super) fn open_round(&mut self, request: Request) -> Round {
        let Encoder { engine, coding, .. } = &self.encoder;
        let (workers, scale) = (engine.pool.workers(), 1.0 / coding.blocks() as f64);
        let mut times = vec![0.0; coding.shares()];
        engine
            .settings
            .model
            .draw(&mut self.delays, workers, &mut times);
        for row in times.chunks_exact_mut(workers) {
            row.iter_mut().for_each(|time| *time *= scale);
            engine
                .settings
                .dead
                .iter()
                .for_each(|&worker| row[worker] = f64::INFINITY);
        }
        Round {
            number: self.report.rounds,
            thresholds: coding.thresholds(request.degree),
            request,
            times,
            mask_power: self.mask_power,
            began: Instant::now(),
            tally: Mutex::default(),
            decodings: Mutex::default(),
        }
    }

    /// Plays a round, and gives `sink` the index of each batch's ring and its decoded sets.
    pub(super) fn play(
        &mut self,
        request: Request,
        (rings, threads): (&[Ring], usize),
        sink: impl Fn(usize, Vec<DecodedSet>) -> Result<()> + Sync,
    ) -> Result<()> {
        self.hand_out(rings, threads)?;
        let round = self.open_round(request);
        let (pieces, done, waited) = (self.source.pieces, AtomicUsize::new(0), AtomicU64::new(0));
        let play_batch = |piece, lane: usize, held: &dyn Held| {
            let lane_of = (rings[lane], rings.len());
            let mut collector =
                Collector::start((&self.encoder, &round), lane_of, (piece, pieces), held)?;
            let began = Instant::now();
            collector.finish()?;
            waited.fetch_add(began.elapsed().as_nanos() as u64, Ordering::Relaxed);
            sink(lane, collector.decode()?)?;
            // An iterative solver knows better how far it is.
            if round.request.operand.is_none() {
                let done = done.fetch_add(1, Ordering::Relaxed) + 1;
                self.encoder
                    .engine
                    .report_progress(done as f64 / (pieces * rings.len()) as f64);
            }
            Ok(())
        };
        if self.keeps_shares {
            let play_held = |piece, lane| play_batch(piece, lane, self.held(lane, piece)?);
            for_each(pieces * rings.len(), threads, |item| {
                play_held(item % pieces, item / pieces)
            })?;
        } else {
            self.encode(rings, threads, |piece, lane, held| {
                play_batch(piece, lane, &*held)
            })?;
        }
        self.report = self.report_with(&round, rings);
        self.report.worker_seconds +=
            waited.into_inner() as f64 * 1e-9 / threads.min(pieces * rings.len()) as f64;
        Ok(())
    }

    /// The report of all rounds so far and this one.
    pub(super) fn report_with(&self, round: &Round, rings: &[Ring]) -> Report {
        let tally =
            std::mem::take(&mut *round.tally.lock().unwrap_or_else(PoisonError::into_inner));
        let mut report = self.report.clone();
        for subtask in &tally.timeline {
            *match subtask.outcome {
                Outcome::Used | Outcome::Spare => &mut report.subtasks_run,
                Outcome::Cancelled | Outcome::Skipped => &mut report.subtasks_skipped,
                Outcome::Lost => &mut report.subtasks_lost,
            } += 1;
        }
        report.rounds += 1;
        report.delay_seconds += tally.delay;
        report.timeline = tally.timeline;
        report.thresholds = round.thresholds.clone();
        report.moduli = rings
            .iter()
            .filter_map(|ring| Some(ring.prime()?.value() as u32))
            .collect();
        report
    }

    /// The report of the rounds since this was last called.
    pub(super) fn take_report(&mut self) -> Report {
        let report = self.report.clone();
        let fresh = &mut self.report;
        (fresh.rounds, fresh.delay_seconds) = (0, 0.0);
        (
            fresh.subtasks_run,
            fresh.subtasks_skipped,
            fresh.subtasks_lost,
        ) = (0, 0, 0);
        report
    }

    /// Passes an estimated relative error of an exact decode, if it is within the tolerance.
    pub(super) fn accept(&self, estimate: f64) -> Result<f64> {
        let Encoder { engine, coding, .. } = &self.encoder;
        if estimate <= coding.tolerance {
            return Ok(estimate);
        }
        let cause = if !engine.settings.dead.is_empty() {
            "dead workers leave a gap among the points, and interpolating across it amplifies rounding"
        } else if engine.settings.colluders > 0 && self.mask_power > 100.0 {
            "the masks are far larger than the data's usual values, and their rounding drowns those"
        } else {
            "the arithmetic has too few digits for this function, these sets and these results"
        };
        let estimate = if estimate.is_nan() {
            f64::INFINITY
        } else {
            estimate
        };
        Err(Error::Inaccurate {
            estimate,
            tolerance: coding.tolerance,
            cause,
        })
    }
}

impl Source<'_> {
    /// The data's power within its range: the mean over the columns, and the greatest.
    fn powers(&self) -> (f64, f64) {
        let mut powers = vec![0.0; self.shape.1];
        for table in &self.tables {
            let shares = table
                .powers()
                .into_iter()
                .zip(&self.ranges)
                .map(|(power, range)| power / range / range);
            powers
                .iter_mut()
                .zip(shares)
                .for_each(|(sum, share)| *sum += share / self.tables.len() as f64);
        }
        let powers = &powers[self.public_columns..];
        let mean = powers.iter().sum::<f64>() / powers.len() as f64;
        // A sample may miss the few large values that set a range.
        let floor = 1.0 / (self.shape.0 * self.pieces * self.shape.1) as f64;
        (
            mean.max(floor),
            powers
                .iter()
                .fold(floor, |greatest, &power| greatest.max(power)),
        )
    }
}
