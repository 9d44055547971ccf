//! A table with its scales, and the blocks that are read from it.

use serde::{Deserialize, Serialize};

use super::exponents::{OF_ZERO, exponent_of, narrowed};
use super::ranges::Scale;
use super::table::Table;
use crate::device::{Shape, Units};
use crate::layout::Window;
use crate::simd::vectorized;

/// Which of an input's scales show in the result.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
pub(crate) enum Reach {
    /// All columns of a block have the same, which scales the whole result.
    #[default]
    Whole,
    /// Those of the rows scale the result's rows. Any of the columns cancel against another input's.
    Rows,
    /// Those of the columns scale the result's columns.
    Columns,
    /// Each entry has its own, which is read off the entry itself.
    Entries,
}

/// A value is `centre + unit · 2^(row's exponent + column's exponent)`. An empty list means zeros.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Scales {
    pub reach: Reach,
    pub rows: Vec<i16>,
    /// One for each column, and then again for each further one of the user's blocks.
    pub columns: Vec<i16>,
    pub centres: Vec<f64>,
}

/// A table, read in units of its scales.
pub(crate) struct Scaled<'a> {
    pub table: Box<dyn Table + Send + 'a>,
    pub scales: Scales,
    /// If it is not scaled, the largest magnitude in each column, for float masks to cover.
    pub magnitudes: Vec<f64>,
}

impl<'a> Scaled<'a> {
    pub(crate) fn with(table: impl Table + Send + 'a, scales: Scales) -> Self {
        Self {
            table: Box::new(table),
            scales,
            magnitudes: Vec::new(),
        }
    }

    /// With a centre and a scale for each column.
    pub(crate) fn new(table: impl Table + Send + 'a, columns: &[Scale]) -> Self {
        let scales = Scales {
            reach: Reach::Columns,
            rows: Vec::new(),
            columns: columns.iter().map(|it| narrowed(it.exponent)).collect(),
            centres: columns.iter().map(|it| it.centre).collect(),
        };
        Self::with(table, scales)
    }

    pub(crate) fn shape(&self) -> Shape {
        self.table.shape()
    }

    /// All of it, if it is not several of the user's blocks.
    pub(crate) fn whole(&self) -> Block<'_> {
        self.block(Window::whole(self.shape()))
    }

    pub(crate) fn block(&self, window: Window) -> Block<'_> {
        let (rows, width) = self.shape();
        let all = &self.scales.columns;
        let mut columns = match all.len() / width {
            0 => vec![0; window.columns.len()],
            segments => {
                let first = window.rows.start / (rows / segments) * width;
                all[first..][window.columns.clone()].to_vec()
            }
        };
        let factors =
            [0, 1].map(|half| columns.iter().map(|&it| factors(it.into())[half]).collect());
        let centres = match self.scales.centres.get(window.columns.clone()) {
            Some(centres) => centres.to_vec(),
            None => vec![0.0; columns.len()],
        };
        columns.resize(window.shape.1, OF_ZERO);
        Block {
            input: self,
            window,
            columns,
            centres,
            factors,
        }
    }
}

/// Two floats whose product is `2^-exponent`, which itself may be no float.
#[inline(always)]
fn factors(exponent: i32) -> [f64; 2] {
    // Beyond this the value is zero, or becomes zero either way.
    let exponent = exponent.clamp(-2044, 2044);
    let power = |exponent: i32| f64::from_bits(((1023 - exponent) as u64) << 52);
    [power(exponent >> 1), power(exponent - (exponent >> 1))]
}

/// A window of a scaled table.
pub(crate) struct Block<'a> {
    input: &'a Scaled<'a>,
    pub window: Window,
    /// The exponent of each column, with the padding's.
    pub columns: Vec<i16>,
    centres: Vec<f64>,
    /// What divides each column by its scale.
    factors: [Vec<f64>; 2],
}

impl Block<'_> {
    pub(crate) fn reach(&self) -> Reach {
        self.input.scales.reach
    }

    /// The exponent of a row, or of the padding.
    pub(crate) fn row_exponent(&self, row: usize) -> i16 {
        let rows = &self.input.scales.rows;
        match row < self.window.rows.len() {
            true => rows.get(self.window.rows.start + row).copied().unwrap_or(0),
            false => OF_ZERO,
        }
    }

    /// The exponent of each entry, row by row, where each has its own.
    pub(crate) fn entry_exponents(&self) -> Vec<i16> {
        let (rows, columns) = self.window.shape;
        let mut exponents = Vec::with_capacity(rows * columns);
        let mut values = vec![0.0; columns];
        for row in 0..rows {
            self.read_values(row, &mut values);
            exponents.extend(values.iter().map(|&value| narrowed(exponent_of(value))));
        }
        exponents
    }

    /// Fills `out` with one row in the user's units, and gives the part that is no padding.
    #[inline(always)]
    pub(crate) fn read_values<'o>(&self, row: usize, out: &'o mut [f64]) -> &'o mut [f64] {
        let Window { rows, columns, .. } = &self.window;
        let width = if row < rows.len() { columns.len() } else { 0 };
        let (values, padding) = out.split_at_mut(width);
        padding.fill(0.0);
        if width > 0 {
            (self.input.table).read_from(rows.start + row, columns.start, values);
        }
        values
    }

    /// Turns the values of a row into units.
    #[inline(always)]
    pub(crate) fn scale(&self, row: usize, values: &mut [f64]) {
        let divide = |value: &mut f64, exponent: i32| {
            let [first, second] = factors(exponent);
            *value = *value * first * second;
        };
        if self.reach() == Reach::Entries {
            (values.iter_mut()).for_each(|value| divide(value, exponent_of(*value)));
        } else if self.input.scales.rows.is_empty() {
            let factors = self.factors[0].iter().zip(&self.factors[1]);
            for ((value, centre), (first, second)) in
                values.iter_mut().zip(&self.centres).zip(factors)
            {
                *value = (*value - centre) * first * second;
            }
        } else {
            let own = i32::from(self.row_exponent(row));
            for (value, &column) in values.iter_mut().zip(&self.columns) {
                divide(value, own + i32::from(column));
            }
        }
    }
}

impl Units for Block<'_> {
    fn shape(&self) -> Shape {
        self.window.shape
    }

    fn read(&self, first: usize, out: &mut [f64]) {
        vectorized(
            #[inline(always)]
            || {
                for (row, out) in (first..).zip(out.chunks_exact_mut(self.window.shape.1)) {
                    self.scale(row, self.read_values(row, out));
                }
            },
        );
    }
}
