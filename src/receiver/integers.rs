//! A matrix of exact results, as the digits that its residues give.

use std::sync::Arc;

use rayon::prelude::*;

use crate::device::{Host, Shape, Tensor};
use crate::error::Result;
use crate::field::{LongFloat, Remainders, times_power_of_two};
use crate::function::Part;
use crate::layout::Layout;

/// Entries that a thread turns into digits at a time.
const BAND: usize = 1 << 16;

/// How the integers of one part are rebuilt.
pub(super) struct Reading {
    remainders: Remainders,
    /// The integers count units of 2 to this power, for inputs in [−1, 1].
    unit: i64,
    /// Whether they fit an `i128`, which is several times quicker than a long float.
    is_short: bool,
}

impl Reading {
    pub(super) fn new(layout: &Layout, part: &Part, bits: u32) -> Result<Self> {
        let width = layout.width(part);
        // A degree that is too large for this would need more primes than there are.
        let factors = part.degrees.iter().sum::<usize>() as i64;
        Ok(Self {
            remainders: Remainders::new(&layout.primes_for(width)?, -part.lowest_bit),
            unit: part.lowest_bit - factors * i64::from(bits),
            is_short: width < 126.0,
        })
    }
}

pub(crate) struct Integers {
    reading: Arc<Reading>,
    /// A plane for each prime.
    digits: Vec<Host>,
}

impl Integers {
    /// From the residues in each of the layout's primes, on the host. A narrow part needs only some.
    pub(super) fn new(reading: Arc<Reading>, residues: Vec<Tensor>) -> Result<Self> {
        let needed = residues.into_iter().take(reading.remainders.primes());
        let mut digits = needed.map(Tensor::into_host).collect::<Result<Vec<_>>>()?;
        let mut bands: Vec<Vec<&mut [i16]>> = Vec::new();
        for plane in &mut digits {
            let parts = plane.values_mut().chunks_mut(BAND);
            bands.resize_with(parts.len(), Vec::new);
            (bands.iter_mut().zip(parts)).for_each(|(band, part)| band.push(part));
        }
        (bands.into_par_iter()).for_each(|mut band| reading.remainders.to_digits(&mut band));
        Ok(Self { reading, digits })
    }

    pub(super) fn shape(&self) -> Shape {
        self.digits[0].shape()
    }

    pub(super) fn radices(&self) -> &[i64] {
        self.reading.remainders.radices()
    }

    /// Fills `out` with one group of the first integers of a row.
    pub(super) fn read_group(&self, group: usize, row: usize, out: &mut [i64]) {
        let plane = |prime: usize| self.digits[prime].values();
        (self.reading.remainders).group(plane, group, row * self.shape().1, out);
    }

    /// The nearest float to one entry.
    pub(super) fn entry(&self, row: usize, column: usize) -> f64 {
        let Reading {
            remainders, unit, ..
        } = &*self.reading;
        let (value, shift) = remainders.long(|group| {
            let plane = |prime: usize| self.digits[prime].values();
            let mut out = [0];
            remainders.group(plane, group, row * self.shape().1 + column, &mut out);
            out[0]
        });
        times_power_of_two(value.leading(), shift + unit)
    }

    /// All groups of the first `count` integers of a row, one group after another.
    fn groups(&self, row: usize, count: usize) -> Vec<i64> {
        let mut groups = vec![0; self.radices().len() * count];
        for (group, out) in groups.chunks_exact_mut(count.max(1)).enumerate() {
            self.read_group(group, row, out);
        }
        groups
    }

    /// The first `count` entries of a row, each times 2 to its `exponent`.
    pub(super) fn long_row(
        &self,
        row: usize,
        count: usize,
        exponent: impl Fn(usize) -> i64,
    ) -> Vec<LongFloat> {
        let groups = self.groups(row, count);
        let Reading {
            remainders, unit, ..
        } = &*self.reading;
        let entry = |at: usize| {
            let (value, shift) = remainders.long(|group| groups[group * count + at]);
            value.times_power_of_two(shift + unit + exponent(at))
        };
        (0..count).map(entry).collect()
    }

    /// The same as the nearest floats.
    pub(super) fn read_row(&self, row: usize, exponent: impl Fn(usize) -> i64, out: &mut [f64]) {
        let count = out.len();
        let Reading {
            remainders,
            unit,
            is_short,
        } = &*self.reading;
        if !is_short {
            let entries = self.long_row(row, count, exponent);
            (out.iter_mut().zip(entries)).for_each(|(slot, entry)| *slot = entry.leading());
            return;
        }
        let groups = self.groups(row, count);
        for (at, slot) in out.iter_mut().enumerate() {
            let integer = remainders.short(|group| groups[group * count + at]);
            *slot = times_power_of_two(integer as f64, unit + exponent(at));
        }
    }
}
