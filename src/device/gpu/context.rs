//! One open device: its pipelines, and the commands that wait to be submitted.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use bytemuck::{Pod, Zeroable};
use wgpu::BufferUsages as Usage;

use super::adapter::describe;
use super::source::Kernel;
use super::{Resident, quad_bytes};
use crate::device::Ring;
use crate::error::{Error, Result};

/// Dispatches in one submission: enough to hide its cost, and few enough to start work early.
const BATCH: usize = 32;
/// The room for one `Job`, which meets every adapter's alignment of uniforms.
const JOB_BYTES: usize = 256;

/// Mirrors `Job` in `shaders/common.wgsl`, which explains the fields.
#[derive(Debug, Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Job {
    pub rows: u32,
    pub columns: u32,
    pub depth: u32,
    pub slices: u32,
    pub left_start: u32,
    pub left_stride: u32,
    pub right_start: u32,
    pub right_stride: u32,
    pub out_start: u32,
    pub out_stride: u32,
    pub first_row: u32,
    pub transposed: u32,
    pub lower: u32,
    pub accumulate: u32,
    pub activation: u32,
    pub prime: i32,
    pub folding_factor: i32,
    pub inverse_prime: f32,
}

/// A run of quads in a buffer.
#[derive(Clone, Copy)]
pub(super) struct Span<'a> {
    pub matrix: &'a Resident,
    pub start: usize,
    pub quads: usize,
}

impl Span<'_> {
    pub(super) fn offset(self) -> u64 {
        self.matrix.offset + (self.start * quad_bytes(self.matrix.width)) as u64
    }

    pub(super) fn bytes(self) -> u64 {
        (self.quads * quad_bytes(self.matrix.width)) as u64
    }
}

pub(super) struct Context {
    pub name: String,
    pub device: wgpu::Device,
    pub queue: wgpu::Queue,
    pub limits: wgpu::Limits,
    layout: wgpu::BindGroupLayout,
    jobs: wgpu::Buffer,
    /// The first error, for good: commands of several jobs share an encoder, and fail together.
    failure: Arc<OnceLock<String>>,
    pending: Mutex<Pending>,
}

#[derive(Default)]
struct Pending {
    pipelines: HashMap<(Kernel, usize), wgpu::ComputePipeline>,
    encoder: Option<wgpu::CommandEncoder>,
    jobs: Vec<u8>,
    last: Option<wgpu::SubmissionIndex>,
}

/// The right to use the device. GL has one context, and waiting threads would time out on it.
pub(super) struct Recorder<'a> {
    context: &'a Context,
    pending: MutexGuard<'a, Pending>,
}

