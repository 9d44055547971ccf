//! Student's t distribution, for p values and confidence intervals.

use statrs::function::beta::beta_reg;

/// Returns the probability of a value beyond ±`t`.
pub(crate) fn two_sided_p_value(t: f64, degrees_of_freedom: usize) -> f64 {
    if t.is_nan() || degrees_of_freedom == 0 {
        return f64::NAN;
    }
    let square = t * t;
    let degrees_of_freedom = degrees_of_freedom as f64;
    // Both forms are exact in theory, but the argument of the second rounds to 1 where t is small.
    match square < 1.0 {
        true => {
            1.0 - beta_reg(
                0.5,
                degrees_of_freedom / 2.0,
                square / (degrees_of_freedom + square),
            )
        }
        false => beta_reg(
            degrees_of_freedom / 2.0,
            0.5,
            degrees_of_freedom / (degrees_of_freedom + square),
        ),
    }
}

/// Returns the t whose two-sided p value is 0.05, found by bisection.
pub(crate) fn critical_value(degrees_of_freedom: usize) -> f64 {
    if degrees_of_freedom == 0 {
        return f64::NAN;
    }
    // The result falls from 12.7 for one degree of freedom to the normal distribution's 1.96.
    let mut low = 1.9;
    let mut high = 13.0;
    for _ in 0..f64::MANTISSA_DIGITS {
        let middle = f64::midpoint(low, high);
        match two_sided_p_value(middle, degrees_of_freedom) > 0.05 {
            true => low = middle,
            false => high = middle,
        }
    }
    high
}
