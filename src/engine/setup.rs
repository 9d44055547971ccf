//! All that the rounds of a job need: its layout, its device, its inputs and its threads.
//!
//! The *layout* says how the inputs are cut into blocks, and in which *rings* (prime fields, or one
//! float type) those are coded. Each worker gets a *share*, which mixes blocks with random *masks*. A
//! *batch* is the shares of one *piece* of the inputs in some rings, and a *round* is one pass over
//! all batches. A [`Setup`] is built in the order in which its parts depend on each other. The layout
//! and the device come first, from shapes alone. The memory is checked next, so that a job that is
//! too large is refused early. Then the inputs are scaled and sampled.

use std::ops::Range;
use std::sync::Arc;

use super::masking::{MaskStrength, privacy};
use super::master::Engine;
use super::output::Output;
use super::placement::{Placement, Retention, choose_device};
use super::report::{Checked, Report};
use super::resources::{MemoryNeeds, threads_within_memory};
use crate::device::{Format, Kernels};
use crate::error::{Error, Result};
use crate::function::Function;
use crate::input::{Block, RowSource, ScaledTable};
use crate::layout::{self, Arithmetic, Job, Layout};
use crate::owner::{self, Purpose};
use crate::receiver::summation_bias;

/// Above this ratio of the masks' power to the data's, an inaccurate decode is blamed on the masks.
/// They are then ten times the data's size, and cost a digit for each degree of the function.
const MIN_BLAMED_MASK_POWER: f64 = 100.0;

/// A job that is laid out, has its device, and is ready for its rounds.
#[derive(Clone)]
pub(super) struct Setup<'a> {
    pub engine: Engine,
    pub layout: Layout,
    /// The device that encodes and decodes. A session replaces it by the CPU if it fails.
    pub device: Arc<dyn Kernels>,
    /// The error of a graphics adapter that was tried first, if that is why the device is the CPU.
    pub adapter_failure: Option<String>,
    /// Whether the layout was sized for batches that hold all rings of a piece.
    stacks_rings: bool,
    pub retention: Retention,
    /// The most rings whose shares stay with the workers. The others are encoded in each round.
    pub max_kept_rings: usize,
    /// The layout's inputs with their scales, except for an iterative solver's weights.
    pub inputs: Arc<[ScaledTable<'a>]>,
    /// The number of batches that are in progress at once, each on a thread of its own.
    pub threads: usize,
    /// The mean square of float masks over that of the data. It is 0 in a field, and without masks.
    pub mask_power: f64,
    /// The relative error that sums of equal terms can give the result of an unmasked float share.
    pub summation_bias: f64,
    /// A bound on what float shares tell the colluders, for [`Report::leakage_bits`].
    leakage_bits: Option<f64>,
}

impl<'a> Setup<'a> {
    /// Lays a job out, and refuses it if it would not fit in memory.
    ///
    /// `other_bytes` returns the memory that the caller needs beside the rounds. `scale_inputs`
    /// returns the inputs, whose scales may depend on the layout. Their first `public_columns`
    /// columns hold only ones, which are no secret.
    pub(super) fn new(
        engine: &Engine,
        job: &Job,
        settings: &layout::Settings,
        retention: Retention,
        public_columns: usize,
        other_bytes: impl FnOnce(&Layout) -> f64,
        scale_inputs: impl FnOnce(&Layout) -> Result<Vec<ScaledTable<'a>>>,
    ) -> Result<Self> {
        let (opened, placement) = choose_device(engine, job, settings, retention)?;
        let device = opened.kernels;
        let Placement {
            layout,
            stacks_rings,
            retention,
            max_kept_rings,
            load: _,
        } = placement;
        let needs = MemoryNeeds {
            rings_per_batch: rings_per_batch(&layout, &*device, stacks_rings),
            newly_kept_rings: match retention {
                Retention::OneBatch => 0,
                _ => layout.rings.len().min(max_kept_rings),
            },
            other_bytes: other_bytes(&layout),
        };
        let threads = threads_within_memory(&layout, &*device, &*engine.pool, needs)?;
        let inputs = scale_inputs(&layout)?;
        let mask_scale = engine.settings.mask_scale;
        let masks = MaskStrength::new(&layout, &inputs, public_columns, mask_scale);
        // An iterative solver's terms depend on its weights, which are not among these inputs.
        let summation_bias = match inputs.len() == layout.inputs.len() {
            true => summation_bias(&layout, &inputs, public_columns, masks.relative_power),
            false => 0.0,
        };
        Ok(Self {
            engine: engine.clone(),
            layout,
            device,
            adapter_failure: opened.failure.as_ref().map(Error::to_string),
            stacks_rings,
            retention,
            max_kept_rings,
            inputs: inputs.into(),
            threads,
            mask_power: masks.relative_power,
            summation_bias,
            leakage_bits: masks.leakage_bits,
        })
    }

