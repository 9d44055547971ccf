//! Tests the kernels modulo a prime against plain arithmetic, at the sizes where their loops
//! change: the edges of tiles, runs, passes and bands (see `tile` and `product`).

use ndarray::{Array2, ArrayView2};
use rand::prelude::*;

use super::lanes::{Kernel, Lanes, load, store};
use super::modulus::{FOLDING_BIAS, Modulus, TERMS_PER_FOLD};
use super::{Cpu, Product, SimdLevel};
use crate::device::{Form, Host, Kernels, Ring, Tensor};
use crate::field::Prime;

fn prime(value: i32) -> Prime {
    Prime::try_from(value).unwrap()
}

fn random(prime: Prime, shape: (usize, usize), seed: u64) -> Array2<i64> {
    let mut rng = StdRng::seed_from_u64(seed);
    Array2::from_shape_simple_fn(shape, || {
        rng.random_range(-prime.half()..=prime.half()).into()
    })
}

/// Converts an array to a matrix whose padding holds rubbish, as that of a reused matrix does.
fn host(array: ArrayView2<i64>) -> Host {
    let mut matrix = Host::scratch(2, array.dim());
    matrix.padded_mut().fill(0x7abci16);
    for (slot, &value) in matrix.values_mut().iter_mut().zip(array) {
        *slot = value as i16;
    }
    matrix
}

/// Returns the product modulo the prime. Floats hold these sums exactly, and ndarray multiplies
/// them quickly.
fn reference_product(prime: Prime, left: ArrayView2<i64>, right: ArrayView2<i64>) -> Array2<i64> {
    let [left, right] = [left.mapv(|x| x as f64), right.mapv(|x| x as f64)];
    left.dot(&right).mapv(|x| prime.reduce(x as i64).into())
}

fn lower_triangle(mut square: Array2<i64>) -> Array2<i64> {
    for ((row, column), entry) in square.indexed_iter_mut() {
        *entry *= i64::from(column <= row);
    }
    square
}

/// Checks `AB` computed from `A` and from `Aᵀ`, and the triangle of `BᵀB` computed from one matrix
/// and from two copies of it.
fn check_products(prime: Prime, a: &Array2<i64>, b: &Array2<i64>, parallel: bool) {
    let whole = host(reference_product(prime, a.view(), b.view()).view());
    let gram = host(lower_triangle(reference_product(prime, b.t(), b.view())).view());
    let right = host(b.view());
    let cases = [
        (Form::Plain, &host(a.view()), &whole),
        (Form::Transposed, &host(a.t()), &whole),
        (Form::Lower, &right, &gram),
        (Form::Lower, &host(b.view()), &gram),
    ];
    for level in SimdLevel::available_with_variants() {
        for (form, left, expected) in cases {
            let product = Product {
                level,
                prime,
                form,
                parallel,
            };
            let found = product.compute(left, &right);
            assert_eq!(found.shape(), expected.shape());
            assert!(
                found.values::<i16>() == expected.values::<i16>(),
                "{level:?}, {prime:?}, {form:?}, {:?} times {:?}",
                a.dim(),
                b.dim()
            );
        }
    }
}

fn check_random_products(prime: Prime, [rows, depth, columns]: [usize; 3], parallel: bool) {
    let a = random(prime, (rows, depth), 1);
    check_products(prime, &a, &random(prime, (depth, columns), 2), parallel);
}

#[test]
fn products_are_right_at_every_place_in_a_tile() {
    for columns in 1..=50 {
        for rows in 1..=9 {
            check_random_products(prime(8191), [rows, 1 + columns % 9, columns], false);
        }
    }
}

#[test]
fn products_are_right_around_runs_and_passes() {
    for edge in [128, 256, 1024, 2048] {
        for depth in edge - 4..=edge + 5 {
            for prime in [8191, 3].map(prime) {
                check_random_products(prime, [7, depth, 18], false);
            }
        }
    }
}

#[test]
fn products_are_right_around_bands_and_groups_of_panels() {
    let sizes = [
        [143, 1024, 145],
        [145, 1024, 144],
        [25, 1030, 258],
        [513, 5, 511],
        [512, 130, 513],
    ];
    for size in sizes {
        for parallel in [false, true] {
            check_random_products(prime(8179), size, parallel);
        }
    }
}

#[test]
fn the_largest_sums_do_not_overflow() {
    // 7681 has one of the largest folding factors.
    for prime in [8191, 8179, 8171, 7681].map(prime) {
        let half = i64::from(prime.half());
        for sign in [1, -1] {
            let a = Array2::from_elem((2, 2048), half);
            check_products(prime, &a, &Array2::from_elem((2048, 2), sign * half), false);
        }
    }
}

#[test]
fn a_run_fits_a_word_for_every_prime() {
    for prime in (3..1 << 13).filter_map(|value| Prime::try_from(value).ok()) {
        let folded = (1 + i64::from(prime.folding_factor().abs())) << 15;
        let run = TERMS_PER_FOLD as i64 * i64::from(prime.half()).pow(2);
        assert!(folded + run + i64::from(FOLDING_BIAS) <= i32::MAX.into());
        assert!(16 * folded <= i32::MAX.into());
        assert!((16 * folded).max(folded + run) / i64::from(prime.value()) < 1 << 20);
    }
}

/// A kernel that writes the residues of some sums, by [`Modulus::reduce`].
struct Reduce<'a>(Prime, &'a [i32], &'a mut [i16]);

