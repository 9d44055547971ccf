//! Where the blocks (α) and the shares (β) stand on the encoding polynomial.

use std::f64::consts::PI;

use super::Code;

/// With masks, the least angle between a β and a data α, in spacings of the β.
const CLEARANCE: f64 = 0.25;

impl Code {
    pub(super) fn field_alphas(self) -> Vec<usize> {
        (0..self.blocks + self.masks).collect()
    }

    /// The first shares stand at the masks' own points. Any L shares are uniform whichever L
    /// points carry the masks, and this way those shares cost no arithmetic and can travel as seeds.
    pub(super) fn field_betas(self, shares: &[usize]) -> Vec<usize> {
        shares.iter().map(|share| self.blocks + share).collect()
    }

    fn alpha_angle(self, index: usize) -> f64 {
        (2 * index + 1) as f64 * PI / (2 * (self.blocks + self.masks)) as f64
    }

    /// Chebyshev points of the first kind: the blocks', then the masks'.
    pub(super) fn alphas(self) -> Vec<f64> {
        (0..self.blocks + self.masks)
            .map(|index| self.alpha_angle(index).cos())
            .collect()
    }

    /// Chebyshev points of the second kind. With masks, one that comes close to a data α is moved
    /// aside, since a share there would be the raw block.
    pub(super) fn betas(self, shares: &[usize]) -> Vec<f64> {
        let spacing = PI / (self.shares() - 1).max(1) as f64;
        let beta = |&share: &usize| {
            // A worker's shares are neighbours, so each slot alone covers the interval.
            let angle = (share % self.workers * self.slots + share / self.workers) as f64 * spacing;
            let nearest = (angle / PI * (self.blocks + self.masks) as f64) as usize;
            let gap = angle - self.alpha_angle(nearest);
            if self.masks > 0 && nearest < self.blocks && gap.abs() < CLEARANCE * spacing {
                return (angle - gap + (CLEARANCE * spacing).copysign(gap)).cos();
            }
            angle.cos()
        };
        shares.iter().map(beta).collect()
    }
}
