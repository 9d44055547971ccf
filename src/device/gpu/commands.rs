//! Records the commands of one job, and submits them to the adapter in batches of bounded work.
//!
//! A command is a copy or a *dispatch*, which is one run of a kernel. A *submission* is a batch of
//! commands. The arguments of all its dispatches are collected in one *table*, which is uploaded
//! with it.
//!
//! A driver can drop work and say nothing. So copies to the host get a [`Receipt`], and the kernel
//! that encodes (hides the input in the workers' shares) counts its finished workgroups.

use std::sync::Arc;

use wgpu::BufferUsages as Usage;

use super::context::{Buffer, Context, Submission};
use super::launch::{BINDING_ALIGNMENT, Dispatch, MAX_SUBMISSION_WORK, TABLE_BYTES};
use super::receipt::{NONCE_BYTES, Receipt};
use super::source::Kernel;
use crate::error::Result;

/// Once so many commands are pending they are submitted, however little work they are. A submission
/// has a fixed cost, which so many commands are worth.
const MAX_PENDING_COMMANDS: usize = 64;
/// The most submissions by which the adapter may lag behind the host: one at work, and the next
/// ready.
const MAX_IN_FLIGHT: usize = 2;
/// The size of the counter of workgroups that have finished encoding. It is a `u32`, padded to the
/// [`NONCE_BYTES`] that a copy to the host must have.
pub(super) const COUNTER_BYTES: usize = 8;

/// The number of a submission within its job. Unlike a [`Submission`], it can name the one that is
/// still being recorded.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct SubmissionNumber(usize);

/// A buffer, and an offset in it in bytes.
pub(super) type BufferOffset<'a> = (&'a wgpu::Buffer, usize);

/// The commands that one job is recording, and the submissions that it has made.
pub(super) struct Commands {
    pub context: Arc<Context>,
    /// The commands that are not yet submitted, if there are any.
    encoder: Option<wgpu::CommandEncoder>,
    /// The arguments of the pending dispatches, which go to `table_buffer` when they are submitted.
    table: Vec<u8>,
    table_buffer: Buffer,
    /// The buffer in which the kernel that encodes counts its finished workgroups.
    encoding_counter: Buffer,
    /// The value of `encoding_counter` once all commands so far have run.
    expected_encoding_count: u32,
    nonce_buffer: Buffer,
    /// The *nonce*: a random number for the receipts of the pending submission, if one of its
    /// commands reads it. It goes to `nonce_buffer` when they are submitted.
    nonce: Option<u64>,
    /// The multiply-adds of the commands that are not yet submitted.
    pending_work: usize,
    pending_commands: usize,
    /// The submissions, indexed by [`SubmissionNumber`]. The first stands for all that came before
    /// the job.
    submitted: Vec<Submission>,
    #[cfg(test)]
    pub log: Vec<LoggedDispatch>,
    /// Imitates a driver that drops its dispatches and says nothing.
    #[cfg(test)]
    pub skips_work: bool,
    /// Imitates a driver that drops every copy that is larger than a nonce.
    #[cfg(test)]
    pub skips_copies: bool,
}

/// What the tests can see of a dispatch.
#[cfg(test)]
#[derive(Debug, Clone)]
pub(super) struct LoggedDispatch {
    pub kernel: Kernel,
    pub groups: usize,
    pub work: usize,
    pub submission_number: SubmissionNumber,
}

impl SubmissionNumber {
    /// The number for a buffer that no command uses. Waiting for it returns at once.
    pub(super) const NONE: Self = Self(0);
}

impl Drop for Commands {
    fn drop(&mut self) {
        if let Some(&last) = self.submitted.last() {
            self.context.wait_on_software_adapter(last);
        }
    }
}

impl Commands {
    pub(super) fn new(context: &Arc<Context>) -> Result<Self> {
        Ok(Self {
            context: context.clone(),
            encoder: None,
            table: Vec::new(),
            table_buffer: context.required_buffer(
                TABLE_BYTES,
                Usage::UNIFORM | Usage::STORAGE | Usage::COPY_DST,
            )?,
            encoding_counter: context
                .required_buffer(COUNTER_BYTES, Usage::STORAGE | Usage::COPY_SRC)?,
            expected_encoding_count: 0,
            nonce_buffer: context
                .required_buffer(NONCE_BYTES, Usage::COPY_SRC | Usage::COPY_DST)?,
            nonce: None,
            pending_work: 0,
            pending_commands: 0,
            submitted: vec![Submission::default()],
            #[cfg(test)]
            log: Vec::new(),
            #[cfg(test)]
            skips_work: false,
            #[cfg(test)]
            skips_copies: false,
        })
    }

    /// Returns the encoder on which to record one more command, and counts that command.
    pub(super) fn encoder(&mut self) -> &mut wgpu::CommandEncoder {
        self.pending_commands += 1;
        let create_encoder = || {
            self.context
                .device
                .create_command_encoder(&Default::default())
        };
        self.encoder.get_or_insert_with(create_encoder)
    }

