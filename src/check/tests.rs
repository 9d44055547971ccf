//! The check's arithmetic against big integers, and its verdicts on results made by hand.

use ndarray::{Array2, array};
use num_bigint::BigInt;
use rand::prelude::*;

use super::Check;
use super::numbers::{Modulo, Numbers};
use crate::device::{Host, Ring};
use crate::function::{CompileOptions, Function, Terms};

#[test]
fn long_sums_of_the_largest_values_do_not_overflow() {
    let mut rng = StdRng::seed_from_u64(1);
    for sign in [1, -1] {
        let numbers = Modulo::random(&mut rng);
        let top = 1i64 << Modulo::BITS;
        let left = vec![top; 1000];
        let right = vec![sign * top; 1000];
        let summed = numbers.weighted_sum(1, &|add| right.iter().for_each(|&it| add(top, &[it])));
        assert_eq!(summed, [numbers.dot(&left, &right)]);
        // The modulus is secret even here, but 2¹²⁰ · 1000 is also a product of floats.
        assert_eq!(
            summed[0],
            numbers.constant(sign as f64 * 1000.0 * 2f64.powi(120))
        );
    }
    let modulus = (1i64 << 61) - 1;
    let value = -3.0 * 2f64.powi(-700);
    let residue = BigInt::from(Modulo::new(modulus).constant(value));
    assert_eq!(((residue << 700) + 3) % modulus, BigInt::ZERO);
}

#[test]
fn every_kind_of_step_passes_a_right_result_and_fails_each_wrong_entry() {
    let block = array![[3.0, -1.0, 2.0], [0.0, 4.0, 1.0], [-2.0, 1.0, 1.0]];
    let w = array![[0.5, 1.0, 0.0], [2.0, 0.0, 1.0], [1.0, 1.0, -1.0]];
    let column = array![[1.0], [2.0], [-1.0]];
    let x = Function::block();
    let b = &block;
    let constant = |matrix: &Array2<f64>| Function::constant(matrix.view());
    let cases = [
        (x.gram(), b.t().dot(b)),
        (&x * constant(&w) * x.transpose(), b.dot(&w).dot(&b.t())),
        (
            x.transpose() * (constant(&w) * &x).hadamard(&x),
            b.t().dot(&(w.dot(b) * b)),
        ),
        (
            x.gram_times(&constant(&column)).transpose(),
            b.t().dot(b).dot(&column).reversed_axes(),
        ),
        (
            x.gram_times(&constant(&column))
                .polynomial(&[0.0, 0.0, 0.25]),
            b.t().dot(b).dot(&column).pow2() / 4.0,
        ),
        (
            x.gram().hadamard(&(&x * &x - x.gram())),
            b.t().dot(b) * (b.dot(b) - b.t().dot(b)),
        ),
        (&x * constant(&Array2::eye(3)).power(300), block.clone()),
    ];
    // Units of 2⁻³ at 3 bits are the integers themselves.
    let units = Host::from_array(Ring::F64, (b / 8.0).view());
    for (function, right) in cases {
        let request = CompileOptions {
            shapes: &[(3, 3)],
            bits: 3,
            terms: Terms::Apart,
        };
        let compiled = function.compile(&request).unwrap();
        let check = Check::of_job(&compiled, Some(3)).unwrap();
        let witness = check.witness(&compiled, &[&units]);
        let right = right * 2f64.powi(-compiled.parts[0].lowest_bit as i32);
        let accepts = |result: &Array2<f64>| {
            let read = |_, row, out: &mut [i64]| {
                (out.iter_mut().zip(result.row(row)))
                    .for_each(|(slot, &value)| *slot = value as i64);
            };
            check.accepts_integers(&compiled, (0, &witness), &[1], read)
        };
        assert!(accepts(&right), "{function:?}");
        for (at, _) in right.indexed_iter() {
            let mut wrong = right.clone();
            wrong[at] += 1.0;
            assert_eq!(
                accepts(&wrong),
                compiled.program.is_triangular() && at.1 > at.0
            );
        }
    }
}
