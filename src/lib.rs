//! Private, straggler-proof coded computing.

mod code;
mod error;
mod limits;
pub mod plan;
mod schedule;

pub use code::Scheme;
pub use error::{Error, Result};
pub use schedule::{DelayModel, Delays, Outcome, Subtask};
