//! Approximate decoding, for functions that are not polynomials.
//!
//! Each worker's result is a value of a smooth curve at that worker's point, a *node*. The wanted
//! results are the curve's values at the points of the data's blocks, the *targets*. No number of
//! results determines such a curve exactly, so it is interpolated.

use std::f64::consts::PI;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

/// The curve through the received results, from which approximate values are read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Decoder {
    /// A natural cubic spline, which is far more accurate than Berrut's interpolant on smooth
    /// functions.
    #[default]
    Spline,
    /// Berrut's rational interpolant, as in the paper (see `docs/paper.md`).
    Berrut,
}

impl Decoder {
    /// Returns the matrix that takes values at distinct `nodes`, in any order, to the interpolant's
    /// values at `targets`.
    pub(super) fn matrix(self, nodes: &[f64], targets: &[f64]) -> Array2<f64> {
        // Berrut's signs must alternate by position, not by arrival.
        let mut order: Vec<_> = (0..nodes.len()).collect();
        order.sort_by(|&a, &b| nodes[a].total_cmp(&nodes[b]));
        let sorted: Vec<_> = order.iter().map(|&at| nodes[at]).collect();
        let mut matrix = Array2::zeros((targets.len(), nodes.len()));
        for (mut row, &target) in matrix.rows_mut().into_iter().zip(targets) {
            let weights = match self {
                Self::Spline if nodes.len() > 1 => spline(&sorted, target),
                _ => berrut(&sorted, target),
            };
            order
                .iter()
                .zip(weights)
                .for_each(|(&at, weight)| row[at] = weight);
        }
        matrix
    }
}

/// Returns the weight of each sorted node in Berrut's rational interpolant at `x`.
fn berrut(nodes: &[f64], x: f64) -> Vec<f64> {
    if nodes.contains(&x) {
        return nodes.iter().map(|&node| f64::from(node == x)).collect();
    }
    let signs = [1.0, -1.0].into_iter().cycle();
    let terms: Vec<_> = nodes
        .iter()
        .zip(signs)
        .map(|(node, sign)| sign / (x - node))
        .collect();
    let total: f64 = terms.iter().sum();
    terms.iter().map(|term| term / total).collect()
}

/// Returns the weight of each sorted node in the natural cubic spline at `x`.
///
/// The spline's value is the linear interpolation plus multiples of its second derivatives at the
/// nodes. Those derivatives solve a symmetric tridiagonal system. Solving that system once, with
/// the multiples as its right side, gives every node's weight.
fn spline(nodes: &[f64], x: f64) -> Vec<f64> {
    let last = nodes.len() - 1;
    let width = |interval: usize| nodes[interval + 1] - nodes[interval];
    let interval = nodes.partition_point(|&node| node <= x).clamp(1, last) - 1;
    let fraction = (x - nodes[interval]) / width(interval);

    let mut weights = vec![0.0; nodes.len()];
    let mut multiples = vec![0.0; nodes.len()];
    for (at, linear_weight) in [(interval, 1.0 - fraction), (interval + 1, fraction)] {
        weights[at] = linear_weight;
        // Beyond its ends a natural spline is a straight line, and so has no cubic term.
        multiples[at] = (linear_weight.max(0.0).powi(3) - linear_weight) * width(interval).powi(2);
    }
    multiples[0] = 0.0;
    multiples[last] = 0.0;

    // Eliminate forwards and substitute backwards, by the Thomas algorithm. The infinite first
    // pivot makes the first factor 0.
    let mut pivots = vec![f64::INFINITY; nodes.len()];
    for at in 1..last {
        let factor = width(at - 1) / pivots[at - 1];
        pivots[at] = 2.0 * (width(at - 1) + width(at)) - factor * width(at - 1);
        multiples[at] -= factor * multiples[at - 1];
    }
    for at in (1..last).rev() {
        multiples[at] = (multiples[at] - width(at) * multiples[at + 1]) / pivots[at];
        for (neighbour, width) in [(at - 1, width(at - 1)), (at + 1, width(at))] {
            weights[neighbour] += multiples[at] / width;
            weights[at] -= multiples[at] / width;
        }
    }
    weights
}

/// Returns the bound from the paper (see `docs/paper.md`) on the error of [`Decoder::Berrut`], when
/// `results` of the `workers` have answered.
///
/// `first` and `second` bound the first two derivatives of f(g(x)) on [−1, 1], where f is the
/// function that workers compute and g is the polynomial that encodes the data. The bound holds for
/// 4 to `workers` results, and is `None` otherwise.
///
/// ```
/// let loose = apcc::berrut_error_bound(60, 45, 1.0, 1.0).unwrap();
/// assert!(apcc::berrut_error_bound(60, 59, 1.0, 1.0).unwrap() < loose);
/// ```
pub fn berrut_error_bound(workers: usize, results: usize, first: f64, second: f64) -> Option<f64> {
    let missing = workers.checked_sub(results).filter(|_| results > 3)? as f64;
    let gamma = (missing + 1.0) * (missing + 3.0) * PI * PI / 4.0;
    let derivatives = if results.is_multiple_of(2) {
        second
    } else {
        second + first
    };
    Some(
        2.0 * (1.0 + gamma)
            * ((missing + 1.0) * PI / (2.0 * (workers - 1) as f64)).sin()
            * derivatives,
    )
}
