//! One job's use of a graphics adapter: it allocates matrices, writes them, launches kernels and
//! reads results.
//!
//! Matrices lie side by side in *slabs*, for which `memory` finds buffers. Bytes move to and from
//! the host through *transfer buffers*, and `commands` records and submits the work.
//!
//! Several threads may share a stream. Its lock is held to record a command, and not while a thread
//! fills a buffer or waits for the adapter. The exceptions are waits that free memory or bring a
//! slab back from the host, and an explicit wait for all work.

use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use wgpu::{MapMode, WriteOnly};

use super::commands::{BufferOffset, COUNTER_BYTES, Commands, SubmissionNumber};
use super::context::{Context, Submission};
use super::launch::{BINDING_ALIGNMENT, Item, Launch, TABLE_BYTES};
use super::matrix::{Contents, Extent, GpuMatrix, Slab, Span};
use super::memory::{Budget, Memory};
use super::receipt::NONCE_BYTES;
use super::transfer_buffers::{TransferBuffer, TransferBuffers};
use crate::error::Result;
use crate::limits;

/// The most memory that the transfer buffers take. Larger transfers are no faster over the bus.
const MAX_TRANSFER_POOL_BYTES: usize = 64 << 20;

/// One job's commands and memory on an adapter.
pub(super) struct Stream {
    pub context: Arc<Context>,
    pub budget: Budget,
    /// The most bytes that one binding (the range of a buffer that a kernel sees) can hold,
    /// wherever they begin.
    pub max_binding_bytes: usize,
    /// The bytes that the transfer buffers may take, which is a power of two.
    transfer_pool_bytes: usize,
    /// The channel on which a slab reports that it was dropped.
    released: Sender<u64>,
    state: Mutex<StreamState>,
}

/// The parts of a stream that its lock guards.
pub(super) struct StreamState {
    pub commands: Commands,
    pub memory: Memory,
    transfer_buffers: TransferBuffers,
}

