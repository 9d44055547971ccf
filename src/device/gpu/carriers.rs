//! The buffers that the host can map, which carry bytes to and from the adapter.
//!
//! A thread takes one out, fills or reads it without any lock, and brings it back. `wgpu` would
//! make one for each upload, and loses the device if there is no room for it.

use wgpu::{BufferUsages as Usage, MapMode};

use super::commands::{Commands, Ticket};
use super::context::Buffer;
use crate::error::Result;

/// Smaller transfers all share buffers of this size.
const LEAST_BYTES: usize = 16 << 10;

pub(super) struct Carrier {
    pub buffer: Buffer,
    pub mode: MapMode,
    pub last_use: Ticket,
}

pub(super) struct Carriers {
    /// The longest unused first.
    idle: Vec<Carrier>,
    /// What the idle ones may take. Each thread may have one more.
    limit: usize,
}

impl Carriers {
    pub(super) fn new(limit: usize) -> Self {
        Self {
            idle: Vec::new(),
            limit,
        }
    }

    /// One of at least this size, which may be busy yet. `None` if the adapter has no room.
    pub(super) fn take(
        &mut self,
        commands: &mut Commands,
        mode: MapMode,
        bytes: usize,
    ) -> Result<Option<Carrier>> {
        let size = bytes.next_power_of_two().max(LEAST_BYTES);
        let held = |idle: &[Carrier]| idle.iter().map(|idle| idle.buffer.bytes()).sum::<usize>();
        let fits =
            |idle: &Carrier| idle.mode == mode && (size..=4 * size).contains(&idle.buffer.bytes());
        // A new one is better than a wait, while there is room.
        let is_full = held(&self.idle) + size > self.limit;
        let will_do = |idle: &Carrier| fits(idle) && (is_full || commands.is_behind(idle.last_use));
        if let Some(index) = self.idle.iter().position(will_do) {
            return Ok(Some(self.idle.remove(index)));
        }
        while !self.idle.is_empty() && held(&self.idle) + size > self.limit {
            let used = commands.submit(self.idle[0].last_use)?;
            commands.context.wait(used)?;
            self.idle.remove(0);
        }
        let usage = match mode {
            MapMode::Read => Usage::MAP_READ | Usage::COPY_DST,
            MapMode::Write => Usage::MAP_WRITE | Usage::COPY_SRC,
        };
        Ok(match commands.context.buffer(size, usage)? {
            Some(buffer) => Some(Carrier {
                buffer,
                mode,
                last_use: Ticket::NONE,
            }),
            None => self
                .idle
                .iter()
                .position(fits)
                .map(|index| self.idle.remove(index)),
        })
    }

    /// Takes one back, and starts the uploads once they fill a third of the room: the next third is
    /// then filled while this one travels.
    pub(super) fn put(&mut self, commands: &mut Commands, carrier: Carrier) -> Result<()> {
        let ticket = carrier.last_use;
        self.idle.push(carrier);
        let waiting = self.idle.iter().filter(|idle| idle.last_use == ticket);
        if waiting.map(|idle| idle.buffer.bytes()).sum::<usize>() >= self.limit / 3 {
            commands.submit(ticket)?;
        }
        Ok(())
    }
}
