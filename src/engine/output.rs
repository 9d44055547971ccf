//! Assembles a job's result in the user's units, and estimates its accuracy.
//!
//! The result arrives as *tiles*, which are rectangles that have been decoded and checked. Two errors
//! are tracked. In floats, decoding has an error, which is estimated or measured on a sample. In a
//! prime field decoding is exact, but the inputs were rounded to fixed point, and the effect of that
//! is bounded for each row and column. A *segment* is one of the user's own blocks. The *layout* says
//! how the job is cut and coded. It is *scaled* if the function is a polynomial that is decoded
//! exactly.

use std::sync::Mutex;

use ndarray::{Array2, s};

use super::collect::Attempt;
use super::placement::Retention;
use super::report::{Checked, Report, Warning};
use super::round::FinishedTile;
use super::sample::{Norms, Sampler, norm};
use super::session::{RoundRequest, Session};
use super::setup::Setup;
use crate::check::{Rounding, worst_loss};
use crate::device::Shape;
use crate::error::{Error, Result};
use crate::function::{Function, Structure};
use crate::input::first_not_finite;
use crate::layout::{Arithmetic, Axis, Decode, Layout};
use crate::limits;
use crate::memo::lock;
use crate::owner::exponents;

/// The results of the user's blocks, one below the other. Several threads may add tiles at once.
pub(super) struct Output {
    state: Mutex<Assembled>,
    /// What measures the error directly, for a function that has no check against its inputs.
    sampler: Option<Sampler>,
    /// Whether the function includes a shader of the user's, which computes in `f32`.
    has_shader: bool,
}

/// What the tiles so far have given.
#[derive(Default)]
struct Assembled {
    values: Array2<f64>,
    /// In floats, the norms of the error and of the result for each of the user's blocks. It is empty
    /// in a field.
    norms: Vec<Norms>,
    /// The rounding bounds of the rows and columns that span several results, summed so far.
    partial_rounding: Rounding,
    /// The worst relative rounding error among the rows and columns that lie within one result.
    worst_rounding: f64,
}

/// Returns the shape of the results of all of the user's blocks, one below the other.
fn stacked_shape(layout: &Layout) -> Shape {
    let (rows, columns) = layout.grid.output_shape(layout.compiled.shape());
    (
        rows.saturating_mul(layout.grid.cut(Axis::Down).segments),
        columns,
    )
}

impl Output {
    /// Returns the memory that the output takes.
    pub(super) fn bytes(layout: &Layout) -> f64 {
        let (rows, columns) = stacked_shape(layout);
        rows as f64 * columns as f64 * size_of::<f64>() as f64
    }

    pub(super) fn new(setup: &Setup, function: &Function) -> Result<Self> {
        let layout = &setup.layout;
        let settings = &setup.engine.settings;
        // A closure may have side effects, or cost much. If the user accepts any error, no decision
        // depends on a measurement, and so only the workers call it.
        let skips_sample = function.has_closure() && settings.accepts_any_error();
        let is_sampled = !layout.is_scaled() && !skips_sample;
        let segments = layout.grid.cut(Axis::Down).segments;
        Ok(Self {
            state: Mutex::new(Assembled {
                values: Array2::zeros(stacked_shape(layout)),
                norms: vec![Norms::default(); layout.coding.bits().map_or(segments, |_| 0)],
                ..Assembled::default()
            }),
            sampler: is_sampled
                .then(|| Sampler::new(layout, function))
                .transpose()?,
            has_shader: function.has_shader(),
        })
    }

    /// Runs a session's rounds, and returns the whole result with its report.
    pub(super) fn run(
        session: &mut Session,
        function: &Function,
        attempt: Attempt,
        label: ArrayLabel,
    ) -> Result<(Array2<f64>, Report)> {
        let setup = &session.setup;
        let output = Self::new(&session.setup, function)?;
        // An entrywise function gives each entry a scale of its own, so at the precision of the
        // input's type nothing is rounded.
        let is_exact = setup.layout.compiled.structure == Structure::Entrywise
            && setup.retention != Retention::ManyFunctions
            && (setup.inputs.iter())
                .all(|input| setup.layout.coding.bits() >= Some(input.table.bits()));
        let request = RoundRequest {
            attempt,
            weights: None,
            bounds_rounding: !is_exact,
        };
        session.run(request, &|setup, tile| output.add_tile(setup, tile))?;
        let report = session.take_report();
        output.finish(&session.setup, report, label)
    }

