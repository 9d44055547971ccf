//! A small summary of a set of rows, from which the difference of two sets can be estimated.
//!
//! This is a count sketch. Each row's hash adds +1 or −1 to one counter. Rows that two sets have in
//! common cancel when their counters are subtracted, and the sum of the squares of what is left
//! estimates the number of rows that only one of them has.
//!
//! Sketches are stored, so the hashes must never change.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::io::names::normalize;
use crate::io::table::encoding::word_index;
use crate::keys::Key;
use crate::study::files::document::{private_digest, sha256};
use crate::study::levels::plain_spelling;
use crate::study::table::Table;

/// The estimate has a relative standard error of at most √(2/256), or 9%.
const COUNTERS: usize = 256;

/// The sketch of a set of rows, or of ids.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Sketch {
    counters: Vec<i64>,
    /// The sum of all hashes. Two different rows often cancel in a counter, but hardly ever here.
    checksum: u64,
}

/// Spreads each bit of a word over all others. This is the output function of SplitMix64.
fn mix(word: u64) -> u64 {
    let word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let word = (word ^ (word >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ (word >> 31)
}

fn first_word(digest: [u8; 32]) -> u64 {
    u64::from_le_bytes(digest.as_chunks().0[0])
}

/// A hash that only the key's holder can compute, so that a sketch alone confirms no guess.
fn keyed_hash(key: &Key, text: &str) -> u64 {
    first_word(private_digest(key, "apcc study sketch", text.as_bytes()))
}

/// The sorted hashes of the names of a table's columns.
pub(crate) fn column_hashes(key: &Key, table: &Table) -> Vec<u64> {
    let names = table.variables.iter().map(|it| normalize(&it.name));
    let mut hashes: Vec<_> = names.map(|name| keyed_hash(key, &name)).collect();
    hashes.sort_unstable();
    hashes
}

impl Sketch {
    /// Sketches the values in some rows of a table. The order of rows and of columns plays no part.
    pub(crate) fn of_values(key: &Key, table: &Table, rows: &[usize]) -> Self {
        let mut salts = Vec::new();
        let mut level_hashes = Vec::new();
        for variable in &table.variables {
            salts.push(keyed_hash(key, &normalize(&variable.name)));
            // A category's cell holds the index of its level, which shifts when another level is added.
            // So the level's name is hashed instead. A column of numbers gets an empty list.
            let levels = variable.levels().unwrap_or_default().iter();
            level_hashes.push(Vec::from_iter(
                levels.map(|level| keyed_hash(key, &plain_spelling(level))),
            ));
        }
        let hash_row = |&row: &usize| {
            let mut sum = 0u64;
            for ((&cell, salt), levels) in table.row(row).iter().zip(&salts).zip(&level_hashes) {
                let word = match levels.is_empty() {
                    // Adding zero makes one value of 0 and −0.
                    true => (cell + 0.0).to_bits(),
                    false => levels[word_index(cell)],
                };
                sum = sum.wrapping_add(mix(word ^ salt));
            }
            sum
        };
        Self::of_hashes(rows.par_iter().map(hash_row).collect())
    }

    /// Sketches a list of ids.
    pub(crate) fn of_ids(key: &Key, ids: &[String]) -> Self {
        let salt = keyed_hash(key, "ids");
        let hash_id = |id: &String| mix(first_word(sha256(plain_spelling(id).as_bytes())) ^ salt);
        Self::of_hashes(ids.par_iter().map(hash_id).collect())
    }

    fn of_hashes(mut hashes: Vec<u64>) -> Self {
        // Equal rows get different hashes, by their count so far. Otherwise k equal rows that only
        // one set has would weigh as k².
        hashes.par_sort_unstable();
        let hashes = hashes.chunk_by(|a, b| a == b).flat_map(|equal| {
            let numbered = equal.iter().zip(0..);
            numbered.map(|(hash, number)| mix(hash.wrapping_add(number)))
        });
        let mut counters = vec![0; COUNTERS];
        let mut checksum = 0u64;
        for hash in hashes {
            counters[hash as usize % COUNTERS] += if hash >> 63 == 0 { 1 } else { -1 };
            checksum = checksum.wrapping_add(hash);
        }
        Self { counters, checksum }
    }

    /// Estimates how many rows only one of the two sets has. A changed row counts twice: once as it
    /// was, and once as it is. Barring a collision of 64-bit checksums, 0 means that the sets are equal.
    pub(crate) fn distance(&self, other: &Self) -> usize {
        let pairs = self.counters.iter().zip(&other.counters);
        let squares: f64 = pairs.map(|(&a, &b)| (a as f64 - b as f64).powi(2)).sum();
        (squares as usize).max(usize::from(self.checksum != other.checksum))
    }
}
