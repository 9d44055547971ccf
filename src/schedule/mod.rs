//! How long simulated workers take, and how they work through their queues.
//!
//! Each worker has a queue of *subtasks*, usually one for each *set* of blocks that are encoded
//! together. The planner and the engine's simulated workers both follow the rule here, so for the
//! same random times a plan's simulated delay is the one that the engine shows.

mod delays;
mod queues;
#[cfg(test)]
mod tests;
mod timeline;

pub use delays::{DelayModel, Delays};
pub(crate) use queues::Queues;
pub use timeline::{Outcome, Subtask};
