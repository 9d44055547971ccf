//! Standard errors that hold where the noise differs from row to row, or is shared within clusters.
//!
//! Their covariance is the *sandwich* V M V. V is the inverse of the Gram matrix XᵀX, which the fit
//! has already factorized. M is the Gram matrix of the *scores*: each row of X times its residual,
//! or the sum of those in each cluster. The scores are a table like any other, so the workers sum M
//! in a further round (a job on the encoded table). Residuals and leverages are computed in this
//! process.
//!
//! The *basis* is the set of independent columns that the fit used. In *the equations' units*, each
//! column is divided by a power of two, centred if there is an intercept, and weighted. A row's
//! *leverage* is the weight of its own target in its fitted value.

use std::collections::HashMap;

use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, Mat, MatRef, Par};
use ndarray::ArrayView2;
use rayon::prelude::*;

use super::covariance::{quadratic_forms, wald_statistic};
use super::scores::{ToEquationUnits, ToScores};
use crate::engine::{Engine, Report, Warning};
use crate::error::{Error, Result};
use crate::field::LongFloat;
use crate::input::{RowSource, ScaledTable, column_ranges};
use crate::regression::model::LinearModel;
use crate::regression::rounds::{Gram, extend_report};
use crate::regression::rows::{ColumnRanges, RowBatch, RowStream};
use crate::regression::settings::StandardErrors;
use crate::regression::solve::elimination::ColumnFit;
use crate::regression::solve::normal::NormalEquations;
use crate::regression::solve::stage::product;
use crate::regression::symmetric::Symmetric;

/// The number of rows whose leverages are computed in one matrix product. It is enough for a fast
/// product, and few enough for the cache.
const CHUNK_ROWS: usize = 256;

/// Replaces the classical standard errors and F statistic of `models` by robust ones of this
/// `kind`.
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

/// What is accumulated for one target.
struct TargetSums {
    /// The fitted coefficient of each column of `[1 X]`. The intercept's is 0, because the columns
    /// are centred on their means when there is one.
    coefficients: Vec<f64>,
    /// The Gram matrix M of the scores so far.
    gram: Symmetric,
    /// The sum of the scores in each cluster so far, as a row-major matrix with a row for each
    /// cluster.
    cluster_sums: Vec<f64>,
}

