//! Interpolation matrices, which take a polynomial's values at some points, the *nodes*, to its
//! values at others, the *targets*.
//!
//! Each matrix has a row for every target and a column for every node. Both encoding and decoding
//! are such interpolations.

use ndarray::Array2;

use crate::field::{Prime, exponent_above, times_power_of_two};

/// Returns the interpolation matrix modulo `prime`, as residues centred around zero. The nodes must
/// be distinct modulo the prime.
pub(super) fn modular(prime: Prime, nodes: &[usize], targets: &[usize]) -> Array2<f64> {
    let gap = |a: usize, b: usize| prime.reduce_word(a as i32 - b as i32);
    let weight = |&node: &usize| {
        let others = nodes.iter().filter(|&&other| other != node);
        prime.inverse(others.fold(1, |product, &other| {
            prime.multiply(product, gap(node, other))
        }))
    };
    let weights: Vec<_> = nodes.iter().map(weight).collect();
    let row = |&target: &usize| {
        // Entry j is its weight times the gaps from the target to all nodes but node j. Running
        // products from both ends give that without a division.
        let mut row = weights.clone();
        let mut before = 1;
        let mut after = 1;
        for (up, down) in (0..nodes.len()).zip((0..nodes.len()).rev()) {
            row[up] = prime.multiply(row[up], before);
            before = prime.multiply(before, gap(target, nodes[up]));
            row[down] = prime.multiply(row[down], after);
            after = prime.multiply(after, gap(target, nodes[down]));
        }
        row
    };
    let rows: Vec<_> = targets.iter().map(row).collect();
    Array2::from_shape_fn((targets.len(), nodes.len()), |(i, j)| rows[i][j].into())
}

/// A product of many factors, held as a float and a power of two. Thousands of gaps between points
/// would overflow or underflow a plain float.
#[derive(Clone, Copy)]
pub(super) struct ScaledProduct(f64, i64);

impl ScaledProduct {
    pub(super) fn of(factors: impl Iterator<Item = f64>) -> Self {
        factors.fold(Self(1.0, 0), |Self(value, exponent), factor| {
            let value = value * factor;
            // Within this range, the next product and the quotient of two such values stay far from
            // the limits of a float.
            if (1e-100..1e100).contains(&value.abs()) {
                return Self(value, exponent);
            }
            let shift = i64::from(exponent_above(value));
            Self(times_power_of_two(value, -shift), exponent + shift)
        })
    }

    /// Returns the quotient as a plain float.
    pub(super) fn divided_by(self, divisor: Self) -> f64 {
        times_power_of_two(self.0 / divisor.0, self.1 - divisor.1)
    }
}

/// Returns the interpolation matrix over the reals. It uses the first barycentric formula, which is
/// stable for targets outside the nodes too. The nodes must be distinct.
pub(super) fn real(nodes: &[f64], targets: &[f64]) -> Array2<f64> {
    let gaps =
        |&x: &f64| ScaledProduct::of(nodes.iter().filter(|&&node| node != x).map(|node| x - node));
    let at_nodes: Vec<_> = nodes.iter().map(gaps).collect();
    let at_targets: Vec<_> = targets
        .iter()
        .map(|x| (!nodes.contains(x)).then(|| gaps(x)))
        .collect();
    Array2::from_shape_fn((targets.len(), nodes.len()), |(i, j)| match at_targets[i] {
        Some(product) => product.divided_by(at_nodes[j]) / (targets[i] - nodes[j]),
        None => f64::from(targets[i] == nodes[j]),
    })
}

/// Returns the matrix that fits a polynomial of `terms` coefficients to the nodes by least squares,
/// and evaluates it at the targets.
///
/// Of all matrices that are exact on such polynomials, the rows of this one have the least norm, so
/// it amplifies independent rounding errors of equal size least.
///
/// There must be at least `terms` distinct nodes. All points should lie in [−1, 1], where the basis
/// of Chebyshev polynomials is well conditioned.
pub(super) fn least_squares(nodes: &[f64], targets: &[f64], terms: usize) -> Array2<f64> {
    let chebyshev = |points: &[f64]| {
        let mut basis = faer::Mat::<f64>::ones(points.len(), terms);
        for degree in 1..terms {
            for (at, x) in points.iter().enumerate() {
                basis[(at, degree)] = match degree {
                    1 => *x,
                    _ => 2.0 * x * basis[(at, degree - 1)] - basis[(at, degree - 2)],
                };
            }
        }
        basis
    };
    // With the basis QR at the nodes and T at the targets, the matrix is T·R⁻¹·Qᵀ. This computes
    // its transpose.
    let qr = chebyshev(nodes).qr();
    let mut solved = chebyshev(targets).transpose().to_owned();
    qr.thin_R()
        .transpose()
        .solve_lower_triangular_in_place(&mut solved);
    let weights = qr.compute_thin_Q() * solved;
    Array2::from_shape_fn((targets.len(), nodes.len()), |(i, j)| weights[(j, i)])
}
