//! Decides which buffer of the adapter holds each slab, within a job's memory budget. A *slab* is
//! the storage of some matrices that were made together.
//!
//! A slab gets a buffer when a command first writes it, and the buffer goes back to a pool when the
//! slab's last matrix is dropped. Commands run in order, so it can be given out again at once.
//!
//! When the budget is used up, slabs are *evicted* to the host's memory, and *restored* when a
//! command needs them. An adapter can't be asked how much memory it has free, so the limit is
//! lowered whenever it refuses a buffer.

use std::collections::HashMap;
use std::sync::mpsc::Receiver;

use wgpu::{BufferUsages as Usage, MapMode};

use super::commands::{BufferOffset, Commands};
use super::context::{Buffer, Submission};
use super::matrix::Slab;
use super::receipt::NONCE_BYTES;
use crate::error::{Error, Result};

/// The memory that a job may take on an adapter.
#[derive(Debug, Clone, Copy)]
pub(super) enum Budget {
    /// The user's budget. A step that needs more at once is an error.
    Given(usize),
    /// The default budget. A step that needs more at once may try to get it.
    Guessed(usize),
}

impl Budget {
    pub(super) fn bytes(self) -> usize {
        let (Self::Given(bytes) | Self::Guessed(bytes)) = self;
        bytes
    }
}

/// Where one slab's bytes are: on the adapter, on the host, or both.
#[derive(Default)]
struct SlabState {
    /// The slab's buffer on the adapter, unless it is evicted.
    buffer: Option<Buffer>,
    /// The copy on the host from an eviction, which is kept until the slab is written again.
    saved: Option<Vec<u8>>,
    bytes: usize,
    /// The value of `command_count` when the slab was last used.
    last_use: u64,
}

/// The buffers that hold one job's matrices.
pub(super) struct Memory {
    /// The state of each live slab, by its id.
    states: HashMap<u64, SlabState>,
    /// The ids of the slabs that have been dropped.
    released: Receiver<u64>,
    /// The buffers that hold no slab, and can be reused.
    idle: Vec<Buffer>,
    budget: Budget,
    /// The bytes that the pool's buffers may take. The transfer buffers are not among them.
    limit: usize,
    /// The bytes that the pool's buffers take, the idle ones included.
    held: usize,
    /// The number of the present command. The slabs that it uses can't be evicted.
    command_count: u64,
    /// The buffers through which slabs are evicted and restored. They are made at the start, while
    /// there is still room.
    eviction_buffer: Buffer,
    restore_buffer: Buffer,
}

/// Rounds a size up by at most an eighth, or to a multiple of 4 KiB, so that a buffer can be reused for slabs of
/// nearly the same size.
fn size_class(bytes: usize) -> usize {
    bytes.next_multiple_of((bytes.next_power_of_two() / 16).max(4096))
}

/// Copies bytes from the adapter through `eviction_buffer`, and appends them to `out`. Fails if the
/// receipt shows that the driver left out the copy.
fn copy_out(
    commands: &mut Commands,
    eviction_buffer: &Buffer,
    from: BufferOffset,
    bytes: usize,
    out: &mut Vec<u8>,
) -> Result<()> {
    let receipt = commands.copy_to_host(from, (&eviction_buffer.raw, 0), bytes, bytes);
    let copied = commands.submit(commands.submission_number())?;
    eviction_buffer.read(bytes + NONCE_BYTES, copied, |view| {
        receipt.check(&commands.context, view)?;
        out.extend_from_slice(&view[..bytes]);
        Ok(())
    })
}

impl Memory {
    /// Creates the pool. `reserved` bytes of the budget are left for the job's other buffers.
    pub(super) fn new(
        commands: &Commands,
        budget: Budget,
        reserved: usize,
        released: Receiver<u64>,
    ) -> Result<Self> {
        // Larger buffers would need fewer waits in an eviction, but leave less for the slabs.
        let transfer_bytes = (budget.bytes() / 64).next_power_of_two().min(4 << 20);
        Ok(Self {
            states: HashMap::new(),
            released,
            idle: Vec::new(),
            budget,
            limit: budget.bytes().saturating_sub(reserved + 2 * transfer_bytes),
            held: 0,
            command_count: 0,
            eviction_buffer: commands.context.required_buffer(
                transfer_bytes + NONCE_BYTES,
                Usage::MAP_READ | Usage::COPY_DST,
            )?,
            restore_buffer: commands
                .context
                .required_buffer(transfer_bytes, Usage::MAP_WRITE | Usage::COPY_SRC)?,
        })
    }