    /// Unscales a tile's results, estimates their errors, and writes them to their places.
    pub(super) fn add_tile(&self, setup: &Setup, tile: FinishedTile) -> Result<()> {
        let layout = &setup.layout;
        let piece = tile.number * setup.layout.grid.pieces_per_tile();
        let block_rows = layout.grid.output_shape(layout.compiled.shape()).0;
        let mut roundings = tile.roundings.into_iter();
        for (index, result) in tile.results.into_iter().enumerate() {
            let rounding = roundings.next().unwrap_or_default();
            let window = (layout.grid).output_window(tile.number, index, layout.compiled.shape());
            if window.is_empty() {
                continue;
            }
            let blocks = setup.blocks(piece, index);
            let exponents = exponents(layout, &blocks);
            let padded = result.values(layout, &exponents);
            let values = padded.slice(s![..window.rows.len(), ..window.columns.len()]);
            let size = || norm(values.iter().copied());
            let norms = match (&self.sampler, layout.coding.decode) {
                _ if layout.coding.bits().is_some() => None,
                (Some(sampler), _) => {
                    Some(sampler.measure(&blocks, values, &result.row_sensitivities)?)
                }
                (None, Decode::Exact) => Some(Norms {
                    error: result.error(layout, &exponents),
                    size: size(),
                }),
                (None, Decode::Approximate { .. }) => Some(Norms {
                    error: result.row_sensitivities[..values.nrows()]
                        .iter()
                        .sum::<f64>()
                        .sqrt(),
                    size: size(),
                }),
            };
            let rounding = rounding.of(values);
            let segment = window.rows.start / block_rows;

            let state = &mut *lock(&self.state);
            let first_row_and_column = [
                window.rows.start,
                segment * state.values.ncols() + window.columns.start,
            ];
            // Side 0 is the rows, which run across, and side 1 is the columns, which run down. One
            // that is cut among several results can be judged only once they are all in.
            for (side, along) in [Axis::Across, Axis::Down].into_iter().enumerate() {
                match layout.grid.cut(along) {
                    cut if cut.window < cut.length => {
                        state
                            .partial_rounding
                            .add_at(side, first_row_and_column[side], &rounding)
                    }
                    _ => state.worst_rounding = state.worst_rounding.max(rounding.worst()[side]),
                }
            }
            (norms.into_iter()).for_each(|norms| state.norms[segment].add(norms));
            state
                .values
                .slice_mut(s![window.rows, window.columns])
                .assign(&values);
        }
        Ok(())
    }

    /// Returns the result, with its error estimates in the report. It refuses one that is not
    /// finite, or whose exact decode is less accurate than the tolerance.
    pub(super) fn finish(
        self,
        setup: &Setup,
        mut report: Report,
        label: ArrayLabel,
    ) -> Result<(Array2<f64>, Report)> {
        let Assembled {
            values,
            norms,
            partial_rounding,
            worst_rounding,
        } = std::mem::take(&mut *lock(&self.state));
        let layout = &setup.layout;
        let rounding = partial_rounding
            .worst()
            .into_iter()
            .fold(worst_rounding, f64::max);
        // A NaN may have either sign. Comparing magnitudes makes it count as the worst.
        let worst = norms
            .into_iter()
            .map(Norms::relative)
            .max_by(|a, b| a.abs().total_cmp(&b.abs()));
        let mut estimate = worst.unwrap_or(0.0);
        if let Some(found) = first_not_finite(&values.view()) {
            // A decode that has lost all its digits is the likelier cause.
            if layout.is_scaled() && estimate > setup.tolerance() {
                setup.require_accurate(estimate)?;
            }
            return Err(Error::Overflow {
                what: label.what,
                index: label.index(found.row, found.column, values.nrows()),
                float: if layout.is_scaled() {
                    "f64"
                } else {
                    report.arithmetic.name()
                },
            });
        }
        if self.has_shader {
            // The sample went through the same shader, and so does not show its rounding.
            report.arithmetic = Arithmetic::F32;
            estimate += f64::from(f32::EPSILON);
        }
        report.error_estimate = if estimate.is_nan() {
            f64::INFINITY
        } else {
            estimate
        };
        report.rounding_estimate = rounding;
        if !layout.is_scaled() {
            report.checked = if self.sampler.is_some() {
                Checked::Sample
            } else {
                Checked::Spares
            };
        }
        match layout.coding.decode {
            Decode::Exact => setup.require_accurate(estimate)?,
            Decode::Approximate { .. } => report.warnings.push(Warning::Approximate {
                estimate: report.error_estimate,
            }),
        }
        report.warnings.extend(rounding_warning(setup, rounding));
        Ok((values, report))
    }
}

/// How an error message names an input or output array, and the position of an entry in it.
#[derive(Clone, Copy)]
pub(super) struct ArrayLabel {
    /// The words for the array, such as "the input".
    pub what: &'static str,
    /// The number of the user's blocks, if the array is in blocks.
    pub blocks: Option<usize>,
}

impl ArrayLabel {
    /// Returns the user's index of an entry. The array has `rows` rows, with its blocks one below
    /// the other.
    pub(super) fn index(self, row: usize, column: usize, rows: usize) -> Vec<usize> {
        match self.blocks.map(|blocks| rows / blocks) {
            Some(rows) => vec![row / rows, row % rows, column],
            None => vec![row, column],
        }
    }
}

/// Returns a warning if rounding the inputs may have cost the result more than half of its digits.
/// It names the column at fault if there is one, and else advises a precision.
fn rounding_warning(setup: &Setup, estimate: f64) -> Option<Warning> {
    let layout = &setup.layout;
    let bits = setup.layout.coding.bits()?;
    let wanted_bits = bits.min(setup.inputs.iter().map(|input| input.table.bits()).max()?);
    // Half of the digits may go, as they may in floats where terms cancel.
    let min_warned_error = (-f64::from(wanted_bits) / 2.0).exp2();
    if estimate <= min_warned_error {
        return None;
    }
    if let [input] = &setup.inputs[..] {
        let (lost, loss) = worst_loss(input, layout.grid.cut(Axis::Down).segments, bits);
        if lost > min_warned_error {
            return Some(loss.into());
        }
    }
    // Near 1 the estimate only says that all is lost, and not by how many bits. The precision then
    // saturates, and the largest is advised.
    let missing_bits = if estimate < 0.1 {
        f64::from(wanted_bits) + estimate.log2()
    } else {
        f64::INFINITY
    };
    let precision = (f64::from(bits) + missing_bits.ceil()) as u32;
    Some(Warning::Rounded {
        estimate,
        precision: precision.min(*limits::PRECISION_RANGE.end()),
    })
}
