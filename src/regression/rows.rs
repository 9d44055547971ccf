//! The user's arrays, and the table `[1 X Y]` that they make without a copy.

use std::sync::Arc;

use ndarray::{ArrayView1, ArrayView2, Axis};
use rayon::prelude::*;

use super::rounds::Summands;
use crate::error::{Error, Result};
use crate::field::{exponent_above, times_power_of_two};
use crate::input::{Column, Float, NotFinite, Scale, Scaled, Table, column_ranges};

/// An array of either float type.
type Cells<'a> = Arc<dyn Table + Send + 'a>;

/// A value for each row. A view itself would tie all arrays of [`Rows`] to the very same lifetime.
#[derive(Clone)]
struct List<'a, T> {
    len: usize,
    at: Arc<dyn Fn(usize) -> T + Send + Sync + 'a>,
}

impl<'a, T: Copy + Sync> List<'a, T> {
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

/// Rows to fit: features, one target or several, and maybe weights and clusters.
///
/// The arrays may have any strides, and are not copied. The type of `x` sets the default precision.
///
/// ```
/// use apcc::{Engine, LinearRegression, Rows};
/// use ndarray::array;
///
/// let (x, y) = (array![[0.0], [1.0], [2.0]], array![[1.0, 0.0], [3.0, -1.0], [99.0, 99.0]]);
/// let weights = array![1.0, 4.0, 0.0];
/// let rows = Rows::with_targets(x.view(), y.view()).weights(weights.view());
/// let models = LinearRegression::new().fit_rows(&Engine::builder().build()?, &rows)?;
/// assert_eq!([models[0].coefficients(), models[1].coefficients()], [[2.0], [-1.0]]);
/// # Ok::<(), apcc::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Rows<'a> {
    x: Cells<'a>,
    transposed: Cells<'a>,
    y: Cells<'a>,
    weights: Option<List<'a, f64>>,
    clusters: Option<List<'a, u64>>,
}

impl<'a> Rows<'a> {
    /// Features, and one target.
    pub fn new<'x: 'a, 'y: 'a, X: Float, Y: Float>(
        x: ArrayView2<'x, X>,
        y: ArrayView1<'y, Y>,
    ) -> Self {
        Self::with_targets(x, y.insert_axis(Axis(1)))
    }

    /// Features, and a column of `y` for each target.
    pub fn with_targets<'x: 'a, 'y: 'a, X: Float, Y: Float>(
        x: ArrayView2<'x, X>,
        y: ArrayView2<'y, Y>,
    ) -> Self {
        Self {
            x: Arc::new(x),
            transposed: Arc::new(x.reversed_axes()),
            y: Arc::new(y),
            weights: None,
            clusters: None,
        }
    }

    /// A factor for each row's squared residual, as in R's `lm`. A row of weight 0 is left out.
    pub fn weights<'v: 'a>(mut self, weights: ArrayView1<'v, f64>) -> Self {
        self.weights = Some(List::new(weights));
        self
    }

    /// For [clustered errors](crate::StandardErrors::Clustered), a number for each row's cluster.
    pub fn clusters<'v: 'a>(mut self, clusters: ArrayView1<'v, u64>) -> Self {
        self.clusters = Some(List::new(clusters));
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

/// `[1 X Y]`, of the rows whose weight is not 0. Reading it applies no weights.
pub(super) struct Augmented<'a> {
    given: &'a Rows<'a>,
    /// The places of the rows among those given, unless all are kept.
    kept: Option<Vec<usize>>,
    /// The rows of earlier batches, so that a message can name a row of the whole table.
    first_row: usize,
    pub features: usize,
    pub targets: usize,
}

impl Table for Augmented<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.rows(), self.width())
    }

    fn bits(&self) -> u32 {
        self.given.x.bits()
    }

    fn read(&self, row: usize, out: &mut [f64]) {
        let (features, targets) = out.split_at_mut(1 + self.features);
        self.read_features(row, features);
        self.given.y.read(self.place(row), targets);
    }
}

