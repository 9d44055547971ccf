//! Which buffer holds each slab, within a budget.
//!
//! A slab gets a buffer when a command first writes it, and the buffer goes back to a pool with the
//! slab's last matrix. Commands run in order, so it can be given out again at once. Past the budget
//! slabs move to the host's memory, and come back when a command needs them. An adapter can't be
//! asked what it has free, so one that refuses a buffer lowers the budget.

use std::collections::HashMap;
use std::sync::mpsc::Receiver;

use wgpu::{BufferUsages as Usage, MapMode};

use super::commands::{Commands, Place};
use super::context::{Buffer, Submission};
use super::receipt::NONCE_BYTES;
use super::resident::Slab;
use crate::error::{Error, Result};

/// The memory that a job may take on an adapter.
#[derive(Debug, Clone, Copy)]
pub(super) enum Budget {
    /// The user's. A step that needs more at once is an error.
    Given(usize),
    /// Ours. A step that needs more at once may try.
    Guessed(usize),
}

impl Budget {
    pub(super) fn bytes(self) -> usize {
        let (Self::Given(bytes) | Self::Guessed(bytes)) = self;
        bytes
    }
}

#[derive(Default)]
struct Home {
    buffer: Option<Buffer>,
    /// Its bytes on the host, until it is written again.
    saved: Option<Vec<u8>>,
    bytes: usize,
    last_use: u64,
}

pub(super) struct Memory {
    homes: HashMap<u64, Home>,
    released: Receiver<u64>,
    idle: Vec<Buffer>,
    budget: Budget,
    /// What the buffers may take, and what they take.
    limit: usize,
    held: usize,
    /// Counts commands. The slabs of the present one stay.
    clock: u64,
    /// Slabs leave and return through these. They are made while there is still room.
    exit: Buffer,
    entrance: Buffer,
}

/// Sizes come in steps of an eighth, so that a buffer serves slabs of nearly the same size.
fn size_class(bytes: usize) -> usize {
    bytes.next_multiple_of((bytes.next_power_of_two() / 16).max(4096))
}

/// Appends bytes of the adapter to `out`, through `exit`, if their receipt shows that they came.
fn copy_out(
    commands: &mut Commands,
    exit: &Buffer,
    from: Place,
    bytes: usize,
    out: &mut Vec<u8>,
) -> Result<()> {
    let receipt = commands.copy_to_host(from, (&exit.raw, 0), bytes, bytes);
    let copied = commands.submit(commands.ticket())?;
    exit.read(bytes + NONCE_BYTES, copied, |view| {
        receipt.check(&commands.context, view)?;
        out.extend_from_slice(&view[..bytes]);
        Ok(())
    })
}

impl Memory {
    /// `reserved` bytes of the budget are for others.
    pub(super) fn new(
        commands: &Commands,
        budget: Budget,
        reserved: usize,
        released: Receiver<u64>,
    ) -> Result<Self> {
        let door = (budget.bytes() / 64).next_power_of_two().min(4 << 20);
        Ok(Self {
            homes: HashMap::new(),
            released,
            idle: Vec::new(),
            budget,
            limit: budget.bytes().saturating_sub(reserved + 2 * door),
            held: 0,
            clock: 0,
            exit: commands
                .context
                .fixture(door + NONCE_BYTES, Usage::MAP_READ | Usage::COPY_DST)?,
            entrance: commands
                .context
                .fixture(door, Usage::MAP_WRITE | Usage::COPY_SRC)?,
        })
    }

    pub(super) fn limit(&self) -> usize {
        self.limit
    }

    /// The buffers of the slabs that the next command reads, and then of the one it writes.
    pub(super) fn buffers(
        &mut self,
        commands: &mut Commands,
        inputs: &[&Slab],
        output: Option<&Slab>,
    ) -> Result<Vec<wgpu::Buffer>> {
        self.begin();
        if let Some(slab) = output {
            self.homes.entry(slab.id).or_default().bytes = slab.bytes;
        }
        let slabs = || inputs.iter().copied().chain(output);
        for slab in slabs() {
            let foreign = || Error::Device("a matrix belongs to another job's adapter".into());
            self.homes.get_mut(&slab.id).ok_or_else(foreign)?.last_use = self.clock;
        }
        let mut buffers = Vec::new();
        for slab in slabs() {
            let mut home = self.homes.remove(&slab.id).unwrap_or_default();
            let buffer = self.house(commands, &mut home);
            if output.is_some_and(|output| output.id == slab.id) && buffer.is_ok() {
                home.saved = None;
            }
            self.homes.insert(slab.id, home);
            buffers.push(buffer?);
        }
        Ok(buffers)
    }

