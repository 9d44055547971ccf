//! The commands of one job, gathered into submissions of bounded work.

use std::sync::Arc;

use wgpu::BufferUsages as Usage;

use super::context::{Buffer, Context, Submission};
use super::launch::{BINDING_ALIGNMENT, Dispatch, TABLE_BYTES, WORK};
use super::receipt::{NONCE_BYTES, Receipt};
use super::source::Kernel;
use crate::error::Result;

/// Commands from which a submission is worth its cost, however little work they are.
const COMMANDS: usize = 64;
/// Submissions that the adapter may be behind the host: one at work, and the next ready.
const IN_FLIGHT: usize = 2;
/// The size of the count of workgroups that have finished encoding, as it is read back.
pub(super) const RECEIPT_BYTES: usize = 8;

/// The number of a job's submission, which may still be being recorded.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ticket(usize);

/// A place in a buffer.
pub(super) type Place<'a> = (&'a wgpu::Buffer, usize);

pub(super) struct Commands {
    pub context: Arc<Context>,
    encoder: Option<wgpu::CommandEncoder>,
    table: Vec<u8>,
    table_buffer: Buffer,
    receipts: Buffer,
    /// What `receipts` holds once all commands so far have run.
    receipts_due: u32,
    nonce_buffer: Buffer,
    /// The nonce of the submission that is being recorded, if one of its commands reads it.
    nonce: Option<u64>,
    /// The work and the number of the commands that are not yet submitted.
    work: usize,
    count: usize,
    /// By ticket. The first stands for all that came before the job.
    submitted: Vec<Submission>,
    #[cfg(test)]
    pub log: Vec<Logged>,
    /// Plays a driver that drops its work and says nothing.
    #[cfg(test)]
    pub skips_work: bool,
    /// Plays a driver that drops each copy of more than a nonce.
    #[cfg(test)]
    pub skips_copies: bool,
}

/// A dispatch, as the tests see it.
#[cfg(test)]
#[derive(Debug, Clone)]
pub(super) struct Logged {
    pub kernel: Kernel,
    pub groups: usize,
    pub work: usize,
    pub ticket: Ticket,
}

impl Ticket {
    /// That of a buffer which nothing has used.
    pub(super) const NONE: Self = Self(0);
}

impl Drop for Commands {
    fn drop(&mut self) {
        if let Some(&last) = self.submitted.last() {
            self.context.settle(last);
        }
    }
}

impl Commands {
    pub(super) fn new(context: &Arc<Context>) -> Result<Self> {
        Ok(Self {
            context: context.clone(),
            encoder: None,
            table: Vec::new(),
            table_buffer: context.fixture(
                TABLE_BYTES,
                Usage::UNIFORM | Usage::STORAGE | Usage::COPY_DST,
            )?,
            receipts: context.fixture(RECEIPT_BYTES, Usage::STORAGE | Usage::COPY_SRC)?,
            receipts_due: 0,
            nonce_buffer: context.fixture(NONCE_BYTES, Usage::COPY_SRC | Usage::COPY_DST)?,
            nonce: None,
            work: 0,
            count: 0,
            submitted: vec![Submission::default()],
            #[cfg(test)]
            log: Vec::new(),
            #[cfg(test)]
            skips_work: false,
            #[cfg(test)]
            skips_copies: false,
        })
    }

    pub(super) fn encoder(&mut self) -> &mut wgpu::CommandEncoder {
        self.count += 1;
        let fresh = || {
            self.context
                .device
                .create_command_encoder(&Default::default())
        };
        self.encoder.get_or_insert_with(fresh)
    }

    /// That of the last command.
    pub(super) fn ticket(&self) -> Ticket {
        Ticket(self.submitted.len() - usize::from(self.encoder.is_none()))
    }

    /// Whether [`Self::pace`] has had the host wait for this submission.
    pub(super) fn is_behind(&self, ticket: Ticket) -> bool {
        ticket.0 + IN_FLIGHT < self.submitted.len()
    }

    pub(super) fn copy(&mut self, from: Place, to: Place, bytes: usize) {
        #[cfg(test)]
        if self.skips_copies && bytes > NONCE_BYTES {
            return;
        }
        self.encoder().copy_buffer_to_buffer(
            from.0,
            from.1 as u64,
            to.0,
            to.1 as u64,
            bytes as u64,
        );
    }

    /// Writes this submission's nonce to a place, and gives it.
    pub(super) fn write_nonce(&mut self, to: Place) -> u64 {
        self.copy((&self.nonce_buffer.raw.clone(), 0), to, NONCE_BYTES);
        *self.nonce.get_or_insert_with(rand::random)
    }

