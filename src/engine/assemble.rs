//! From decoded residues or floats back to the user's units.

use ndarray::Array3;
use rayon::prelude::*;

use super::coding::Coding;
use super::collect::DecodedSet;
use super::encode::Source;
use crate::device::{Host, Ring};
use crate::error::Result;
use crate::field::{Prime, Remainders, Wide, times_power_of_two};
use crate::function::{Compiled, Part};

/// Reads the entries of one part of a result, for blocks in [−1, 1].
pub(super) struct Reader {
    /// In the field: how to rebuild an integer, from how many primes, and the exponent of its unit.
    exact: Option<(Remainders, usize, i64)>,
}

impl Reader {
    /// For a part whose integers have `width` bits, with `factors` fixed-point factors in a term.
    pub(super) fn new(coding: &Coding, part: Part, factors: usize, width: f64) -> Result<Self> {
        let primes: Vec<Prime> = coding
            .rings(width)?
            .into_iter()
            .filter_map(Ring::prime)
            .collect();
        let unit = part.lowest_bit - times_degree(coding.fixed.bits.into(), factors);
        let exact = (!primes.is_empty()).then(|| {
            (
                Remainders::new(&primes, -part.lowest_bit),
                primes.len(),
                unit,
            )
        });
        Ok(Self { exact })
    }

    /// Entry `index`, times `2^exponent`. `lanes` has the part in each ring.
    pub(super) fn entry(
        &self,
        lanes: &[&Host],
        index: usize,
        exponent: i64,
        digits: &mut Vec<i16>,
    ) -> Wide {
        let Some((remainders, primes, unit)) = &self.exact else {
            let value = match lanes[0].width() {
                4 => lanes[0].values::<f32>()[index].into(),
                _ => lanes[0].values::<f64>()[index],
            };
            return times_power_of_two(value, exponent).into();
        };
        digits.clear();
        digits.extend(
            lanes[..*primes]
                .iter()
                .map(|lane| lane.values::<i16>()[index]),
        );
        let (value, shift) = remainders.rebuild(digits);
        value.times_power_of_two(shift + unit + exponent)
    }
}

/// An exponent times a degree. Past the cap, any power of two but 1 has left the floats anyway.
fn times_degree(exponent: i64, degree: usize) -> i64 {
    exponent * degree.min(1 << 32) as i64
}

/// The Euclidean norm, also of values whose squares are no floats.
fn norm(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let largest = values
        .clone()
        .fold(0.0, |largest: f64, value| largest.max(value.abs()));
    match largest.is_normal() {
        true => {
            largest
                * values
                    .map(|value| (value / largest).powi(2))
                    .sum::<f64>()
                    .sqrt()
        }
        false => largest,
    }
}

/// The function of every block, and its estimated relative error: that of the worst block for an
/// exact decode, and that of all together for an approximate one.
pub(super) fn assemble(
    coding: &Coding,
    source: &Source,
    compiled: &Compiled,
    lanes: &[Vec<DecodedSet>],
) -> Result<(Array3<f64>, f64)> {
    let (rows, columns) = compiled.shape;
    let reader = |&part: &Part| Reader::new(coding, part, part.degree, part.width());
    let readers = compiled
        .parts
        .iter()
        .map(reader)
        .collect::<Result<Vec<_>>>()?;
    let places = coding
        .codes
        .iter()
        .enumerate()
        .flat_map(|(set, code)| (0..code.blocks).map(move |at| (set, at)));
    let mut values = Array3::zeros((coding.blocks(), rows, columns));
    let (mut errors, mut sizes) = (Vec::new(), Vec::new());

    for ((mut block, table), (set, at)) in values.outer_iter_mut().zip(&source.tables).zip(places) {
        // Unless columns have scales of their own, all are alike, and any will do.
        let scale =
            |column: usize| i64::from(table.scales[column.min(table.scales.len() - 1)].exponent);
        let exponent = |part: &Part, row, column| match compiled.is_gram {
            true => scale(row) + scale(column),
            false => times_degree(scale(column), part.degree),
        };
        let in_rings = |output: usize| {
            lanes
                .iter()
                .map(|sets| sets[set][output][at].value.host())
                .collect()
        };
        let parts = (0..readers.len())
            .map(in_rings)
            .collect::<Result<Vec<Vec<_>>>>()?;
        let fill = |digits: &mut Vec<i16>, (index, value): (usize, &mut f64)| {
            let (row, column) = (index / columns, index % columns);
            let index = if compiled.is_gram && column > row {
                column * columns + row
            } else {
                index
            };
            let mut terms = (0..parts.len()).map(|output| {
                readers[output].entry(
                    &parts[output],
                    index,
                    exponent(&compiled.parts[output], row, column),
                    digits,
                )
            });
            let first = terms.next().unwrap_or_default();
            *value = match parts.len() {
                1 => first.leading(),
                _ => terms.fold(first, Wide::plus).to_f64(),
            };
        };
        if let Some(entries) = block.as_slice_mut() {
            entries
                .par_iter_mut()
                .enumerate()
                .with_min_len(4096)
                .for_each_init(Vec::new, fill);
        }
        if coding.float_ring().is_none() {
            continue;
        }
        // Each part's error is taken to be spread evenly over the entries that were computed.
        let computed = if compiled.is_gram {
            rows * (rows + 1) / 2
        } else {
            rows * columns
        };
        let part_error = |(part, decoded): (&Part, &Vec<super::collect::Decoded>)| {
            let each = decoded[at].error / (computed as f64).sqrt();
            let distinct_rows = if compiled.is_gram { rows } else { 1 };
            let scaled = |index: usize| {
                times_power_of_two(each, exponent(part, index / columns, index % columns))
            };
            norm((0..distinct_rows * columns).map(scaled)) * ((rows / distinct_rows) as f64).sqrt()
        };
        errors.push(norm(
            compiled.parts.iter().zip(&lanes[0][set]).map(part_error),
        ));
        sizes.push(norm(block.iter().copied()));
    }
    let relative = |error: f64, size: f64| if error == 0.0 { 0.0 } else { error / size };
    let estimate = match coding.approximation {
        Some(_) => relative(norm(errors.into_iter()), norm(sizes.into_iter())),
        None => errors
            .into_iter()
            .zip(sizes)
            .map(|(error, size)| relative(error, size))
            .fold(0.0, f64::max),
    };
    Ok((values, estimate))
}