    /// Frees memory because the adapter refused a buffer to someone else. False if there is none.
    pub(super) fn give_way(&mut self, commands: &mut Commands) -> Result<bool> {
        self.begin();
        self.lower_limit();
        let before = self.held;
        while self.held > self.limit && (self.free_idle(commands)? || self.evict(commands)?) {}
        Ok(self.held < before)
    }

    fn begin(&mut self) {
        self.clock += 1;
        for id in self.released.try_iter() {
            self.idle
                .extend(self.homes.remove(&id).and_then(|home| home.buffer));
        }
    }

    /// Leaves a margin, since the driver needs memory of its own as it goes.
    fn lower_limit(&mut self) {
        self.limit = self.limit.min(self.held) / 8 * 7;
    }

    fn house(&mut self, commands: &mut Commands, home: &mut Home) -> Result<wgpu::Buffer> {
        if let Some(buffer) = &home.buffer {
            return Ok(buffer.raw.clone());
        }
        let buffer = self.acquire(commands, home.bytes)?;
        if let Some(saved) = &home.saved
            && let Err(error) = self.restore(commands, saved, &buffer.raw)
        {
            // Another thread may ask for this slab next, and must not find it in this buffer.
            self.idle.push(buffer);
            return Err(error);
        }
        Ok(home.buffer.insert(buffer).raw.clone())
    }

    /// Copies an evicted slab back, and makes sure that each part has arrived. The buffer may hold
    /// unmasked input from its last use, which would otherwise pass for shares.
    fn restore(&self, commands: &mut Commands, saved: &[u8], target: &wgpu::Buffer) -> Result<()> {
        let most = self.entrance.bytes();
        for (index, part) in saved.chunks(most).enumerate() {
            // Each use of the entrance is waited for below, so it is free here.
            let last_use = Submission::default();
            self.entrance
                .mapped((MapMode::Write, part.len()), last_use, |slice| {
                    slice
                        .get_mapped_range_mut()
                        .map(|mut view| view.copy_from_slice(part))
                })?;
            let start = index * most;
            let tail = (target, start + part.len() - NONCE_BYTES);
            // If the copy is left out, the nonce stays in the tail. The tail is read back in the same
            // submission, so that the receipt of that read then finds the nonce and fails.
            commands.write_nonce(tail);
            commands.copy((&self.entrance.raw, 0), (target, start), part.len());
            copy_out(commands, &self.exit, tail, NONCE_BYTES, &mut Vec::new())?;
        }
        Ok(())
    }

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

    /// Gives an idle buffer back to the driver, if there is one.
    fn free_idle(&mut self, commands: &mut Commands) -> Result<bool> {
        if self.idle.is_empty() {
            return Ok(false);
        }
        commands.finish()?;
        self.held -= self.idle.remove(0).bytes();
        Ok(true)
    }

    /// Moves a slab to the host and makes its buffer idle, if the present command leaves any.
    fn evict(&mut self, commands: &mut Commands) -> Result<bool> {
        // One that was away before goes first, at no cost. An iterative solver walks its shares in
        // a circle, so that some then stay for good, where the oldest first would keep none.
        let movable = |home: &&mut Home| home.buffer.is_some() && home.last_use < self.clock;
        let order = |home: &&mut Home| (home.saved.is_none(), home.last_use);
        let Some(home) = self.homes.values_mut().filter(movable).min_by_key(order) else {
            return Ok(false);
        };
        if let (None, Some(buffer)) = (&home.saved, &home.buffer) {
            let mut saved = Vec::new();
            saved.try_reserve_exact(home.bytes).map_err(|_| {
                commands
                    .context
                    .failed("it is full, and so is the host's memory")
            })?;
            while saved.len() < home.bytes {
                let bytes = (self.exit.bytes() - NONCE_BYTES).min(home.bytes - saved.len());
                let from = (&buffer.raw, saved.len());
                copy_out(commands, &self.exit, from, bytes, &mut saved)?;
            }
            home.saved = Some(saved);
        }
        self.idle.extend(home.buffer.take());
        Ok(true)
    }

    #[cfg(test)]
    pub(super) fn held(&self) -> usize {
        self.held
    }
}
