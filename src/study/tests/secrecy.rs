//! What a coalition sees, for every value of the honest owner's randomness.

use ndarray::{Array1, Array2, Axis, array, concatenate};

use super::super::run::Run;
use super::super::{Split, Table, scales, triangle};
use super::Scenario;
use crate::code::{Code, Scheme};
use crate::field::Prime;
use crate::study::files::message::Message;

/// Every vector of so many residues.
fn all_vectors(prime: i64, length: usize) -> impl Iterator<Item = Array1<i64>> {
    let digits = move |n: i64| Array1::from_shape_fn(length, |at| n / prime.pow(at as u32) % prime);
    (0..prime.pow(length as u32)).map(digits)
}

/// The analyst, the owner of column 1, and one worker, against the owner of column 2.
struct Coalition {
    code: Code,
    prime: i64,
    worker: usize,
    /// The columns whose products with the honest one they look at. The other entries of the Gram
    /// matrix don't involve it, and the coalition can take off its own blinding.
    partners: Vec<usize>,
}

impl Coalition {
    /// All its views, sorted: the worker's share and blindings, and every worker's result.
    fn views(&self, honest: &Array2<i64>, is_blinded: bool) -> Vec<i64> {
        let code = self.code;
        let p = self.prime;
        let rows = honest.ncols();
        let prime = Prime::try_from(p as i32).unwrap();
        let encoding = code.encoding(Some(prime)).mapv(|it| it as i64);
        let blinding = code
            .blinding(prime, 2)
            .mapv(|it| it as i64 * i64::from(is_blinded));
        let blindings =
            Vec::from_iter(all_vectors(p, blinding.ncols()).map(|it| blinding.dot(&it)));
        let shares = |blocks: &Array2<i64>, mask: Array1<i64>| {
            encoding.dot(&concatenate![
                Axis(0),
                blocks.view(),
                mask.insert_axis(Axis(0))
            ])
        };
        let own = shares(
            &Array2::from_elem(honest.dim(), 2),
            (1..=rows as i64).collect(),
        );
        let append = |view: i64, digit: &i64| view * p + digit.rem_euclid(p);

        let mut all = Vec::new();
        for mask in all_vectors(p, rows) {
            let columns = [Array2::ones(own.dim()), own.clone(), shares(honest, mask)];
            let mut views = vec![columns[2].row(self.worker).iter().fold(0, append)];
            for &partner in &self.partners {
                let products = (&columns[partner] * &columns[2]).sum_axis(Axis(1));
                let seen = |blinding: &Array1<i64>| {
                    (&products + blinding)
                        .iter()
                        .chain([&blinding[self.worker]])
                        .fold(0, append)
                };
                let seen: Vec<_> = blindings.iter().map(seen).collect();
                let radix = p.pow(code.workers as u32 + 1);
                let extend = |view: i64| seen.iter().map(move |it| view * radix + it);
                views = views.into_iter().flat_map(extend).collect();
            }
            all.extend(views);
        }
        all.sort_unstable();
        all
    }
}

#[test]
fn two_inputs_with_one_gram_matrix_look_the_same_but_only_under_the_blinding() {
    let code = |workers, blocks| Code {
        scheme: Scheme::Apcc,
        workers,
        slots: 1,
        blocks,
        masks: 1,
    };
    // Two rows in one block, with all entries jointly. Then a row in each of two blocks and a spare
    // result, an entry at a time.
    let cases = [
        (
            code(3, 1),
            5,
            vec![0, 1, 2],
            [array![[0, 1]], array![[1, 0]]],
        ),
        (
            code(6, 2),
            11,
            vec![2],
            [array![[0], [1]], array![[1], [0]]],
        ),
        (code(5, 2), 7, vec![1], [array![[0], [1]], array![[1], [0]]]),
    ];
    for (code, prime, partners, [one, other]) in cases {
        // The first worker's share is a mask itself, and the last one's is not.
        for worker in [0, code.workers - 1] {
            let coalition = Coalition {
                code,
                prime,
                worker,
                partners: partners.clone(),
            };
            assert!(coalition.views(&one, true) == coalition.views(&other, true));
            assert!(coalition.views(&one, false) != coalition.views(&other, false));
        }
    }
}

