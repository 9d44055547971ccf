//! What workers are really sent.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use apcc::{EngineBuilder, LinearRegression, Share, Solver};
use ndarray::{Array1, Array2};

use crate::support::*;

/// All shares of a fit, by round, prime, set and first row, and then by worker.
type Batches = BTreeMap<(Option<usize>, u32, usize, usize), Vec<Vec<i64>>>;

fn sent(engine: EngineBuilder, solver: Solver, x: &Array2<f64>, y: &Array1<f64>) -> Batches {
    let shares = Arc::new(Mutex::new(Vec::<Share>::new()));
    let log = shares.clone();
    let engine = engine.audit(move |share| {
        log.lock().unwrap().push(share.clone());
        Ok(())
    });
    LinearRegression::new()
        .solver(solver)
        .fit(&engine.build().unwrap(), x.view(), y.view())
        .unwrap();
    let mut shares = shares.lock().unwrap();
    let mut batches = Batches::new();
    shares.sort_by_key(|share| share.worker);
    for share in shares.iter() {
        let values = share.values.iter().map(|&value| value as i64).collect();
        batches
            .entry((share.round, share.modulus, share.set, share.first_row))
            .or_default()
            .push(values);
    }
    batches
}

fn rank(mut rows: Vec<Vec<i64>>, prime: i64) -> usize {
    let mut rank = 0;
    while let Some(pivot) = rows.pop() {
        let Some(at) = pivot.iter().position(|value| value % prime != 0) else {
            continue;
        };
        for row in &mut rows {
            let factor = row[at];
            row.iter_mut()
                .zip(&pivot)
                .for_each(|(value, own)| *value = (*value * pivot[at] - own * factor) % prime);
        }
        rank += 1;
    }
    rank
}

#[test]
fn each_workers_residues_are_uniform_even_for_constant_data() {
    for device in DEVICES {
        let engine = engine().device(device).partition([4]).precision(8);
        let batches = sent(
            engine,
            Solver::Normal,
            &Array2::zeros((40_000, 6)),
            &Array1::ones(40_000),
        );
        let mut all = BTreeMap::<_, Vec<i64>>::new();
        for (&(_, prime, ..), shares) in &batches {
            for (worker, share) in shares.iter().enumerate() {
                all.entry((prime, worker)).or_default().extend(share);
            }
        }
        assert_eq!(all.len(), 3 * 10);
        for ((prime, _), residues) in all {
            assert_uniform(&residues, prime);
        }
    }
}

fn assert_uniform(residues: &[i64], prime: u32) {
    let mut counts = Array1::<f64>::zeros(prime as usize);
    for residue in residues {
        counts[usize::try_from(residue + i64::from(prime / 2)).unwrap()] += 1.0;
    }
    let mean = counts.mean().unwrap();
    let freedom = counts.len() as f64 - 1.0;
    let chi_squared = (counts - mean).pow2().sum() / mean;
    // Seven standard deviations: fair masks fail this once in a billion runs.
    assert!((chi_squared - freedom).abs() < 7.0 * (2.0 * freedom).sqrt());
}

#[test]
fn masks_have_full_rank_for_every_l_workers_and_are_never_reused() {
    // Two runs on the same data with the same seed differ by masks alone.
    let (x, y) = table(9000, 60, 1);
    let run = || {
        sent(
            engine().colluders(3).partition([2, 2]).precision(8),
            Solver::Normal,
            &x,
            &y,
        )
    };
    let first = run();
    let second = run();
    assert!(
        first.keys().any(|key| key.3 > 0),
        "the table should take several pieces"
    );
    let mut patterns = BTreeSet::new();
    for ((&(_, prime, ..), first), second) in first.iter().zip(second.values()) {
        let prime = i64::from(prime);
        let masks: Vec<Vec<_>> = (0..10)
            .map(|worker| {
                (0..30)
                    .map(|at| (first[worker][at] - second[worker][at]).rem_euclid(prime))
                    .collect()
            })
            .collect();
        for group in (0..1 << 10).filter(|group: &u32| group.count_ones() == 3) {
            let rows = (0..10)
                .filter(|worker| group >> worker & 1 == 1)
                .map(|worker| masks[worker].clone());
            assert_eq!(rank(rows.collect(), prime), 3);
        }
        assert_eq!(rank(masks.clone(), prime), 3);
        assert!(patterns.insert(masks[0].clone()));
    }
}

#[test]
fn weights_get_fresh_masks_each_round_and_the_data_is_sent_once() {
    let (x, y) = table(60, 12, 2);
    let run = || sent(engine().partition([2]), Solver::Cg, &x, &y);
    let first = run();
    let second = run();
    let primes: BTreeSet<_> = first.keys().map(|key| key.1).collect();
    assert_eq!(
        first.keys().filter(|key| key.0.is_none()).count(),
        primes.len()
    );
    assert!(first.len() > 5 * primes.len() && first.values().all(|shares| shares.len() == 10));
    let mut patterns = BTreeSet::new();
    for ((&(_, prime, ..), first), second) in first.iter().zip(second.values()) {
        for (first, second) in first.iter().zip(second) {
            let masks: Vec<_> = first
                .iter()
                .zip(second)
                .map(|(a, b)| (a - b).rem_euclid(prime.into()))
                .collect();
            assert!(masks.iter().any(|&mask| mask != 0) && patterns.insert(masks));
        }
    }
}

#[test]
fn both_factors_of_a_product_get_uniform_masks_that_are_never_reused() {
    let left = Array2::<f32>::ones((800, 200));
    let right = Array2::<f32>::ones((200, 200));
    for device in DEVICES {
        let shares = Arc::new(Mutex::new(Vec::<Share>::new()));
        let log = shares.clone();
        let engine = engine().device(device).partition([2, 2]).precision(4);
        let engine = engine.audit(move |share| {
            log.lock().unwrap().push(share.clone());
            Ok(())
        });
        let engine = engine.build().unwrap();
        for _ in 0..2 {
            engine.matmul(left.view(), right.view()).unwrap();
        }
        // Both factors are constant, so two shares under one mask would be equal.
        let shares = shares.lock().unwrap();
        let mut beginnings = BTreeSet::new();
        assert_eq!(
            shares.iter().filter(|it| it.input == 1).count(),
            2 * 2 * 2 * 10
        );
        for share in shares.iter() {
            let values: Vec<_> = share.values.iter().map(|&value| value as i64).collect();
            assert!(beginnings.insert(values[..20].to_vec()));
            assert_uniform(&values, share.modulus);
        }
    }
}

#[test]
fn the_primes_tell_nothing_of_the_values() {
    let (x, y) = table(500, 3, 3);
    let moduli = |x: &Array2<f64>, y: &Array1<f64>| fit(engine(), x, y).report().moduli.clone();
    assert_eq!(
        moduli(&(&x * 1e100), &(&y * 1e-100)),
        moduli(&x.round(), &y.round())
    );
}
