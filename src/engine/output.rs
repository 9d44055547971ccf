//! Tiles put together in the user's units, and what is known of their accuracy.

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

/// The results of the user's blocks, one below the other.
pub(super) struct Output {
    state: Mutex<State>,
    sampler: Option<Sampler>,
    has_shader: bool,
}

#[derive(Default)]
struct State {
    values: Array2<f64>,
    /// In floats, for each of the user's blocks.
    norms: Vec<Norms>,
    /// Of the rows and columns that span several results.
    spanning: Rounding,
    /// The worst of the others.
    rounding: f64,
}

/// The shape of the results of all of the user's blocks, one below the other.
fn shape(layout: &Layout) -> Shape {
    let (rows, columns) = layout.grid.output_shape(layout.compiled.shape());
    (
        rows.saturating_mul(layout.grid.cut(Axis::Down).segments),
        columns,
    )
}

impl Output {
    pub(super) fn bytes(layout: &Layout) -> f64 {
        let (rows, columns) = shape(layout);
        rows as f64 * columns as f64 * size_of::<f64>() as f64
    }

    pub(super) fn new(setup: &Setup, function: &Function) -> Result<Self> {
        let layout = &setup.layout;
        let settings = &setup.engine.settings;
        // A closure may have effects, or cost much. Where the user has chosen the accuracy and no
        // decision hangs on a measurement, only the workers call it.
        let is_left_alone = function.has_closure() && settings.accepts_any_error();
        let is_sampled = !layout.is_scaled() && !is_left_alone;
        let segments = layout.grid.cut(Axis::Down).segments;
        Ok(Self {
            state: Mutex::new(State {
                values: Array2::zeros(shape(layout)),
                norms: vec![Norms::default(); layout.coding.bits().map_or(segments, |_| 0)],
                ..State::default()
            }),
            sampler: is_sampled
                .then(|| Sampler::new(layout, function))
                .transpose()?,
            has_shader: function.has_shader(),
        })
    }

    /// Plays a session's function.
    pub(super) fn play(
        session: &mut Session,
        function: &Function,
        attempt: Attempt,
        place: ArrayLabel,
    ) -> Result<(Array2<f64>, Report)> {
        let setup = &session.setup;
        let output = Self::new(&session.setup, function)?;
        // With a scale of its own, an entry has all its digits.
        let is_exact = setup.layout.compiled.structure == Structure::Entrywise
            && setup.retention != Retention::ManyFunctions
            && (setup.inputs.iter()).all(|it| setup.layout.coding.bits() >= Some(it.table.bits()));
        let request = RoundRequest {
            attempt,
            weights: None,
            bounds_rounding: !is_exact,
        };
        session.play(request, &|setup, tile| output.add_tile(setup, tile))?;
        let report = session.take_report();
        output.finish(&session.setup, report, place)
    }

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
                (Some(sampler), _) => Some(sampler.measure(&blocks, values, &result.doubts)?),
                (None, Decode::Exact) => Some(Norms {
                    error: result.error(layout, &exponents),
                    size: size(),
                }),
                (None, Decode::Approximate { .. }) => Some(Norms {
                    error: result.doubts[..values.nrows()].iter().sum::<f64>().sqrt(),
                    size: size(),
                }),
            };
            let rounding = rounding.of(values);
            let segment = window.rows.start / block_rows;

            let state = &mut *lock(&self.state);
            let firsts = [
                window.rows.start,
                segment * state.values.ncols() + window.columns.start,
            ];
            for (side, along) in [Axis::Across, Axis::Down].into_iter().enumerate() {
                match layout.grid.cut(along) {
                    cut if cut.window < cut.length => {
                        state.spanning.add_at(side, firsts[side], &rounding)
                    }
                    _ => state.rounding = state.rounding.max(rounding.worst()[side]),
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

    /// Refuses results that are not finite, or that an exact decode got too roughly.
    pub(super) fn finish(
        self,
        setup: &Setup,
        mut report: Report,
        place: ArrayLabel,
    ) -> Result<(Array2<f64>, Report)> {
        let State {
            values,
            norms,
            spanning,
            rounding,
        } = std::mem::take(&mut *lock(&self.state));
        let layout = &setup.layout;
        let rounding = spanning.worst().into_iter().fold(rounding, f64::max);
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
                what: place.what,
                index: place.index(found.row, found.column, values.nrows()),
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
            estimate = estimate + f64::from(f32::EPSILON);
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

/// How an error names an entry of the output.
#[derive(Clone, Copy)]
pub(super) struct ArrayLabel {
    pub what: &'static str,
    /// The user's blocks, if the input came in blocks.
    pub blocks: Option<usize>,
}

impl ArrayLabel {
    /// The index of an entry of blocks that lie one below the other, in `rows` rows.
    pub(super) fn index(self, row: usize, column: usize, rows: usize) -> Vec<usize> {
        match self.blocks.map(|blocks| rows / blocks) {
            Some(rows) => vec![row / rows, row % rows, column],
            None => vec![row, column],
        }
    }
}

fn rounding_warning(setup: &Setup, estimate: f64) -> Option<Warning> {
    let layout = &setup.layout;
    let bits = setup.layout.coding.bits()?;
    let wanted = bits.min(setup.inputs.iter().map(|it| it.table.bits()).max()?);
    // Half of the digits may go, as they may in floats where terms cancel.
    let notable = (-f64::from(wanted) / 2.0).exp2();
    if estimate <= notable {
        return None;
    }
    if let [input] = &setup.inputs[..] {
        let (lost, loss) = worst_loss(input, layout.grid.cut(Axis::Down).segments, bits);
        if lost > notable {
            return Some(loss.into());
        }
    }
    // Near 1 the estimate only says that all is lost, and not by how many bits.
    let missing = if estimate < 0.1 {
        f64::from(wanted) + estimate.log2()
    } else {
        f64::INFINITY
    };
    let precision = (f64::from(bits) + missing.ceil()) as u32;
    Some(Warning::Rounded {
        estimate,
        precision: precision.min(*limits::PRECISION.end()),
    })
}
