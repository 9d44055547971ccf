//! A job that is ready to be played: its layout, its device and its inputs.

use std::ops::Range;
use std::sync::Arc;

use super::audit::{Encoded, Origin};
use super::master::Engine;
pub(super) use super::placement::Keep;
use super::placement::Placement;
use super::report::{Checked, Privacy, Report};
use super::resources::{check_memory, for_each, threads_for};
use crate::device::{Device, Format, Kernels, Ring};
use crate::error::{Error, Result};
use crate::field::Prime;
use crate::input::{Block, Scaled};
use crate::layout::{self, Arithmetic, Job, Layout, Secrecy, Shares};
use crate::owner::{Owner, StagedSet};
use crate::receiver::summation_bias;

/// The batches that keep an adapter busy: one is staged while the other's work runs.
const ADAPTER_THREADS: usize = 2;

pub(super) struct Setup<'a> {
    pub engine: Engine,
    pub layout: Layout,
    pub device: Arc<dyn Kernels>,
    /// Why that is the CPU, if an adapter was tried and failed.
    pub adapter_failure: Option<Error>,
    stacks_rings: bool,
    pub keep: Keep,
    pub kept_rings: usize,
    /// All of the layout's inputs, but for an iterative solver's weights.
    pub inputs: Vec<Scaled<'a>>,
    /// The batches to keep under way.
    pub threads: usize,
    /// The masks' power over the data's, in floats.
    pub mask_power: f64,
    /// The relative error that sums of equal terms can give the result of an unmasked float share.
    pub summation_bias: f64,
    leakage_bits: Option<f64>,
}

impl<'a> Setup<'a> {
    /// Lays a job out. It has no inputs yet, since their scales follow from the layout.
    pub(super) fn new(
        engine: &Engine,
        job: &Job,
        settings: &layout::Settings,
        keep: Keep,
    ) -> Result<Self> {
        let ring = match settings.format(job.function, job.input_bits)? {
            Format::Fixed(_) => Ring::Field(Prime::covering(1.0, 0)?[0]),
            Format::F32 => Ring::F32,
            Format::F64 => Ring::F64,
        };
        let choice = engine.settings.pool.device;
        let place = |grain| Placement::new(engine, job, settings, keep, grain);
        let opened = choice.open(ring, &job.function.maps(), |grain| Ok(place(grain)?.load))?;
        let mut device = opened.kernels;
        #[cfg(test)]
        device.clone_from(engine.settings.device.as_ref().unwrap_or(&device.clone()));
        let mut placement = place(device.grain())?;
        let mut shapes = placement.layout.compiled.shapes.iter();
        if choice.device == Device::Auto && !shapes.all(|&shape| device.fits(ring, shape)) {
            device = Device::Cpu.open(ring, &[])?;
            placement = place(device.grain())?;
        }
        Ok(Self {
            engine: engine.clone(),
            layout: placement.layout,
            device,
            adapter_failure: opened.failure,
            stacks_rings: placement.stacks_rings,
            keep: placement.keep,
            kept_rings: placement.kept_rings,
            inputs: Vec::new(),
            threads: 1,
            mask_power: 0.0,
            summation_bias: 0.0,
            leakage_bits: None,
        })
    }

    pub(super) fn set_inputs(&mut self, inputs: Vec<Scaled<'a>>, public_columns: usize) {
        self.inputs = inputs;
        if self.privacy() == Privacy::Masked {
            self.compare_masks_with_data(public_columns);
        }
        self.estimate_summation_bias(public_columns);
    }

    /// Samples the inputs for equal terms in the sums of the layout's function.
    pub(super) fn estimate_summation_bias(&mut self, public_columns: usize) {
        // An iterative solver's terms depend on its weights, which are not among these inputs.
        if self.inputs.len() == self.layout.inputs.len() {
            self.summation_bias =
                summation_bias(&self.layout, &self.inputs, public_columns, self.mask_power);
        }
    }