impl Context {
    pub(super) fn new(adapter: &wgpu::Adapter) -> Result<Self> {
        let (name, limits) = (describe(adapter), adapter.limits());
        let wanted = wgpu::Features::SHADER_F64 | wgpu::Features::TIMESTAMP_QUERY;
        let request = adapter.request_device(&wgpu::DeviceDescriptor {
            required_features: adapter.features() & wanted,
            required_limits: limits.clone(),
            ..Default::default()
        });
        let (device, queue) = pollster::block_on(request)
            .map_err(|error| Error::Device(format!("can't open the {name}: {error}")))?;

        let failure = Arc::new(OnceLock::new());
        let (on_error, on_loss) = (failure.clone(), failure.clone());
        device.on_uncaptured_error(Arc::new(move |error: wgpu::Error| {
            on_error.get_or_init(|| error.to_string());
        }));
        device.set_device_lost_callback(move |_, reason| {
            on_loss.get_or_init(|| format!("it was lost ({reason})"));
        });

        let storage = |read_only| wgpu::BufferBindingType::Storage { read_only };
        let kinds = [
            wgpu::BufferBindingType::Uniform,
            storage(true),
            storage(true),
            storage(false),
        ];
        let entry = |binding: u32| wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer {
                ty: kinds[binding as usize],
                has_dynamic_offset: false,
                min_binding_size: None,
            },
            count: None,
        };
        let layout = device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor {
            label: None,
            entries: &[0, 1, 2, 3].map(entry),
        });
        let jobs = new_buffer(&device, (BATCH * JOB_BYTES) as u64, Usage::UNIFORM);
        Ok(Self {
            name,
            device,
            queue,
            limits,
            layout,
            jobs,
            failure,
            pending: Mutex::default(),
        })
    }

    pub(super) fn check(&self) -> Result<()> {
        self.failure
            .get()
            .map_or(Ok(()), |failure| Err(self.failed(failure)))
    }

    fn failed(&self, cause: impl std::fmt::Display) -> Error {
        Error::Device(format!(
            "the {} failed: {cause}. Try the cpu device",
            self.name
        ))
    }

    pub(super) fn record(&self) -> Recorder<'_> {
        let pending = self.pending.lock().unwrap_or_else(PoisonError::into_inner);
        Recorder {
            context: self,
            pending,
        }
    }

    fn compile(&self, kernel: &Kernel, ring: Ring) -> Result<wgpu::ComputePipeline> {
        // A user's shader that the driver refuses must not spoil the device for other jobs.
        let filters = [wgpu::ErrorFilter::Validation, wgpu::ErrorFilter::Internal];
        let [validation, internal] = filters.map(|filter| self.device.push_error_scope(filter));
        let module = self
            .device
            .create_shader_module(wgpu::ShaderModuleDescriptor {
                label: None,
                source: wgpu::ShaderSource::Wgsl(kernel.source(ring).into()),
            });
        let layout = self
            .device
            .create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
                bind_group_layouts: &[Some(&self.layout)],
                ..Default::default()
            });
        let pipeline = self
            .device
            .create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label: None,
                layout: Some(&layout),
                module: &module,
                entry_point: None,
                compilation_options: wgpu::PipelineCompilationOptions {
                    // The kernels write all of their workgroup memory before they read it.
                    zero_initialize_workgroup_memory: cfg!(test),
                    ..Default::default()
                },
                cache: None,
            });
        let errors = [internal, validation].map(|scope| pollster::block_on(scope.pop()));
        match errors.into_iter().flatten().last() {
            Some(error) => {
                let notes = pollster::block_on(module.get_compilation_info()).messages;
                let notes: String = notes.into_iter().map(|note| note.message).collect();
                Err(Error::Shader(format!(
                    "the {} refused a shader: {error}{notes}",
                    self.name
                )))
            }
            None => Ok(pipeline),
        }
    }
}

pub(super) fn new_buffer(device: &wgpu::Device, size: u64, usage: Usage) -> wgpu::Buffer {
    let usage = usage | Usage::COPY_DST;
    device.create_buffer(&wgpu::BufferDescriptor {
        label: None,
        size,
        usage,
        mapped_at_creation: false,
    })
}

