//! The ranks as a pool: how shares reach them.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::batch::Batch;
use super::channel::{Body, Priority};
use super::hub::Label;
use super::matrices::{fetch, write_bundle};
use super::message::Order;
use super::ranks::Ranks;
use super::run::Underway;
use crate::device::{Kernels, Ring};
use crate::error::Result;
use crate::layout::Shares;
use crate::pool::{Held, Pool, Run, Task, Traffic};

impl Pool for Ranks {
    fn workers(&self) -> usize {
        self.workers
    }

    fn concurrency(&self) -> usize {
        match self.settings.injected_delays {
            Some(_) => 1,
            // While some batches wait for the workers, the others keep the cores encoding.
            None => rayon::current_num_threads() + 4,
        }
    }

    fn shares_memory(&self) -> bool {
        false
    }

    fn is_encrypted(&self) -> Option<bool> {
        Some(self.is_encrypted)
    }

    fn take_traffic(&self) -> Option<Traffic> {
        Some(Traffic {
            bytes_sent: self.hub.panel.bytes_sent.swap(0, Ordering::Relaxed),
            failures: std::mem::take(&mut self.hub.state().failures),
        })
    }

    fn hand_out(
        &self,
        device: &Arc<dyn Kernels>,
        rings: &[Ring],
        shares: Shares,
    ) -> Result<Box<dyn Held>> {
        let shapes = shares.input_shapes();
        let sets = shares.set_count();
        let mut shares = shares.into_bundles();
        fetch(&**device, &mut shares)?;
        self.wait_for_network()?;
        let mut batch = Batch {
            ranks: self.clone(),
            device: device.clone(),
            number: self.hub.state().number(),
            rings: rings.to_vec(),
            shapes: shapes.clone(),
            sets,
            places: shares.len() / self.workers,
            given: vec![0; self.workers],
        };
        for worker in 0..self.workers {
            let mut state = self.hub.state();
            let now = state.clock.now();
            let channel = &state.peers[worker].channel;
            let is_behind = channel.queued_bytes(Priority::Bulk) >= self.hub.backlog_bytes;
            if is_behind && now - channel.heard >= self.settings.timeout {
                continue;
            }
            drop(state);
            for (place, share) in shares[worker..].iter().step_by(self.workers).enumerate() {
                let mut bytes = Vec::new();
                write_bundle(rings, share, &mut bytes)?;
                let body = match is_behind {
                    false => Body::Bytes(Arc::new(bytes)),
                    true => match self.hub.spill.store(&bytes) {
                        Ok(spilled) => Body::Spilled(spilled),
                        // With no room on disk either, the batch must do without this worker.
                        Err(_) => break,
                    },
                };
                let order = Order::Share {
                    batch: batch.number,
                    place,
                    rings: rings.to_vec(),
                    shapes: shapes.clone(),
                };
                self.hub.post(|state| {
                    let channel = &mut state.peers[worker].channel;
                    channel.push(Priority::Bulk, Label::Share(batch.number), &order, body);
                });
                batch.given[worker] += 1;
            }
        }
        Ok(Box::new(batch))
    }
}

impl Held for Batch {
    fn start<'a>(&'a self, task: Task<'a>) -> Result<Box<dyn Run + 'a>> {
        Ok(Box::new(Underway::start(self, task)?))
    }
}
