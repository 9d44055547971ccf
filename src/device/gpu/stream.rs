//! One job's use of an adapter: allocate, write, launch and read.
//!
//! Several threads may share a stream. Its lock is held to record a command, and not while a thread
//! fills a buffer or waits for the adapter. Only making room waits under it.

use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use wgpu::{MapMode, WriteOnly};

use super::carriers::{Carrier, Carriers};
use super::commands::{Commands, Place, RECEIPT_BYTES, Ticket};
use super::context::{Context, Submission};
use super::launch::{BINDING_ALIGNMENT, Item, Launch, TABLE_BYTES};
use super::memory::{Budget, Memory};
use super::receipt::NONCE_BYTES;
use super::resident::{Contents, Extent, Resident, Slab, Span};
use crate::error::Result;
use crate::limits;

/// The most that goes to the carriers. A larger transfer gains nothing over the bus.
const CARRIED_BYTES: usize = 64 << 20;

pub(super) struct Stream {
    pub context: Arc<Context>,
    pub budget: Budget,
    /// The bytes that one binding can take, wherever they begin.
    pub binding: usize,
    /// What the carriers may take, a power of two.
    carried: usize,
    released: Sender<u64>,
    state: Mutex<State>,
}

pub(super) struct State {
    pub commands: Commands,
    pub memory: Memory,
    carriers: Carriers,
}

