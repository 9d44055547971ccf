//! The library, through its public interface.

mod approximate;
mod floats;
mod hard_data;
mod iterative;
mod polynomials;
mod privacy;
mod reference;
mod refusals;
mod regression;
mod stragglers;
mod support;
