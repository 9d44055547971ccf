//! Which device a job runs on, how it is cut for that device, and which shares the workers keep.
//!
//! A *share* is the encoded and masked input that one worker gets. A *batch* is all shares of one
//! *piece* of the input, and a *round* is one pass of the workers over all pieces. The device and the
//! cuts, which are part of the job's *layout*, depend on each other. A device's [`Grain`] says how
//! large a batch of shares it works best on, which decides the layout. The layout in turn gives the
//! [`Load`], an estimate of the work, by which the CPU and a graphics adapter are compared. A *ring*
//! is one of the prime fields, or the float type, in which the shares are computed.

use std::sync::Arc;

use super::master::Engine;
use crate::device::{Device, Format, Grain, Kernels, Load, Ring, Shape};
use crate::error::{Error, Result};
use crate::field::Prime;
use crate::function::Step;
use crate::layout::{self, Input, Job, Layout};

/// The least memory budget of a batch that goes to real workers or is used in many rounds. Each such
/// batch costs messages or calls every time, so fewer large ones beat those that fit a cache.
const MIN_SENT_BATCH_BYTES: usize = 32 << 20;
/// The rounds that an iterative solver is assumed to take when its device is chosen. The true
/// number is not known yet. A larger one gives the workers' arithmetic more weight against encoding.
const EXPECTED_SOLVER_ROUNDS: f64 = 20.0;
/// The fraction of an adapter's memory that kept shares may take. The rest is for the work on them.
const MAX_KEPT_ADAPTER_FRACTION: f64 = 0.625;
/// On the host, kept shares and [`RESERVED_WORKING_BYTES`] may take this multiple of the table's
/// bytes. It trades memory for time: all shares of a default `cg` would take 17.5 times the table,
/// and those that are not kept are encoded again in every round.
const MAX_KEPT_OVER_TABLE: f64 = 14.5;
/// The part of that allowance which is left for the batches in progress.
const RESERVED_WORKING_BYTES: f64 = (128 << 20) as f64;
/// Kept shares may always take this much, since saving less memory is not worth any time.
const MIN_KEPT_ALLOWANCE_BYTES: f64 = (256 << 20) as f64;

/// How long the workers keep their shares.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Retention {
    /// They keep the shares until their batch is decoded.
    OneBatch,
    /// They keep them for many rounds of one function.
    ManyRounds,
    /// They keep them for other functions too, which may need more primes.
    ManyFunctions,
}

/// The device that a job runs on.
pub(super) struct ChosenDevice {
    pub kernels: Arc<dyn Kernels>,
    /// The error of a graphics adapter that was tried first, if that is why this is the CPU.
    pub failure: Option<Error>,
}

/// Opens the device for a job, and lays the job out for it.
pub(super) fn choose_device(
    engine: &Engine,
    job: &Job,
    settings: &layout::Settings,
    retention: Retention,
) -> Result<(ChosenDevice, Placement)> {
    // The job's primes are not known yet, but any prime tells a device what it needs to know.
    let ring = match settings.format(job.function, job.input_bits)? {
        Format::Fixed(_) => Ring::Field(Prime::covering(1.0, 0)?[0]),
        Format::F32 => Ring::F32,
        Format::F64 => Ring::F64,
    };
    let device_settings = engine.settings.pool.device;
    let place = |grain| Placement::new(engine, job, settings, retention, grain);
    let opened =
        device_settings.open(ring, &job.function.maps(), |grain| Ok(place(grain)?.load))?;
    let mut kernels = opened.kernels;
    #[cfg(test)]
    if let Some(replacement) = &engine.settings.device {
        kernels = replacement.clone();
    }
    let mut placement = place(kernels.grain())?;
    let mut shapes = placement.layout.compiled.shapes.iter();
    if device_settings.device == Device::Auto && !shapes.all(|&shape| kernels.fits(ring, shape)) {
        kernels = Device::Cpu.open(ring, &[])?;
        placement = place(kernels.grain())?;
    }
    let failure = opened.failure;
    Ok((ChosenDevice { kernels, failure }, placement))
}

/// A job as it is laid out for a device with some grain.
pub(super) struct Placement {
    pub layout: Layout,
    /// Whether a batch holds all rings of its piece, instead of one.
    pub stacks_rings: bool,
    /// The retention that was asked for, or `OneBatch` if the shares don't fit the adapter.
    pub retention: Retention,
    /// The most rings whose shares are kept, or `usize::MAX` for no limit. Those of the others are
    /// encoded again in each round.
    pub max_kept_rings: usize,
    pub load: Load,
}