impl Stream {
    pub(super) fn new(context: Arc<Context>, budget: Budget) -> Result<Self> {
        let limits = &context.limits;
        // The kernels count entries in 32 bits.
        let max_bytes = (limits
            .max_storage_buffer_binding_size
            .min(limits.max_buffer_size))
        .min(1 << 30);
        let transfer_pool_bytes = (1 << (budget.bytes() / 8).ilog2()).min(MAX_TRANSFER_POOL_BYTES);
        let (released, receiver) = channel();
        let commands = Commands::new(&context)?;
        let memory = Memory::new(
            &commands,
            budget,
            2 * transfer_pool_bytes + TABLE_BYTES,
            receiver,
        )?;
        Ok(Self {
            context,
            budget,
            max_binding_bytes: max_bytes as usize - BINDING_ALIGNMENT,
            transfer_pool_bytes,
            released,
            state: Mutex::new(StreamState {
                commands,
                memory,
                transfer_buffers: TransferBuffers::new(transfer_pool_bytes),
            }),
        })
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, StreamState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns the size of the largest matrix. It must fit one buffer, and the kernels count its
    /// entries in 32 bits.
    pub(super) fn max_matrix_bytes(&self) -> usize {
        self.context.limits.max_buffer_size.min(u32::MAX.into()) as usize
    }

    /// Returns the size of the largest slab that one binding holds, and that leaves room in the
    /// budget for the two other slabs of a dispatch (one run of a kernel). A single matrix may be
    /// larger, and then gets a slab of its own.
    pub(super) fn max_slab_bytes(&self) -> usize {
        self.max_binding_bytes.min(self.lock().memory.limit() / 4)
    }

    /// Allocates matrices with arbitrary contents, side by side in few slabs.
    pub(super) fn allocate(
        &self,
        extents: &[Extent],
        contents: Contents,
    ) -> Result<Vec<GpuMatrix>> {
        let max_bytes = self.max_slab_bytes().max(1);
        let total = extents
            .iter()
            .map(|extent| extent.aligned_bytes())
            .sum::<usize>();
        // The slabs get even sizes, since each makes a dispatch of its own.
        let even_bytes = total.div_ceil(total.div_ceil(max_bytes).max(1));
        let mut matrices = Vec::with_capacity(extents.len());
        while let Some(first) = extents.get(matrices.len()) {
            limits::check(
                "the size in bytes of one matrix on this adapter",
                first.aligned_bytes(),
                self.max_matrix_bytes(),
            )?;
            let mut offsets = vec![0];
            let mut bytes = first.aligned_bytes();
            for extent in &extents[matrices.len() + 1..] {
                if bytes >= even_bytes || bytes + extent.aligned_bytes() > max_bytes {
                    break;
                }
                offsets.push(bytes);
                bytes += extent.aligned_bytes();
            }
            let slab = Slab::new(bytes, contents, self.released.clone());
            for offset in offsets {
                matrices.push(GpuMatrix {
                    slab: slab.clone(),
                    offset,
                    extent: extents[matrices.len()],
                });
            }
        }
        Ok(matrices)
    }

    /// Records a kernel for each of these items.
    pub(super) fn launch(&self, launch: &Launch, mut items: Vec<Item>) -> Result<()> {
        // Items are independent, and only those in the same slabs can share a dispatch.
        items.sort_by_key(|item| item.spans.map(|span| span.slab.id));
        for dispatch in launch.dispatches(&items, self.max_binding_bytes) {
            let mut state = self.lock();
            let StreamState {
                commands, memory, ..
            } = &mut *state;
            let [left, right, out] = dispatch.spans.map(|span| span.slab);
            let buffers = memory.buffers(commands, &[left, right], Some(out))?;
            commands.dispatch(&dispatch, &buffers)?;
            self.throttle(state)?;
        }
        Ok(())
    }

    /// Releases the lock, and waits if the adapter is too far behind.
    fn throttle(&self, mut state: MutexGuard<StreamState>) -> Result<()> {
        let awaited = state.commands.throttle()?;
        drop(state);
        self.context.wait(awaited)
    }

    /// Returns a transfer buffer, and the submission after which it can be mapped.
    fn take_transfer_buffer(
        &self,
        mode: MapMode,
        bytes: usize,
    ) -> Result<(TransferBuffer, Submission)> {
        let StreamState {
            commands,
            memory,
            transfer_buffers,
        } = &mut *self.lock();
        loop {
            if let Some(transfer) = transfer_buffers.take(commands, mode, bytes)? {
                let last_use = commands.submit(transfer.last_use)?;
                return Ok((transfer, last_use));
            }
            if !memory.release_after_refusal(commands)? {
                return Err(self.context.failed("it has no free memory"));
            }
        }
    }

    /// Fills a slab from the host. `fill` is called for each part in turn, with the part's offset
    /// and its bytes.
    pub(super) fn write(
        &self,
        slab: &Slab,
        mut fill: impl FnMut(usize, WriteOnly<[u8]>),
    ) -> Result<()> {
        let max_bytes = self.transfer_pool_bytes / 4;
        for start in (0..slab.bytes).step_by(max_bytes) {
            let bytes = max_bytes.min(slab.bytes - start);
            let (mut transfer, last_use) = self.take_transfer_buffer(MapMode::Write, bytes)?;
            transfer
                .buffer
                .mapped((MapMode::Write, bytes), last_use, |slice| {
                    slice
                        .get_mapped_range_mut()
                        .map(|mut view| fill(start, view.slice(..)))
                })?;
            let mut state = self.lock();
            let StreamState {
                commands,
                memory,
                transfer_buffers,
            } = &mut *state;
            let target = memory.buffers(commands, &[], Some(slab))?;
            commands.copy((&transfer.buffer.raw, 0), (&target[0], start), bytes);
            transfer.last_use = commands.submission_number();
            transfer_buffers.put(commands, transfer)?;
            self.throttle(state)?;
        }
        Ok(())
    }

    /// Runs all recorded commands, and reads these spans as one sequence of bytes. `read` is called
    /// for each part in turn, with the part's offset in that sequence and its bytes.
    pub(super) fn read<'a>(
        &self,
        spans: &[Span<'a>],
        mut read: impl FnMut(usize, &[u8]),
    ) -> Result<()> {
        let max_bytes = self.transfer_pool_bytes / 2 - BINDING_ALIGNMENT;
        let cut = |span: Span<'a>| {
            let part = move |start| Span {
                start,
                end: span.end.min(start + max_bytes),
                ..span
            };
            (span.start..span.end).step_by(max_bytes).map(part)
        };
        let mut parts = spans.iter().copied().flat_map(cut).peekable();
        let mut start = 0;
        while parts.peek().is_some() {
            let mut together = Vec::new();
            let mut bytes = 0;
            // Each part's receipt, the proof that its copy ran, takes room in the transfer buffer
            // too.
            while let Some(part) = parts
                .next_if(|part| bytes + together.len() * NONCE_BYTES + part.bytes() <= max_bytes)
            {
                bytes += part.bytes();
                together.push(part);
            }
            self.read_together(&together, |part| read(start, part))?;
            start += bytes;
        }
        Ok(())
    }

