//! Points, thresholds, and the matrices that encode and decode.

mod scheme;

pub use scheme::Scheme;