    pub(super) fn limit(&self) -> usize {
        self.limit
    }

    /// Returns the buffers of the slabs that the next command reads, and then of the one that it
    /// writes. Slabs are restored or given a buffer as needed.
    pub(super) fn buffers(
        &mut self,
        commands: &mut Commands,
        inputs: &[&Slab],
        output: Option<&Slab>,
    ) -> Result<Vec<wgpu::Buffer>> {
        self.begin_command();
        if let Some(slab) = output {
            self.states.entry(slab.id).or_default().bytes = slab.bytes;
        }
        let slabs = || inputs.iter().copied().chain(output);
        for slab in slabs() {
            let foreign_slab_error =
                || Error::Device("a matrix belongs to another job's adapter".into());
            self.states
                .get_mut(&slab.id)
                .ok_or_else(foreign_slab_error)?
                .last_use = self.command_count;
        }
        let mut buffers = Vec::new();
        for slab in slabs() {
            let mut state = self.states.remove(&slab.id).unwrap_or_default();
            let buffer = self.ensure_buffer(commands, &mut state);
            if output.is_some_and(|output| output.id == slab.id) && buffer.is_ok() {
                state.saved = None;
            }
            self.states.insert(slab.id, state);
            buffers.push(buffer?);
        }
        Ok(buffers)
    }

    /// Frees memory after the adapter has refused a buffer outside this pool. Returns false if
    /// nothing could be freed.
    pub(super) fn release_after_refusal(&mut self, commands: &mut Commands) -> Result<bool> {
        self.begin_command();
        self.lower_limit();
        let before = self.held;
        while self.held > self.limit && (self.free_idle(commands)? || self.evict(commands)?) {}
        Ok(self.held < before)
    }

    /// Starts a new command, and reclaims the buffers of the slabs that have been dropped.
    fn begin_command(&mut self) {
        self.command_count += 1;
        for id in self.released.try_iter() {
            self.idle
                .extend(self.states.remove(&id).and_then(|state| state.buffer));
        }
    }

    /// Sets the limit an eighth below what is held, or below the old limit if that is less, since
    /// the driver needs memory of its own as it goes.
    fn lower_limit(&mut self) {
        self.limit = self.limit.min(self.held) / 8 * 7;
    }

    /// Returns the slab's buffer. A slab without one gets one, and is restored if it was evicted.
    fn ensure_buffer(
        &mut self,
        commands: &mut Commands,
        state: &mut SlabState,
    ) -> Result<wgpu::Buffer> {
        if let Some(buffer) = &state.buffer {
            return Ok(buffer.raw.clone());
        }
        let buffer = self.acquire(commands, state.bytes)?;
        if let Some(saved) = &state.saved
            && let Err(error) = self.restore(commands, saved, &buffer.raw)
        {
            // Another thread may ask for this slab next, and must not find it in this buffer.
            self.idle.push(buffer);
            return Err(error);
        }
        Ok(state.buffer.insert(buffer).raw.clone())
    }

    /// Copies an evicted slab back, and makes sure that each part has arrived. The buffer may hold
    /// private input from its last use, which would otherwise be sent to workers in place of their
    /// *shares*, the masked data.
    fn restore(&self, commands: &mut Commands, saved: &[u8], target: &wgpu::Buffer) -> Result<()> {
        let part_bytes = self.restore_buffer.bytes();
        for (index, part) in saved.chunks(part_bytes).enumerate() {
            // Each use of `restore_buffer` is waited for below, so it is free here.
            let last_use = Submission::default();
            self.restore_buffer
                .mapped((MapMode::Write, part.len()), last_use, |slice| {
                    slice
                        .get_mapped_range_mut()
                        .map(|mut view| view.copy_from_slice(part))
                })?;
            let start = index * part_bytes;
            let tail = (target, start + part.len() - NONCE_BYTES);
            // If the copy is left out, the nonce (a random number, see `receipt`) stays in the
            // tail. The tail is read back in the same submission, so that the receipt of that read
            // then finds the nonce and fails.
            commands.write_nonce(tail);
            commands.copy((&self.restore_buffer.raw, 0), (target, start), part.len());
            copy_out(
                commands,
                &self.eviction_buffer,
                tail,
                NONCE_BYTES,
                &mut Vec::new(),
            )?;
        }
        Ok(())
    }