    /// Sets the power of float masks over that of the inputs, and how much the shares leak.
    fn compare_masks_with_data(&mut self, public_columns: usize) {
        let powers = self
            .inputs
            .iter()
            .map(|it| it.powers().split_off(public_columns));
        let powers: Vec<_> = powers.flatten().collect();
        // A sample may miss the few large values that set a range.
        let (rows, columns) = self.inputs[0].shape();
        let floor = self.layout.grid.blocks as f64 / (rows * columns) as f64;
        let usual = (powers.iter().sum::<f64>() / powers.len() as f64).max(floor);
        let greatest = match self.layout.is_scaled() {
            true => powers.into_iter().fold(floor, f64::max).min(1.0),
            // Each set may have masks of its own size, so only their range is sure to cover it.
            false => 1.0,
        };
        // That of a uniform distribution.
        let masks = self.engine.settings.mask_scale.powi(2) / 3.0;
        self.mask_power = masks / usual.min(1.0);
        let mut codes = self.layout.coding.codes.clone();
        codes.sort_by_key(|code| code.blocks);
        codes.dedup();
        let leaks = codes.iter().map(|code| code.leakage_bits(greatest / masks));
        self.leakage_bits = leaks.reduce(f64::max);
    }

    fn privacy(&self) -> Privacy {
        let is_public = |input: &layout::Input| input.secrecy == Secrecy::Public;
        match (self.layout.coding.codes[0].masks, self.layout.coding.bits()) {
            // Public weights are a function of the data: a solver's second direction is Xᵀy.
            _ if self.layout.inputs.iter().any(is_public) => Privacy::None,
            (0, _) => Privacy::None,
            (_, Some(_)) => Privacy::Perfect,
            (_, None) => Privacy::Masked,
        }
    }

    /// The rings of each batch of a piece.
    pub(super) fn ring_groups(&self) -> Vec<Range<usize>> {
        // The job may have moved to the CPU since it was laid out.
        let is_stacked = self.stacks_rings && self.device.grain().stacks_rings;
        let rings = self.layout.rings.len();
        let size = if is_stacked { rings } else { 1 };
        (0..rings)
            .step_by(size)
            .map(|first| first..first + size)
            .collect()
    }

    /// Refuses a round that would not fit beside `other_bytes` and `new_rings` of kept shares, and
    /// else settles the threads.
    pub(super) fn budget(&mut self, new_rings: usize, other_bytes: f64) -> Result<()> {
        let layout = &self.layout;
        let pool = &self.engine.pool;
        let batch = layout.batch_bytes(self.ring_groups()[0].len());
        let is_tiled = layout.grid.tiles() > 1;
        let tile = |is_counted: bool| f64::from(is_counted) * layout.tile_bytes();
        let of_thread = batch + tile(is_tiled);
        self.threads = threads_for(of_thread, pool.concurrency());
        if let Some(memory) = self.device.grain().memory {
            let fitting = (memory as f64 / 2.0 / of_thread) as usize;
            self.threads = self.threads.min(fitting.clamp(1, ADAPTER_THREADS));
        }
        let kept = match self.keep != Keep::Briefly && pool.shares_memory() {
            true => {
                (new_rings.min(self.kept_rings) * layout.grid.pieces()) as f64
                    * layout.share_bytes()
            }
            false => 0.0,
        };
        let under_way =
            self.threads.min(layout.grid.pieces() * layout.rings.len()) as f64 * of_thread;
        let all = under_way + tile(!is_tiled) + layout.constant_bytes() + kept + other_bytes;
        check_memory(
            all,
            "use a lower precision, a float arithmetic, fewer sets or a smaller input",
        )
    }

