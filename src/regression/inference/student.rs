//! Student's t distribution.

use statrs::function::beta::beta_reg;

/// The chance of a value beyond ±`t`.
pub(crate) fn two_sided(t: f64, freedom: usize) -> f64 {
    if t.is_nan() || freedom == 0 {
        return f64::NAN;
    }
    let square = t * t;
    let freedom = freedom as f64;
    // Either form is exact, but the argument of the second rounds to 1 where t is small.
    match square < 1.0 {
        true => 1.0 - beta_reg(0.5, freedom / 2.0, square / (freedom + square)),
        false => beta_reg(freedom / 2.0, 0.5, freedom / (freedom + square)),
    }
}

/// The t beyond which 5% of all values lie, on both sides together.
pub(crate) fn critical(freedom: usize) -> f64 {
    if freedom == 0 {
        return f64::NAN;
    }
    // It falls from 12.7 for one degree of freedom to the normal distribution's 1.96.
    let mut low = 1.9;
    let mut high = 13.0;
    for _ in 0..f64::MANTISSA_DIGITS {
        let middle = f64::midpoint(low, high);
        match two_sided(middle, freedom) > 0.05 {
            true => low = middle,
            false => high = middle,
        }
    }
    high
}
