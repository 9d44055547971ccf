//! Times kernels by the adapter's own clock, for the benchmarks.

use std::time::Instant;

use wgpu::BufferUsages as Usage;

use super::device::Gpu;
use crate::error::Result;

impl Gpu {
    /// Returns the device and its queue, for the shaders that the benchmarks compare against.
    pub fn handles(&self) -> (&wgpu::Device, &wgpu::Queue) {
        (&self.stream.context.device, &self.stream.context.queue)
    }

    /// Reads back the contents of a buffer that a benchmark made on that device.
    pub fn read_words(&self, buffer: &wgpu::Buffer) -> Result<Vec<u32>> {
        let bytes = buffer.size() as usize;
        let mut words = Vec::new();
        let transfer = self
            .stream
            .context
            .required_buffer(bytes, Usage::MAP_READ | Usage::COPY_DST)?;
        let commands = &mut self.stream.lock().commands;
        commands.copy((buffer, 0), (&transfer.raw, 0), bytes);
        transfer.mapped(
            (wgpu::MapMode::Read, bytes),
            commands.submit(commands.submission_number())?,
            |slice| {
                slice
                    .get_mapped_range()
                    .map(|view| words = bytemuck::cast_slice(&view).to_vec())
            },
        )?;
        Ok(words)
    }

    /// Returns whether [`Self::seconds`] reads the adapter's own clock.
    pub fn has_timestamps(&self) -> bool {
        self.handles()
            .0
            .features()
            .contains(wgpu::Features::TIMESTAMP_QUERY)
    }

    /// Returns how long the adapter takes for the commands that `work` gives it. It uses timestamp
    /// queries if the adapter has them, and otherwise the host's clock.
    pub fn seconds(&self, work: impl FnOnce()) -> Result<f64> {
        let (device, queue) = self.handles();
        let queries = self.has_timestamps().then(|| {
            let ty = wgpu::QueryType::Timestamp;
            device.create_query_set(&wgpu::QuerySetDescriptor {
                label: None,
                ty,
                count: 2,
            })
        });
        let record_timestamp = |index| {
            let commands = &mut self.stream.lock().commands;
            let timestamp_writes =
                queries
                    .as_ref()
                    .map(|query_set| wgpu::ComputePassTimestampWrites {
                        query_set,
                        beginning_of_pass_write_index: None,
                        end_of_pass_write_index: Some(index),
                    });
            commands
                .encoder()
                .begin_compute_pass(&wgpu::ComputePassDescriptor {
                    label: None,
                    timestamp_writes,
                });
            commands.finish()
        };
        record_timestamp(0)?;
        let began = Instant::now();
        work();
        record_timestamp(1)?;
        let Some(queries) = &queries else {
            return Ok(began.elapsed().as_secs_f64());
        };
        // The buffer holds the two 64-bit timestamps.
        let ticks = self
            .stream
            .context
            .required_buffer(16, Usage::QUERY_RESOLVE | Usage::COPY_SRC)?;
        self.stream
            .lock()
            .commands
            .encoder()
            .resolve_query_set(queries, 0..2, &ticks.raw, 0);
        let [start, end]: [u64; 2] =
            bytemuck::pod_read_unaligned(bytemuck::cast_slice(&self.read_words(&ticks.raw)?));
        Ok(end.wrapping_sub(start) as f64 * f64::from(queue.get_timestamp_period()) * 1e-9)
    }
}