/// Accumulates the sandwich covariance of each target, a batch of rows at a time.
struct Sandwich<'a> {
    engine: &'a Engine,
    kind: StandardErrors,
    equations: &'a NormalEquations,
    /// The number of significant bits in the float type of the features.
    input_bits: u32,
    to_equation_units: ToEquationUnits<'a>,
    /// The lower triangular T for which TᵀT is the inverse Gram matrix of the basis, once its rows
    /// are in the equations' units. The leverage of a row x is ‖Tx‖².
    whitening: Mat<f64>,
    per_target: Vec<TargetSums>,
    /// Maps the user's label of a cluster to its row in [`TargetSums::cluster_sums`].
    clusters: HashMap<u64, usize>,
    /// The first row with a leverage of 1. The fit passes through such a row whatever its target,
    /// which leaves HC3 undefined.
    full_leverage_row: Option<usize>,
    /// How the rounds for the scores ran.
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
            // This column of T subtracts the means, which `ToEquationUnits` has already done.
            whitening.col_as_slice_mut(0)[1..].fill(0.0);
        }
        let target_sums = |fit: &ColumnFit| {
            let mut coefficients = vec![0.0; *first_target];
            for (&column, coefficient) in elimination.basis.iter().zip(&fit.coefficients) {
                coefficients[column] = coefficient.leading();
            }
            coefficients[0] = 0.0;
            TargetSums {
                coefficients,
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
            per_target: elimination.targets().iter().map(target_sums).collect(),
            clusters: HashMap::new(),
            full_leverage_row: None,
            report: Report::without_rounds(),
        }
    }

    /// Adds the scores of a batch, which must have rows.
    fn add(&mut self, batch: &RowBatch) -> Result<()> {
        let rows = batch.rows();
        let targets = self.per_target.len();
        let mut residuals = vec![0.0; rows * targets];
        let chunks = residuals.par_chunks_mut(CHUNK_ROWS * targets).enumerate();
        let full_leverage_row =
            chunks.filter_map(|(chunk, out)| self.residuals(batch, chunk * CHUNK_ROWS, out));
        let full_leverage_row = full_leverage_row.min().map(|row| batch.row_number(row));
        self.full_leverage_row = self.full_leverage_row.or(full_leverage_row);

        let mut index_of = |cluster: u64| {
            let next = self.clusters.len();
            *self.clusters.entry(cluster).or_insert(next)
        };
        // This is empty if the rows have no clusters.
        let cluster_indices: Vec<_> = (0..rows)
            .map_while(|row| batch.cluster(row).map(&mut index_of))
            .collect();
        for (target, target_sums) in self.per_target.iter_mut().enumerate() {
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
                    &mut target_sums.gram,
                    &mut self.report,
                )?;
                continue;
            }
            let mut score = vec![0.0; target_sums.coefficients.len()];
            (target_sums.cluster_sums).resize(self.clusters.len() * score.len(), 0.0);
            for (row, index) in cluster_indices.iter().enumerate() {
                scores.read(row, &mut score);
                let sums = &mut target_sums.cluster_sums[index * score.len()..];
                sums.iter_mut().zip(&score).for_each(|(sum, it)| *sum += it);
            }
        }
        Ok(())
    }

    /// Fills `out` with the residuals of the rows from `first` on, with those of a row's targets
    /// side by side. For HC3, each is divided by 1 − the row's leverage, and the first row with a
    /// leverage of 1 is returned.
    fn residuals(&self, batch: &RowBatch, first: usize, out: &mut [f64]) -> Option<usize> {
        let targets = self.per_target.len();
        let basis = &self.equations.elimination.basis;
        let rows = out.len() / targets;
        let converted = batch.changed(&self.to_equation_units);
        let mut values = vec![0.0; batch.width()];
        let is_hc3 = self.kind == StandardErrors::Hc3;
        let mut basis_values = Mat::zeros(basis.len(), if is_hc3 { rows } else { 0 });
        for (row, out) in out.chunks_exact_mut(targets).enumerate() {
            converted.read(first + row, &mut values);
            let (features, observed) = values.split_at(1 + batch.features);
            for ((residual, actual), target_sums) in
                out.iter_mut().zip(observed).zip(&self.per_target)
            {
                *residual = actual
                    - ndarray::aview1(features).dot(&ndarray::aview1(&target_sums.coefficients));
            }
            if is_hc3 {
                let slots = basis_values.col_as_slice_mut(row).iter_mut();
                slots
                    .zip(basis)
                    .for_each(|(slot, &at)| *slot = features[at]);
            }
        }
        if !is_hc3 {
            return None;
        }
        // A leverage is off by about the data's rounding, so 1 − leverage must be well above that
        // to count as nonzero.
        let min_complement = self.equations.moments.precision.warning_threshold().powi(2) * 10.0;
        let mut full_leverage_row = None;
        let whitened = lower_triangular_product(self.whitening.as_ref(), basis_values.as_ref());
        for (row, (out, z)) in (out.chunks_exact_mut(targets).zip(whitened.col_iter())).enumerate()
        {
            let complement = 1.0 - z.squared_norm_l2();
            if complement < min_complement {
                full_leverage_row.get_or_insert(first + row);
            }
            out.iter_mut()
                .for_each(|it| *it /= complement.max(min_complement));
        }
        full_leverage_row
    }

    /// Completes the sums, and replaces the classical errors and F statistic of `models`.
    fn finish(mut self, models: &mut [LinearModel]) -> Result<()> {
        let equations = self.equations;
        let basis = &equations.elimination.basis;
        let cluster_count = self.clusters.len();
        let is_clustered = self.kind == StandardErrors::Clustered;
        if is_clustered && cluster_count < 2 {
            return Err(Error::SingleCluster);
        }
        for target_sums in self.per_target.iter_mut().filter(|_| is_clustered) {
            let shape = (cluster_count, target_sums.coefficients.len());
            let sums = ArrayView2::from_shape(shape, &target_sums.cluster_sums)
                .expect("each cluster has a sum for each column");
            add_gram(
                self.engine,
                sums,
                sums.bits(),
                &mut target_sums.gram,
                &mut self.report,
            )?;
        }
        let rows = equations.moments.rows as f64;
        let rank = basis.len() as f64;
        // This is the small-sample factor of the variances. HC3 has its own in the residuals.
        let correction = match self.kind {
            _ if self.full_leverage_row.is_some() => f64::NAN,
            StandardErrors::Hc1 => rows / (rows - rank),
            StandardErrors::Clustered => {
                cluster_count as f64 / (cluster_count - 1) as f64 * (rows - 1.0) / (rows - rank)
            }
            _ => 1.0,
        };
        // Column k of `influence` says how a score moves the coefficient of the basis's column k.
        let uncentred_whitening = equations.elimination.whitening();
        let influence = product(self.whitening.transpose(), uncentred_whitening.as_ref());
        let first = usize::from(!equations.intercept);
        for (index, (model, target_sums)) in models.iter_mut().zip(&self.per_target).enumerate() {
            extend_report(&mut model.report, &self.report);
            let Some(inference) = &mut model.inference else {
                continue;
            };
            if is_clustered {
                inference.degrees_of_freedom = cluster_count - 1;
            }
            // A perfect fit keeps its errors of 0, and a fit with an unknown residual error keeps
            // its NaN.
            if inference.residual_standard_error == 0.0
                || inference.residual_standard_error.is_nan()
            {
                continue;
            }
            let leverage = self
                .full_leverage_row
                .map(|row| Warning::FullLeverage { row });
            model.report.warnings.extend(leverage);
            let scores = target_sums.gram.select(basis);
            let target = equations.first_target + index;
            for (&column, variance) in basis.iter().zip(quadratic_forms(&scores, &influence)) {
                let error = &mut inference.standard_errors[column - first];
                if !error.is_nan() {
                    *error =
                        equations.in_user_units(column, target, (correction * variance).sqrt());
                }
            }
            let tested = basis.len() - usize::from(equations.intercept);
            // The clusters' sums add up to zero, so G of them span only G − 1 directions.
            inference.f_statistic = match is_clustered && cluster_count <= tested {
                true => f64::NAN,
                false => wald_statistic(equations, scores, target) / correction / tested as f64,
            };
        }
        Ok(())
    }
}

fn lower_triangular_product(lower: MatRef<f64>, right: MatRef<f64>) -> Mat<f64> {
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

/// Has the workers compute the Gram matrix of `table`, and adds it to `sum`. `input_bits` sets the
/// default precision.
fn add_gram(
    engine: &Engine,
    table: impl RowSource + Send,
    input_bits: u32,
    sum: &mut Symmetric,
    report: &mut Report,
) -> Result<()> {
    let columns = column_ranges(&table).map_err(|_| Error::overflow("a residual", "f64"))?;
    let scales: Vec<_> = columns
        .iter()
        .map(|column| column.scale_around(0.0))
        .collect();
    let exponents: Vec<_> = scales.iter().map(|it| i64::from(it.exponent)).collect();
    let scaled = ScaledTable::new(table, &scales);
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
