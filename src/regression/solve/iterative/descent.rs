//! The steps of conjugate gradients and of gradient descent.
//!
//! In the field a product is exact, and weights and residual are kept in long floats. So the
//! residual is the true one however many steps were taken, and however the directions were rounded.

use ndarray::Array1;

use super::system::{System, leading};
use crate::error::Result;
use crate::field::LongFloat;
use crate::regression::settings::Solver;
use crate::simd::vectorized;

/// The curvature, for standardized columns, that is zero to the last digit of an `f64`.
const FLAT: f64 = 1e-15;
/// The entries of all remembered directions together: with their products, 64 MiB.
const REMEMBERED_ENTRIES: usize = 1 << 22;
/// The part of a direction's slope that conjugation may change. Exact arithmetic changes none.
const MOST_DISTORTION: f64 = 0.1;

/// Why a descent ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum End {
    Reached,
    /// It met a direction without curvature, which lies along a dependency among the columns.
    Flat,
    OutOfSteps,
}

#[derive(Clone)]
pub(super) struct Iterate {
    pub weights: Vec<LongFloat>,
    /// b − A·weights.
    pub residual: Vec<LongFloat>,
    /// The residual's norm under M⁻¹.
    pub size: f64,
    /// How far that may be from the truth, through the errors of float products.
    pub drift: f64,
    /// The weight of a phantom unknown that has no curvature, and a residual of 1 that never falls.
    ///
    /// The steps so far have multiplied the residual by a polynomial p(A), with p(0) = 1 and real
    /// positive roots, and this is −p′(0). So p(λ) ≥ 1 − λ·gain for small λ: any direction with an
    /// eigenvalue below 1 / (2·gain) has kept half of its residual, or more.
    pub gain: f64,
}

struct Direction {
    vector: Array1<f64>,
    /// Its entry for the phantom unknown.
    phantom: f64,
    /// A times the vector, over its curvature.
    image: Array1<f64>,
}

pub(super) struct Descent {
    solver: Solver,
    current: Iterate,
    /// The iterate of least residual so far. Neither solver's residual falls at every step.
    pub best: Iterate,
    /// Rounding makes a new direction lose its conjugacy to all but the last, and the steps then
    /// find the same large eigenvalues again and again. So the master conjugates it to them all.
    earlier: Vec<Direction>,
    /// The step that would have been best one round ago.
    last_exact: Option<f64>,
}

impl Descent {
    /// From zero weights, for a right side that may be off by `drift`.
    pub(super) fn new(solver: Solver, system: &System, right: Vec<LongFloat>, drift: f64) -> Self {
        let start = Iterate {
            weights: vec![LongFloat::default(); right.len()],
            size: system.size(&leading(&right)),
            residual: right,
            drift,
            gain: 0.0,
        };
        Self {
            solver,
            current: start.clone(),
            best: start,
            earlier: Vec::new(),
            last_exact: None,
        }
    }

    /// Steps until the residual's size is at most `goal`, and tells `progress` each better size.
    pub(super) fn run(
        &mut self,
        system: &mut System,
        goal: f64,
        steps_left: &mut usize,
        progress: impl Fn(f64),
    ) -> Result<End> {
        while self.best.size > goal {
            if *steps_left == 0 {
                return Ok(End::OutOfSteps);
            }
            *steps_left -= 1;
            if !self.step(system)? {
                return Ok(End::Flat);
            }
            if self.current.size < self.best.size {
                self.best.clone_from(&self.current);
                progress(self.best.size);
            }
        }
        Ok(End::Reached)
    }

    /// The next direction, and its entry for the phantom unknown.
    fn direction(&mut self, system: &System, residual: &Array1<f64>) -> (Array1<f64>, f64) {
        let steepest = &system.inverse_metric * residual;
        let mut vector = steepest.clone();
        let mut phantom = 1.0;
        for earlier in self.earlier.iter().rev() {
            let overlap = vector.dot(&earlier.image);
            vector.scaled_add(-overlap, &earlier.vector);
            phantom -= overlap * earlier.phantom;
        }
        // Once the residual is mostly what rounding left along earlier directions, start afresh.
        if (vector.dot(residual) / steepest.dot(residual) - 1.0).abs() < MOST_DISTORTION {
            return (vector, phantom);
        }
        self.earlier.clear();
        (steepest, 1.0)
    }

    /// Plays one round. Returns whether the direction had a curvature to step by.
    fn step(&mut self, system: &mut System) -> Result<bool> {
        let residual = leading(&self.current.residual);
        let (mut vector, phantom) = self.direction(system, &residual);
        let product = system.times(&mut vector)?;
        let image = leading(&product.values);
        let curvature = vector.dot(&image);
        let plain = vector.dot(&((&system.squares + &system.penalties) * &vector));
        // Rounding a flat direction to `bits` gives it a curvature of that rounding's square.
        let rounded = system
            .precision
            .fixed_bits
            .map_or(0.0, |bits| 4f64.powi(2 - bits as i32));
        let least = match system.penalties.dot(&(&vector * &vector)) {
            // A ridge's own curvature is known exactly, however small it is.
            0.0 => plain * FLAT.max(rounded.min(FLAT.sqrt())),
            _ => 0.0,
        };
        let blur = product.error * (vector.dot(&vector) / vector.len() as f64).sqrt();
        if curvature.is_nan() || curvature <= least.max(blur) {
            return Ok(false);
        }
        let exact = vector.dot(&residual) / curvature;
        let step = match self.solver {
            // Barzilai and Borwein's step, which avoids the zigzag of steepest descent.
            Solver::Gd => self.last_exact.replace(exact).unwrap_or(exact),
            _ => exact,
        };
        let current = &mut self.current;
        vectorized(
            #[inline(always)]
            || {
                for (weight, &entry) in current.weights.iter_mut().zip(&vector) {
                    weight.add_scaled(entry.into(), step);
                }
                for (rest, &entry) in current.residual.iter_mut().zip(&product.values) {
                    rest.add_scaled(entry, -step);
                    *rest = rest.normalized();
                }
            },
        );
        current.size = system.size(&leading(&current.residual));
        current.drift = current.drift.hypot(step * system.error_size(&product));
        current.gain += (step * phantom).abs();
        if self.solver != Solver::Gd {
            // The first directions hold the large eigenvalues, so when room is short they stay.
            self.earlier.truncate(REMEMBERED_ENTRIES / vector.len());
            self.earlier.push(Direction {
                vector,
                phantom,
                image: image / curvature,
            });
        }
        Ok(true)
    }
}