impl Recorder<'_> {
    pub(super) fn encoder(&mut self) -> &mut wgpu::CommandEncoder {
        let fresh = || {
            self.context
                .device
                .create_command_encoder(&Default::default())
        };
        self.pending.encoder.get_or_insert_with(fresh)
    }

    /// A matrix of zeros.
    pub(super) fn allocate(
        &mut self,
        width: usize,
        (rows, columns): (usize, usize),
    ) -> Result<Resident> {
        let bytes = rows * columns.div_ceil(4) * quad_bytes(width);
        let limit = usize::try_from(self.context.limits.max_buffer_size).unwrap_or(usize::MAX);
        crate::limits::check(
            "the size in bytes of one matrix on this adapter",
            bytes,
            limit,
        )?;
        let buffer = new_buffer(
            &self.context.device,
            bytes as u64,
            Usage::STORAGE | Usage::COPY_SRC,
        );
        self.context.check()?;
        Ok(Resident {
            buffer,
            offset: 0,
            width,
            rows,
            columns,
        })
    }

    /// Fills a matrix that no recorded command has touched.
    pub(super) fn write(&mut self, matrix: &Resident, bytes: &[u8]) {
        self.context
            .queue
            .write_buffer(&matrix.buffer, matrix.offset, bytes);
    }

    pub(super) fn copy(&mut self, from: Span, to: Span) {
        let (source, target) = (&from.matrix.buffer, &to.matrix.buffer);
        self.encoder().copy_buffer_to_buffer(
            source,
            from.offset(),
            target,
            to.offset(),
            from.bytes(),
        );
    }

    /// Records a kernel on `groups` workgroups. The job's starts and prime are filled in here.
    pub(super) fn dispatch(
        &mut self,
        (kernel, ring): (&Kernel, Ring),
        mut job: Job,
        spans: [Span; 3],
        groups: usize,
    ) -> Result<()> {
        let context = self.context;
        let key = (kernel.clone(), ring.width());
        if !self.pending.pipelines.contains_key(&key) {
            self.pending
                .pipelines
                .insert(key.clone(), context.compile(kernel, ring)?);
        }
        let pipeline = self.pending.pipelines[&key].clone();

        // A binding begins at an aligned offset, and the kernel skips what lies before the span.
        let alignment = u64::from(context.limits.min_storage_buffer_offset_alignment);
        let skipped = |span: Span| span.offset() % alignment;
        [job.left_start, job.right_start, job.out_start] =
            spans.map(|span| (skipped(span) / quad_bytes(ring.width()) as u64) as u32);
        if let Some(prime) = ring.prime() {
            job.prime = prime.value();
            job.folding_factor = prime.folding_factor();
            job.inverse_prime = 1.0 / prime.value() as f32;
        }
        let slot = self.pending.jobs.len();
        self.pending.jobs.extend(bytemuck::bytes_of(&job));
        self.pending.jobs.resize(slot + JOB_BYTES, 0);

        let entry = |binding: u32| {
            let (buffer, offset, size) =
                match binding.checked_sub(1).map(|index| spans[index as usize]) {
                    Some(span) => (
                        &span.matrix.buffer,
                        span.offset() - skipped(span),
                        span.bytes() + skipped(span),
                    ),
                    None => (&context.jobs, slot as u64, JOB_BYTES as u64),
                };
            let range = wgpu::BufferBinding {
                buffer,
                offset,
                size: wgpu::BufferSize::new(size),
            };
            wgpu::BindGroupEntry {
                binding,
                resource: wgpu::BindingResource::Buffer(range),
            }
        };
        let bindings = context
            .device
            .create_bind_group(&wgpu::BindGroupDescriptor {
                label: None,
                layout: &context.layout,
                entries: &[0, 1, 2, 3].map(entry),
            });
        let down = groups.div_ceil(context.limits.max_compute_workgroups_per_dimension as usize);
        let mut pass = self.encoder().begin_compute_pass(&Default::default());
        pass.set_pipeline(&pipeline);
        pass.set_bind_group(0, &bindings, &[]);
        pass.dispatch_workgroups(groups.div_ceil(down) as u32, down as u32, 1);
        drop(pass);
        if self.pending.jobs.len() == BATCH * JOB_BYTES {
            self.submit()?;
        }
        Ok(())
    }

    /// Submits what is recorded, and waits for the submission before, which bounds their memory.
    pub(super) fn submit(&mut self) -> Result<()> {
        let Context { queue, jobs, .. } = self.context;
        if !self.pending.jobs.is_empty() {
            queue.write_buffer(jobs, 0, &std::mem::take(&mut self.pending.jobs));
        }
        let index = queue.submit(self.pending.encoder.take().map(|encoder| encoder.finish()));
        match std::mem::replace(&mut self.pending.last, index) {
            Some(before) => self.wait(Some(before)),
            None => self.context.check(),
        }
    }

    /// Waits for one submission, or for all.
    pub(super) fn wait(&self, submission_index: Option<wgpu::SubmissionIndex>) -> Result<()> {
        self.context.check()?;
        let waited = self.context.device.poll(wgpu::PollType::Wait {
            submission_index,
            timeout: None,
        });
        waited.map_err(|error| self.context.failed(error))?;
        self.context.check()
    }

    /// Runs all that is recorded, and shows `read` the bytes of each of these ranges in turn.
    pub(super) fn read(
        &mut self,
        ranges: &[(&wgpu::Buffer, u64, u64)],
        mut read: impl FnMut(&[u8]),
    ) -> Result<()> {
        let context = self.context;
        let stage = |&(buffer, offset, bytes)| {
            let staging = new_buffer(&context.device, bytes, Usage::MAP_READ);
            self.encoder()
                .copy_buffer_to_buffer(buffer, offset, &staging, 0, bytes);
            staging
        };
        let staged: Vec<_> = ranges.iter().map(stage).collect();
        self.submit()?;
        // A failure to map shows below, when the range is asked for.
        staged
            .iter()
            .for_each(|buffer| buffer.map_async(wgpu::MapMode::Read, .., |_| ()));
        self.wait(None)?;
        for buffer in staged {
            read(
                &buffer
                    .get_mapped_range(..)
                    .map_err(|error| context.failed(error))?,
            );
        }
        Ok(())
    }
}
