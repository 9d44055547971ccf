//! The steps of conjugate gradients and of gradient descent, for a system A·w = b with a diagonal
//! preconditioner M.
//!
//! Each step takes one product with A, which the workers compute. In fixed point that product is
//! exact, and the coefficients and the residual are kept in long floats of about 200 bits. So the
//! residual is the true one, however many steps were taken and however the directions were rounded.
//!
//! The *curvature* of a direction v is vᵀAv.

use ndarray::Array1;

use super::system::{NormalSystem, leading};
use crate::error::Result;
use crate::field::LongFloat;
use crate::regression::settings::Solver;
use crate::simd::vectorized;

/// A curvature below this fraction of what the diagonal of A alone would give is zero to the last
/// digit of an `f64`.
const MIN_RELATIVE_CURVATURE: f64 = 1e-15;
/// The most entries that the stored directions may have together. With their products, they then
/// take 64 MiB.
const MAX_STORED_ENTRIES: usize = 1 << 22;
/// Making a direction conjugate to the earlier ones leaves its slope unchanged in exact arithmetic.
/// If the slope changes by more than this fraction, rounding has taken over and the solver
/// restarts.
const MAX_SLOPE_CHANGE: f64 = 0.1;

/// Why a descent ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum StopReason {
    /// The residual fell to the goal.
    Converged,
    /// A direction had no curvature, so it lies along a linear dependency among the columns.
    NoCurvature,
    /// The limit on the number of steps was reached.
    OutOfSteps,
}

/// An approximate solution, and what is known of its accuracy.
#[derive(Clone)]
pub(super) struct Iterate {
    pub coefficients: Vec<LongFloat>,
    /// The residual b − A·coefficients.
    pub residual: Vec<LongFloat>,
    /// The preconditioned norm √(rᵀM⁻¹r) of the residual r.
    pub residual_norm: f64,
    /// How far that norm may be from the true one, through the errors of products in floats.
    pub residual_error: f64,
    /// A number g that shows how small an eigenvalue the steps so far can have resolved.
    ///
    /// The steps have multiplied the residual by a polynomial p(A), with p(0) = 1 and real positive
    /// roots, and g is −p′(0). So p(λ) ≥ 1 − λ·g for small λ, and any eigenvector with an
    /// eigenvalue below 1 / (2g) has kept at least half of its residual.
    ///
    /// It is computed as the coefficient of a *virtual unknown*, which has no curvature and a
    /// residual of 1 that never falls.
    pub inverse_norm_estimate: f64,
}

/// An earlier search direction of conjugate gradients.
struct Direction {
    vector: Array1<f64>,
    /// The direction's entry for the virtual unknown of [`Iterate::inverse_norm_estimate`].
    virtual_entry: f64,
    /// A times the vector, divided by the vector's curvature.
    image: Array1<f64>,
}

/// The state of one run of either solver.
pub(super) struct Descent {
    solver: Solver,
    current: Iterate,
    /// The iterate with the smallest residual so far. Neither solver's residual falls at every
    /// step.
    pub best: Iterate,
    /// The earlier directions of conjugate gradients. With rounding, the usual recurrence keeps a
    /// new direction conjugate only to the last one, and the steps find the same large eigenvalues
    /// again and again. So each new direction is made conjugate to all of these.
    earlier: Vec<Direction>,
    /// The step length that was optimal for the previous direction, which gradient descent takes
    /// next.
    last_optimal_step: Option<f64>,
}

impl Descent {
    /// Starts from zero coefficients. The right side b may be off by `residual_error`.
    pub(super) fn new(
        solver: Solver,
        system: &NormalSystem,
        right_side: Vec<LongFloat>,
        residual_error: f64,
    ) -> Self {
        let start = Iterate {
            coefficients: vec![LongFloat::default(); right_side.len()],
            residual_norm: system.norm(&leading(&right_side)),
            residual: right_side,
            residual_error,
            inverse_norm_estimate: 0.0,
        };
        Self {
            solver,
            current: start.clone(),
            best: start,
            earlier: Vec::new(),
            last_optimal_step: None,
        }
    }

