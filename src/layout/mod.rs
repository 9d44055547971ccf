//! The layout of a job: all that its parties agree on, and nothing of its values.
//!
//! A [`Job`] is a function and the way its inputs lie on three axes. The result has rows (`Down`)
//! and columns (`Across`), and what is cut along `Depth` adds up. One axis is cut into the
//! *blocks* that are coded together. An input that lies along it is *split*, and any other is
//! *repeated* for each block. If that axis is `Depth`, only the sum of the blocks' results is
//! wanted. Otherwise each block's result is.
//!
//! | job | each input's (rows, columns) | split along |
//! |---|---|---|
//! | `eval` | D: (Down, Across) | Down |
//! | `fit` | D: (Depth, whole) | Depth |
//! | a step of `cg` | D: (Depth, whole), w: whole | Depth |
//! | `matmul` | A: (Down, Depth), B: (Depth, Across) | whichever sends the least |
//!
//! A [`Layout`] follows from a job and the [`Settings`] alone. So it can be shown to anyone, and it
//! can be serialized. `coding` groups the blocks into *sets*, each of which is encoded on its own,
//! `grid` says where each block lies in the inputs, and `sizing` cuts the job into pieces that fit in
//! memory.

#[cfg(feature = "study")]
mod agreed;
mod coding;
mod definition;
mod grid;
mod job;
mod settings;
mod share;
mod sizing;
#[cfg(test)]
mod tests;

#[cfg(feature = "study")]
pub(crate) use agreed::AgreedChoices;
pub(crate) use coding::{Decode, MAX_PLANNED_BLOCKS};
pub(crate) use definition::Layout;
pub(crate) use grid::{Axis, Window};
pub(crate) use job::{Input, Job, Secrecy};
pub use settings::Arithmetic;
pub(crate) use settings::{Costs, Settings};
pub(crate) use share::{Bundle, Results, ShareMatrix, Shares};
