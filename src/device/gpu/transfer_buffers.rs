//! A pool of *transfer buffers*: buffers that the host can map into its memory, and through which
//! bytes are copied to and from the adapter.
//!
//! A thread takes one out, fills or reads it without any lock, and puts it back. `wgpu` would make
//! one for each upload, and loses the device if there is no room for it.

use wgpu::{BufferUsages as Usage, MapMode};

use super::commands::{Commands, SubmissionNumber};
use super::context::Buffer;
use crate::error::Result;

/// The size of the smallest buffer, so that all small transfers can reuse the same buffers.
const MIN_BUFFER_BYTES: usize = 16 << 10;

/// A buffer that the host can map, either for reading or for writing.
pub(super) struct TransferBuffer {
    pub buffer: Buffer,
    pub mode: MapMode,
    /// The last submission (batch of commands) that uses the buffer. It can be mapped once that is
    /// done.
    pub last_use: SubmissionNumber,
}

/// The transfer buffers of one job that no thread holds.
pub(super) struct TransferBuffers {
    /// The buffers, in the order in which they were put back.
    idle: Vec<TransferBuffer>,
    /// The most bytes that the idle buffers may take. Each thread may hold one more buffer.
    max_idle_bytes: usize,
}

impl TransferBuffers {
    pub(super) fn new(max_idle_bytes: usize) -> Self {
        Self {
            idle: Vec::new(),
            max_idle_bytes,
        }
    }

    /// Takes out a buffer of at least `bytes`, which the adapter may still be using. Returns `None`
    /// if there is none and the adapter has no room for a new one.
    pub(super) fn take(
        &mut self,
        commands: &mut Commands,
        mode: MapMode,
        bytes: usize,
    ) -> Result<Option<TransferBuffer>> {
        let size = bytes.next_power_of_two().max(MIN_BUFFER_BYTES);
        let total_bytes =
            |idle: &[TransferBuffer]| idle.iter().map(|idle| idle.buffer.bytes()).sum::<usize>();
        // A buffer of over four times the size is left for a transfer that needs it.
        let fits = |idle: &TransferBuffer| {
            idle.mode == mode && (size..=4 * size).contains(&idle.buffer.bytes())
        };
        // While there is room, making a new buffer is better than waiting for a busy one.
        let is_full = total_bytes(&self.idle) + size > self.max_idle_bytes;
        let is_usable = |idle: &TransferBuffer| {
            fits(idle) && (is_full || commands.is_known_done(idle.last_use))
        };
        if let Some(index) = self.idle.iter().position(is_usable) {
            return Ok(Some(self.idle.remove(index)));
        }
        while !self.idle.is_empty() && total_bytes(&self.idle) + size > self.max_idle_bytes {
            let used = commands.submit(self.idle[0].last_use)?;
            commands.context.wait(used)?;
            self.idle.remove(0);
        }
        let usage = match mode {
            MapMode::Read => Usage::MAP_READ | Usage::COPY_DST,
            MapMode::Write => Usage::MAP_WRITE | Usage::COPY_SRC,
        };
        Ok(match commands.context.buffer(size, usage)? {
            Some(buffer) => Some(TransferBuffer {
                buffer,
                mode,
                last_use: SubmissionNumber::NONE,
            }),
            None => self
                .idle
                .iter()
                .position(fits)
                .map(|index| self.idle.remove(index)),
        })
    }

    /// Puts a buffer back. Submits the waiting uploads once they fill a third of the pool, so that
    /// the next third is filled while this one is copied.
    pub(super) fn put(&mut self, commands: &mut Commands, transfer: TransferBuffer) -> Result<()> {
        let submission_number = transfer.last_use;
        self.idle.push(transfer);
        let waiting = self
            .idle
            .iter()
            .filter(|idle| idle.last_use == submission_number);
        if waiting.map(|idle| idle.buffer.bytes()).sum::<usize>() >= self.max_idle_bytes / 3 {
            commands.submit(submission_number)?;
        }
        Ok(())
    }
}