    /// Sets up a job on the user's arrays, whose whole result is kept in an [`Output`].
    pub(super) fn for_arrays(
        engine: &Engine,
        job: &Job,
        settings: &layout::Settings,
        retention: Retention,
        arrays: &[impl RowSource + Send + Copy + 'a],
    ) -> Result<Self> {
        let purpose = match retention {
            Retention::ManyFunctions => Purpose::AnyFunction,
            _ => Purpose::OneFunction,
        };
        let scale = |layout: &Layout| owner::scale(layout, arrays, purpose);
        Self::new(engine, job, settings, retention, 0, Output::bytes, scale)
    }

    /// Returns the setup of another function of the same arrays. The workers already hold the
    /// shares of the first `kept_groups` groups of rings, and the function may need more.
    pub(super) fn with_function(&self, function: &Function, kept_groups: usize) -> Result<Self> {
        let layout = (self.layout).with_function(function, &self.engine.settings.layout)?;
        let rings_per_batch = rings_per_batch(&layout, &*self.device, self.stacks_rings);
        let new_rings = (layout.rings.len()).saturating_sub(kept_groups * rings_per_batch);
        let needs = MemoryNeeds {
            rings_per_batch,
            newly_kept_rings: new_rings.min(self.max_kept_rings),
            other_bytes: Output::bytes(&layout),
        };
        Ok(Self {
            threads: threads_within_memory(&layout, &*self.device, &*self.engine.pool, needs)?,
            summation_bias: summation_bias(&layout, &self.inputs, 0, self.mask_power),
            layout,
            ..self.clone()
        })
    }

    /// Returns the rings of each batch of a piece, as ranges of the layout's rings.
    pub(super) fn ring_groups(&self) -> Vec<Range<usize>> {
        let size = rings_per_batch(&self.layout, &*self.device, self.stacks_rings);
        let firsts = (0..self.layout.rings.len()).step_by(size);
        firsts.map(|first| first..first + size).collect()
    }

    /// Returns the window of each input that makes up one block of one piece.
    pub(super) fn blocks(&self, piece: usize, block: usize) -> Vec<Block<'_>> {
        let inputs = self.inputs.iter().enumerate();
        (inputs.map(|(index, input)| input.block(self.layout.window(index, piece, block))))
            .collect()
    }

    /// Returns a report that describes the job, and counts no rounds yet.
    pub(super) fn empty_report(&self) -> Report {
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
            privacy: privacy(layout),
            leakage_bits: self.leakage_bits,
            moduli: primes.map(|prime| prime.value() as u32).collect(),
            partition: layout.coding.codes.iter().map(|code| code.blocks).collect(),
            thresholds: layout.thresholds(),
            checked: if layout.is_scaled() {
                Checked::Data
            } else {
                Checked::None
            },
            ..Report::without_rounds()
        }
    }

    /// Returns the largest estimated relative error that an exact float decode may have.
    pub(super) fn tolerance(&self) -> f64 {
        // By default a result keeps about half of its type's digits.
        let default = match self.layout.coding.format {
            Format::F32 => 1e-3,
            _ => 1e-8,
        };
        self.engine.settings.tolerance.unwrap_or(default)
    }

    /// Fails, naming the likeliest cause, unless this estimated relative error of an exact decode
    /// is within the tolerance.
    pub(super) fn require_accurate(&self, estimate: f64) -> Result<()> {
        if estimate <= self.tolerance() {
            return Ok(());
        }
        let cause = if !self.engine.settings.dead.is_empty() {
            "dead workers leave a gap among the points, and interpolating across it amplifies rounding"
        } else if self.mask_power > MIN_BLAMED_MASK_POWER {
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

/// Returns the number of rings in a batch, which is one or all.
fn rings_per_batch(layout: &Layout, device: &dyn Kernels, stacks_rings: bool) -> usize {
    // The device is asked too, since the job may have moved to the CPU after it was laid out.
    match stacks_rings && device.grain().stacks_rings {
        true => layout.rings.len(),
        false => 1,
    }
}