    /// Copies at least [`NONCE_BYTES`] to a buffer that the host will read. The receipt takes as
    /// many bytes of that buffer at `nonce_at`.
    pub(super) fn copy_to_host(
        &mut self,
        from: Place,
        to: Place,
        bytes: usize,
        nonce_at: usize,
    ) -> Receipt {
        let tail_at = to.1 + bytes - NONCE_BYTES;
        self.write_nonce((to.0, tail_at));
        self.copy(from, to, bytes);
        Receipt {
            nonce: self.write_nonce((to.0, nonce_at)),
            tail_at,
            nonce_at,
        }
    }

    /// The buffer that counts the workgroups that have finished encoding, and what it must hold.
    pub(super) fn encoding_count(&self) -> (wgpu::Buffer, u32) {
        (self.receipts.raw.clone(), self.receipts_due)
    }

    /// Records a dispatch whose three spans lie in these buffers.
    pub(super) fn dispatch(&mut self, dispatch: &Dispatch, buffers: &[wgpu::Buffer]) -> Result<()> {
        let context = self.context.clone();
        let kernel = &dispatch.launch.kernel;
        let pipeline = context.pipeline(kernel, dispatch.items[0].ring)?;
        if self.work + dispatch.work() > WORK
            || self.table.len() + dispatch.table_bytes() > TABLE_BYTES
        {
            self.submit(self.ticket())?;
        }
        let span = |side: usize| {
            (
                &buffers[side],
                dispatch.spans[side].start,
                dispatch.spans[side].bytes(),
            )
        };
        let table = &self.table_buffer.raw;
        let ranges = [
            (table, self.table.len(), BINDING_ALIGNMENT),
            (table, 0, TABLE_BYTES),
            (table, 0, TABLE_BYTES),
            span(0),
            span(1),
            span(2),
            (&self.receipts.raw, 0, RECEIPT_BYTES),
        ];
        let entry =
            |(binding, (buffer, offset, bytes)): (u32, (_, usize, usize))| wgpu::BindGroupEntry {
                binding,
                resource: wgpu::BindingResource::Buffer(wgpu::BufferBinding {
                    buffer,
                    offset: offset as u64,
                    size: wgpu::BufferSize::new(bytes as u64),
                }),
            };
        let bindings = context
            .device
            .create_bind_group(&wgpu::BindGroupDescriptor {
                label: None,
                layout: &context.layout,
                entries: &(0..).zip(ranges).map(entry).collect::<Vec<_>>(),
            });
        dispatch.write(&mut self.table);

        let groups = dispatch.groups();
        let down = groups.div_ceil(context.limits.max_compute_workgroups_per_dimension as usize);
        let across = groups.div_ceil(down);
        #[cfg(test)]
        let across = if self.skips_work { 0 } else { across };
        let mut pass = self.encoder().begin_compute_pass(&Default::default());
        pass.set_pipeline(&pipeline);
        pass.set_bind_group(0, &bindings, &[]);
        pass.dispatch_workgroups(across as u32, down as u32, 1);
        drop(pass);
        self.work += dispatch.work();
        if *kernel == Kernel::Encode {
            self.receipts_due = self.receipts_due.wrapping_add(groups as u32);
        }
        #[cfg(test)]
        self.log.push(Logged {
            kernel: kernel.clone(),
            groups,
            work: dispatch.work(),
            ticket: self.ticket(),
        });
        Ok(())
    }

    /// Submits the commands of this ticket, if that is not yet done.
    pub(super) fn submit(&mut self, ticket: Ticket) -> Result<Submission> {
        if let Some(encoder) = self.encoder.take_if(|_| ticket.0 == self.submitted.len()) {
            let nonce = self.nonce.take().map(u64::to_le_bytes);
            let writes = [
                (&self.table_buffer, &self.table[..]),
                (&self.nonce_buffer, nonce.as_slice().as_flattened()),
            ];
            let outcome = self.context.submit(encoder, &writes);
            self.table.clear();
            self.work = 0;
            self.count = 0;
            self.submitted.push(outcome.clone().unwrap_or_default());
            outcome?;
        }
        Ok(self.submitted[ticket.0])
    }

    /// Runs all commands so far, and waits for them.
    pub(super) fn finish(&mut self) -> Result<()> {
        let last = self.submit(self.ticket())?;
        self.context.wait(last)
    }

    /// Submits what has gathered if it is enough, and then gives what the host should wait for.
    pub(super) fn pace(&mut self) -> Result<Submission> {
        if self.work >= WORK / 4 || self.count >= COMMANDS {
            self.submit(self.ticket())?;
        }
        Ok(self.submitted[self.submitted.len().saturating_sub(IN_FLIGHT + 1)])
    }
}