    /// Returns the number of the submission that holds the last command.
    pub(super) fn submission_number(&self) -> SubmissionNumber {
        SubmissionNumber(self.submitted.len() - usize::from(self.encoder.is_none()))
    }

    /// Returns whether this submission is so old that [`Self::throttle`] has had the host wait for
    /// it.
    pub(super) fn is_known_done(&self, submission_number: SubmissionNumber) -> bool {
        submission_number.0 + MAX_IN_FLIGHT < self.submitted.len()
    }

    pub(super) fn copy(&mut self, from: BufferOffset, to: BufferOffset, bytes: usize) {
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

    /// Records a copy of the pending submission's nonce to `to`, and returns the nonce.
    pub(super) fn write_nonce(&mut self, to: BufferOffset) -> u64 {
        self.copy((&self.nonce_buffer.raw.clone(), 0), to, NONCE_BYTES);
        *self.nonce.get_or_insert_with(rand::random)
    }

    /// Records a copy of at least [`NONCE_BYTES`] to a buffer that the host will read, and returns
    /// the receipt that proves it. The receipt uses [`NONCE_BYTES`] more of that buffer, at
    /// `nonce_at`.
    pub(super) fn copy_to_host(
        &mut self,
        from: BufferOffset,
        to: BufferOffset,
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

    /// Returns the buffer that counts the workgroups that have finished encoding, and the value
    /// that it must hold once all commands so far have run.
    pub(super) fn encoding_count(&self) -> (wgpu::Buffer, u32) {
        (
            self.encoding_counter.raw.clone(),
            self.expected_encoding_count,
        )
    }

    /// Records a dispatch. `buffers` hold its left input, its right input and its output.
    pub(super) fn dispatch(&mut self, dispatch: &Dispatch, buffers: &[wgpu::Buffer]) -> Result<()> {
        let context = self.context.clone();
        let kernel = &dispatch.launch.kernel;
        let pipeline = context.pipeline(kernel, dispatch.items[0].ring)?;
        if self.pending_work + dispatch.work() > MAX_SUBMISSION_WORK
            || self.table.len() + dispatch.table_bytes() > TABLE_BYTES
        {
            self.submit(self.submission_number())?;
        }
        let span = |side: usize| {
            (
                &buffers[side],
                dispatch.spans[side].start,
                dispatch.spans[side].bytes(),
            )
        };
        let table = &self.table_buffer.raw;
        // These are bindings 0 to 6 of `shaders/common.wgsl` and `shaders/encode.wgsl`.
        let ranges = [
            (table, self.table.len(), BINDING_ALIGNMENT),
            (table, 0, TABLE_BYTES),
            (table, 0, TABLE_BYTES),
            span(0),
            span(1),
            span(2),
            (&self.encoding_counter.raw, 0, COUNTER_BYTES),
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

        // One dimension may not hold all workgroups, so they are laid out in two.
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
        self.pending_work += dispatch.work();
        if *kernel == Kernel::Encode {
            self.expected_encoding_count = self.expected_encoding_count.wrapping_add(groups as u32);
        }
        #[cfg(test)]
        self.log.push(LoggedDispatch {
            kernel: kernel.clone(),
            groups,
            work: dispatch.work(),
            submission_number: self.submission_number(),
        });
        Ok(())
    }

    /// Submits the commands of this submission if they are still pending, and returns the handle by
    /// which to wait for them.
    pub(super) fn submit(&mut self, submission_number: SubmissionNumber) -> Result<Submission> {
        if let Some(encoder) = self
            .encoder
            .take_if(|_| submission_number.0 == self.submitted.len())
        {
            let nonce = self.nonce.take().map(u64::to_le_bytes);
            let writes = [
                (&self.table_buffer, &self.table[..]),
                (&self.nonce_buffer, nonce.as_slice().as_flattened()),
            ];
            let outcome = self.context.submit(encoder, &writes);
            self.table.clear();
            self.pending_work = 0;
            self.pending_commands = 0;
            self.submitted.push(outcome.clone().unwrap_or_default());
            outcome?;
        }
        Ok(self.submitted[submission_number.0])
    }

    /// Runs all commands so far, and waits for them.
    pub(super) fn finish(&mut self) -> Result<()> {
        let last = self.submit(self.submission_number())?;
        self.context.wait(last)
    }

    /// Submits the pending commands if they are enough to keep the adapter busy: a quarter of the
    /// most work that a submission may have, or very many commands. Returns the submission that the
    /// host should wait for, so that it does not run too far ahead.
    pub(super) fn throttle(&mut self) -> Result<Submission> {
        if self.pending_work >= MAX_SUBMISSION_WORK / 4
            || self.pending_commands >= MAX_PENDING_COMMANDS
        {
            self.submit(self.submission_number())?;
        }
        Ok(self.submitted[self.submitted.len().saturating_sub(MAX_IN_FLIGHT + 1)])
    }
}