    /// Takes steps until the residual's norm is at most `goal`, and calls `progress` with each new
    /// smallest norm.
    pub(super) fn run(
        &mut self,
        system: &mut NormalSystem,
        goal: f64,
        steps_left: &mut usize,
        progress: impl Fn(f64),
    ) -> Result<StopReason> {
        while self.best.residual_norm > goal {
            if *steps_left == 0 {
                return Ok(StopReason::OutOfSteps);
            }
            *steps_left -= 1;
            if !self.step(system)? {
                return Ok(StopReason::NoCurvature);
            }
            if self.current.residual_norm < self.best.residual_norm {
                self.best.clone_from(&self.current);
                progress(self.best.residual_norm);
            }
        }
        Ok(StopReason::Converged)
    }

    /// Returns the next search direction, and its entry for the virtual unknown.
    fn direction(&mut self, system: &NormalSystem, residual: &Array1<f64>) -> (Array1<f64>, f64) {
        let steepest = &system.inverse_preconditioner * residual;
        let mut vector = steepest.clone();
        let mut virtual_entry = 1.0;
        for earlier in self.earlier.iter().rev() {
            let overlap = vector.dot(&earlier.image);
            vector.scaled_add(-overlap, &earlier.vector);
            virtual_entry -= overlap * earlier.virtual_entry;
        }
        // Once the residual is mostly what rounding left along earlier directions, the solver
        // restarts.
        if (vector.dot(residual) / steepest.dot(residual) - 1.0).abs() < MAX_SLOPE_CHANGE {
            return (vector, virtual_entry);
        }
        self.earlier.clear();
        (steepest, 1.0)
    }

    /// Takes one step, which costs one round of the workers. Returns `false`, and moves nothing, if
    /// the direction has no curvature.
    fn step(&mut self, system: &mut NormalSystem) -> Result<bool> {
        let residual = leading(&self.current.residual);
        let (mut vector, virtual_entry) = self.direction(system, &residual);
        let product = system.times(&mut vector)?;
        let image = leading(&product.values);
        let curvature = vector.dot(&image);
        let diagonal_curvature =
            vector.dot(&((&system.squared_norms + &system.penalties) * &vector));
        // Rounding a direction without curvature to `bits` gives it a curvature of that rounding's
        // square. The rounding is taken as four steps of 2^-bits, for a margin.
        let from_rounding = system
            .precision
            .fixed_bits
            .map_or(0.0, |bits| 4f64.powi(2 - bits as i32));
        let min_curvature = match system.penalties.dot(&(&vector * &vector)) {
            // A ridge's own curvature is known exactly, however small it is.
            0.0 => {
                diagonal_curvature
                    * MIN_RELATIVE_CURVATURE.max(from_rounding.min(MIN_RELATIVE_CURVATURE.sqrt()))
            }
            _ => 0.0,
        };
        let curvature_error = product.error * (vector.dot(&vector) / vector.len() as f64).sqrt();
        if curvature.is_nan() || curvature <= min_curvature.max(curvature_error) {
            return Ok(false);
        }
        let optimal_step = vector.dot(&residual) / curvature;
        let step = match self.solver {
            // Barzilai and Borwein's step, which avoids the zigzag of steepest descent.
            Solver::Gd => self
                .last_optimal_step
                .replace(optimal_step)
                .unwrap_or(optimal_step),
            _ => optimal_step,
        };
        let current = &mut self.current;
        vectorized(
            #[inline(always)]
            || {
                for (coefficient, &entry) in current.coefficients.iter_mut().zip(&vector) {
                    coefficient.add_scaled(entry.into(), step);
                }
                for (residual, &entry) in current.residual.iter_mut().zip(&product.values) {
                    residual.add_scaled(entry, -step);
                    *residual = residual.normalized();
                }
            },
        );
        current.residual_norm = system.norm(&leading(&current.residual));
        current.residual_error = current
            .residual_error
            .hypot(step * system.error_norm(&product));
        current.inverse_norm_estimate += (step * virtual_entry).abs();
        if self.solver != Solver::Gd {
            // The first directions hold the large eigenvalues, so they are the ones to keep when
            // memory is short.
            self.earlier.truncate(MAX_STORED_ENTRIES / vector.len());
            self.earlier.push(Direction {
                vector,
                virtual_entry,
                image: image / curvature,
            });
        }
        Ok(true)
    }
}
