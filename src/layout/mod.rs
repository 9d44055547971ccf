//! All that the parties of a job agree on, and nothing of its values.
//!
//! A [`Job`] is a function and the way its inputs lie on three axes. The result has rows (`Down`)
//! and columns (`Across`), and what is cut along `Depth` adds up. One axis is dealt out to the
//! blocks of the code. An input that lies along it is *split*, and any other is *repeated* at each
//! data point. If that axis is `Depth` the receiver wants the blocks' sum, and else each block.
//!
//! | job | inputs | split along |
//! |---|---|---|
//! | `eval` | D: (Down, whole) | Down |
//! | `fit` | D: (Depth, whole) | Depth |
//! | a step of `cg` | D: (Depth, whole), w: whole | Depth |
//! | `matmul` | A: (Down, Depth), B: (Depth, Across) | whichever sends the least |
//!
//! A [`Layout`] follows from a job and the [`Settings`] alone. So it can be shown to anyone, and it
//! serializes.

#[cfg(feature = "study")]
mod agreed;
mod agreement;
mod coding;
mod grid;
mod job;
mod settings;
mod share;
mod sizing;
#[cfg(test)]
mod tests;

#[cfg(feature = "study")]
pub(crate) use agreed::Agreed;
pub(crate) use agreement::Layout;
pub(crate) use coding::{Decode, MOST_BLOCKS};
pub(crate) use grid::{Axis, Window};
pub(crate) use job::{Input, Job, Secrecy};
pub use settings::Arithmetic;
pub(crate) use settings::{Costs, Settings};
pub(crate) use share::{Bundle, Coded, Results, Shares};
