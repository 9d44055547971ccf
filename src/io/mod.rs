//! Tables and arrays in and out.

pub mod atomic;
