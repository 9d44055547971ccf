//! Tests that every device encodes as the naive one does: from values to masked shares, and on
//! through the workers' products to the decoded sums.

use super::*;
use crate::field::FixedPoint;

/// Returns random blocks whose values differ in magnitude by up to 2¹⁹.
fn blocks(count: usize, shape: (usize, usize)) -> Vec<ArrayBlock> {
    let mut rng = StdRng::seed_from_u64(5);
    let mut value = || rng.random_range(-1.0..1.0) / f64::from(1 << rng.random_range(0..20));
    (0..count)
        .map(|_| ArrayBlock(Array2::from_shape_simple_fn(shape, &mut value)))
        .collect()
}

#[test]
fn encoding_conforms() {
    // Modulo 8101 the masks reject about one random word in 5,000, so redrawing is tested too.
    let primes = [field(8101), field(7)];
    let fixed = Format::Fixed(FixedPoint { bits: 53 });
    let cases = [
        (
            1,
            (1, 1),
            SetSize {
                shares: 1,
                masks: 0,
            },
        ),
        (
            4,
            (300, 257),
            SetSize {
                shares: 3,
                masks: 1,
            },
        ),
        (
            2,
            (900, 1),
            SetSize {
                shares: 13,
                masks: 2,
            },
        ),
        (
            3,
            (70, 14),
            SetSize {
                shares: 10,
                masks: 3,
            },
        ),
        (
            70,
            (41, 7),
            SetSize {
                shares: 5,
                masks: 16,
            },
        ),
    ];
    for formats in [
        (fixed, &primes[..]),
        (Format::F32, &[Ring::F32]),
        (Format::F64, &[Ring::F64]),
    ] {
        for (count, shape, set) in cases {
            let blocks = blocks(count, shape);
            conforms(formats.1[0], 16.0, &[], |device, _| {
                Ok(shares(device, &blocks, formats, set)?.concat())
            });
        }
    }
}

#[test]
fn rounding_conforms_at_every_tie_and_precision() {
    let rings = [field(8191), field(8179)];
    for bits in [4, 13, 20, 24, 31, 32, 33, 52, 53, 54, 64, 100, 128] {
        let mut values = vec![0.0, 1.0, 5e-324, 1.0 - f64::EPSILON / 2.0];
        for place in 0..54 {
            // Halves that round down and up, at each place of the mantissa, and their neighbours.
            for ties in [0.5, 1.5, 2.5].map(|tie| (2f64.powi(place) - 1.0 + tie) / 2f64.powi(bits))
            {
                values.extend([ties.next_down(), ties, ties.next_up()]);
            }
        }
        values.retain(|&value| value <= 1.0);
        let signed = |(sign, at): (usize, usize)| values[at] * [1.0, -1.0][sign];
        let block = [ArrayBlock(Array2::from_shape_fn((2, values.len()), signed))];
        let format = Format::Fixed(FixedPoint { bits: bits as u32 });
        conforms(rings[0], 0.0, &[], |device, _| {
            Ok(shares(
                device,
                &block,
                (format, &rings),
                SetSize {
                    shares: 1,
                    masks: 0,
                },
            )?
            .concat())
        });
    }
}

#[test]
fn a_piece_conforms_in_all_its_primes_at_once() {
    let rings = [8191, 8179, 8171].map(field);
    let blocks = blocks(2, (90, 21));
    let format = Format::Fixed(FixedPoint { bits: 24 });
    conforms(rings[0], 0.0, &[], |device, _| {
        let shares = shares(
            device,
            &blocks,
            (format, &rings),
            SetSize {
                shares: 5,
                masks: 1,
            },
        )?;
        let live =
            |(&ring, shares): (&Ring, &Vec<Tensor>)| [4, 0, 2].map(|at| (ring, shares[at].clone()));
        let live: Vec<_> = rings.iter().zip(&shares).flat_map(live).collect();
        let squares: Vec<_> = (live.iter())
            .map(|(ring, left)| Factors {
                ring: *ring,
                left,
                right: left,
            })
            .collect();
        let column = tensor(field(101), &random(field(101), (21, 1), 3));
        let steps: Vec<_> = squares
            .iter()
            .map(|&square| Factors {
                right: &column,
                ..square
            })
            .collect();
        let mut results = [device.normals(&steps)?, device.hadamards(&squares)?].concat();

        // The sums so far and a matrix on the host join the results as further blocks.
        let mut terms: Vec<Vec<_>> = device
            .products(Form::Lower, &squares)?
            .chunks(3)
            .map(Vec::from)
            .collect();
        for _ in 0..3 {
            let weights = random(field(101), (1, terms[0].len()), 4);
            let all: Vec<_> = (rings.iter().zip(&terms))
                .map(|(&ring, blocks)| Combination {
                    ring,
                    weights: weights.view(),
                    blocks,
                })
                .collect();
            let sums = device.combinations(&all)?.concat();
            for (terms, sum) in terms.iter_mut().zip(sums) {
                terms.extend([sum, tensor(field(101), &random(field(101), (21, 21), 6))]);
            }
        }
        results.extend(terms.concat());
        Ok(results)
    });
}
