//! The error estimate of a float run allows for sums of equal terms, whose roundings add up.

use apcc::{Arithmetic, EngineBuilder, Error, Function};
use ndarray::{Array2, Array3, Axis};
use rand::prelude::*;

use crate::support::*;

const ARITHMETICS: [Arithmetic; 2] = [Arithmetic::F32, Arithmetic::F64];

#[derive(Debug, Clone, Copy)]
enum Data {
    OneValue,
    TwoValues,
    /// The values differ only in their last bits in `f32`.
    NearlyOneValue,
    /// A constant column is far larger than the other columns, which are uniform.
    OneConstantColumn,
    Uniform,
}

impl Data {
    fn block(self, shape: (usize, usize), random: &mut StdRng) -> Array2<f64> {
        let value = random.random_range(0.1..1.0);
        let other = random.random_range(-1.0..1.0);
        let mut block = uniform(shape, random.random());
        match self {
            Self::OneValue => block.fill(value),
            Self::TwoValues => block.mapv_inplace(|it| if it < 0.0 { value } else { other }),
            Self::NearlyOneValue => block.mapv_inplace(|it| value * (1.0 + 1e-6 * it)),
            Self::OneConstantColumn => block.column_mut(0).fill(1e3 * value),
            Self::Uniform => {}
        }
        block
    }
}

fn unmasked(blocks: usize, arithmetic: Arithmetic) -> EngineBuilder {
    let builder = engine().workers(2 * blocks + 3).partition([blocks]);
    builder.colluders(0).arithmetic(arithmetic)
}

/// The true error over the estimate for Gram matrices of a random size, unless they are refused.
fn error_over_estimate(data: Data, colluders: usize, seed: u64) -> Option<f64> {
    let mut random = StdRng::seed_from_u64(seed);
    let count = random.random_range(1..=4);
    let rows = 2f64.powf(random.random_range(1.0..13.0)) as usize;
    let columns = random.random_range(1..=9);
    let mut blocks = Array3::zeros((count, rows, columns));
    for mut block in blocks.outer_iter_mut() {
        block.assign(&data.block((rows, columns), &mut random));
    }
    let builder = unmasked(count, ARITHMETICS[seed as usize % 2]).seed(seed);
    let builder = builder
        .workers(2 * (count + colluders) + 3)
        .colluders(colluders);
    match builder
        .build()
        .unwrap()
        .eval(blocks.view(), &Function::block().gram())
    {
        Ok((found, report)) => {
            assert!(report.warnings.is_empty(), "{:?}", report.warnings);
            let gram = |block: ndarray::ArrayView2<f64>| {
                exact_product(&block.t().to_owned(), &block.to_owned())
            };
            Some(worst_block(&found, &each_block(&blocks, gram)) / report.error_estimate)
        }
        Err(Error::Inaccurate { .. }) => None,
        Err(error) => panic!("{data:?}, seed {seed}: {error}"),
    }
}

/// With `--nocapture` and more cases, this prints the table in `docs/accuracy.md`.
#[test]
fn the_estimate_of_a_gram_matrix_is_near_its_error_on_any_data() {
    let cases: u64 = std::env::var("PROPTEST_CASES").map_or(40, |it| it.parse().unwrap());
    let kinds = [
        (Data::OneValue, 0),
        (Data::TwoValues, 0),
        (Data::NearlyOneValue, 0),
        (Data::OneConstantColumn, 0),
        (Data::Uniform, 0),
        (Data::OneValue, 1),
        (Data::Uniform, 1),
    ];
    let mut failed = Vec::new();
    for (data, colluders) in kinds {
        let outcomes = (0..cases).map(|seed| error_over_estimate(data, colluders, seed));
        let mut ratios: Vec<_> = outcomes.flatten().collect();
        ratios.sort_by(f64::total_cmp);
        let refused = cases - ratios.len() as u64;
        let above = ratios.iter().filter(|&&ratio| ratio > 1.0).count();
        let median = ratios[ratios.len() / 2];
        let largest = ratios[ratios.len() - 1];
        println!(
            "{data:?}, {colluders} colluders: {refused} refused, {above} above the estimate, \
             median {median:.3}, largest {largest:.2}"
        );
        // The other float tests allow the same factor of 3. Masks are fresh in each run, so under
        // them the largest ratio is a matter of chance, and only the median is tested.
        let is_too_low = median > 1.0 || (colluders == 0 && largest > 3.0);
        // An estimate that is usually 100 times the error would be of no use.
        if is_too_low || median < 0.01 || refused > cases / 10 {
            failed.push((data, colluders));
        }
    }
    assert!(failed.is_empty(), "{failed:?}");
}

#[test]
fn the_estimate_covers_long_sums_of_one_value() {
    for seed in 0..24 {
        let mut random = StdRng::seed_from_u64(seed);
        let arithmetic = ARITHMETICS[seed as usize % 2];
        let engine = unmasked(1, arithmetic).build().unwrap();
        let left = Data::OneValue.block((9, 500), &mut random);
        let right = Data::OneValue.block((500, 9), &mut random);

        let (found, report) = engine.matmul(left.view(), right.view()).unwrap();
        let of_product = error(&found, &exact_product(&left, &right));
        assert!(of_product <= report.error_estimate, "seed {seed}");

        let blocks = right.view().insert_axis(Axis(0));
        let x = Function::block();
        let (found, report) = match seed % 4 {
            // These shares are made for a function that has no sums.
            0 | 1 => engine
                .share(blocks, &x.hadamard(&x))
                .unwrap()
                .eval(&x.gram()),
            _ => engine.eval(blocks, &x.gram()),
        }
        .unwrap();
        let expected = exact_product(&right.t().to_owned(), &right).insert_axis(Axis(0));
        assert!(
            error(&found, &expected) <= report.error_estimate,
            "seed {seed}"
        );
    }
}