impl Placement {
    fn new(
        engine: &Engine,
        job: &Job,
        settings: &layout::Settings,
        wanted: Retention,
        mut grain: Grain,
    ) -> Result<Self> {
        let is_simulated = engine.pool.is_in_process();
        if (wanted != Retention::OneBatch || !is_simulated) && grain.memory.is_none() {
            grain.batch_bytes = grain.batch_bytes.max(MIN_SENT_BATCH_BYTES);
        }
        grain.stacks_rings &= wanted != Retention::ManyFunctions;
        let mut layout = Layout::new(job, settings, grain)?;
        // If all rings at once don't fit an adapter, batches of one ring allow larger pieces. The
        // factors of a product are then uploaded once, instead of once for each tile.
        let is_tiled =
            wanted == Retention::OneBatch && job.inputs.len() > 1 && layout.grid.pieces() > 1;
        let is_too_large = layout.batch_bytes(layout.rings.len()) > grain.tile_bytes as f64;
        if grain.stacks_rings && (is_tiled || is_too_large) {
            grain.stacks_rings = false;
            layout = Layout::new(job, settings, grain)?;
        }

        // The input is far smaller than its shares, so shares that take too much memory are encoded
        // again in each round. That is ruled out under an audit, which must see the shares that
        // every round uses, and in floats, where masks that were drawn many times would average out.
        let all_share_bytes =
            (layout.rings.len() * layout.grid.pieces()) as f64 * layout.share_bytes();
        let may_encode_again = wanted == Retention::ManyRounds
            && is_simulated
            && engine.settings.audit.is_none()
            && layout.coding.bits().is_some();
        let is_streamed = may_encode_again
            && (grain.memory)
                .is_some_and(|memory| all_share_bytes > MAX_KEPT_ADAPTER_FRACTION * memory as f64);
        let max_kept_rings = match may_encode_again && grain.memory.is_none() {
            true => (layout.rings.len() as f64 * host_allowance(job) / all_share_bytes) as usize,
            false => usize::MAX,
        };
        let rounds = if wanted == Retention::ManyRounds {
            EXPECTED_SOLVER_ROUNDS
        } else {
            1.0
        };
        let mut load = load(&layout, job.work, rounds);
        if is_streamed {
            load.encoding *= rounds;
        }
        if !is_simulated {
            // The master's device computes no subtask, but all shares leave it.
            load.products = 0.0;
            load.bytes += all_share_bytes;
        }
        Ok(Self {
            layout,
            stacks_rings: grain.stacks_rings,
            retention: if is_streamed {
                Retention::OneBatch
            } else {
                wanted
            },
            max_kept_rings,
            load,
        })
    }
}

/// Returns the bytes that simulated workers may keep of a table's shares on the host.
fn host_allowance(job: &Job) -> f64 {
    let bytes_per_entry = if job.input_bits <= f32::MANTISSA_DIGITS {
        4.0
    } else {
        8.0
    };
    (MAX_KEPT_OVER_TABLE * job.entries() * bytes_per_entry - RESERVED_WORKING_BYTES)
        .max(MIN_KEPT_ALLOWANCE_BYTES)
}

/// Estimates the work of encoding the shares once and using them in so many `rounds`. `work` is the
/// number of multiply-adds that a round would take without a code.
fn load(layout: &Layout, work: f64, rounds: f64) -> Load {
    let grid = &layout.grid;
    let compiled = &layout.compiled;
    let entries = |(rows, columns): Shape| rows as f64 * columns as f64;
    let rings = layout.rings.len() as f64;
    let pieces = grid.pieces() as f64;
    let encoding = |input: &Input| {
        let blocks = |code_blocks| {
            if input.lies_along(grid.split) {
                code_blocks
            } else {
                1
            }
        };
        // Each share is a weighted sum of the blocks and masks that are encoded together.
        let weights = layout
            .coding
            .codes
            .iter()
            .map(|code| code.shares() * (blocks(code.blocks) + code.masks));
        weights.sum::<usize>() as f64 * entries(grid.shape(input.sides))
    };
    let answers = layout.thresholds().iter().sum::<usize>() as f64;
    let result_entries = compiled.parts.len() as f64 * entries(compiled.shape());
    let computing = work * answers / grid.blocks as f64;
    let answer_entries = pieces * answers * result_entries;
    let multiplies = compiled
        .program
        .steps
        .iter()
        .any(|step| matches!(step, Step::Product(..)));
    let (products, others) = if multiplies {
        (computing, 0.0)
    } else {
        (0.0, computing)
    };
    // In a field only the sums of each tile come back from the device. In floats every result
    // does, since its norm goes into the error estimate.
    let (returned, waits) = match layout.coding.bits() {
        Some(_) => (
            (grid.tiles() * grid.results()) as f64 * result_entries,
            grid.tiles(),
        ),
        None => (
            answer_entries,
            // Each set is downloaded twice: as its decode, and as its results.
            2 * grid.pieces() * layout.coding.codes.len(),
        ),
    };
    Load {
        encoding: rings * pieces * layout.inputs.iter().map(encoding).sum::<f64>(),
        products: rounds * rings * products,
        streaming: rounds * rings * (others + answer_entries),
        bytes: rounds * rings * returned * layout.rings[0].entry_bytes() as f64,
        waits: rounds * waits as f64,
    }
}