impl Stream {
    pub(super) fn new(context: Arc<Context>, budget: Budget) -> Result<Self> {
        let limits = &context.limits;
        // The kernels count entries in 32 bits.
        let most = (limits
            .max_storage_buffer_binding_size
            .min(limits.max_buffer_size))
        .min(1 << 30);
        let carried = (1 << (budget.bytes() / 8).ilog2()).min(CARRIED_BYTES);
        let (released, receiver) = channel();
        let commands = Commands::new(&context)?;
        let memory = Memory::new(&commands, budget, 2 * carried + TABLE_BYTES, receiver)?;
        Ok(Self {
            context,
            budget,
            binding: most as usize - BINDING_ALIGNMENT,
            carried,
            released,
            state: Mutex::new(State {
                commands,
                memory,
                carriers: Carriers::new(carried),
            }),
        })
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The size of the largest matrix. Its entries too are counted in 32 bits.
    pub(super) fn matrix_bytes(&self) -> usize {
        self.context.limits.max_buffer_size.min(u32::MAX.into()) as usize
    }

    /// The size of a slab that one binding holds, and that leaves room for two more.
    pub(super) fn slab_bytes(&self) -> usize {
        self.binding.min(self.lock().memory.limit() / 4)
    }

    /// Matrices with arbitrary contents, side by side in as few slabs as can be.
    pub(super) fn allocate(&self, extents: &[Extent], contents: Contents) -> Result<Vec<Resident>> {
        let most = self.slab_bytes().max(1);
        let total = extents.iter().map(|extent| extent.room()).sum::<usize>();
        // Slabs of even sizes, since each makes a dispatch of its own.
        let fair = total.div_ceil(total.div_ceil(most).max(1));
        let mut matrices = Vec::with_capacity(extents.len());
        while let Some(first) = extents.get(matrices.len()) {
            limits::check(
                "the size in bytes of one matrix on this adapter",
                first.room(),
                self.matrix_bytes(),
            )?;
            let mut offsets = vec![0];
            let mut bytes = first.room();
            for extent in &extents[matrices.len() + 1..] {
                if bytes >= fair || bytes + extent.room() > most {
                    break;
                }
                offsets.push(bytes);
                bytes += extent.room();
            }
            let slab = Slab::new(bytes, contents, self.released.clone());
            for offset in offsets {
                matrices.push(Resident {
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
        for dispatch in launch.dispatches(&items, self.binding) {
            let mut state = self.lock();
            let State {
                commands, memory, ..
            } = &mut *state;
            let [left, right, out] = dispatch.spans.map(|span| span.slab);
            let buffers = memory.buffers(commands, &[left, right], Some(out))?;
            commands.dispatch(&dispatch, &buffers)?;
            self.pace(state)?;
        }
        Ok(())
    }

    /// Lets go of the lock, and waits if the adapter is too far behind.
    fn pace(&self, mut state: MutexGuard<State>) -> Result<()> {
        let awaited = state.commands.pace()?;
        drop(state);
        self.context.wait(awaited)
    }

    /// A carrier, and the submission after which it can be mapped.
    fn carrier(&self, mode: MapMode, bytes: usize) -> Result<(Carrier, Submission)> {
        let State {
            commands,
            memory,
            carriers,
        } = &mut *self.lock();
        loop {
            if let Some(carrier) = carriers.take(commands, mode, bytes)? {
                let last_use = commands.submit(carrier.last_use)?;
                return Ok((carrier, last_use));
            }
            if !memory.give_way(commands)? {
                return Err(self.context.failed("it has no free memory"));
            }
        }
    }

    /// Fills a slab. `fill` is given each part of it in turn, and where that begins.
    pub(super) fn write(
        &self,
        slab: &Slab,
        mut fill: impl FnMut(usize, WriteOnly<[u8]>),
    ) -> Result<()> {
        let most = self.carried / 4;
        for start in (0..slab.bytes).step_by(most) {
            let bytes = most.min(slab.bytes - start);
            let (mut carrier, last_use) = self.carrier(MapMode::Write, bytes)?;
            carrier
                .buffer
                .mapped((MapMode::Write, bytes), last_use, |slice| {
                    slice
                        .get_mapped_range_mut()
                        .map(|mut view| fill(start, view.slice(..)))
                })?;
            let mut state = self.lock();
            let State {
                commands,
                memory,
                carriers,
            } = &mut *state;
            let target = memory.buffers(commands, &[], Some(slab))?;
            commands.copy((&carrier.buffer.raw, 0), (&target[0], start), bytes);
            carrier.last_use = commands.ticket();
            carriers.put(commands, carrier)?;
            self.pace(state)?;
        }
        Ok(())
    }

    /// Runs all that is recorded, and shows `read` the bytes of these spans as one sequence: each
    /// part of it in turn, and where that begins.
    pub(super) fn read<'a>(
        &self,
        spans: &[Span<'a>],
        mut read: impl FnMut(usize, &[u8]),
    ) -> Result<()> {
        let most = self.carried / 2 - BINDING_ALIGNMENT;
        let cut = |span: Span<'a>| {
            let part = move |start| Span {
                start,
                end: span.end.min(start + most),
                ..span
            };
            (span.start..span.end).step_by(most).map(part)
        };
        let mut parts = spans.iter().copied().flat_map(cut).peekable();
        let mut start = 0;
        while parts.peek().is_some() {
            let mut together = Vec::new();
            let mut bytes = 0;
            // Each part's receipt takes room in the carrier too.
            while let Some(part) =
                parts.next_if(|part| bytes + together.len() * NONCE_BYTES + part.bytes() <= most)
            {
                bytes += part.bytes();
                together.push(part);
            }
            self.read_together(&together, |part| read(start, part))?;
            start += bytes;
        }
        Ok(())
    }

    /// Brings spans that one carrier holds to the host, in one wait.
    fn read_together(&self, spans: &[Span], read: impl FnOnce(&[u8])) -> Result<()> {
        let bytes: usize = spans.iter().map(|span| span.bytes()).sum();
        let has_shares = spans
            .iter()
            .any(|span| span.slab.contents == Contents::Shares);
        // The carrier holds the spans, the count of the encoding, and a nonce for each of these.
        let nonce_at = |copy: usize| bytes + RECEIPT_BYTES + copy * NONCE_BYTES;
        let carried = nonce_at(spans.len() + 1);
        let (mut carrier, _) = self.carrier(MapMode::Read, carried)?;
        let mut state = self.lock();
        let State {
            commands, memory, ..
        } = &mut *state;
        let target = &carrier.buffer.raw;
        let mut receipts = Vec::new();
        let mut copy = |commands: &mut Commands, from: Place, at: usize, bytes: usize| {
            let nonce_at = nonce_at(receipts.len());
            receipts.push(commands.copy_to_host(from, (target, at), bytes, nonce_at));
        };
        let recorded = spans.iter().try_fold(0, |at, span| {
            let source = memory.buffers(commands, &[span.slab], None)?;
            copy(commands, (&source[0], span.start), at, span.bytes());
            Result::Ok(at + span.bytes())
        });
        let due = has_shares.then(|| {
            let (count, due) = commands.encoding_count();
            copy(commands, (&count, 0), bytes, RECEIPT_BYTES);
            due
        });
        // Also after an error: no command that waits may name a buffer that is dropped.
        let copied = commands.submit(commands.ticket());
        drop(state);

        carrier
            .buffer
            .read(carried, recorded.and(copied)?, |view| {
                for receipt in &receipts {
                    receipt.check(&self.context, view)?;
                }
                if due.is_some_and(|due| view[bytes..][..4] != due.to_le_bytes()) {
                    let cause = "it left out some of the encoding, so its shares were not used";
                    return Err(self.context.failed(cause));
                }
                read(&view[..bytes]);
                Ok(())
            })?;
        let State {
            commands, carriers, ..
        } = &mut *self.lock();
        carrier.last_use = Ticket::NONE;
        carriers.put(commands, carrier)
    }
}
