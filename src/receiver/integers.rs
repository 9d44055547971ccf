//! A matrix of exact integers, rebuilt from their residues modulo several primes.
//!
//! The Chinese remainder theorem turns the residues into mixed-radix *digits*, one for each prime.
//! Consecutive digits are read as a *group*, which fits an `i64`, and the groups make up the
//! integer. A *part* is the terms of a polynomial that have the same degrees, and each part has
//! such a matrix.

use std::sync::Arc;

use rayon::prelude::*;

use crate::device::{Host, Shape, Tensor};
use crate::error::Result;
use crate::field::{CrtBasis, LongFloat, times_power_of_two};
use crate::function::Part;
use crate::layout::Layout;

/// A thread turns so many entries into digits at a time, so that handing it the work costs little
/// beside doing it.
const ENTRIES_PER_THREAD: usize = 1 << 16;
/// Integers of fewer bits than this fit an `i128` with their sign and a bit to spare.
const MAX_I128_WIDTH: f64 = 126.0;

/// How the integers of one part are rebuilt.
pub(super) struct Reconstruction {
    basis: CrtBasis,
    /// For inputs in [−1, 1], an integer stands for itself times 2 to this power.
    unit: i64,
    /// Whether the integers fit an `i128`, which is several times quicker than a 200-bit
    /// [`LongFloat`].
    fits_i128: bool,
}

impl Reconstruction {
    /// Prepares the reconstruction of a part whose inputs have so many `bits` of fixed point.
    pub(super) fn new(layout: &Layout, part: &Part, bits: u32) -> Result<Self> {
        let width = layout.width(part);
        // The cast can't overflow, since so large a degree would need more primes than there are.
        let total_degree = part.degrees.iter().sum::<usize>() as i64;
        Ok(Self {
            basis: CrtBasis::new(&layout.primes_for(width)?, -part.lowest_bit),
            unit: part.lowest_bit - total_degree * i64::from(bits),
            fits_i128: width < MAX_I128_WIDTH,
        })
    }
}

/// The integers of one part, held as their digits.
pub(crate) struct Integers {
    reconstruction: Arc<Reconstruction>,
    /// For each prime, the matrix of that digit of every entry.
    digits: Vec<Host>,
}

impl Integers {
    /// Converts the residues in each of the layout's primes, which are on the host. A part whose
    /// integers are small needs only the first primes.
    pub(super) fn new(reconstruction: Arc<Reconstruction>, residues: Vec<Tensor>) -> Result<Self> {
        let needed = residues
            .into_iter()
            .take(reconstruction.basis.prime_count());
        let mut digits = needed.map(Tensor::into_host).collect::<Result<Vec<_>>>()?;
        let mut bands: Vec<Vec<&mut [i16]>> = Vec::new();
        for plane in &mut digits {
            let parts = plane.values_mut().chunks_mut(ENTRIES_PER_THREAD);
            bands.resize_with(parts.len(), Vec::new);
            (bands.iter_mut().zip(parts)).for_each(|(band, part)| band.push(part));
        }
        (bands.into_par_iter()).for_each(|mut band| reconstruction.basis.to_digits(&mut band));
        Ok(Self {
            reconstruction,
            digits,
        })
    }

    pub(super) fn shape(&self) -> Shape {
        self.digits[0].shape()
    }

    /// Returns the base of each group.
    pub(super) fn radices(&self) -> &[i64] {
        self.reconstruction.basis.radices()
    }

    /// Fills `out` with one group of the first integers of a row.
    pub(super) fn read_group(&self, group: usize, row: usize, out: &mut [i64]) {
        let plane = |prime: usize| self.digits[prime].values();
        (self.reconstruction.basis).group(plane, group, row * self.shape().1, out);
    }

    /// Returns the nearest float to one entry.
    pub(super) fn entry(&self, row: usize, column: usize) -> f64 {
        let Reconstruction { basis, unit, .. } = &*self.reconstruction;
        let (value, shift) = basis.to_long_float(|group| {
            let plane = |prime: usize| self.digits[prime].values();
            let mut out = [0];
            basis.group(plane, group, row * self.shape().1 + column, &mut out);
            out[0]
        });
        times_power_of_two(value.leading(), shift + unit)
    }

    /// Returns all groups of the first `count` integers of a row, indexed as `[group * count +
    /// column]`.
    fn groups(&self, row: usize, count: usize) -> Vec<i64> {
        let mut groups = vec![0; self.radices().len() * count];
        for (group, out) in groups.chunks_exact_mut(count.max(1)).enumerate() {
            self.read_group(group, row, out);
        }
        groups
    }

    /// Returns the first `count` entries of a row as long floats, each multiplied by 2 to the
    /// `exponent` of its column.
    pub(super) fn long_row(
        &self,
        row: usize,
        count: usize,
        exponent: impl Fn(usize) -> i64,
    ) -> Vec<LongFloat> {
        let groups = self.groups(row, count);
        let Reconstruction { basis, unit, .. } = &*self.reconstruction;
        let entry = |at: usize| {
            let (value, shift) = basis.to_long_float(|group| groups[group * count + at]);
            value.times_power_of_two(shift + unit + exponent(at))
        };
        (0..count).map(entry).collect()
    }

    /// Fills `out` with the nearest floats to the entries that [`Self::long_row`] would return.
    pub(super) fn read_row(&self, row: usize, exponent: impl Fn(usize) -> i64, out: &mut [f64]) {
        let count = out.len();
        let Reconstruction {
            basis,
            unit,
            fits_i128,
        } = &*self.reconstruction;
        if !fits_i128 {
            let entries = self.long_row(row, count, exponent);
            (out.iter_mut().zip(entries)).for_each(|(slot, entry)| *slot = entry.leading());
            return;
        }
        let groups = self.groups(row, count);
        for (at, slot) in out.iter_mut().enumerate() {
            let integer = basis.to_i128(|group| groups[group * count + at]);
            *slot = times_power_of_two(integer as f64, unit + exponent(at));
        }
    }
}
