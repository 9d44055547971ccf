//! Standard errors that hold where the noise differs from row to row, or is shared within clusters.
//!
//! Their covariance is the sandwich V M V. V is the inverse Gram matrix, which the fit has left.
//! M is the Gram matrix of the *scores*: each row of the table times its residual, or the sum of
//! those in each cluster. That is a table like any other, so the workers take a second round on it.

use std::collections::HashMap;

use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, Mat, MatRef, Par};
use ndarray::ArrayView2;
use rayon::prelude::*;

use super::covariance::{quadratic_forms, wald};
use super::scores::{ToEquationUnits, ToScores};
use crate::engine::{Engine, Report, Warning};
use crate::error::{Error, Result};
use crate::field::LongFloat;
use crate::input::{Scaled, Table, column_ranges};
use crate::regression::model::LinearModel;
use crate::regression::rounds::{Gram, extend_report};
use crate::regression::rows::{ColumnRanges, RowBatch, RowStream};
use crate::regression::settings::StandardErrors;
use crate::regression::solve::elimination::Regressed;
use crate::regression::solve::normal::NormalEquations;
use crate::regression::solve::stage::product;
use crate::regression::symmetric::Symmetric;

/// The rows whose leverages are one product: enough for its speed, and within the cache.
const BAND: usize = 256;

/// Replaces the classical standard errors and F statistic of `models` by robust ones of this `kind`.
///
/// It takes one pass over `stream`, which must hold the rows that `equations` were summed from.
pub(crate) fn replace_errors<S: RowStream>(
    engine: &Engine,
    kind: StandardErrors,
    equations: &NormalEquations,
    stream: &mut S,
    ranges: &ColumnRanges,
    models: &mut [LinearModel],
) -> Result<(), S::Error> {
    let mut sandwich = Sandwich::new(engine, kind, equations, ranges);
    stream.pass(|batch| sandwich.add(batch))?;
    Ok(sandwich.finish(models)?)
}

/// What is summed for one target.
struct Filling {
    /// The weight of each column of `[1 X]`. About the means, the intercept's is 0.
    weights: Vec<f64>,
    /// M so far.
    gram: Symmetric,
    /// The sums of the clusters so far, one after the other.
    cluster_sums: Vec<f64>,
}

/// Robust errors in the making. They take the same rows as the fit did, in any batches.
struct Sandwich<'a> {
    engine: &'a Engine,
    kind: StandardErrors,
    equations: &'a NormalEquations,
    /// The number of significant bits in the float type of the features.
    input_bits: u32,
    to_equation_units: ToEquationUnits<'a>,
    /// T, with TᵀT the inverse Gram matrix of the basis as the reader gives it.
    whitening: Mat<f64>,
    fillings: Vec<Filling>,
    /// The place of each cluster among the sums.
    clusters: HashMap<u64, usize>,
    /// A row that the fit must pass through, whatever its target.
    full_leverage: Option<usize>,
    report: Report,
}

impl<'a> Sandwich<'a> {
    fn new(
        engine: &'a Engine,
        kind: StandardErrors,
        equations: &'a NormalEquations,
        ranges: &'a ColumnRanges,
    ) -> Self {
        let NormalEquations {
            elimination,
            intercept,
            first_target,
            ..
        } = equations;
        let mut whitening = elimination.whitening();
        if *intercept {
            // This column of T takes the means away, which the reader has done.
            whitening.col_as_slice_mut(0)[1..].fill(0.0);
        }
        let filling = |fit: &Regressed| {
            let mut weights = vec![0.0; *first_target];
            for (&column, weight) in elimination.basis.iter().zip(&fit.weights) {
                weights[column] = weight.leading();
            }
            weights[0] = 0.0;
            Filling {
                weights,
                gram: Symmetric::from_fn(*first_target, |_, _| LongFloat::default()),
                cluster_sums: Vec::new(),
            }
        };
        Self {
            engine,
            kind,
            equations,
            input_bits: ranges.input_bits,
            to_equation_units: ToEquationUnits::new(equations, ranges),
            whitening,
            fillings: elimination.targets().iter().map(filling).collect(),
            clusters: HashMap::new(),
            full_leverage: None,
            report: Report::idle(),
        }
    }

