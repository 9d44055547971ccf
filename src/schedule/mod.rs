//! Delay models, and the one rule for queues and cancellation.

mod delays;
mod queues;
#[cfg(test)]
mod tests;
mod timeline;

pub use delays::{DelayModel, Delays};
pub(crate) use queues::Queues;
pub use timeline::{Outcome, Subtask};
