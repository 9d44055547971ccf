//! The rows of a regression, from the user's arrays to the tables that the workers sum.
//!
//! - [`Rows`] borrows the user's arrays, and a [`RowBatch`] reads them as one table `[1 X Y]`: a
//!   column of ones, the features and the targets.
//! - A [`RowStream`] is a sequence of batches that can be passed through again. Rows in memory are
//!   a stream of one batch.
//! - A [`RowChange`] alters each row of a batch as it is read. Weights and the scores of robust
//!   errors are such changes.
//!
//! A model that reweights its rows between passes, such as a generalized linear model, is a
//! [`RowStream`] that wraps another, and gives each batch the weights and targets that follow from
//! the current coefficients. Ranges, moments, the normal solver and robust errors take any stream.

mod batch;
mod change;
mod ranges;
mod stream;

use std::sync::Arc;

use ndarray::{ArrayView1, ArrayView2, Axis};

pub(super) use self::batch::{RowBatch, column_sums};
pub(super) use self::change::RowChange;
pub(super) use self::ranges::ColumnRanges;
pub use self::stream::TakeRows;
pub(super) use self::stream::{ReaderStream, RowStream};
use crate::input::{Float, RowSource};

/// A borrowed matrix of `f32` or `f64`.
type FloatMatrix<'a> = Arc<dyn RowSource + Send + 'a>;

/// A borrowed vector with a value for each row.
///
/// It is read through a closure because an `ArrayView1` is invariant in its lifetime, and would tie
/// all arrays of [`Rows`] to exactly the same one.
#[derive(Clone)]
struct RowValues<'a, T> {
    len: usize,
    at: Arc<dyn Fn(usize) -> T + Send + Sync + 'a>,
}

impl<'a, T: Copy + Sync> RowValues<'a, T> {
    fn new<'v: 'a>(values: ArrayView1<'v, T>) -> Self {
        Self {
            len: values.len(),
            at: Arc::new(move |row| values[row]),
        }
    }

    fn iter(&self) -> impl Iterator<Item = T> {
        (0..self.len).map(&*self.at)
    }
}

/// The rows of a fit: features, one or several targets, and optionally weights and clusters.
///
/// The arrays may have any strides, and are not copied. The type of `x` sets the default precision.
///
/// ```
/// use apcc::{Engine, LinearRegression, Rows};
/// use ndarray::array;
///
/// let x = array![[0.0], [1.0], [2.0]];
/// let y = array![[1.0, 0.0], [3.0, -1.0], [99.0, 99.0]];
/// let weights = array![1.0, 4.0, 0.0];
/// let rows = Rows::with_targets(x.view(), y.view()).weights(weights.view());
/// let models = LinearRegression::new().fit_rows(&Engine::builder().build()?, &rows)?;
/// assert_eq!([models[0].coefficients(), models[1].coefficients()], [[2.0], [-1.0]]);
/// # Ok::<(), apcc::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Rows<'a> {
    x: FloatMatrix<'a>,
    /// The same values as `x`, for a wide fit, which reads them by columns.
    x_transposed: FloatMatrix<'a>,
    y: FloatMatrix<'a>,
    weights: Option<RowValues<'a, f64>>,
    clusters: Option<RowValues<'a, u64>>,
}

impl<'a> Rows<'a> {
    /// Takes the features `x` and one target `y`.
    pub fn new<'x: 'a, 'y: 'a, X: Float, Y: Float>(
        x: ArrayView2<'x, X>,
        y: ArrayView1<'y, Y>,
    ) -> Self {
        Self::with_targets(x, y.insert_axis(Axis(1)))
    }

    /// Takes the features `x`, and a column of `y` for each target.
    pub fn with_targets<'x: 'a, 'y: 'a, X: Float, Y: Float>(
        x: ArrayView2<'x, X>,
        y: ArrayView2<'y, Y>,
    ) -> Self {
        Self {
            x: Arc::new(x),
            x_transposed: Arc::new(x.reversed_axes()),
            y: Arc::new(y),
            weights: None,
            clusters: None,
        }
    }

    /// Sets a factor for each row's squared residual, as in R's `lm`. A row of weight 0 is left
    /// out.
    pub fn weights<'v: 'a>(mut self, weights: ArrayView1<'v, f64>) -> Self {
        self.weights = Some(RowValues::new(weights));
        self
    }

    /// Labels each row with the number of its cluster, for [clustered
    /// errors](crate::StandardErrors::Clustered).
    pub fn clusters<'v: 'a>(mut self, clusters: ArrayView1<'v, u64>) -> Self {
        self.clusters = Some(RowValues::new(clusters));
        self
    }
}

impl std::fmt::Debug for Rows<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Rows")
            .field("x", &self.x.shape())
            .field("y", &self.y.shape())
            .finish_non_exhaustive()
    }
}
