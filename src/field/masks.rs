//! Masks: the random matrices that are mixed into the data to hide it from the workers.
//!
//! A mask is the output of ChaCha12 under a key of its own, its [`Seed`]. A worker receives a
//! *share*, a weighted sum of data and masks. If that is nothing but a mask, the 32 bytes of the
//! key can be sent instead, and a shader can draw the same mask as the host.
//!
//! In the field of a prime p, each random 64-bit word gives four residues, as base-p digits. A few
//! words are rejected, so that the residues are exactly uniform. Residues `4i` to `4i + 3` of a
//! mask, counted row by row, come from word `i` of ChaCha's stream 0. If that word is rejected,
//! they come from word `i` of stream 1, and so on. A rejection thus moves no other residue, and
//! they can be drawn in any order. Stored files rely on this rule.

use chacha20::ChaCha12Rng;
use rand::rngs::SysRng;
use rand::{Rng, RngExt, SeedableRng, TryRng};
use serde::{Deserialize, Serialize};

use super::Prime;
use crate::error::{Error, Result};
use crate::simd::vectorized;

/// The secret key of one mask.
///
/// It comes from the operating system, is derived from a data owner's secret key, or was sent by
/// that owner. The seed that a user sets for simulations never affects it.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Seed([u8; 32]);

impl std::fmt::Debug for Seed {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Seed")
    }
}

impl Seed {
    /// Draws a new key from the operating system.
    pub(crate) fn fresh() -> Result<Self> {
        let mut key = [0; 32];
        SysRng.try_fill_bytes(&mut key).map_err(|error| {
            Error::Device(format!(
                "the system gave no randomness for the masks: {error}"
            ))
        })?;
        Ok(Self(key))
    }

    #[cfg(any(feature = "mpi", feature = "study"))]
    pub(crate) fn to_bytes(self) -> [u8; 32] {
        self.0
    }

    #[cfg(feature = "study")]
    pub(crate) fn from_bytes(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }

    /// Returns a generator at the start of stream 0 of this key.
    pub(crate) fn generator(self) -> ChaCha12Rng {
        ChaCha12Rng::from_seed(self.0)
    }

    /// Fills `out` with independent residues, each exactly uniform.
    pub(crate) fn residues(self, prime: Prime, out: &mut [i16]) {
        // At most one word in 4,096 is rejected, so most chunks of this size need no second pass.
        const WORDS_PER_CHUNK: usize = 128;
        let mut generator = self.generator();
        let floor = rejection_floor(prime);
        let mut words = [0u64; WORDS_PER_CHUNK];
        let mut packed_digits = [0u64; WORDS_PER_CHUNK];
        for (index, part) in out.chunks_mut(4 * WORDS_PER_CHUNK).enumerate() {
            let count = part.len().div_ceil(4);
            generator.fill(&mut words[..count]);
            let min_remainder = vectorized(
                #[inline(always)]
                || all_digits(prime, &words[..count], &mut packed_digits),
            );
            if min_remainder < floor {
                for at in (0..count).filter(|&at| digits_of(prime, words[at]).1 < floor) {
                    packed_digits[at] =
                        bytemuck::cast(self.redraw(prime, index * WORDS_PER_CHUNK + at));
                }
            }
            part.copy_from_slice(&bytemuck::cast_slice(&packed_digits)[..part.len()]);
        }
    }

    /// Replaces the rejected word `index`: returns the digits of that word in the first later
    /// stream where it is accepted.
    #[cold]
    fn redraw(self, prime: Prime, index: usize) -> [i16; 4] {
        let mut generator = self.generator();
        loop {
            generator.set_stream(generator.get_stream() + 1);
            // The generator counts words of 32 bits.
            generator.set_word_pos(2 * index as u128);
            let (digits, remainder) = digits_of(prime, generator.next_u64());
            if remainder >= rejection_floor(prime) {
                return digits;
            }
        }
    }

    /// Fills the rows of `out` with `f32` values. Those of column `j` are uniform within
    /// `±ranges[j]`.
    pub(crate) fn singles(self, ranges: &[f64], out: &mut [f32]) {
        self.fill_floats(ranges, out, |bits: f32, range| {
            bits.to_bits() as i32 as f32 * (range / 2f64.powi(31)) as f32
        });
    }

    /// Fills the rows of `out` with `f64` values. Those of column `j` are uniform within
    /// `±ranges[j]`.
    pub(crate) fn doubles(self, ranges: &[f64], out: &mut [f64]) {
        self.fill_floats(ranges, out, |bits: f64, range| {
            bits.to_bits() as i64 as f64 / 2f64.powi(63) * range
        });
    }