    /// Takes in a batch that has rows.
    fn add(&mut self, batch: &RowBatch) -> Result<()> {
        let rows = batch.rows();
        let targets = self.fillings.len();
        let mut residuals = vec![0.0; rows * targets];
        let bands = residuals.par_chunks_mut(BAND * targets).enumerate();
        let full = bands.filter_map(|(band, out)| self.residuals(batch, band * BAND, out));
        let full = full.min().map(|row| batch.row_number(row));
        self.full_leverage = self.full_leverage.or(full);

        let mut place = |cluster: u64| {
            let next = self.clusters.len();
            *self.clusters.entry(cluster).or_insert(next)
        };
        let places: Vec<_> = (0..rows)
            .map_while(|row| batch.cluster(row).map(&mut place))
            .collect();
        for (target, filling) in self.fillings.iter_mut().enumerate() {
            let own_residuals: Vec<_> = residuals[target..]
                .iter()
                .step_by(targets)
                .copied()
                .collect();
            let scores = &batch.changed(ToScores {
                to_equation_units: &self.to_equation_units,
                residuals: &own_residuals,
            });
            if self.kind != StandardErrors::Clustered {
                add_gram(
                    self.engine,
                    scores,
                    self.input_bits,
                    &mut filling.gram,
                    &mut self.report,
                )?;
                continue;
            }
            let mut score = vec![0.0; filling.weights.len()];
            (filling.cluster_sums).resize(self.clusters.len() * score.len(), 0.0);
            for (row, place) in places.iter().enumerate() {
                scores.read(row, &mut score);
                let sums = &mut filling.cluster_sums[place * score.len()..];
                sums.iter_mut().zip(&score).for_each(|(sum, it)| *sum += it);
            }
        }
        Ok(())
    }

    /// Fills `out` with each target's residual in the rows from `first` on; under HC3, over
    /// 1 − the row's leverage. Returns a row for which that is 0.
    fn residuals(&self, batch: &RowBatch, first: usize, out: &mut [f64]) -> Option<usize> {
        let targets = self.fillings.len();
        let basis = &self.equations.elimination.basis;
        let rows = out.len() / targets;
        let converted = batch.changed(&self.to_equation_units);
        let mut values = vec![0.0; batch.width()];
        let is_hc3 = self.kind == StandardErrors::Hc3;
        let mut band = Mat::zeros(basis.len(), if is_hc3 { rows } else { 0 });
        for (row, out) in out.chunks_exact_mut(targets).enumerate() {
            converted.read(first + row, &mut values);
            let (features, labels) = values.split_at(1 + batch.features);
            for ((residual, label), filling) in out.iter_mut().zip(labels).zip(&self.fillings) {
                *residual =
                    label - ndarray::aview1(features).dot(&ndarray::aview1(&filling.weights));
            }
            if is_hc3 {
                let slots = band.col_as_slice_mut(row).iter_mut();
                slots
                    .zip(basis)
                    .for_each(|(slot, &at)| *slot = features[at]);
            }
        }
        if !is_hc3 {
            return None;
        }
        // A leverage is off by about the data's rounding, and its distance from 1 must stand clear of that.
        let least = self.equations.moments.precision.notable().powi(2) * 10.0;
        let mut full = None;
        let whitened = lower_times(self.whitening.as_ref(), band.as_ref());
        for (row, (out, z)) in (out.chunks_exact_mut(targets).zip(whitened.col_iter())).enumerate()
        {
            let free = 1.0 - z.squared_norm_l2();
            if free < least {
                full.get_or_insert(first + row);
            }
            out.iter_mut().for_each(|it| *it /= free.max(least));
        }
        full
    }

