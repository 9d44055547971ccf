//! The random blocks that hide the data.

use rand::rngs::{StdRng, SysRng};
use rand::{Rng, RngExt, SeedableRng};

use super::Prime;
use crate::error::{Error, Result};

/// A cryptographic generator (ChaCha12) with a key from the operating system.
///
/// There is no other way to make one, so no seed of a user's can reach the masks.
pub(crate) struct Masks(StdRng);

impl Masks {
    pub(crate) fn new() -> Result<Self> {
        StdRng::try_from_rng(&mut SysRng)
            .map(Self)
            .map_err(|error| {
                Error::Device(format!(
                    "the system gave no randomness for the masks: {error}"
                ))
            })
    }

    /// Fills `out` with independent residues, each exactly uniform.
    pub(crate) fn residues(&mut self, prime: Prime, out: &mut [i16]) {
        let mut words = [0u64; 256];
        let floor = rejection_floor(prime);
        for part in out.chunks_mut(4 * words.len()) {
            self.0.fill(&mut words[..part.len().div_ceil(4)]);
            let mut draw = |word| {
                let (mut digits, mut rest) = digits_of(prime, word);
                while rest < floor {
                    (digits, rest) = digits_of(prime, self.0.next_u64());
                }
                digits
            };
            let (quads, tail) = part.as_chunks_mut::<4>();
            for (quad, &word) in quads.iter_mut().zip(&words) {
                *quad = draw(word);
            }
            if !tail.is_empty() {
                tail.copy_from_slice(&draw(words[quads.len()])[..tail.len()]);
            }
        }
    }

    /// Fills rows of `out` with values uniform within `scale` times each column's range.
    pub(crate) fn singles(&mut self, scale: f64, ranges: &[f64], out: &mut [f32]) {
        self.floats(ranges, out, |bits: f32, range| {
            bits.to_bits() as i32 as f32 * (range * scale / 2f64.powi(31)) as f32
        });
    }

    /// [`Self::singles`] in double precision.
    pub(crate) fn doubles(&mut self, scale: f64, ranges: &[f64], out: &mut [f64]) {
        self.floats(ranges, out, |bits: f64, range| {
            bits.to_bits() as i64 as f64 * (scale / 2f64.powi(63)) * range
        });
    }

    fn floats<T: bytemuck::Pod>(
        &mut self,
        ranges: &[f64],
        out: &mut [T],
        spread: impl Fn(T, f64) -> T,
    ) {
        self.0.fill_bytes(bytemuck::cast_slice_mut(out));
        for row in out.chunks_exact_mut(ranges.len()) {
            row.iter_mut()
                .zip(ranges)
                .for_each(|(value, &range)| *value = spread(*value, range));
        }
    }
}

/// The four base-p digits of `⌊word · p⁴ / 2⁶⁴⌋`, centred, and `word · p⁴ mod 2⁶⁴`.
#[inline(always)]
fn digits_of(prime: Prime, mut word: u64) -> ([i16; 4], u64) {
    let digits = [(); 4].map(|()| {
        let product = u128::from(word) * prime.value() as u128;
        word = product as u64;
        ((product >> 64) as i32).wrapping_sub(prime.half()) as i16
    });
    (digits, word)
}

/// Rejecting rests below `2⁶⁴ mod p⁴` leaves equally many words for every four digits.
fn rejection_floor(prime: Prime) -> u64 {
    ((1u128 << 64) % (prime.value() as u128).pow(4)) as u64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_outcome_has_equally_many_accepted_words() {
        for prime in [3, 7, 8191].map(|p| Prime::try_from(p).unwrap()) {
            let outcomes = (prime.value() as u128).pow(4);
            let first_word = |outcome: u128| (outcome << 64).div_ceil(outcomes);
            for outcome in (0..outcomes).step_by((outcomes / 3000 + 1) as usize) {
                let (first, end) = (first_word(outcome), first_word(outcome + 1));
                let (digits, rest) = digits_of(prime, first as u64);
                assert_eq!(digits, digits_of(prime, (end - 1) as u64).0);
                // Rests rise by p⁴ from word to word, so only the first can be rejected.
                let accepted = end - first - u128::from(rest < rejection_floor(prime));
                assert_eq!(accepted, (1 << 64) / outcomes);
            }
        }
    }

    #[test]
    fn two_generators_differ_and_reach_every_residue() {
        let prime = Prime::try_from(11).unwrap();
        let draw = || {
            let mut out = vec![99; 2051];
            Masks::new().unwrap().residues(prime, &mut out);
            out
        };
        let mut first = draw();
        assert_ne!(first, draw());
        first.sort();
        first.dedup();
        assert_eq!(first, (-5..=5).collect::<Vec<_>>());
    }
}