    /// Returns a buffer of at least `bytes`: an idle one that is at most half larger than a new one
    /// would be, or else a new one. Idle buffers are freed, and then slabs evicted, until the new
    /// one fits the limit. If that is not enough, the limit is exceeded, but the pool's own
    /// buffers never exceed a budget that the user gave.
    fn acquire(&mut self, commands: &mut Commands, bytes: usize) -> Result<Buffer> {
        let largest =
            usize::try_from(commands.context.limits.max_buffer_size).unwrap_or(usize::MAX);
        let size = size_class(bytes).min(largest);
        let mut was_refused = false;
        loop {
            let fitting = self
                .idle
                .iter()
                .enumerate()
                .filter(|(_, idle)| (bytes..=size + size / 2).contains(&idle.bytes()));
            if let Some((index, _)) = fitting.min_by_key(|(_, idle)| idle.bytes()) {
                return Ok(self.idle.swap_remove(index));
            }
            if self.held + size > self.limit {
                if self.free_idle(commands)? || self.evict(commands)? {
                    was_refused = false;
                    continue;
                }
                let needed = (self.held + size).div_ceil(1 << 20);
                if was_refused {
                    let cause = format!("it has no room for the {needed} MiB that one step needs");
                    return Err(commands.context.failed(cause));
                }
                if let Budget::Given(budget) = self.budget
                    && self.held + size > budget
                {
                    return Err(Error::Device(format!(
                        "one step needs {needed} MiB on the adapter, and the budget is {} MiB: \
                         raise the device memory, or choose the cpu device",
                        budget >> 20
                    )));
                }
            }
            let usage = Usage::STORAGE | Usage::COPY_SRC | Usage::COPY_DST;
            if let Some(buffer) = commands.context.buffer(size, usage)? {
                self.held += size;
                return Ok(buffer);
            }
            was_refused = true;
            self.lower_limit();
        }
    }

    /// Gives an idle buffer back to the driver. Returns false if there is none.
    fn free_idle(&mut self, commands: &mut Commands) -> Result<bool> {
        if self.idle.is_empty() {
            return Ok(false);
        }
        commands.finish()?;
        self.held -= self.idle.remove(0).bytes();
        Ok(true)
    }

    /// Moves a slab to the host and makes its buffer idle. Returns false if the present command
    /// needs all slabs that are on the adapter.
    fn evict(&mut self, commands: &mut Commands) -> Result<bool> {
        // A slab that already has a copy on the host goes first, since that costs nothing. An
        // iterative solver uses its slabs in a cycle, and this order lets some stay on the adapter
        // for good. Evicting the oldest first would keep none.
        let movable =
            |state: &&mut SlabState| state.buffer.is_some() && state.last_use < self.command_count;
        let order = |state: &&mut SlabState| (state.saved.is_none(), state.last_use);
        let Some(state) = self.states.values_mut().filter(movable).min_by_key(order) else {
            return Ok(false);
        };
        if let (None, Some(buffer)) = (&state.saved, &state.buffer) {
            let mut saved = Vec::new();
            saved.try_reserve_exact(state.bytes).map_err(|_| {
                commands
                    .context
                    .failed("it is full, and so is the host's memory")
            })?;
            while saved.len() < state.bytes {
                let bytes =
                    (self.eviction_buffer.bytes() - NONCE_BYTES).min(state.bytes - saved.len());
                let from = (&buffer.raw, saved.len());
                copy_out(commands, &self.eviction_buffer, from, bytes, &mut saved)?;
            }
            state.saved = Some(saved);
        }
        self.idle.extend(state.buffer.take());
        Ok(true)
    }

    #[cfg(test)]
    pub(super) fn held(&self) -> usize {
        self.held
    }
}