impl Kernel for Reduce<'_> {
    #[inline(always)]
    fn run<L: Lanes, const ROWS: usize, const VECTORS: usize>(self, lanes: L) {
        let Self(prime, sums, out) = self;
        let count = 2 * L::WORDS;
        for (sums, out) in sums.chunks(count).zip(out.chunks_mut(count)) {
            let residues = Modulus::new(prime).reduce(lanes, load(sums), load(&sums[L::WORDS..]));
            store(out, lanes.separate(residues));
        }
    }
}

/// Each residue must be the centred one. Any other representative in a worker's share would reveal
/// something of the data.
#[test]
fn the_reduction_is_canonical_around_every_tie() {
    for prime in [3, 4099, 8191].map(prime) {
        let bound = (i32::MAX / prime.value() - 1).min(1 << 20) / 8 * 8;
        let sums: Vec<_> = (-bound..bound)
            .flat_map(|multiple| [0, 1].map(|step| multiple * prime.value() + prime.half() + step))
            .collect();
        let ends = [prime.half() as i16, -prime.half() as i16];
        for level in SimdLevel::available_with_variants() {
            let mut found = vec![0; sums.len()];
            level.run(Reduce(prime, &sums, &mut found));
            assert!(found.chunks(2).all(|pair| pair == ends), "{level:?}");
        }
    }
}

/// A kernel that writes the residues of some sums over 2¹⁶, by [`Modulus::montgomery_reduce`].
struct MontgomeryReduce<'a>(Prime, &'a [i32], &'a mut [i16]);

impl Kernel for MontgomeryReduce<'_> {
    #[inline(always)]
    fn run<L: Lanes, const ROWS: usize, const VECTORS: usize>(self, lanes: L) {
        let Self(prime, sums, out) = self;
        let count = 2 * L::WORDS;
        let modulus = Modulus::new(prime);
        for (sums, out) in sums.chunks(count).zip(out.chunks_mut(count)) {
            let residues = modulus.montgomery_reduce(lanes, load(sums), load(&sums[L::WORDS..]));
            store(out, lanes.separate(residues));
        }
    }
}

#[test]
fn the_division_is_canonical_up_to_its_bound_for_every_prime() {
    let mut rng = StdRng::seed_from_u64(7);
    for prime in (3..1 << 13).filter_map(|value| Prime::try_from(value).ok()) {
        let bound = prime.half() << 16;
        let mut sums: Vec<_> = (0..256)
            .flat_map(|at| [bound - at, at - bound, at - 128])
            .collect();
        sums.resize_with(1024, || rng.random_range(-bound..=bound));
        let inverse = i64::from(prime.power(2, -16));
        let divided = |&sum: &i32| prime.reduce(i64::from(sum) * inverse);
        let expected: Vec<_> = sums.iter().map(divided).collect();
        for level in SimdLevel::available_with_variants() {
            let mut found = vec![0; sums.len()];
            level.run(MontgomeryReduce(prime, &sums, &mut found));
            assert!(found == expected, "{level:?}, {prime:?}");
        }
    }
}

#[test]
fn combinations_are_right_around_their_folds() {
    for prime in [8191, 7681, 3].map(prime) {
        for count in (1..=11).chain([59, 60, 61, 62, 121, 200]) {
            let mut weights = random(prime, (3, count), 3);
            let mut blocks = random(prime, (count, 257), 4);
            weights.row_mut(0).fill(prime.half().into());
            blocks.column_mut(0).fill(8192);
            blocks.column_mut(255).fill(-8192);
            let expected = reference_product(prime, weights.view(), blocks.view());
            let rows = blocks.axis_chunks_iter(ndarray::Axis(0), 1);
            let blocks: Vec<Tensor> = rows.map(|row| host(row).into()).collect();
            let weights = weights.mapv(|weight| weight as f64);
            for level in SimdLevel::available_with_variants() {
                let found = Cpu(level).combine(Ring::Field(prime), weights.view(), &blocks);
                for (found, expected) in found.unwrap().iter().zip(expected.rows()) {
                    let found = found.host().unwrap().values::<i16>();
                    assert!(found.iter().map(|&x| i64::from(x)).eq(expected.to_vec()));
                }
            }
        }
    }
}

#[test]
fn normal_products_are_right_around_their_groups_and_folds() {
    let shapes = [
        (1, 1),
        (7, 31),
        (8, 32),
        (9, 33),
        (129, 3),
        (300, 17),
        (17, 2049),
        (3, 4200),
    ];
    for prime in [8191, 7681, 3].map(prime) {
        let half = i64::from(prime.half());
        for shape in shapes {
            // In the second case each row times `w` is the largest residue too.
            let mut unit = Array2::zeros((shape.1, 1));
            unit[(0, 0)] = 1;
            let largest = Array2::from_elem(shape, half);
            let cases = [
                (&random(prime, shape, 5), random(prime, (shape.1, 1), 6)),
                (&largest, unit),
                (&largest, Array2::from_elem((shape.1, 1), -half)),
            ];
            for (data, weights) in cases {
                let fitted = reference_product(prime, data.view(), weights.view());
                let expected = host(reference_product(prime, data.t(), fitted.view()).view());
                let [data, weights] = [data, &weights].map(|it| Tensor::from(host(it.view())));
                for level in SimdLevel::available_with_variants() {
                    let found = Cpu(level)
                        .normal(Ring::Field(prime), &data, &weights)
                        .unwrap();
                    let found = found.host().unwrap().values::<i16>();
                    assert!(found == expected.values::<i16>(), "{level:?}, {shape:?}");
                }
            }
        }
    }
}