impl<'a> Augmented<'a> {
    pub(super) fn new(given: &'a Rows<'a>, first_row: usize) -> Result<Self> {
        let (rows, features) = given.x.shape();
        let (labelled, targets) = given.y.shape();
        let lengths = [
            ("the length of y, which must be that of x", Some(labelled)),
            (
                "the number of weights",
                given.weights.as_ref().map(|it| it.len),
            ),
            (
                "the rows with a cluster",
                given.clusters.as_ref().map(|it| it.len),
            ),
        ];
        for (what, length) in lengths {
            Error::check_size(what, rows, length.unwrap_or(rows))?;
        }
        let mut kept = None;
        if let Some(weights) = &given.weights {
            let is_valid = |weight: f64| weight >= 0.0 && weight.is_finite();
            if let Some(row) = weights.iter().position(|weight| !is_valid(weight)) {
                return Err(Error::InvalidWeight {
                    row: first_row + row,
                    value: (weights.at)(row),
                });
            }
            if weights.iter().any(|weight| weight == 0.0) {
                kept = Some((0..rows).filter(|&row| (weights.at)(row) > 0.0).collect());
            }
        }
        Ok(Self {
            given,
            kept,
            first_row,
            features,
            targets,
        })
    }

    pub(super) fn rows(&self) -> usize {
        self.kept.as_ref().map_or(self.given_rows(), Vec::len)
    }

    /// With those of weight 0.
    pub(super) fn given_rows(&self) -> usize {
        self.given.x.shape().0
    }

    pub(super) fn width(&self) -> usize {
        1 + self.features + self.targets
    }

    fn place(&self, row: usize) -> usize {
        self.kept.as_ref().map_or(row, |kept| kept[row])
    }

    /// The number by which the user knows a row.
    pub(super) fn row_number(&self, row: usize) -> usize {
        self.first_row + self.place(row)
    }

    /// A row of `[1 X]`.
    pub(super) fn read_features(&self, row: usize, out: &mut [f64]) {
        out[0] = 1.0;
        self.given.x.read(self.place(row), &mut out[1..]);
    }

    /// A column of `X`.
    pub(super) fn read_column(&self, feature: usize, out: &mut [f64]) {
        let Some(kept) = &self.kept else {
            return self.given.transposed.read(feature, out);
        };
        let mut all = vec![0.0; self.given_rows()];
        self.given.transposed.read(feature, &mut all);
        for (slot, &place) in out.iter_mut().zip(kept) {
            *slot = all[place];
        }
    }

    pub(super) fn weight(&self, row: usize) -> f64 {
        let weights = self.given.weights.as_ref();
        weights.map_or(1.0, |weights| (weights.at)(self.place(row)))
    }

    /// Weighted least squares is plain least squares on rows that are multiplied by this. It is
    /// the root of the weight, over the power of two that brings all roots into (0, 1].
    pub(super) fn root(&self, row: usize, ranges: &ColumnRanges) -> f64 {
        times_power_of_two(self.weight(row).sqrt(), -ranges.root_exponent())
    }

    pub(super) fn has_clusters(&self) -> bool {
        self.given.clusters.is_some()
    }

    pub(super) fn cluster(&self, row: usize) -> Option<u64> {
        Some((self.given.clusters.as_ref()?.at)(self.place(row)))
    }

    /// Where the values lie. There must be a row.
    pub(super) fn ranges(&self) -> Result<ColumnRanges> {
        let columns = column_ranges(&self).map_err(|NotFinite { row, column, value }| {
            let row = self.row_number(row);
            let (array, index) = match column.checked_sub(1 + self.features) {
                None => ("x", vec![row, column - 1]),
                Some(_) if self.targets == 1 => ("y", vec![row]),
                Some(target) => ("y", vec![row, target]),
            };
            Error::NotFinite {
                array,
                index,
                value,
            }
        })?;
        let heaviest = |weights: &List<f64>| weights.iter().fold(0.0, f64::max);
        Ok(ColumnRanges {
            rows: self.rows(),
            columns,
            heaviest: self.given.weights.as_ref().map(heaviest),
            input_bits: self.bits(),
        })
    }

    /// The table in the units of `scales`, with each row times its [`Self::root`].
    pub(super) fn scaled(&'a self, scales: &[Scale], ranges: &'a ColumnRanges) -> Summands<'a> {
        let summands = |table| Summands {
            table,
            input_bits: ranges.input_bits,
            has_ones: ranges.heaviest.is_none(),
        };
        if ranges.heaviest.is_none() {
            return summands(Scaled::new(self, scales));
        }
        let weighted = Weighted {
            design: self,
            ranges,
            centres: scales.iter().map(|scale| scale.centre).collect(),
        };
        let about_zero = |&scale: &Scale| Scale {
            centre: 0.0,
            ..scale
        };
        let scales: Vec<_> = scales.iter().map(about_zero).collect();
        summands(Scaled::new(weighted, &scales))
    }

    /// The weighted mean of each column, less its centre.
    pub(super) fn mean_offsets(&self, scales: &[Scale], ranges: &ColumnRanges) -> Vec<f64> {
        let total: f64 = (0..self.rows())
            .map(|row| self.root(row, ranges).powi(2))
            .sum();
        column_sums((self.rows(), self.width()), |row, values| {
            self.read(row, values);
            let part = self.root(row, ranges).powi(2) / total;
            for (value, scale) in values.iter_mut().zip(scales) {
                *value = (*value - scale.centre) * part;
            }
        })
    }
}

