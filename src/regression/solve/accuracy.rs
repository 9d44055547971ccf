//! Reduces the errors of a fit's coefficients to one relative error, and chooses the warning that
//! names its cause.
//!
//! These are numerical errors, the distance from the exact least-squares solution, and not standard
//! errors. The figure is the largest error of a coefficient divided by the largest coefficient. It
//! is computed both in the user's units and for standardized columns, and the worse counts. The
//! first alone would hide the coefficients of large columns, and the second those of small ones.

use crate::engine::Warning;
use crate::field::times_power_of_two;

/// An estimated error allows for this many standard deviations of the data's rounding. A normal
/// variable exceeds that about once in 16,000 times.
pub(super) const STANDARD_DEVIATIONS: f64 = 4.0;
/// Coefficients that are all near zero have no meaningful relative error. So the largest counts as
/// explaining at least this fraction of the target's norm.
const MIN_EFFECT: f64 = 1e-3;
/// From this variance inflation factor on, nearly dependent columns cost two digits or more, and
/// the warning blames them instead of the precision.
const MIN_ILL_CONDITIONED_INFLATION: f64 = 1e4;

/// Returns the standard deviation of the error of rounding to multiples of `2^-bits`.
pub(crate) fn rounding_deviation(bits: u32) -> f64 {
    times_power_of_two(12f64.sqrt().recip(), -i64::from(bits))
}

/// A coefficient and its estimated numerical error, for a column and a target that have each been
/// divided by a power of two.
#[derive(Clone, Copy)]
pub(super) struct Coefficient {
    pub value: f64,
    pub error: f64,
    /// The column's norm, about its mean if the fit has an intercept.
    pub norm: f64,
    /// The column was divided by 2 to this power.
    pub exponent: i64,
}

/// Returns the relative error of a fit. `target_norm` is taken about the mean if the fit has an
/// intercept.
///
/// The intercept has other units than the coefficients. Its error is compared with the intercept
/// itself, or with the target's standard deviation if that is larger.
pub(super) fn relative_error(
    features: &[Coefficient],
    intercept: Option<Coefficient>,
    target_norm: f64,
) -> f64 {
    if features
        .iter()
        .chain(&intercept)
        .any(|it| it.error.is_nan())
    {
        return f64::INFINITY;
    }
    // This works in logarithms, since the user's units may span a wider range than floats do.
    let in_units = |unit: fn(&Coefficient) -> f64| {
        let sizes = |size: fn(&Coefficient) -> f64| {
            features.iter().map(move |it| size(it).log2() + unit(it))
        };
        let error = sizes(|it| it.error).fold(f64::NEG_INFINITY, f64::max);
        let smallest_effect = sizes(|it| MIN_EFFECT / it.norm).fold(f64::INFINITY, f64::min);
        let largest =
            sizes(|it| it.value.abs()).fold(smallest_effect + target_norm.log2(), f64::max);
        (error - largest).exp2()
    };
    let of_intercept = intercept.map(|it| it.error / it.value.abs().max(target_norm / it.norm));
    // With no features, or none with an error or a value, the ratio can be NaN, which `max` skips.
    (in_units(|it| it.norm.log2()).max(in_units(|it| -it.exponent as f64)))
        .max(of_intercept.unwrap_or(0.0))
}

/// Returns the warning for a relative error of `estimate`. `inflation` is the largest factor by
/// which near dependence among the columns inflates a variance.
pub(super) fn warning(estimate: f64, inflation: f64) -> Warning {
    // A relative error of 1 already says that no digit is certain.
    let estimate = estimate.min(1.0);
    match inflation < MIN_ILL_CONDITIONED_INFLATION {
        true => Warning::Imprecise { estimate },
        false => Warning::IllConditioned { estimate },
    }
}
