//! What colluders learn from shares over the reals, where no mask hides everything.

use super::Code;
use super::lagrange::Product;

/// Multiply-adds that the search for the worst colluders may spend on one set.
const BUDGET: usize = 50_000_000;

impl Code {
    /// The bound `log₂ det(I + ratio · (BBᵀ)⁻¹ AAᵀ)` in bits, for the worst colluders found.
    ///
    /// A and B are their weights on data and masks, and `ratio` is the data's power over the masks'.
    /// Every group is tried if the budget allows. Otherwise runs of neighbours are, which is where
    /// the worst group lies in all cases small enough to check.
    pub(crate) fn leakage_bits(self, ratio: f64) -> f64 {
        let betas = self.betas(&(0..self.workers).collect::<Vec<_>>());
        let alphas = self.alphas();
        let affordable =
            BUDGET / (2000 + (self.blocks + self.masks) * self.masks * (self.masks + 50));
        let groups = all_groups(self.workers, self.masks, affordable)
            .unwrap_or_else(|| runs(self.workers, self.masks, affordable.max(8)));
        let (data, masks) = alphas.split_at(self.blocks);
        let of_group = |group: &Vec<usize>| {
            let colluders: Vec<_> = group.iter().map(|&worker| betas[worker]).collect();
            bits(data, masks, &colluders, ratio)
        };
        groups.iter().map(of_group).fold(0.0, f64::max)
    }
}

/// Every choice of `size` workers, unless there are more than `most`.
pub(super) fn all_groups(workers: usize, size: usize, most: usize) -> Option<Vec<Vec<usize>>> {
    let mut groups = vec![Vec::new()];
    for left in (0..size).rev() {
        let extend = |group: &Vec<usize>| {
            let group = group.clone();
            let first = group.last().map_or(0, |last| last + 1);
            (first..workers - left).map(move |next| [&group[..], &[next]].concat())
        };
        groups = groups
            .iter()
            .flat_map(extend)
            .take(most.saturating_add(1))
            .collect();
        if groups.len() > most {
            return None;
        }
    }
    Some(groups)
}

/// Up to `most` runs of neighbours, evenly spread from the first.
pub(super) fn runs(workers: usize, size: usize, most: usize) -> Vec<Vec<usize>> {
    let firsts = workers - size + 1;
    (0..firsts)
        .step_by(firsts.div_ceil(most))
        .map(|first| (first..first + size).collect())
        .collect()
}

/// B is too ill-conditioned to invert, but B⁻¹A has a closed form. Its column for a block holds,
/// at the masks' points, the polynomial that is 1 at that block and 0 at the others and at the
/// colluders.
pub(super) fn bits(data: &[f64], masks: &[f64], colluders: &[f64], ratio: f64) -> f64 {
    let gaps = |&x: &f64| {
        let others = data.iter().filter(|&&point| point != x);
        Product::of(others.chain(colluders).map(|point| x - point))
    };
    let (at_data, at_masks): (Vec<_>, Vec<_>) = (
        data.iter().map(gaps).collect(),
        masks.iter().map(gaps).collect(),
    );
    let entry = |block: usize, mask: usize| {
        let weight = at_masks[mask].over(at_data[block]) / (masks[mask] - data[block]);
        (ratio.sqrt() * weight).clamp(-1e150, 1e150)
    };
    // I + MMᵀ = RᵀR for the triangular factor of Mᵀ stacked on I.
    let stacked = faer::Mat::from_fn(data.len() + masks.len(), masks.len(), |row, mask| {
        row.checked_sub(data.len())
            .map_or_else(|| entry(row, mask), |row| f64::from(row == mask))
    });
    let factors = stacked.qr();
    (0..masks.len())
        .map(|at| 2.0 * factors.thin_R()[(at, at)].abs().max(1.0).log2())
        .sum()
}