#[test]
fn a_result_is_the_gram_matrix_of_the_shares_under_every_owners_fresh_blinding() {
    let scenario = Scenario::new(Split::Columns, 3, 0);
    let results = scenario.results();
    let terms = &scenario.study.terms;
    let mut seen = std::collections::HashSet::new();
    for (worker, result) in results.iter().enumerate() {
        let mut result = Message::open(&scenario.study, scenario.analyst(), result, None).unwrap();
        let mut shares = [0, 1].map(|owner| {
            let path = scenario.path(&format!("p{owner}-to-p{worker}.share"));
            Message::open(&scenario.study, &scenario.keys[worker], &path, None).unwrap()
        });
        shares.iter_mut().for_each(|it| it.next_piece().unwrap());
        let blocks = |at| shares.each_ref().map(|it| it.block(at).unwrap().to_array());
        let blocks: Vec<_> = (0..terms.moduli.len()).map(blocks).collect();
        for (&prime, [a, b]) in terms.moduli.iter().zip(blocks) {
            let wide = concatenate![Axis(1), Array2::<f64>::ones((25, 1)), a, b];
            let gram = wide.t().dot(&wide);
            let [first, second] = shares
                .each_mut()
                .map(|it| it.next_triangle(prime).unwrap().to_array());
            let found = result.next_triangle(prime).unwrap().to_array() - &first - &second;
            for (place, found) in triangle::places(5).zip(found) {
                assert_eq!(prime.element(found - gram[place]), 0);
            }
            for residues in [a, b, first, second] {
                let is_wide = residues.iter().any(|it| it.abs() > 500.0);
                assert!(is_wide && seen.insert(residues.mapv(|it| it as i16)));
            }
        }
    }
}

#[test]
fn scales_tell_of_the_moments_and_not_of_the_largest_value() {
    let column =
        |values: &[f64]| Array2::from_shape_fn((values.len(), 1), |it| 1000.0 + values[it.0]);
    let mut spiked = [0.0; 32];
    spiked[..2].copy_from_slice(&[12.0, -12.0]);
    let even = std::array::from_fn::<_, 32, _>(|at| if at % 2 == 0 { 3.0 } else { -3.0 });
    let [spiked, even] =
        [spiked, even].map(|it| scales::of_moments(&column(&it).view(), 53).unwrap());
    assert_eq!(spiked, even);
    assert_eq!((even[0].centre, even[0].exponent), (1000.0, 2));
}

#[test]
fn the_digest_of_a_table_depends_on_its_owners_secret() {
    let scenario = Scenario::new(Split::Rows, 2, 0);
    let digest = |key: usize| Table::digest(&scenario.tables[0], &scenario.keys[key]);
    assert!(digest(0) == digest(0) && digest(0) != digest(1));
}

#[test]
fn no_seed_of_a_run_serves_twice() {
    let scenario = Scenario::new(Split::Columns, 3, 0);
    let other = Scenario::new(Split::Columns, 3, 0);
    let [table, other_table] = &scenario.tables;
    let runs = [
        Run::new(&scenario.study, &scenario.keys[0], table, b"scales"),
        Run::new(&other.study, &scenario.keys[0], table, b"scales"),
        Run::new(&scenario.study, &scenario.keys[1], table, b"scales"),
        Run::new(&scenario.study, &scenario.keys[0], other_table, b"scales"),
        Run::new(&scenario.study, &scenario.keys[0], table, b"other scales"),
    ];
    let mut seen = std::collections::HashSet::new();
    for run in runs {
        for &prime in &scenario.study.terms.moduli {
            for mask in 0..12 {
                let of_blocks = (0..12).map(|piece| run.block_seed(piece, prime, mask));
                let mut seeds = of_blocks.chain([run.triangle_seed(prime, mask)]);
                assert!(seeds.all(|seed| seen.insert(seed.to_bytes())));
            }
        }
    }
}

#[test]
fn each_piece_of_a_share_has_masks_of_its_own() {
    let table = |name| Table::new(&[name], Array2::zeros((1 << 17, 1))).unwrap();
    let scenario = Scenario::of(Split::Columns, [table("x"), table("y")], 5, 0);
    let terms = &scenario.study.terms;
    assert!(terms.pieces() > 1);
    let paths = scenario.share(&scenario.study, 0).unwrap();
    let mut share = Message::open(&scenario.study, &scenario.keys[4], &paths[4], None).unwrap();
    // The table is all zeros, so two blocks under one mask would be equal.
    let mut seen = std::collections::HashSet::new();
    for _ in 0..terms.pieces() {
        share.next_piece().unwrap();
        for modulus in 0..terms.moduli.len() {
            assert!(seen.insert(share.block(modulus).unwrap().values::<i16>().to_vec()));
        }
    }
}
