//! Exact sums, and wrong results.

use std::path::PathBuf;

use ndarray::{Array2, Axis, concatenate};

use super::super::split::columns::product::GramSum;
use super::super::{Error, Split, Table, triangle};
use super::{Scenario, numbers};
use crate::device::{Host, Ring};
use crate::field::Prime;
use crate::field::packing::{pack, packed_length, unpack};
use crate::function::{CompileOptions, Function, Terms};

fn gram(table: &Array2<f64>) -> Array2<f64> {
    let wide = concatenate![
        Axis(1),
        Array2::<f64>::ones((table.nrows(), 1)),
        table.view()
    ];
    wide.t().dot(&wide)
}

#[test]
fn the_pooled_sums_are_exact_for_any_code_and_at_the_bound_of_a_norm() {
    // The second size takes two pieces, with padding, and is a power of 4 so that no headroom is spare.
    for (rows, workers, tolerate) in [(25, 3, 0), (31, 8, 1), (1 << 16, 3, 0)] {
        let mut left = numbers(rows, 2, 3);
        let mut right = numbers(rows, 2, 50);
        left.column_mut(0)
            .iter_mut()
            .zip(0..)
            .for_each(|(it, at)| *it = f64::from(at % 2 * 2046 - 1023));
        right.column_mut(0).fill(-7.0);
        right.column_mut(1).mapv_inplace(|it| it + 100_000.0);
        let tables = [(["x", "y"], &left), (["u", "v"], &right)];
        let tables = tables.map(|(names, values)| Table::new(&names, values.clone()).unwrap());
        let scenario = Scenario::of(Split::Columns, tables, workers, tolerate);
        let pooled = scenario
            .study
            .pool(scenario.analyst(), &scenario.results()[tolerate..])
            .unwrap();
        assert_eq!(
            pooled.moments().gram(),
            gram(&concatenate![Axis(1), left, right])
        );
    }
}

#[test]
fn owners_of_rows_need_not_agree_on_ranges_or_levels() {
    let table = |exponent: i32, levels: [&str; 2]| {
        let table = Table::new(&["y"], numbers(20, 1, 3) * 2f64.powi(exponent)).unwrap();
        table.with_category("c", &levels.repeat(10)).unwrap()
    };
    let scenario = Scenario::of(
        Split::Rows,
        [table(-140, ["b", "c"]), table(180, ["b", "a"])],
        3,
        1,
    );
    let pooled = scenario
        .study
        .pool(scenario.analyst(), &scenario.results())
        .unwrap();
    assert_eq!(pooled.columns(), ["y", "c=a", "c=b", "c=c"]);
    let found = pooled.moments().gram();
    let odd = numbers(20, 1, 3).iter().skip(1).step_by(2).sum::<f64>();
    assert_eq!(
        [found[(0, 2)], found[(0, 3)], found[(0, 4)]],
        [10.0, 20.0, 10.0]
    );
    assert_eq!(
        [found[(1, 2)], found[(1, 4)]],
        [odd * 2f64.powi(180), odd * 2f64.powi(-140)]
    );

    for exponent in [-170, 200] {
        let scenario = Scenario::of(
            Split::Rows,
            [table(exponent, ["a"; 2]), table(0, ["a"; 2])],
            2,
            0,
        );
        let refusal = scenario.share(&scenario.study, 0).unwrap_err().to_string();
        assert!(refusal.contains("outside the range"), "{refusal}");
    }
}

/// Changes an entry of a result. Its triangle is counted from the last.
fn change_entry(
    scenario: &Scenario,
    path: &PathBuf,
    place: (usize, usize),
    change: fn(i16) -> i16,
) {
    let (from_end, entry) = place;
    let terms = &scenario.study.terms;
    let mut residues = vec![0; triangle::length(terms.gram_size())];
    let length = packed_length(residues.len());
    scenario.reseal(path, |bytes| {
        let start = bytes.len() - (from_end + 1) * length;
        let prime = *terms.moduli.iter().nth_back(from_end).unwrap();
        unpack(prime, &bytes[start..][..length], &mut residues).unwrap();
        residues[entry] = change(residues[entry]);
        let mut packed = Vec::new();
        pack(&residues, &mut packed);
        bytes[start..][..length].copy_from_slice(&packed);
    });
}

#[test]
fn a_result_that_holds_no_residues_is_a_wrong_one() {
    for (split, threshold) in [(Split::Columns, 3), (Split::Rows, 2)] {
        let scenario = Scenario::new(split, threshold + 2, 2);
        let results = scenario.results();
        let pool = |count: usize| scenario.study.pool(scenario.analyst(), &results[..count]);
        let right = pool(threshold).unwrap().moments().gram();
        change_entry(&scenario, &results[0], (1, 2), |_| -4096);

        let pooled = pool(threshold + 2).unwrap();
        assert_eq!(pooled.moments().gram(), right);
        let fit = pooled.fit(&Default::default(), &Default::default());
        assert_eq!(fit.unwrap().linear_models()[0].report().faulty_workers, [0]);
        for count in [threshold, threshold + 1] {
            let refusal = pool(count).unwrap_err().to_string();
            assert!(refusal.contains("from p0, can't be used"), "{refusal}");
        }
    }
}

#[test]
fn each_two_spares_correct_one_result_wherever_it_is_wrong() {
    for (split, threshold) in [(Split::Columns, 3), (Split::Rows, 2)] {
        let scenario = Scenario::new(split, threshold + 4, 4);
        let results = scenario.results();
        let pool = |count: usize| scenario.study.pool(scenario.analyst(), &results[..count]);
        let right = pool(threshold).unwrap().moments().gram();
        for (worker, from_end, entry) in [(1, 0, 4), (0, 3, 1)] {
            let other = |residue| i16::from(residue == 0);
            change_entry(&scenario, &results[worker], (from_end, entry), other);
        }
        let pooled = pool(threshold + 4).unwrap();
        assert_eq!(pooled.moments().gram(), right);
        let fit = pooled
            .fit(&Default::default(), &Default::default())
            .unwrap();
        assert_eq!(fit.linear_models()[0].report().faulty_workers, [0, 1]);
        for count in threshold + 1..threshold + 4 {
            assert!(matches!(pool(count), Err(Error::WrongResult(_))), "{count}");
        }
    }
}

#[test]
fn a_worker_notices_any_wrong_entry_of_its_product() {
    let prime = Prime::try_from(8191).unwrap();
    // Wider than one run of terms, and with the largest residues.
    let block = Array2::from_shape_fn((3, 230), |(row, at)| 4095.0 - (row * at) as f64);
    let in_field = |matrix: &Array2<f64>| Host::from_array(Ring::Field(prime), matrix.view());
    let request = CompileOptions {
        shapes: &[block.dim()],
        bits: 53,
        terms: Terms::Apart,
    };
    let compiled = Function::block().gram().compile(&request).unwrap();
    for wrong in [None, Some((0, 0)), Some((229, 3)), Some((120, 119))] {
        let mut product = GramSum::new(&compiled, prime).unwrap();
        let mut gram = block.t().dot(&block);
        product.add(&in_field(&block), &in_field(&gram));
        wrong.into_iter().for_each(|place| gram[place] += 1.0);
        product.add(&in_field(&block), &in_field(&gram));
        assert_eq!(product.finish().is_some(), wrong.is_none());
    }
}
