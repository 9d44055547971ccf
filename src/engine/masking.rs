//! How well the masks hide the data.
//!
//! A *mask* is a random block that is mixed into the shares that workers are sent. In a prime field
//! masks hide the data perfectly. Float masks have a limited range, so they only blur it. Larger
//! ones leak less, but their rounding costs the result more digits.

use super::report::Privacy;
use crate::input::ScaledTable;
use crate::layout::{Input, Layout, Secrecy};

/// Returns what colluding workers, who pool what they see, can learn from their shares under this
/// layout.
pub(super) fn privacy(layout: &Layout) -> Privacy {
    let is_public = |input: &Input| input.secrecy == Secrecy::Public;
    match (layout.coding.codes[0].masks, layout.coding.bits()) {
        // Public weights are a function of the data: a solver's second direction is Xᵀy.
        _ if layout.inputs.iter().any(is_public) => Privacy::None,
        (0, _) => Privacy::None,
        (_, Some(_)) => Privacy::Perfect,
        (_, None) => Privacy::Masked,
    }
}

/// How float masks compare with the data. The *power* of some values is their mean square.
#[derive(Default)]
pub(super) struct MaskStrength {
    /// The power of the masks over that of the data.
    pub relative_power: f64,
    /// A bound on the bits that colluders learn from each position of their shares of one *set*,
    /// which is the blocks that are encoded together.
    pub leakage_bits: Option<f64>,
}

impl MaskStrength {
    /// Estimates the strength from a sample of the inputs, without their first `public_columns`.
    /// Unless the job's privacy is [`Privacy::Masked`], the power is 0 and there is no bound.
    pub(super) fn new(
        layout: &Layout,
        inputs: &[ScaledTable],
        public_columns: usize,
        mask_scale: f64,
    ) -> Self {
        if privacy(layout) != Privacy::Masked {
            return Self::default();
        }
        let secret_columns = |input: &ScaledTable| input.mean_squares().split_off(public_columns);
        let powers: Vec<_> = inputs.iter().flat_map(secret_columns).collect();
        // A sample may miss the few large values that set the range, so each block counts as
        // holding at least one entry of full size.
        let (rows, columns) = inputs[0].shape();
        let min_power = layout.grid.blocks as f64 / (rows * columns) as f64;
        let mean_power = (powers.iter().sum::<f64>() / powers.len() as f64).max(min_power);
        let max_power = match layout.is_scaled() {
            true => powers.into_iter().fold(min_power, f64::max).min(1.0),
            // Each set may have masks of its own size, so only their range is sure to cover it.
            false => 1.0,
        };
        // A uniform distribution on [−s, s] has the power s² / 3.
        let mask_power = mask_scale.powi(2) / 3.0;
        let mut codes = layout.coding.codes.clone();
        codes.sort_by_key(|code| code.blocks);
        codes.dedup();
        // Sets of equal size leak alike, so each size is tried once, and the worst counts.
        let leaks = (codes.iter()).map(|code| code.leakage_bits(max_power / mask_power));
        Self {
            relative_power: mask_power / mean_power.min(1.0),
            leakage_bits: leaks.reduce(f64::max),
        }
    }
}
