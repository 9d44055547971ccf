//! The ridge of least generalized cross-validation error, RSS / (n − df)².
//!
//! Along a principal direction of the centred features, with eigenvalue d, a ridge λ leaves the part
//! s = λ / (d + λ) of the target unexplained, and gives back s degrees of freedom. So after one
//! singular value decomposition, each λ costs a sum.

use faer::{Mat, MatRef};

use crate::error::{Error, Result};

/// The search looks at ten ridges a decade for the valleys, and then bisects each.
const STEP: f64 = std::f64::consts::LN_10 / 10.0;
/// This far outside the eigenvalues, a ridge changes the fit by 10⁻⁸ or leaves 10⁻⁸ of it.
const MARGIN: f64 = 1e8;

/// The principal directions of a matrix.
pub(super) struct Spectrum {
    eigenvalues: Vec<f64>,
    /// A column for each eigenvalue.
    directions: Mat<f64>,
}

/// What least squares leaves, without a ridge.
#[derive(Clone, Copy)]
pub(super) struct Unexplained {
    pub squares: f64,
    /// The rows, less the rank.
    pub freedom: usize,
}

impl Spectrum {
    /// The `rank` greatest eigenvalues of `factor · factorᵀ`. Working from the factor keeps twice
    /// as many of their digits.
    pub(super) fn of(factor: MatRef<f64>, rank: usize) -> Result<Self> {
        if rank == 0 {
            return Ok(Self {
                eigenvalues: Vec::new(),
                directions: Mat::zeros(factor.nrows(), 0),
            });
        }
        let svd = factor.thin_svd().map_err(|_| {
            let remedy = "the columns' singular values were not found; give the ridge as a number";
            Error::setting("ridge", "auto", remedy)
        })?;
        // The floor keeps the search finite where columns differ by more than floats span.
        let eigenvalue = |at: usize| svd.S()[at].powi(2).max(1e-200);
        Ok(Self {
            eigenvalues: (0..rank).map(eigenvalue).collect(),
            directions: svd.U().subcols(0, rank).to_owned(),
        })
    }

    /// The coordinates of `target` along the directions.
    pub(super) fn coordinates(&self, target: &[f64]) -> Vec<f64> {
        let dot =
            |direction: faer::ColRef<f64>| direction.iter().zip(target).map(|(a, b)| a * b).sum();
        self.directions.col_iter().map(dot).collect()
    }

    /// The best ridge for a target with these `coordinates`. It is never 0.
    pub(super) fn best_ridge(&self, coordinates: &[f64], rest: Unexplained) -> f64 {
        let (Some(greatest), Some(least)) = (self.eigenvalues.first(), self.eigenvalues.last())
        else {
            return 1.0;
        };
        let at = |log_ridge: f64| self.criterion(log_ridge.exp(), coordinates, rest);
        // With rows to spare, the best ridge falls with the noise, down to the data's rounding.
        let below = if rest.freedom > 0 {
            MARGIN.powi(2)
        } else {
            MARGIN
        };
        let first = (least / below).ln();
        let last = (greatest * MARGIN).ln();
        let steps = ((last - first) / STEP).ceil() as usize;
        let grid: Vec<_> = (0..=steps).map(|step| first + step as f64 * STEP).collect();
        let falls: Vec<_> = grid.iter().map(|&point| at(point).slope < 0.0).collect();
        let valley = |step: usize| {
            let mut low = grid[step];
            let mut high = grid[step + 1];
            for _ in 0..f64::MANTISSA_DIGITS {
                let middle = f64::midpoint(low, high);
                match at(middle).slope < 0.0 {
                    true => low = middle,
                    false => high = middle,
                }
            }
            high
        };
        let valleys = (0..steps).filter(|&step| falls[step] && !falls[step + 1]);
        let candidates = [first, last].into_iter().chain(valleys.map(valley));
        let best = candidates.min_by(|&a, &b| at(a).error.total_cmp(&at(b).error));
        best.unwrap_or(first).exp()
    }

    fn criterion(&self, ridge: f64, coordinates: &[f64], rest: Unexplained) -> Criterion {
        let mut squares = rest.squares;
        let mut freedom = rest.freedom as f64;
        let mut squares_slope = 0.0;
        let mut freedom_slope = 0.0;
        for (eigenvalue, coordinate) in self.eigenvalues.iter().zip(coordinates) {
            let left = ridge / (eigenvalue + ridge);
            let kept = eigenvalue / (eigenvalue + ridge);
            squares += (left * coordinate).powi(2);
            squares_slope += (left * coordinate).powi(2) * kept;
            freedom += left;
            freedom_slope += left * kept;
        }
        Criterion {
            error: squares / (freedom * freedom),
            slope: squares_slope * freedom - freedom_slope * squares,
        }
    }
}

struct Criterion {
    error: f64,
    /// Of the sign of the error's derivative. Its zero is sharp where the error itself is flat.
    slope: f64,
}

/// A ridge that was found for columns over `2^exponent`, in the user's units.
pub(super) fn in_users_units(ridge: f64, exponent: i64) -> Result<f64> {
    let ridge = crate::field::times_power_of_two(ridge, 2 * exponent);
    ridge
        .is_normal()
        .then_some(ridge)
        .ok_or(Error::overflow("the best ridge, or its inverse,", "f64"))
}
