//! Chooses the ridge that minimizes the error of generalized cross-validation, RSS / (n − df)².
//!
//! Along a principal direction of the centred features with eigenvalue d, a ridge λ leaves the
//! fraction s = λ / (d + λ) of the target unexplained, and adds s to the residual degrees of
//! freedom n − df. So after one singular value decomposition, each λ costs only a sum over the
//! eigenvalues.

use faer::{Mat, MatRef};

use crate::error::{Error, Result};

/// The search tries ten ridges in each decade to bracket the local minima, and then bisects each
/// bracket. Each term of the error changes over a decade or more, so this grid is fine beside it.
const LOG_GRID_STEP: f64 = std::f64::consts::LN_10 / 10.0;
/// The search ends this factor beyond the eigenvalues. There a ridge changes the fit by only 10⁻⁸,
/// or leaves only 10⁻⁸ of it.
const SEARCH_MARGIN: f64 = 1e8;

/// The eigenvalues of a Gram matrix, in falling order, and their eigenvectors.
pub(super) struct Spectrum {
    eigenvalues: Vec<f64>,
    /// The eigenvectors, one in each column.
    directions: Mat<f64>,
}

/// The residuals of the least-squares fit without a ridge.
#[derive(Clone, Copy)]
pub(super) struct Residuals {
    /// The residual sum of squares.
    pub squares: f64,
    /// The residual degrees of freedom: the rows minus the rank.
    pub freedom: usize,
}

impl Spectrum {
    /// Finds the `rank` greatest eigenvalues of `factor · factorᵀ`. Working from the factor keeps
    /// twice as many of their digits as working from the product would.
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

    /// Returns the coordinates of `target` along the eigenvectors.
    pub(super) fn coordinates(&self, target: &[f64]) -> Vec<f64> {
        let dot =
            |direction: faer::ColRef<f64>| direction.iter().zip(target).map(|(a, b)| a * b).sum();
        self.directions.col_iter().map(dot).collect()
    }

    /// Returns the best ridge for a target with these `coordinates`. It is never 0.
    pub(super) fn best_ridge(&self, coordinates: &[f64], residuals: Residuals) -> f64 {
        // Without an eigenvalue all ridges give the same fit, so any positive one will do.
        let (Some(greatest), Some(least)) = (self.eigenvalues.first(), self.eigenvalues.last())
        else {
            return 1.0;
        };
        let at = |log_ridge: f64| self.criterion(log_ridge.exp(), coordinates, residuals);
        // With more rows than the rank, the best ridge falls with the noise, down to the data's
        // rounding.
        let lower_margin = if residuals.freedom > 0 {
            SEARCH_MARGIN.powi(2)
        } else {
            SEARCH_MARGIN
        };
        let first = (least / lower_margin).ln();
        let last = (greatest * SEARCH_MARGIN).ln();
        let steps = ((last - first) / LOG_GRID_STEP).ceil() as usize;
        let grid: Vec<_> = (0..=steps)
            .map(|step| first + step as f64 * LOG_GRID_STEP)
            .collect();
        let is_falling: Vec<_> = grid.iter().map(|&point| at(point).slope < 0.0).collect();
        let local_minimum = |step: usize| {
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
        let minima = (0..steps).filter(|&step| is_falling[step] && !is_falling[step + 1]);
        let candidates = [first, last].into_iter().chain(minima.map(local_minimum));
        let best = candidates.min_by(|&a, &b| at(a).error.total_cmp(&at(b).error));
        best.unwrap_or(first).exp()
    }

    /// Evaluates the cross-validation error and its slope at one ridge.
    fn criterion(&self, ridge: f64, coordinates: &[f64], residuals: Residuals) -> Criterion {
        let mut squares = residuals.squares;
        let mut freedom = residuals.freedom as f64;
        let mut squares_slope = 0.0;
        let mut freedom_slope = 0.0;
        for (eigenvalue, coordinate) in self.eigenvalues.iter().zip(coordinates) {
            let unexplained = ridge / (eigenvalue + ridge);
            let explained = eigenvalue / (eigenvalue + ridge);
            squares += (unexplained * coordinate).powi(2);
            squares_slope += (unexplained * coordinate).powi(2) * explained;
            freedom += unexplained;
            freedom_slope += unexplained * explained;
        }
        Criterion {
            error: squares / (freedom * freedom),
            slope: squares_slope * freedom - freedom_slope * squares,
        }
    }
}

/// The cross-validation error at one ridge.
struct Criterion {
    error: f64,
    /// A number with the sign of the error's derivative. Near a minimum the error is flat, so the
    /// zero of this locates it to more digits.
    slope: f64,
}

/// Converts a ridge that was found for columns divided by `2^exponent` to the user's units.
pub(super) fn ridge_in_user_units(ridge: f64, exponent: i64) -> Result<f64> {
    let ridge = crate::field::times_power_of_two(ridge, 2 * exponent);
    ridge
        .is_normal()
        .then_some(ridge)
        .ok_or(Error::overflow("the best ridge, or its inverse,", "f64"))
}
