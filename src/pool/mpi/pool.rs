//! Implements [`Pool`] for the workers of an MPI job. Its main work is to queue each worker's
//! shares, the masked and encoded blocks of one batch of the data, without letting a slow or dead
//! worker fill the master's memory.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::batch::SentBatch;
use super::channel::{Body, Priority};
use super::master::Label;
use super::matrices::{fetch, write_bundle};
use super::message::MasterMessage;
use super::ranks::WorkerRanks;
use super::run::MpiTask;
use crate::device::{Kernels, Ring};
use crate::error::Result;
use crate::layout::Shares;
use crate::pool::{HeldShares, Pool, RunningTask, Task, Traffic};

impl Pool for WorkerRanks {
    fn workers(&self) -> usize {
        self.workers
    }

    fn concurrency(&self) -> usize {
        match self.settings.injected_delays {
            // With several batches at once, their injected sleeps would queue up on each worker.
            Some(_) => 1,
            // While some batches wait for the workers, the others keep the cores encoding. More
            // extra batches would hide more of that wait, but each holds its shares in memory.
            None => rayon::current_num_threads() + 4,
        }
    }

    fn is_in_process(&self) -> bool {
        false
    }

    fn is_encrypted(&self) -> Option<bool> {
        Some(self.is_encrypted)
    }

    fn take_traffic(&self) -> Option<Traffic> {
        Some(Traffic {
            bytes_sent: self
                .master
                .link_status
                .bytes_sent
                .swap(0, Ordering::Relaxed),
            failures: std::mem::take(&mut self.master.state().failures),
        })
    }

    fn hand_out(
        &self,
        device: &Arc<dyn Kernels>,
        rings: &[Ring],
        shares: Shares,
    ) -> Result<Box<dyn HeldShares>> {
        let shapes = shares.input_shapes();
        let sets = shares.set_count();
        // A bundle holds one share of each input in each ring (a prime field or a float
        // type). Bundles are dealt out to the workers in turn.
        let mut bundles = shares.into_bundles();
        fetch(&**device, &mut bundles)?;
        self.wait_for_network()?;
        let mut batch = SentBatch {
            ranks: self.clone(),
            device: device.clone(),
            id: self.master.state().next_id(),
            rings: rings.to_vec(),
            shapes: shapes.clone(),
            sets,
            queue_length: bundles.len() / self.workers,
            shares_queued: vec![0; self.workers],
        };
        for worker in 0..self.workers {
            let mut state = self.master.state();
            let now = state.clock.now();
            let channel = &state.peers[worker].channel;
            let is_behind = channel.queued_bytes(Priority::Bulk) >= self.master.max_backlog_bytes;
            // A worker with a full backlog that has been silent for the whole time-out is taken for
            // dead, and gets none of this batch.
            if is_behind && now - channel.last_heard >= self.settings.timeout {
                continue;
            }
            drop(state);
            for (position, bundle) in bundles[worker..].iter().step_by(self.workers).enumerate() {
                let mut bytes = Vec::new();
                write_bundle(rings, bundle, &mut bytes)?;
                let body = match is_behind {
                    false => Body::Bytes(Arc::new(bytes)),
                    true => match self.master.spill.store(&bytes) {
                        Ok(spilled) => Body::Spilled(spilled),
                        // With no room on disk either, the batch must do without this worker.
                        Err(_) => break,
                    },
                };
                let message = MasterMessage::Share {
                    batch: batch.id,
                    position,
                    rings: rings.to_vec(),
                    shapes: shapes.clone(),
                };
                self.master.update(|state| {
                    let channel = &mut state.peers[worker].channel;
                    channel.push(Priority::Bulk, Label::Share(batch.id), &message, body);
                });
                batch.shares_queued[worker] += 1;
            }
        }
        Ok(Box::new(batch))
    }
}

impl HeldShares for SentBatch {
    fn start<'a>(&'a self, task: Task<'a>) -> Result<Box<dyn RunningTask + 'a>> {
        Ok(Box::new(MpiTask::start(self, task)?))
    }
}
