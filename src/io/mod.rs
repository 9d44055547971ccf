//! Tables, arrays and models in and out.

pub mod array;
pub mod atomic;
pub mod coding;
pub mod design;
mod limits;
pub mod model;
pub mod names;
pub mod npy;
pub mod predict;
pub mod shares;
pub mod source;
pub mod table;
#[cfg(test)]
mod tests;
pub mod text;
