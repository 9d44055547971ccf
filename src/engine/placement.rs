//! How a job is cut for a device, and what it would ask of that device.

use super::master::Engine;
use crate::device::{Grain, Load, Shape};
use crate::error::Result;
use crate::function::Step;
use crate::layout::{self, Input, Job, Layout};

/// The least that a batch takes where each one costs messages, or is visited round after round.
const SENT_BATCH_BYTES: usize = 32 << 20;
/// The rounds that an iterative solver is expected to take, when its device is chosen.
const USUAL_ROUNDS: f64 = 20.0;
/// The part of an adapter's memory that kept shares may take. The rest is for the work on them.
const KEPT_PART: f64 = 0.625;
/// On the host they may take so many times the table's bytes, less the working memory beside them.
/// All shares of a default `cg` would take 17.5 times.
const KEPT_TIMES: f64 = 14.5;
const BESIDE_KEPT_BYTES: f64 = (128 << 20) as f64;
/// Below this, saving memory is worth no time.
const FREELY_KEPT_BYTES: f64 = (256 << 20) as f64;

/// How long the workers keep their shares.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Keep {
    /// Until their batch is decoded.
    Briefly,
    /// For many rounds of one function.
    ForRounds,
    /// For other functions too, which may need other primes.
    ForFunctions,
}

pub(super) struct Placement {
    pub layout: Layout,
    /// Whether a batch takes all rings of its piece, and not one.
    pub stacks_rings: bool,
    pub keep: Keep,
    /// The most rings whose shares are kept. Those of the others are made anew in each round.
    pub kept_rings: usize,
    pub load: Load,
}

impl Placement {
    pub(super) fn new(
        engine: &Engine,
        job: &Job,
        settings: &layout::Settings,
        wanted: Keep,
        mut grain: Grain,
    ) -> Result<Self> {
        let is_simulated = engine.pool.shares_memory();
        if (wanted != Keep::Briefly || !is_simulated) && grain.memory.is_none() {
            grain.batch_bytes = grain.batch_bytes.max(SENT_BATCH_BYTES);
        }
        grain.stacks_rings &= wanted != Keep::ForFunctions;
        let mut layout = Layout::new(job, settings, grain)?;
        // Where all rings at once don't fit, one fills an adapter. The factors of a product then
        // go up once, and not once for each tile.
        let is_tiled = wanted == Keep::Briefly && job.inputs.len() > 1 && layout.grid.pieces() > 1;
        let is_crowded = layout.batch_bytes(layout.rings.len()) > grain.tile_bytes as f64;
        if grain.stacks_rings && (is_tiled || is_crowded) {
            grain.stacks_rings = false;
            layout = Layout::new(job, settings, grain)?;
        }

        // The input is far smaller than its shares, so those that take too much memory are made
        // anew in each round. An audit must see the shares that every round uses, and float masks
        // that were drawn again and again would average out.
        let kept = (layout.rings.len() * layout.grid.pieces()) as f64 * layout.share_bytes();
        let may_remake = wanted == Keep::ForRounds
            && is_simulated
            && engine.settings.audit.is_none()
            && layout.coding.bits().is_some();
        let is_streamed =
            may_remake && (grain.memory).is_some_and(|memory| kept > KEPT_PART * memory as f64);
        let kept_rings = match may_remake && grain.memory.is_none() {
            true => (layout.rings.len() as f64 * host_allowance(job) / kept) as usize,
            false => usize::MAX,
        };
        let rounds = if wanted == Keep::ForRounds {
            USUAL_ROUNDS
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
            load.bytes = load.bytes + kept;
        }
        Ok(Self {
            layout,
            stacks_rings: grain.stacks_rings,
            keep: if is_streamed { Keep::Briefly } else { wanted },
            kept_rings,
            load,
        })
    }
}

/// The bytes that simulated workers may keep of a table's shares on the host.
fn host_allowance(job: &Job) -> f64 {
    let width = if job.input_bits <= f32::MANTISSA_DIGITS {
        4.0
    } else {
        8.0
    };
    (KEPT_TIMES * job.entries() * width - BESIDE_KEPT_BYTES).max(FREELY_KEPT_BYTES)
}

/// For shares that are made once and serve so many rounds, each of `work` multiply-adds if plain.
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
        let weights = layout
            .coding
            .codes
            .iter()
            .map(|code| code.shares() * (blocks(code.blocks) + code.masks));
        weights.sum::<usize>() as f64 * entries(grid.shape(input.sides))
    };
    let answers = layout.thresholds().iter().sum::<usize>() as f64;
    let result = compiled.parts.len() as f64 * entries(compiled.shape());
    let computing = work * answers / grid.blocks as f64;
    let results = pieces * answers * result;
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
    // Residues come back once for each tile. In floats the host weighs every result of every set.
    let (returned, waits) = match layout.coding.bits() {
        Some(_) => (
            (grid.tiles() * grid.results()) as f64 * result,
            grid.tiles(),
        ),
        None => (results, 2 * grid.pieces() * layout.coding.codes.len()),
    };
    Load {
        encoding: rings * pieces * layout.inputs.iter().map(encoding).sum::<f64>(),
        products: rounds * rings * products,
        streaming: rounds * rings * (others + results),
        bytes: rounds * rings * returned * layout.rings[0].width() as f64,
        waits: rounds * waits as f64,
    }
}
