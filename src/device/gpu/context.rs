//! An open graphics adapter, which all jobs of the process share. It holds the queue, the compiled
//! kernels (*pipelines*), and the first error, after which it takes no more work.

use std::collections::HashMap;
use std::sync::mpsc::channel;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use wgpu::wgc;

use super::adapter::{STORAGE_BINDINGS, describe};
use super::source::Kernel;
use crate::device::tensor::Ring;
use crate::error::{Error, Result};
use crate::memo::lock;

/// The size of the blocks of device memory that small buffers share. It is small so that large
/// buffers get their own memory, and give it back when they are freed.
const MEMORY_BLOCK_BYTES: u64 = 8 << 20;

/// Every adapter that this process has opened.
static OPENED: Mutex<Vec<Arc<Context>>> = Mutex::new(Vec::new());

/// The queue's index of a batch of submitted commands, by which it can be waited for. The default
/// one counts as done.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Submission(u64);

/// An open adapter.
pub(super) struct Context {
    pub name: String,
    pub adapter: wgpu::Adapter,
    pub device: wgpu::Device,
    pub queue: wgpu::Queue,
    pub limits: wgpu::Limits,
    /// The layout of the bindings, which is the same for all kernels.
    pub layout: wgpu::BindGroupLayout,
    /// `wgpu`'s own `poll` panics when the device is lost. The layer under it gives an error.
    core_device: Arc<wgc::device::Device>,
    core_queue: Arc<wgc::device::queue::Queue>,
    /// The first error, which is never cleared. The next job opens the adapter anew.
    failure: Arc<OnceLock<String>>,
    /// The compiled kernels, by kernel and by the bytes of an entry, which identify the arithmetic.
    pipelines: Mutex<HashMap<(Kernel, usize), wgpu::ComputePipeline>>,
    /// The lock around calls to the driver, on GL only. GL has one context, and threads that wait
    /// for it inside the driver's wrapper time out.
    driver_lock: Option<Mutex<()>>,
    /// The lock that is held while submitting, since Vulkan allows no submission during a wait for
    /// the whole device.
    submit_lock: Mutex<()>,
}

/// A buffer that is freed when it is dropped. Commands that use it must be submitted by then.
pub(super) struct Buffer {
    pub raw: wgpu::Buffer,
    context: Arc<Context>,
}

impl Buffer {
    pub(super) fn bytes(&self) -> usize {
        self.raw.size() as usize
    }

    /// Waits for the submission `last_use`, maps the buffer's first `bytes` into the host's memory,
    /// and calls `access` on them.
    pub(super) fn mapped(
        &self,
        (mode, bytes): (wgpu::MapMode, usize),
        last_use: Submission,
        access: impl FnOnce(wgpu::BufferSlice) -> Result<(), wgpu::MapRangeError>,
    ) -> Result<()> {
        let context = &self.context;
        let slice = self.raw.slice(..bytes as u64);
        let (sender, receiver) = channel();
        let driver = context.lock_driver();
        slice.map_async(mode, move |outcome| drop(sender.send(outcome)));
        drop(driver);
        // Whichever thread waits next runs the callback, so it may come a moment after this wait.
        let outcome = loop {
            context.wait(last_use)?;
            if let Ok(outcome) = receiver.recv_timeout(Duration::from_millis(1)) {
                break outcome;
            }
        };
        outcome.map_err(|error| context.failed(error))?;
        let accessed = access(slice);
        let _driver = context.lock_driver();
        self.raw.unmap();
        accessed.map_err(|error| context.failed(error))
    }