    /// Fills `out` with random bits, and maps each entry to a value within its column's range. The
    /// floats that `from_random_bits` gets only carry those bits, and are not meant as numbers.
    /// `ranges` must have one entry for each column.
    fn fill_floats<T: bytemuck::Pod>(
        self,
        ranges: &[f64],
        out: &mut [T],
        from_random_bits: impl Fn(T, f64) -> T,
    ) {
        self.generator().fill_bytes(bytemuck::cast_slice_mut(out));
        for row in out.chunks_exact_mut(ranges.len()) {
            row.iter_mut()
                .zip(ranges)
                .for_each(|(value, &range)| *value = from_random_bits(*value, range));
        }
    }
}

/// Returns the four base-p digits of `⌊word · p⁴ / 2⁶⁴⌋`, centred around zero, and the remainder
/// `word · p⁴ mod 2⁶⁴`, which decides whether the word is rejected.
#[inline(always)]
fn digits_of(prime: Prime, mut word: u64) -> ([i16; 4], u64) {
    let digits = [(); 4].map(|()| {
        let product = u128::from(word) * prime.value() as u128;
        word = product as u64;
        ((product >> 64) as i32).wrapping_sub(prime.half()) as i16
    });
    (digits, word)
}

/// Writes the [`digits_of`] each word as four `i16` in a `u64`, and returns the smallest remainder.
///
/// It multiplies 32-bit halves, because 128-bit products do not vectorize.
#[inline(always)]
fn all_digits(prime: Prime, words: &[u64], packed_digits: &mut [u64]) -> u64 {
    let times_prime = |half: u64| u64::from(half as u32) * u64::from(prime.value() as u32);
    let mut min_remainder = u64::MAX;
    for (four_digits, &word) in packed_digits.iter_mut().zip(words) {
        let mut low = word;
        let mut high = word >> 32;
        let mut digits = 0;
        for place in 0..4 {
            low = times_prime(low);
            high = times_prime(high) + (low >> 32);
            let place = if cfg!(target_endian = "big") {
                3 - place
            } else {
                place
            };
            digits |= (high >> 32) << (16 * place);
        }
        *four_digits = digits;
        min_remainder = min_remainder.min(high << 32 | u64::from(low as u32));
    }
    for digit in bytemuck::cast_slice_mut::<_, i16>(&mut packed_digits[..words.len()]) {
        *digit = digit.wrapping_sub(prime.half() as i16);
    }
    min_remainder
}

/// Returns `2⁶⁴ mod p⁴`. Rejecting the words whose remainder is below it leaves equally many words
/// for every choice of four digits.
pub(crate) fn rejection_floor(prime: Prime) -> u64 {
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
                let first = first_word(outcome);
                let end = first_word(outcome + 1);
                let (digits, remainder) = digits_of(prime, first as u64);
                assert_eq!(digits, digits_of(prime, (end - 1) as u64).0);
                // Remainders rise by p⁴ from word to word, so only the first can be rejected.
                let accepted = end - first - u128::from(remainder < rejection_floor(prime));
                assert_eq!(accepted, (1 << 64) / outcomes);
            }
        }
    }

    #[test]
    fn two_generators_differ_and_reach_every_residue() {
        let prime = Prime::try_from(11).unwrap();
        let draw = || {
            let mut out = vec![99; 2051];
            Seed::fresh().unwrap().residues(prime, &mut out);
            out
        };
        let mut first = draw();
        assert_ne!(first, draw());
        first.sort();
        first.dedup();
        assert_eq!(first, (-5..=5).collect::<Vec<_>>());
    }

    #[test]
    fn a_rejected_word_is_replaced_from_the_next_stream_and_moves_no_other() {
        let prime = Prime::try_from(8101).unwrap();
        let seed = Seed([7; 32]);
        let mut found = vec![0; 400_000];
        seed.residues(prime, &mut found);
        let mut first = seed.generator();
        let mut second = seed.generator();
        second.set_stream(1);
        let mut rejected = 0;
        for four_digits in found.chunks(4) {
            let [own, other] = [&mut first, &mut second].map(|it| digits_of(prime, it.next_u64()));
            let is_rejected = own.1 < rejection_floor(prime);
            rejected += usize::from(is_rejected);
            assert_eq!(four_digits, if is_rejected { other.0 } else { own.0 });
        }
        assert!(rejected > 0);
    }
}
