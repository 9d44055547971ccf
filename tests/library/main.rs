//! The library, through its public interface.

mod approximate;
mod floats;
mod hard_data;
mod honest_fits;
mod iterative;
mod moments;
mod polynomials;
mod privacy;
mod reference;
mod refusals;
mod regression;
mod statistics;
mod stragglers;
mod support;
mod wide_tables;
