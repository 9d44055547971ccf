//! The points at which the encoding polynomial is fixed, and those at which it is evaluated.
//!
//! The polynomial takes the value of each block of data, and of each random mask, at an *input
//! point*. Each worker's share is its value at a *share point*. The paper (see `docs/paper.md`)
//! calls these α and β. In a prime field any distinct points will do. Over the reals they are
//! Chebyshev points, which keep interpolation well conditioned.

use std::f64::consts::PI;

use super::Code;

/// The least angle between a share's point and a block's in a code with masks, as a fraction of the
/// angle between neighbouring shares. A share that is closer is nearly the unmasked block, and a
/// larger clearance would space the shares less evenly.
const MIN_CLEARANCE: f64 = 0.25;

impl Code {
    /// Returns the points of the blocks and then of the masks, in a prime field.
    pub(super) fn field_input_points(self) -> Vec<usize> {
        (0..self.blocks + self.masks).collect()
    }

    /// Returns the points of these shares, in a prime field.
    ///
    /// With L masks, the first L shares have the masks' own points. Any L shares are uniformly
    /// random wherever the masks stand, and this way those shares cost no arithmetic and can be
    /// sent as the seeds that their masks are drawn from.
    pub(super) fn field_share_points(self, shares: &[usize]) -> Vec<usize> {
        shares.iter().map(|share| self.blocks + share).collect()
    }

    /// Returns the angle whose cosine is the real point of the block or mask with this index.
    fn input_angle(self, index: usize) -> f64 {
        (2 * index + 1) as f64 * PI / (2 * (self.blocks + self.masks)) as f64
    }

    /// Returns the real points of the blocks and then of the masks, which are Chebyshev points of
    /// the first kind.
    pub(super) fn input_points(self) -> Vec<f64> {
        (0..self.blocks + self.masks)
            .map(|index| self.input_angle(index).cos())
            .collect()
    }

    /// Returns the real points of these shares, which are Chebyshev points of the second kind.
    ///
    /// If there are masks, a point that comes close to a block's is moved aside, since a share
    /// there would be the unmasked block.
    pub(super) fn share_points(self, shares: &[usize]) -> Vec<f64> {
        let spacing = PI / (self.shares() - 1).max(1) as f64;
        let share_point = |&share: &usize| {
            // A worker's shares get neighbouring points, so the first shares of all workers already
            // span the interval, as do their second shares, and so on.
            let angle = (share % self.workers * self.slots + share / self.workers) as f64 * spacing;
            let nearest = (angle / PI * (self.blocks + self.masks) as f64) as usize;
            let gap = angle - self.input_angle(nearest);
            if self.masks > 0 && nearest < self.blocks && gap.abs() < MIN_CLEARANCE * spacing {
                return (angle - gap + (MIN_CLEARANCE * spacing).copysign(gap)).cos();
            }
            angle.cos()
        };
        shares.iter().map(share_point).collect()
    }
}
