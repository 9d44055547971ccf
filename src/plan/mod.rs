//! Partitions of the blocks into sets, and their delays.

mod job;

pub(crate) use job::{Job, Layout};
