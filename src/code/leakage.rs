//! Estimates what colluding workers learn from shares that are computed in floats.
//!
//! A share is a weighted sum of blocks of data and of random masks. In a prime field the masks hide
//! the data completely, but over the reals they only add noise. This module bounds the mutual
//! information between the data and the shares of a group of colluders, and searches for the group
//! that learns most. A group has as many members as there are masks. The search may miss the worst
//! group, so its result is an estimate.

use super::Code;
use super::lagrange::ScaledProduct;

/// The number of multiply-adds that the search for the worst colluders may spend on one code. A
/// larger budget would try more groups, and delay the job that reports the leakage.
const SEARCH_BUDGET: usize = 50_000_000;

impl Code {
    /// Returns the bound `log₂ det(I + ratio · (BBᵀ)⁻¹ AAᵀ)` in bits, for the worst colluders
    /// found.
    ///
    /// A and B are the colluders' rows of the encoding matrix: A has their weights on the data, and
    /// B those on the masks. `ratio` is the mean square of the data divided by that of the masks.
    pub(crate) fn leakage_bits(self, ratio: f64) -> f64 {
        // This is a rough count of the multiply-adds that judging one group takes. However costly
        // that is, a few groups are tried.
        let cost = 2000 + (self.blocks + self.masks) * self.masks * (self.masks + 50);
        self.worst_leakage(ratio, (SEARCH_BUDGET / cost).max(8))
    }

    /// Returns the largest leakage found among about `max_tries` groups.
    ///
    /// If there are no more groups than that, it tries them all. Otherwise it starts from the worst
    /// group of neighbouring workers, and exchanges one member at a time for as long as that leaks
    /// more.
    pub(super) fn worst_leakage(self, ratio: f64, max_tries: usize) -> f64 {
        let input_points = self.input_points();
        let share_points = self.share_points(&Vec::from_iter(0..self.workers));
        let (data, masks) = input_points.split_at(self.blocks);
        let worst_of = |groups: Vec<Vec<usize>>| {
            let with_leakage = groups.into_iter().map(|group| {
                let colluders: Vec<_> = group.iter().map(|&worker| share_points[worker]).collect();
                (group_leakage_bits(data, masks, &colluders, ratio), group)
            });
            with_leakage
                .max_by(|a, b| a.0.total_cmp(&b.0))
                .unwrap_or_default()
        };
        if let Some(groups) = all_groups(self.workers, self.masks, max_tries) {
            return worst_of(groups).0;
        }
        let mut worst = worst_of(neighbour_groups(self.workers, self.masks, max_tries / 2));
        let mut remaining = max_tries / 2;
        loop {
            let groups: Vec<_> = exchanges(&worst.1, self.workers).take(remaining).collect();
            remaining -= groups.len();
            match worst_of(groups) {
                worse if worse.0 > worst.0 => worst = worse,
                _ => return worst.0,
            }
        }
    }
}

/// Lists the groups that result from exchanging one member for an outsider who is at most three
/// places from some member. Shares at nearby points have similar masks, which nearly cancel, so
/// distant outsiders are not tried.
fn exchanges(group: &[usize], workers: usize) -> impl Iterator<Item = Vec<usize>> {
    let is_near = |worker: &usize| {
        !group.contains(worker) && group.iter().any(|member| member.abs_diff(*worker) <= 3)
    };
    let with = move |worker| {
        (0..group.len()).map(move |out| [&group[..out], &[worker], &group[out + 1..]].concat())
    };
    (0..workers).filter(is_near).flat_map(with)
}

/// Returns every choice of `size` workers, or `None` if there are more than `max_groups`.
pub(super) fn all_groups(
    workers: usize,
    size: usize,
    max_groups: usize,
) -> Option<Vec<Vec<usize>>> {
    let mut groups = vec![Vec::new()];
    for remaining in (0..size).rev() {
        let extend = |group: &Vec<usize>| {
            let group = group.clone();
            let first = group.last().map_or(0, |last| last + 1);
            (first..workers - remaining).map(move |next| [&group[..], &[next]].concat())
        };
        groups = groups
            .iter()
            .flat_map(extend)
            .take(max_groups.saturating_add(1))
            .collect();
        if groups.len() > max_groups {
            return None;
        }
    }
    Some(groups)
}

/// Returns up to `max_groups` groups of consecutive workers, spread evenly from the first worker
/// on.
fn neighbour_groups(workers: usize, size: usize, max_groups: usize) -> Vec<Vec<usize>> {
    let firsts = workers - size + 1;
    (0..firsts)
        .step_by(firsts.div_ceil(max_groups))
        .map(|first| (first..first + size).collect())
        .collect()
}

/// Returns the bound of [`Code::leakage_bits`] for one group, from the points of the blocks, the
/// masks and the colluders' shares.
///
/// B is too ill-conditioned to invert, but B⁻¹A has a closed form, up to sign. Its column for a
/// block holds the values, at the masks' points, of the polynomial that is 1 at that block and 0 at
/// the other blocks and at the colluders.
fn group_leakage_bits(data: &[f64], masks: &[f64], colluders: &[f64], ratio: f64) -> f64 {
    let gaps = |&x: &f64| {
        let others = data.iter().filter(|&&point| point != x);
        ScaledProduct::of(others.chain(colluders).map(|point| x - point))
    };
    let at_data: Vec<_> = data.iter().map(gaps).collect();
    let at_masks: Vec<_> = masks.iter().map(gaps).collect();
    let entry = |block: usize, mask: usize| {
        let weight = at_masks[mask].divided_by(at_data[block]) / (masks[mask] - data[block]);
        // The clamp keeps the square finite.
        (ratio.sqrt() * weight).clamp(-1e150, 1e150)
    };
    // With M = √ratio · B⁻¹A, the matrix I + MMᵀ equals RᵀR, where R is the triangular QR factor of
    // Mᵀ stacked on I. So its determinant is the squared product of R's diagonal.
    let stacked = faer::Mat::from_fn(data.len() + masks.len(), masks.len(), |row, mask| {
        row.checked_sub(data.len())
            .map_or_else(|| entry(row, mask), |row| f64::from(row == mask))
    });
    let qr = stacked.qr();
    (0..masks.len())
        .map(|at| 2.0 * qr.thin_R()[(at, at)].abs().max(1.0).log2())
        .sum()
}