    /// Maps the first bytes for reading, as [`Self::mapped`] does, and returns the outcome of
    /// `read`.
    pub(super) fn read(
        &self,
        bytes: usize,
        last_use: Submission,
        read: impl FnOnce(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut outcome = Ok(());
        self.mapped((wgpu::MapMode::Read, bytes), last_use, |slice| {
            slice.get_mapped_range().map(|view| outcome = read(&view))
        })?;
        outcome
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        let _driver = self.context.lock_driver();
        self.raw.destroy();
    }
}

impl Context {
    /// Returns the process's context for this adapter. The adapter is opened if it has no context,
    /// or only ones that have failed.
    pub(super) fn shared(adapter: &wgpu::Adapter) -> Result<Arc<Self>> {
        let mut opened = OPENED.lock().unwrap_or_else(PoisonError::into_inner);
        let is_usable = |open: &&Arc<Self>| open.adapter == *adapter && open.check().is_ok();
        if let Some(context) = opened.iter().find(is_usable) {
            return Ok(context.clone());
        }
        // A context that failed stays in the list, since dropping it would wait for work that may
        // never end.
        let context = Arc::new(Self::new(adapter)?);
        opened.push(context.clone());
        Ok(context)
    }

    fn new(adapter: &wgpu::Adapter) -> Result<Self> {
        let name = describe(adapter);
        let limits = adapter.limits();
        let wanted = wgpu::Features::SHADER_F64 | wgpu::Features::TIMESTAMP_QUERY;
        let request = adapter.request_device(&wgpu::DeviceDescriptor {
            required_features: adapter.features() & wanted,
            required_limits: limits.clone(),
            memory_hints: wgpu::MemoryHints::Manual {
                suballocated_device_memory_block_size: MEMORY_BLOCK_BYTES..MEMORY_BLOCK_BYTES,
            },
            ..Default::default()
        });
        let refused = |cause: String| Error::Device(format!("can't open the {name}: {cause}"));
        let (device, queue) =
            pollster::block_on(request).map_err(|error| refused(error.to_string()))?;
        let (core_device, core_queue) = (device.as_core().zip(queue.as_core()))
            .ok_or_else(|| refused("it has no native driver".into()))?;

        let failure = Arc::new(OnceLock::new());
        let on_error = failure.clone();
        let on_loss = failure.clone();
        device.on_uncaptured_error(Arc::new(move |error: wgpu::Error| {
            on_error.get_or_init(|| error.to_string());
        }));
        device.set_device_lost_callback(move |_, reason| {
            on_loss.get_or_init(|| format!("it was lost ({reason})"));
        });

        // The bindings are those of the shaders: the arguments, four inputs, the output, and the
        // counter of `shaders/encode.wgsl`.
        let entry = |binding: u32| wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer {
                ty: match binding {
                    0 => wgpu::BufferBindingType::Uniform,
                    _ => wgpu::BufferBindingType::Storage {
                        read_only: binding <= 4,
                    },
                },
                has_dynamic_offset: false,
                min_binding_size: None,
            },
            count: None,
        };
        let layout = device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor {
            label: None,
            entries: &(0..=STORAGE_BINDINGS).map(entry).collect::<Vec<_>>(),
        });
        Ok(Self {
            name,
            adapter: adapter.clone(),
            device,
            queue,
            limits,
            layout,
            core_device,
            core_queue,
            failure,
            pipelines: Mutex::default(),
            driver_lock: (adapter.get_info().backend == wgpu::Backend::Gl).then(Mutex::default),
            submit_lock: Mutex::default(),
        })
    }

    /// Returns the adapter's first error, if it has had one.
    pub(super) fn check(&self) -> Result<()> {
        self.failure
            .get()
            .map_or(Ok(()), |failure| Err(self.failed(failure)))
    }

    /// Builds the error that tells the user of a failure of this adapter.
    pub(super) fn failed(&self, cause: impl std::fmt::Display) -> Error {
        Error::Device(format!(
            "the {} failed: {cause}. Try the cpu device",
            self.name
        ))
    }

    /// Locks the driver if it allows only one thread at a time. The guard must be held during each
    /// call that reaches the driver.
    pub(super) fn lock_driver(&self) -> Option<MutexGuard<'_, ()>> {
        let driver_lock = self.driver_lock.as_ref()?;
        Some(driver_lock.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// Creates a buffer, or returns `None` if the adapter has no room for it.
    pub(super) fn buffer(
        self: &Arc<Self>,
        bytes: usize,
        usage: wgpu::BufferUsages,
    ) -> Result<Option<Buffer>> {
        let _driver = self.lock_driver();
        let scope = self.device.push_error_scope(wgpu::ErrorFilter::OutOfMemory);
        let raw = self.device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size: bytes as u64,
            usage,
            mapped_at_creation: false,
        });
        let has_room = pollster::block_on(scope.pop()).is_none();
        self.check()?;
        Ok(has_room.then(|| Buffer {
            raw,
            context: self.clone(),
        }))
    }

    /// Creates a small buffer that no job can do without, so that a lack of room is an error.
    pub(super) fn required_buffer(
        self: &Arc<Self>,
        bytes: usize,
        usage: wgpu::BufferUsages,
    ) -> Result<Buffer> {
        self.buffer(bytes, usage)?
            .ok_or_else(|| self.failed("it has no free memory"))
    }

    /// Writes the buffers that these commands read, and submits them.
    pub(super) fn submit(
        &self,
        encoder: wgpu::CommandEncoder,
        writes: &[(&Buffer, &[u8])],
    ) -> Result<Submission> {
        let _driver = self.lock_driver();
        let _no_submissions = lock(&self.submit_lock);
        for (buffer, bytes) in writes.iter().filter(|(_, bytes)| !bytes.is_empty()) {
            self.queue.write_buffer(&buffer.raw, 0, bytes);
        }
        let index = self
            .core_queue
            .submit(encoder.finish().as_core().as_slice());
        self.check()?;
        index
            .map(Submission)
            .ok_or_else(|| self.failed("it took no more work"))
    }

    /// Waits until a submission is done, and fails if the adapter has failed.
    pub(super) fn wait(&self, submission: Submission) -> Result<()> {
        self.check()?;
        let _driver = self.lock_driver();
        let waited = self.core_device.poll(wgpu::wgt::PollType::Wait {
            submission_index: Some(submission.0),
            timeout: None,
        });
        if let Err(error) = waited {
            self.failure
                .get_or_init(|| format!("it was lost ({error})"));
        }
        self.check()
    }

    /// Waits for a job's last submission if the adapter is in software, even after a failure.
    ///
    /// Such an adapter's threads compile shaders in this process, and crash it if it exits while
    /// they run.
    pub(super) fn wait_on_software_adapter(&self, last: Submission) {
        if self.adapter.get_info().device_type != wgpu::DeviceType::Cpu || self.wait(last).is_ok() {
            return;
        }
        // `wgpu` waits for nothing on a device that it has given up.
        #[cfg(target_os = "linux")]
        {
            let _no_submissions = lock(&self.submit_lock);
            // SAFETY: the raw handle is only waited on, and not destroyed. Vulkan requires that no
            // thread submits during that wait, which `submit_lock` ensures.
            let _ = unsafe {
                let vulkan = self.device.as_hal::<wgpu::hal::api::Vulkan>();
                vulkan.map(|device| device.raw_device().device_wait_idle())
            };
        }
    }

    /// Returns the compiled kernel for the ring's arithmetic, and compiles it on first use.
    pub(super) fn pipeline(&self, kernel: &Kernel, ring: Ring) -> Result<wgpu::ComputePipeline> {
        let mut pipelines = self
            .pipelines
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let key = (kernel.clone(), ring.entry_bytes());
        if !pipelines.contains_key(&key) {
            let _driver = self.lock_driver();
            let compiled = self.compile(kernel, ring);
            self.check()?;
            pipelines.insert(key.clone(), compiled?);
        }
        Ok(pipelines[&key].clone())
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