    /// Replaces the classical errors and F of `models`.
    fn finish(mut self, models: &mut [LinearModel]) -> Result<()> {
        let equations = self.equations;
        let basis = &equations.elimination.basis;
        let clusters = self.clusters.len();
        let is_clustered = self.kind == StandardErrors::Clustered;
        if is_clustered && clusters < 2 {
            return Err(Error::SingleCluster);
        }
        for filling in self.fillings.iter_mut().filter(|_| is_clustered) {
            let shape = (clusters, filling.weights.len());
            let sums = ArrayView2::from_shape(shape, &filling.cluster_sums)
                .expect("each cluster has a sum for each column");
            add_gram(
                self.engine,
                sums,
                sums.bits(),
                &mut filling.gram,
                &mut self.report,
            )?;
        }
        let rows = equations.moments.rows as f64;
        let rank = basis.len() as f64;
        let correction = match self.kind {
            _ if self.full_leverage.is_some() => f64::NAN,
            StandardErrors::Hc1 => rows / (rows - rank),
            StandardErrors::Clustered => {
                clusters as f64 / (clusters - 1) as f64 * (rows - 1.0) / (rows - rank)
            }
            _ => 1.0,
        };
        // Column k says how a score moves the coefficient of the basis's column k.
        let raw = equations.elimination.whitening();
        let influence = product(self.whitening.transpose(), raw.as_ref());
        let first = usize::from(!equations.intercept);
        for (index, (model, filling)) in models.iter_mut().zip(&self.fillings).enumerate() {
            extend_report(&mut model.report, &self.report);
            let Some(inference) = &mut model.inference else {
                continue;
            };
            if is_clustered {
                inference.degrees_of_freedom = clusters - 1;
            }
            // A perfect fit has no errors, and one whose residuals tell nothing has unknown ones.
            if inference.residual_standard_error == 0.0
                || inference.residual_standard_error.is_nan()
            {
                continue;
            }
            let leverage = self.full_leverage.map(|row| Warning::FullLeverage { row });
            model.report.warnings.extend(leverage);
            let scores = filling.gram.select(basis);
            let target = equations.first_target + index;
            for (&column, variance) in basis.iter().zip(quadratic_forms(&scores, &influence)) {
                let error = &mut inference.standard_errors[column - first];
                if !error.is_nan() {
                    *error = equations.in_units(column, target, (correction * variance).sqrt());
                }
            }
            let tested = basis.len() - usize::from(equations.intercept);
            // The clusters' sums add up to zero, so G of them span only G − 1 directions.
            inference.f_statistic = match is_clustered && clusters <= tested {
                true => f64::NAN,
                false => wald(equations, scores, target) / correction / tested as f64,
            };
        }
        Ok(())
    }
}

fn lower_times(lower: MatRef<f64>, right: MatRef<f64>) -> Mat<f64> {
    use BlockStructure::{Rectangular, TriangularLower};
    let mut result = Mat::zeros(right.nrows(), right.ncols());
    triangular::matmul(
        &mut result,
        Rectangular,
        Accum::Replace,
        lower,
        TriangularLower,
        right,
        Rectangular,
        1.0,
        Par::Seq,
    );
    result
}

/// Has the workers add the Gram matrix of `table` to `sum`.
fn add_gram(
    engine: &Engine,
    table: impl Table + Send,
    input_bits: u32,
    sum: &mut Symmetric,
    report: &mut Report,
) -> Result<()> {
    let columns = column_ranges(&table).map_err(|_| Error::overflow("a residual", "f64"))?;
    let scales: Vec<_> = columns.iter().map(|column| column.around(0.0)).collect();
    let exponents: Vec<_> = scales.iter().map(|it| i64::from(it.exponent)).collect();
    let scaled = Scaled::new(table, &scales);
    let public_columns = 0;
    let other_bytes = Symmetric::bytes(sum.size());
    let gram = Gram::compute(engine, scaled, input_bits, public_columns, other_bytes)?;
    sum.update(|row, column, entry| {
        let term = gram.entries.at(row, column);
        (entry.plus(term.times_power_of_two(exponents[row] + exponents[column]))).normalized()
    });
    extend_report(report, &gram.report);
    Ok(())
}
