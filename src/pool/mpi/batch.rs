//! The record that the master (the process with the data) keeps of one batch. A batch is one part
//! of the data, whose shares (masked and encoded blocks) have been handed to the workers.

use std::sync::Arc;

use super::channel::Priority;
use super::master::Label;
use super::message::MasterMessage;
use super::ranks::WorkerRanks;
use crate::device::{Kernels, Ring, Shape};

/// Shares that are with the workers, or on their way. Dropping this frees them on the workers.
///
/// The shares of all sets are numbered in one sequence and dealt out in turn, so the share with
/// index `position * workers + worker` is at `position` in that worker's queue.
pub(super) struct SentBatch {
    pub ranks: WorkerRanks,
    /// The master's own device, on which the shares were encoded.
    pub device: Arc<dyn Kernels>,
    /// The id by which messages refer to this batch.
    pub id: u64,
    /// The prime fields or float types in which the shares are encoded.
    pub rings: Vec<Ring>,
    /// The shape of each input's share.
    pub shapes: Vec<Shape>,
    /// The number of sets, which are the groups of blocks that are encoded together.
    pub sets: usize,
    /// The number of shares for each worker, over all sets.
    pub queue_length: usize,
    /// For each worker, how many of its shares were queued for sending, counted from the first.
    /// That is fewer than `queue_length` only for a worker that is too far behind.
    pub shares_queued: Vec<usize>,
}

impl Drop for SentBatch {
    fn drop(&mut self) {
        let batch = self.id;
        self.ranks.master.update(|state| {
            for (peer, &shares_queued) in state.peers.iter_mut().zip(&self.shares_queued) {
                let is_own = |label: &Label| *label == Label::Share(batch);
                // A worker whose shares were all still queued is told nothing, so that the queue of
                // a dead one does not grow.
                if peer.channel.withdraw(Priority::Bulk, is_own) < shares_queued {
                    peer.push_urgent(Label::Other, &MasterMessage::Release { batch });
                }
            }
        });
    }
}
