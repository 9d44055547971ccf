//! The shares of one batch, for as long as the ranks hold them.

use std::sync::Arc;

use super::channel::Priority;
use super::hub::Label;
use super::message::Order;
use super::ranks::Ranks;
use crate::device::{Kernels, Ring, Shape};

/// Shares that are with the workers, or on their way.
///
/// The share at `place * workers + worker`, counted through all sets, is that worker's.
pub(super) struct Batch {
    pub ranks: Ranks,
    pub device: Arc<dyn Kernels>,
    pub number: u64,
    pub rings: Vec<Ring>,
    /// Of each input.
    pub shapes: Vec<Shape>,
    pub sets: usize,
    /// The length of a worker's queue.
    pub places: usize,
    /// For each worker, how many of its first places were queued for it.
    pub given: Vec<usize>,
}

impl Drop for Batch {
    fn drop(&mut self) {
        let batch = self.number;
        self.ranks.hub.post(|state| {
            for (peer, &given) in state.peers.iter_mut().zip(&self.given) {
                let is_own = |label: &Label| *label == Label::Share(batch);
                // A worker that got nothing is told nothing, so a dead one's queue does not grow.
                if peer.channel.withdraw(Priority::Bulk, is_own) < given {
                    peer.order(Label::Other, &Order::Release { batch });
                }
            }
        });
    }
}
