//! What colluders learn from shares over the reals, where no mask hides everything.

use super::Code;
use super::lagrange::Product;

/// Multiply-adds that the search for the worst colluders may spend on one set.
const BUDGET: usize = 50_000_000;

impl Code {
    /// The bound `log₂ det(I + ratio · (BBᵀ)⁻¹ AAᵀ)` in bits, for the worst colluders found.
    ///
    /// A and B are their weights on data and masks, and `ratio` is the data's power over the masks'.
    pub(crate) fn leakage_bits(self, ratio: f64) -> f64 {
        let cost = 2000 + (self.blocks + self.masks) * self.masks * (self.masks + 50);
        self.worst_leak(ratio, (BUDGET / cost).max(8))
    }

    /// Tries every group if there are at most `tries`. Otherwise it takes the worst run of
    /// neighbours, and exchanges one member at a time for as long as that leaks more.
    pub(super) fn worst_leak(self, ratio: f64, tries: usize) -> f64 {
        let alphas = self.alphas();
        let betas = self.betas(&Vec::from_iter(0..self.workers));
        let (data, masks) = alphas.split_at(self.blocks);
        let worst_of = |groups: Vec<Vec<usize>>| {
            let judged = groups.into_iter().map(|group| {
                let colluders: Vec<_> = group.iter().map(|&worker| betas[worker]).collect();
                (bits(data, masks, &colluders, ratio), group)
            });
            judged
                .max_by(|a, b| a.0.total_cmp(&b.0))
                .unwrap_or_default()
        };
        if let Some(groups) = all_groups(self.workers, self.masks, tries) {
            return worst_of(groups).0;
        }
        let mut worst = worst_of(runs(self.workers, self.masks, tries / 2));
        let mut left = tries / 2;
        loop {
            let groups: Vec<_> = exchanges(&worst.1, self.workers).take(left).collect();
            left -= groups.len();
            match worst_of(groups) {
                worse if worse.0 > worst.0 => worst = worse,
                _ => return worst.0,
            }
        }
    }
}

/// The group with one member exchanged for an outsider who is at most three places from a member.
fn exchanges(group: &[usize], workers: usize) -> impl Iterator<Item = Vec<usize>> {
    let is_near = |worker: &usize| {
        !group.contains(worker) && group.iter().any(|member| member.abs_diff(*worker) <= 3)
    };
    let with = move |worker| {
        (0..group.len()).map(move |out| [&group[..out], &[worker], &group[out + 1..]].concat())
    };
    (0..workers).filter(is_near).flat_map(with)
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
fn runs(workers: usize, size: usize, most: usize) -> Vec<Vec<usize>> {
    let firsts = workers - size + 1;
    (0..firsts)
        .step_by(firsts.div_ceil(most))
        .map(|first| (first..first + size).collect())
        .collect()
}

/// B is too ill-conditioned to invert, but B⁻¹A has a closed form. Its column for a block holds,
/// at the masks' points, the polynomial that is 1 at that block and 0 at the others and at the
/// colluders.
fn bits(data: &[f64], masks: &[f64], colluders: &[f64], ratio: f64) -> f64 {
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
