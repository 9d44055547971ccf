//! Selects the n-th smallest of some times.
//!
//! A set of blocks can be decoded when its n-th result arrives, so this is the inner loop of the
//! simulation.

/// Returns the `rank`-th smallest time, counted from 1. No time may be negative or NaN.
pub(super) fn nth_smallest(times: &[f64], rank: usize, scratch: &mut Vec<u64>) -> f64 {
    let from_top = times.len() + 1 - rank;
    // Good plans wait for nearly all workers. Near either end, keeping a few values in registers is
    // faster than a partial sort.
    match from_top {
        1..=2 => largest::<2>(times, 1.0)[from_top - 1],
        3..=4 => largest::<4>(times, 1.0)[from_top - 1],
        _ if rank <= 4 => -largest::<4>(times, -1.0)[rank - 1],
        5..=8 => largest::<8>(times, 1.0)[from_top - 1],
        _ => {
            // Floats that are not negative are ordered as their bits are.
            scratch.clear();
            scratch.extend(times.iter().map(|time| time.to_bits()));
            f64::from_bits(*scratch.select_nth_unstable(rank - 1).1)
        }
    }
}

/// Returns the `COUNT` largest values of `sign * time` in falling order, without branching.
fn largest<const COUNT: usize>(times: &[f64], sign: f64) -> [f64; COUNT] {
    let mut kept = [f64::NEG_INFINITY; COUNT];
    for &time in times {
        let mut value = sign * time;
        for place in &mut kept {
            // `f64::max` would add a test for NaN to each of these single instructions.
            let high = if *place > value { *place } else { value };
            value = if *place < value { *place } else { value };
            *place = high;
        }
    }
    kept
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::nth_smallest;

    #[test]
    fn every_rank_matches_a_sort() {
        let mut rng = StdRng::seed_from_u64(1);
        for count in (1..=20).chain([200]) {
            // Few distinct values, so that there are ties, zeros and dead workers.
            let values = [0.0, 0.25, 1.0, 1.5, 2.0, 7.0, 9.5, f64::INFINITY];
            let times: Vec<f64> = (0..count).map(|_| values[rng.random_range(0..8)]).collect();
            let mut sorted = times.clone();
            sorted.sort_by(f64::total_cmp);
            for rank in 1..=count {
                assert_eq!(
                    nth_smallest(&times, rank, &mut Vec::new()),
                    sorted[rank - 1]
                );
            }
        }
    }
}