    /// One block of a piece, of each input.
    pub(super) fn blocks(&self, piece: usize, block: usize) -> Vec<Block<'_>> {
        let inputs = self.inputs.iter().enumerate();
        (inputs.map(|(index, input)| input.block(self.layout.window(index, piece, block))))
            .collect()
    }

    pub(super) fn owner<'s>(&'s self, input: usize, values: &'s Scaled) -> Owner<'s> {
        let mask_scale = self.engine.settings.mask_scale;
        Owner::new(&self.layout, &*self.device, input, values, mask_scale)
    }

    /// The shares of what these owners have staged, which the audit is shown.
    pub(super) fn encode(
        &self,
        staged: &[(&Owner, Vec<StagedSet>)],
        origin: Origin,
        rings: Range<usize>,
    ) -> Result<Shares> {
        let codes = self.layout.coding.codes.iter();
        let mut all = Shares::from_sets(codes.map(|code| vec![Vec::new(); code.shares()]));
        for (owner, sets) in staged {
            for (set, staged) in sets.iter().enumerate() {
                let shares = owner.encode(staged, rings.clone())?;
                if let Some(audit) = &self.engine.settings.audit {
                    let encoded = Encoded {
                        input: owner.input(),
                        origin,
                        set,
                        rings: rings.clone(),
                        shares: &shares,
                    };
                    encoded.show(&**audit, &self.layout, &*self.device)?;
                }
                all.push_input(set, shares);
            }
        }
        Ok(all)
    }

    /// Encodes these pieces in these groups of rings, and gives `then` each batch's shares.
    pub(super) fn encode_pieces<E: From<Error> + Send + Sync>(
        &self,
        pieces: &[usize],
        groups: &[Range<usize>],
        then: impl Fn(usize, Range<usize>, Shares) -> Result<(), E> + Sync,
    ) -> Result<(), E> {
        let owners: Vec<_> = (self.inputs.iter().enumerate())
            .map(|(at, it)| self.owner(at, it))
            .collect();
        // A piece is staged once for all its rings, unless there are too few pieces to go round.
        // An adapter has one queue, so more threads would only upload the piece again.
        let is_adapter = self.device.grain().memory.is_some();
        let parts = match pieces.len() >= 4 * self.threads || is_adapter {
            true => 1,
            false => self.threads.min(groups.len()),
        };
        for_each(pieces.len() * parts, self.threads, |item| {
            let piece = pieces[item / parts];
            let staged = owners.iter().map(|owner| Ok((owner, owner.stage(piece)?)));
            let staged = staged.collect::<Result<Vec<_>>>()?;
            for rings in groups.iter().skip(item % parts).step_by(parts) {
                // Shares that are kept are all encoded before any batch is played.
                self.engine.check_interrupt()?;
                then(
                    piece,
                    rings.clone(),
                    self.encode(&staged, Origin::Piece(piece), rings.clone())?,
                )?;
            }
            Ok(())
        })
    }

    /// The report of no rounds.
    pub(super) fn report(&self) -> Report {
        let layout = &self.layout;
        let settings = &self.engine.settings;
        let primes = layout.rings.iter().filter_map(|ring| ring.prime());
        Report {
            device: self.device.name(),
            arithmetic: Arithmetic::of(layout.coding.format),
            scheme: settings.layout.scheme,
            transport: settings.transport,
            encrypted: self.engine.pool.is_encrypted(),
            workers: settings.layout.workers,
            colluders: settings.layout.colluders,
            privacy: self.privacy(),
            leakage_bits: self.leakage_bits,
            moduli: primes.map(|prime| prime.value() as u32).collect(),
            partition: layout.coding.codes.iter().map(|code| code.blocks).collect(),
            thresholds: layout.thresholds(),
            checked: if layout.is_scaled() {
                Checked::Data
            } else {
                Checked::None
            },
            ..Report::idle()
        }
    }

    /// The largest estimated relative error that an exact float decode may have.
    pub(super) fn tolerance(&self) -> f64 {
        // About half of the type's digits.
        let usual = if self.layout.coding.format == Format::F32 {
            1e-3
        } else {
            1e-8
        };
        self.engine.settings.tolerance.unwrap_or(usual)
    }

    /// Passes an estimated relative error of an exact decode, if it is within the tolerance.
    pub(super) fn accept(&self, estimate: f64) -> Result<f64> {
        if estimate <= self.tolerance() {
            return Ok(estimate);
        }
        let cause = if !self.engine.settings.dead.is_empty() {
            "dead workers leave a gap among the points, and interpolating across it amplifies rounding"
        } else if self.mask_power > 100.0 {
            "the masks are far larger than the data's usual values, and their rounding drowns those"
        } else {
            "the arithmetic has too few digits for this function, these sets and these results"
        };
        Err(Error::Inaccurate {
            estimate: if estimate.is_nan() {
                f64::INFINITY
            } else {
                estimate
            },
            tolerance: self.tolerance(),
            cause,
        })
    }
}
