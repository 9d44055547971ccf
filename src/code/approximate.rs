//! Interpolants for functions that are no polynomials.

use std::f64::consts::PI;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

/// The curve through the received results, from which approximate values are read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Decoder {
    /// A natural cubic spline. Far more accurate on smooth functions.
    #[default]
    Spline,
    /// Berrut's rational interpolant, as in the paper.
    Berrut,
}

impl Decoder {
    /// Takes values at distinct `nodes`, in any order, to the interpolant's values at `targets`.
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

/// The spline's value is a chord plus multiples of its second derivatives, which solve a symmetric
/// tridiagonal system. Solving that system for the multiples gives each node's weight at once.
fn spline(nodes: &[f64], x: f64) -> Vec<f64> {
    let last = nodes.len() - 1;
    let width = |interval: usize| nodes[interval + 1] - nodes[interval];
    let interval = nodes.partition_point(|&node| node <= x).clamp(1, last) - 1;
    let along = (x - nodes[interval]) / width(interval);

    let mut weights = vec![0.0; nodes.len()];
    let mut multiples = vec![0.0; nodes.len()];
    for (at, share) in [(interval, 1.0 - along), (interval + 1, along)] {
        weights[at] = share;
        // Beyond its ends a natural spline is a straight line, and so has no cubic term.
        multiples[at] = (share.max(0.0).powi(3) - share) * width(interval).powi(2);
    }
    multiples[0] = 0.0;
    multiples[last] = 0.0;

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

/// The paper's bound on the error of [`Decoder::Berrut`] from `results` of the `workers`.
///
/// `first` and `second` bound the first two derivatives of f(g(x)) on [−1, 1], where g is the
/// encoding polynomial. The bound is stated for more than 3 results, and is `None` otherwise.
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
