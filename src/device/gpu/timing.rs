//! Kernel times, for the benchmarks.

use std::time::Instant;

use wgpu::BufferUsages as Usage;

use super::Gpu;
use super::context::new_buffer;
use crate::error::Result;

impl Gpu {
    /// The device and its queue, for shaders that the benchmarks compare against.
    pub fn handles(&self) -> (&wgpu::Device, &wgpu::Queue) {
        (&self.context.device, &self.context.queue)
    }

    /// The contents of one of their buffers.
    pub fn read_words(&self, buffer: &wgpu::Buffer) -> Result<Vec<u32>> {
        let mut words = Vec::new();
        self.context
            .record()
            .read(&[(buffer, 0, buffer.size())], |bytes| {
                words = bytemuck::cast_slice(bytes).to_vec()
            })?;
        Ok(words)
    }

    /// Whether [`Self::seconds`] reads the adapter's own clock.
    pub fn has_timestamps(&self) -> bool {
        self.context
            .device
            .features()
            .contains(wgpu::Features::TIMESTAMP_QUERY)
    }

    /// How long the adapter takes for what `work` gives it: by timestamp queries where it has
    /// them, and else by the host's clock.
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
        let mark = |index| {
            let mut recorder = self.context.record();
            let timestamp_writes =
                queries
                    .as_ref()
                    .map(|query_set| wgpu::ComputePassTimestampWrites {
                        query_set,
                        beginning_of_pass_write_index: None,
                        end_of_pass_write_index: Some(index),
                    });
            recorder
                .encoder()
                .begin_compute_pass(&wgpu::ComputePassDescriptor {
                    label: None,
                    timestamp_writes,
                });
            recorder.submit()?;
            recorder.wait(None)
        };
        mark(0)?;
        let began = Instant::now();
        work();
        mark(1)?;
        let mut seconds = began.elapsed().as_secs_f64();
        if let Some(queries) = &queries {
            let ticks = new_buffer(device, 16, Usage::QUERY_RESOLVE | Usage::COPY_SRC);
            let mut recorder = self.context.record();
            recorder
                .encoder()
                .resolve_query_set(queries, 0..2, &ticks, 0);
            recorder.read(&[(&ticks, 0, 16)], |bytes| {
                let [start, end]: [u64; 2] = bytemuck::pod_read_unaligned(bytes);
                seconds =
                    end.wrapping_sub(start) as f64 * f64::from(queue.get_timestamp_period()) * 1e-9;
            })?;
        }
        Ok(seconds)
    }
}
