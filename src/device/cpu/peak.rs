//! Loops that do nothing but multiply and add, to measure the machine's peak in benchmarks.

use std::hint::black_box;

use pulp::{Simd, WithSimd};

use super::floats::Real;
use super::lanes::{Kernel, Lanes};
use super::level::SimdLevel;
use crate::device::Ring;

/// The number of independent sums: enough to hide the latency, and few enough for 16 registers.
const SUMS: usize = 12;

/// A counter for one measurement. It holds the number of steps to run, and [`Peak::run`] replaces
/// that by the number of multiply-adds that it did.
pub struct Peak(pub usize);

impl Peak {
    /// Runs on this thread, in the instructions that products use in this arithmetic.
    pub fn run(&mut self, level: SimdLevel, ring: Ring) {
        match ring {
            Ring::Field(_) => level.run(self),
            Ring::F32 => level.run_floats(FloatPeak(self, 1f32)),
            Ring::F64 => level.run_floats(FloatPeak(self, 1f64)),
        }
    }
}

impl Kernel for &mut Peak {
    #[inline(always)]
    fn run<L: Lanes, const ROWS: usize, const VECTORS: usize>(self, lanes: L) {
        let (factor, mut sums) = black_box((lanes.splat(3), [lanes.splat(1); SUMS]));
        for _ in 0..self.0 {
            for sum in &mut sums {
                *sum = lanes.multiply_add(*sum, *sum, factor);
            }
        }
        black_box(sums);
        self.0 *= SUMS * 2 * L::WORDS;
    }
}

/// The loop for floats. The second field is the number 1, and selects `f32` or `f64`.
struct FloatPeak<'a, T>(&'a mut Peak, T);

impl<T: Real> WithSimd for FloatPeak<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self(peak, one) = self;
        let (factor, mut sums) = black_box((one.splat(simd), [one.splat(simd); SUMS]));
        for _ in 0..peak.0 {
            for sum in &mut sums {
                *sum = T::multiply_add(simd, [factor, factor, *sum]);
            }
        }
        black_box(sums);
        peak.0 *= SUMS * size_of::<T::Vector<S>>() / size_of::<T>();
    }
}
