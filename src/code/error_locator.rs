//! Finds out which workers' results are wrong, from the results alone.
//!
//! In a prime field, right results are the values of one polynomial at the points of the workers'
//! *shares* (their encoded inputs), and so form a Reed–Solomon codeword. Each *spare* result,
//! beyond those needed to decode, gives a *syndrome*: a weighted sum that is zero for right
//! results. Syndrome j is therefore `Σ eᵢxᵢʲ` over the wrong results, where xᵢ is a result's point
//! and eᵢ its weighted error. Such a sequence obeys a linear recurrence whose roots are those
//! points. The Berlekamp–Massey algorithm finds it from twice as many syndromes as there are
//! errors.

use super::Code;
use crate::field::Prime;

/// A Reed–Solomon error locator for the results of a fixed list of shares.
pub(crate) struct Locator {
    prime: Prime,
    /// The index of the share behind each result.
    shares: Vec<usize>,
    /// The point at which each result evaluates the polynomial.
    points: Vec<i16>,
    /// For each syndrome, the weight of each result.
    parity_checks: Vec<Vec<i16>>,
}

impl Code {
    /// Returns the locator for the results of the `received` shares, under a function of this
    /// degree.
    pub(crate) fn locator(self, prime: Prime, degree: usize, received: &[usize]) -> Locator {
        let points = self.field_share_points(received).into_iter();
        let points: Vec<_> = points.map(|point| prime.reduce(point as i64)).collect();
        // These weights give a polynomial's highest coefficient, which is zero for a lower degree.
        let weight = |&x: &i16| {
            let gaps = points.iter().filter(|&&it| it != x).map(|it| x - it);
            prime.inverse(gaps.fold(1, |product, gap| prime.multiply(product, gap)))
        };
        let times_points = |row: &Vec<i16>| {
            let pairs = row.iter().zip(&points);
            Some(pairs.map(|(&it, &x)| prime.multiply(it, x)).collect())
        };
        let rows = std::iter::successors(Some(points.iter().map(weight).collect()), times_points);
        let spares = received.len().saturating_sub(self.threshold(degree));
        Locator {
            prime,
            shares: received.to_vec(),
            parity_checks: rows.take(spares).collect(),
            points,
        }
    }
}

impl Locator {
    fn dot(&self, left: &[i16], right: impl Iterator<Item = i16>) -> i16 {
        let terms = left.iter().zip(right);
        (self.prime).reduce(terms.map(|(&a, b)| i64::from(a) * i64::from(b)).sum())
    }

    /// Returns the shares whose results are wrong, if they are at most half as many as the spare
    /// results. More errors usually give `None`, but can pass for fewer errors elsewhere.
    ///
    /// `value(i)` must return one entry of the i-th received result, the same entry for each.
    pub(crate) fn wrong_shares(&self, value: impl Fn(usize) -> i16) -> Option<Vec<usize>> {
        let syndrome = |row: &Vec<i16>| self.dot(row, (0..row.len()).map(&value));
        if self.parity_checks.iter().all(|row| syndrome(row) == 0) {
            return Some(Vec::new());
        }
        let recurrence = self.recurrence(&Vec::from_iter(self.parity_checks.iter().map(syndrome)));
        let is_root = |x: i16| {
            let step = |sum, &term: &i16| {
                self.prime
                    .reduce((self.prime.multiply(sum, x) + term).into())
            };
            recurrence.iter().fold(0, step) == 0
        };
        let roots = self
            .shares
            .iter()
            .zip(&self.points)
            .filter(|it| is_root(*it.1));
        let wrong: Vec<_> = roots.map(|it| *it.0).collect();
        (wrong.len() + 1 == recurrence.len() && 2 * wrong.len() <= self.parity_checks.len())
            .then_some(wrong)
    }

    /// Returns the shortest coefficients c, with c₀ = 1, for which `Σ cᵢ·terms[n − i]` is zero at
    /// every n. This is the Berlekamp–Massey algorithm.
    fn recurrence(&self, terms: &[i16]) -> Vec<i16> {
        let prime = self.prime;
        let mut current = vec![0; terms.len() + 1];
        let mut length = 0;
        current[0] = 1;
        // These are the recurrence before its length last changed, its discrepancy then, and the
        // number of steps since.
        let mut earlier = current.clone();
        let mut earlier_discrepancy = 1;
        let mut shift = 0;
        for at in 0..terms.len() {
            shift += 1;
            let discrepancy = self.dot(&current, terms[..=at].iter().rev().copied());
            if discrepancy == 0 {
                continue;
            }
            let before = current.clone();
            let factor = prime.multiply(discrepancy, prime.inverse(earlier_discrepancy));
            for (coefficient, &other) in current[shift..].iter_mut().zip(&earlier) {
                *coefficient = prime.reduce((*coefficient - prime.multiply(factor, other)).into());
            }
            if 2 * length <= at {
                earlier = before;
                earlier_discrepancy = discrepancy;
                shift = 0;
                length = at + 1 - length;
            }
        }
        current.truncate(length + 1);
        current
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;
    use crate::code::Scheme;

    #[test]
    fn errors_up_to_half_the_spares_are_found_and_one_more_is_noticed() {
        let mut rng = StdRng::seed_from_u64(12);
        for case in 0..400 {
            let prime = Prime::try_from([31, 8191][case % 2]).unwrap();
            let blocks = rng.random_range(1..4);
            let spares = rng.random_range(1..9);
            let scheme = Scheme::Apcc;
            let workers = 20;
            let slots = 1;
            let masks = 1;
            let code = Code {
                scheme,
                workers,
                slots,
                blocks,
                masks,
            };
            let mut received: Vec<_> = (0..workers).collect();
            received.shuffle(&mut rng);
            received.truncate(code.threshold(2) + spares);
            let polynomial =
                Vec::from_iter((0..code.threshold(2)).map(|_| rng.random_range(0..31)));
            let at = |x: i64| polynomial.iter().fold(0, |sum: i64, term| sum * x + term);
            let mut values = Vec::from_iter(received.iter().map(|it| at((blocks + it) as i64)));
            let errors = rng.random_range(0..=spares.div_ceil(2));
            values[..errors]
                .iter_mut()
                .for_each(|it| *it += rng.random_range(1..31));

            let locator = code.locator(prime, 2, &received);
            let found = locator.wrong_shares(|at| prime.reduce(values[at]));
            assert_eq!(
                found,
                (2 * errors <= spares).then(|| received[..errors].to_vec())
            );
        }
    }
}
