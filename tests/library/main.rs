//! The library, through its public interface.

mod approximate;
mod checks;
mod false_alarms;
mod floats;
mod hard_data;
mod honest_fits;
mod iterative;
mod moments;
mod polynomials;
mod privacy;
mod products;
mod reference;
mod refusals;
mod regression;
mod repeated_values;
mod scales;
mod sizes;
mod statistics;
mod stragglers;
mod support;
mod wide_tables;