/// The sum of the rows that `read` makes, in an order that does not depend on the threads.
pub(super) fn column_sums(
    (rows, columns): (usize, usize),
    read: impl Fn(usize, &mut [f64]) + Sync,
) -> Vec<f64> {
    /// Enough to keep many cores busy, and few enough that their sums take no room.
    const BANDS: usize = 32;
    let add = |sums: &mut [f64], terms: &[f64]| {
        (sums.iter_mut().zip(terms)).for_each(|(sum, term)| *sum += term)
    };
    let of_band = |band: usize| {
        let mut sums = vec![0.0; columns];
        let mut values = vec![0.0; columns];
        for row in band * rows / BANDS..(band + 1) * rows / BANDS {
            read(row, &mut values);
            add(&mut sums, &values);
        }
        sums
    };
    let bands: Vec<_> = (0..BANDS).into_par_iter().map(of_band).collect();
    let mut sums = vec![0.0; columns];
    bands.iter().for_each(|band| add(&mut sums, band));
    sums
}

/// Counted from 1. Of fewer values the least, and of none 0.
pub(super) fn nth_largest(values: &[f64], n: usize) -> f64 {
    let mut values = values.to_vec();
    match n.min(values.len()).checked_sub(1) {
        Some(at) => *values.select_nth_unstable_by(at, |a, b| b.total_cmp(a)).1,
        None => 0.0,
    }
}

/// Centres first and weighs then, so that an offset costs the product no digits.
struct Weighted<'a> {
    design: &'a Augmented<'a>,
    ranges: &'a ColumnRanges,
    centres: Vec<f64>,
}

impl Table for Weighted<'_> {
    fn shape(&self) -> (usize, usize) {
        self.design.shape()
    }

    fn bits(&self) -> u32 {
        self.design.bits()
    }

    fn read(&self, row: usize, out: &mut [f64]) {
        self.design.read(row, out);
        let root = self.design.root(row, self.ranges);
        for (value, centre) in out.iter_mut().zip(&self.centres) {
            *value = (*value - centre) * root;
        }
    }
}

/// What one pass over `[1 X Y]` tells: enough to choose its scales.
#[derive(Clone)]
pub(super) struct ColumnRanges {
    pub rows: usize,
    pub columns: Vec<Column>,
    /// The greatest weight, if there are weights.
    pub heaviest: Option<f64>,
    /// The significant bits of the type of `x`.
    pub input_bits: u32,
}

impl ColumnRanges {
    pub(super) fn root_exponent(&self) -> i64 {
        exponent_above(self.heaviest.unwrap_or(1.0).sqrt()).into()
    }

    /// The ones stay as they are, and each other column gets the scale that `choose` gives it.
    pub(super) fn scales(&self, choose: impl Fn(&Column) -> Scale) -> Vec<Scale> {
        let others = self.columns[1..].iter().map(choose);
        std::iter::once(Scale::IDENTITY).chain(others).collect()
    }

    /// Scales about the columns' means if `centred`, and else about zero.
    pub(super) fn plain_scales(&self, centred: bool) -> Vec<Scale> {
        self.scales(|column| column.around(if centred { column.mean } else { 0.0 }))
    }

    /// Takes in more rows of the same columns.
    pub(super) fn extend(&mut self, more: &Self) {
        self.rows += more.rows;
        let part = more.rows as f64 / self.rows as f64;
        for (column, more) in self.columns.iter_mut().zip(&more.columns) {
            column.least = column.least.min(more.least);
            column.greatest = column.greatest.max(more.greatest);
            let mean = column.mean * (1.0 - part) + more.mean * part;
            column.mean = mean.clamp(column.least, column.greatest);
        }
        if self.heaviest.is_some() || more.heaviest.is_some() {
            self.heaviest = Some((self.heaviest.unwrap_or(1.0)).max(more.heaviest.unwrap_or(1.0)));
        }
        self.input_bits = self.input_bits.min(more.input_bits);
    }
}
