//! From the error of each coefficient to one figure, and to the warning that names its cause.
//!
//! The figure is the largest error of a coefficient over the largest coefficient. It is taken in
//! the user's units and for standardized columns, and the worse counts: the first hides the
//! coefficients of large columns, and the second those of small ones.

use crate::engine::Warning;
use crate::field::times_power_of_two;

/// The standard deviations of the data's rounding that an estimated error allows for.
pub(super) const DEVIATIONS: f64 = 4.0;
/// Coefficients that are all zero have no relative error. So the largest counts as explaining at
/// least this part of the target's norm.
const LEAST_EFFECT: f64 = 1e-3;
/// The variance inflation from which the columns are to blame, and not the precision alone.
const NEARLY_DEPENDENT: f64 = 1e4;

/// The standard deviation of rounding to multiples of `2^-bits`.
pub(crate) fn rounding_of(bits: u32) -> f64 {
    times_power_of_two(12f64.sqrt().recip(), -i64::from(bits))
}

/// A coefficient, for a column and a target that are each divided by a power of two.
#[derive(Clone, Copy)]
pub(super) struct Coefficient {
    pub value: f64,
    pub error: f64,
    /// The column's norm, about its mean if the fit has an intercept.
    pub norm: f64,
    /// The exponent of the column's power of two.
    pub exponent: i64,
}

/// The relative error of a fit. `spread` is the target's norm, taken like the columns'.
///
/// The intercept has other units than the rest. It stands beside itself or the target's spread.
pub(super) fn relative_error(
    features: &[Coefficient],
    intercept: Option<Coefficient>,
    spread: f64,
) -> f64 {
    if features
        .iter()
        .chain(&intercept)
        .any(|it| it.error.is_nan())
    {
        return f64::INFINITY;
    }
    // In logarithms, since the user's units may span more than floats do.
    let in_units = |unit: fn(&Coefficient) -> f64| {
        let sizes = |size: fn(&Coefficient) -> f64| {
            features.iter().map(move |it| size(it).log2() + unit(it))
        };
        let error = sizes(|it| it.error).fold(f64::NEG_INFINITY, f64::max);
        let least = sizes(|it| LEAST_EFFECT / it.norm).fold(f64::INFINITY, f64::min);
        let largest = sizes(|it| it.value.abs()).fold(least + spread.log2(), f64::max);
        (error - largest).exp2()
    };
    let of_intercept = intercept.map(|it| it.error / it.value.abs().max(spread / it.norm));
    // `max` skips the NaN that no error in no coefficient gives.
    (in_units(|it| it.norm.log2()).max(in_units(|it| -it.exponent as f64)))
        .max(of_intercept.unwrap_or(0.0))
}

/// The warning for an `estimate`, where near dependence inflates a variance by `inflation`.
pub(super) fn warning(estimate: f64, inflation: f64) -> Warning {
    // Beyond 1 an estimate says no more than that no digit is sure.
    let estimate = estimate.min(1.0);
    match inflation < NEARLY_DEPENDENT {
        true => Warning::Imprecise { estimate },
        false => Warning::IllConditioned { estimate },
    }
}