    /// Reads spans that fit one transfer buffer, in one wait. Fails if the driver left out a copy,
    /// or if the spans hold *shares* (masked data for workers) and it left out any of the encoding
    /// that masks them.
    fn read_together(&self, spans: &[Span], read: impl FnOnce(&[u8])) -> Result<()> {
        let bytes: usize = spans.iter().map(|span| span.bytes()).sum();
        let has_shares = spans
            .iter()
            .any(|span| span.slab.contents == Contents::Shares);
        // The buffer holds the spans, the counter of the encoding, and for each of these a nonce,
        // the random number of its receipt.
        let nonce_at = |copy: usize| bytes + COUNTER_BYTES + copy * NONCE_BYTES;
        let transfer_bytes = nonce_at(spans.len() + 1);
        let (mut transfer, _) = self.take_transfer_buffer(MapMode::Read, transfer_bytes)?;
        let mut state = self.lock();
        let StreamState {
            commands, memory, ..
        } = &mut *state;
        let target = &transfer.buffer.raw;
        let mut receipts = Vec::new();
        let mut copy = |commands: &mut Commands, from: BufferOffset, at: usize, bytes: usize| {
            let nonce_at = nonce_at(receipts.len());
            receipts.push(commands.copy_to_host(from, (target, at), bytes, nonce_at));
        };
        let recorded = spans.iter().try_fold(0, |at, span| {
            let source = memory.buffers(commands, &[span.slab], None)?;
            copy(commands, (&source[0], span.start), at, span.bytes());
            Result::Ok(at + span.bytes())
        });
        let expected_count = has_shares.then(|| {
            let (count, expected_count) = commands.encoding_count();
            copy(commands, (&count, 0), bytes, COUNTER_BYTES);
            expected_count
        });
        // This is done even after an error, since no pending command may name a buffer that is
        // dropped.
        let copied = commands.submit(commands.submission_number());
        drop(state);

        transfer
            .buffer
            .read(transfer_bytes, recorded.and(copied)?, |view| {
                for receipt in &receipts {
                    receipt.check(&self.context, view)?;
                }
                if expected_count.is_some_and(|expected_count| {
                    view[bytes..][..4] != expected_count.to_le_bytes()
                }) {
                    let cause = "it left out some of the encoding, so its shares were not used";
                    return Err(self.context.failed(cause));
                }
                read(&view[..bytes]);
                Ok(())
            })?;
        let StreamState {
            commands,
            transfer_buffers,
            ..
        } = &mut *self.lock();
        transfer.last_use = SubmissionNumber::NONE;
        transfer_buffers.put(commands, transfer)
    }
}
