//! Runs the library's work so that the Python interpreter stays responsive.
//!
//! Python handles a signal only on its main thread, and only when it is asked to. So the work gets
//! a thread of its own, while the calling thread releases the interpreter lock and polls for
//! signals.
//!
//! A fork copies no threads: in the child, rayon's global pool and any graphics driver would wait
//! for ever. There the work runs on the CPU, in a fresh pool of one thread. With more threads, the
//! engine would start threads of its own, and those would turn to the global pool.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{panic, thread};

use apcc::{Device, Engine};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::error::exception;
use crate::settings::{self, EngineSettings};

/// How often signals are checked, which takes the interpreter lock. A person does not notice this
/// delay, and other Python threads hardly miss the lock.
const SIGNAL_POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Runs `job` on an engine with these settings. An exception from a signal handler stops it.
pub fn run_on_engine<T: Send>(
    settings: &Bound<PyDict>,
    job: impl FnOnce(&Engine) -> apcc::Result<T> + Send,
) -> PyResult<T> {
    let EngineSettings { builder, device } = settings::engine(settings)?;
    let stop = Arc::new(AtomicBool::new(false));
    let should_stop = stop.clone();
    let builder = builder
        .device(usable_device(device)?)
        .interrupt(move || should_stop.load(Ordering::Relaxed));
    run_detached(settings.py(), &stop, || job(&builder.build()?))?.map_err(exception)
}

/// Returns the requested device, or the CPU in a forked process. There, a request for the GPU
/// fails.
pub fn usable_device(requested: Device) -> PyResult<Device> {
    if !is_forked_after_use() {
        return Ok(requested);
    }
    if requested == Device::Gpu {
        return Err(PyRuntimeError::new_err(
            "this process was forked after apcc had run, and a graphics driver does not survive \
             that: use device='cpu', or start processes with 'spawn' or 'forkserver'",
        ));
    }
    Ok(Device::Cpu)
}

/// Runs `work` without the interpreter lock.
///
/// After a signal this sets `stop`, but still waits for the work to end. The work may be writing
/// files, or reading arrays that Python can free as soon as this returns.
pub fn run_detached<T: Send>(
    py: Python,
    stop: &AtomicBool,
    work: impl FnOnce() -> T + Send,
) -> PyResult<T> {
    let (work, ended) = prepare(work)?;
    py.detach(move || {
        thread::scope(|scope| {
            let thread = thread::Builder::new().spawn_scoped(scope, work)?;
            wait_or_signal(&ended).inspect_err(|_| stop.store(true, Ordering::Relaxed))?;
            Ok((thread.join()).unwrap_or_else(|payload| panic::resume_unwind(payload)))
        })
    })
}

/// Runs `work` without the interpreter lock, and returns at once after a signal.
///
/// The work then runs to its end in the background, so it must have no effect beyond its result.
pub fn run_abandonable<T: Send + 'static>(
    py: Python,
    work: impl FnOnce() -> T + Send + 'static,
) -> PyResult<T> {
    let (work, ended) = prepare(work)?;
    py.detach(move || {
        let thread = thread::Builder::new().spawn(work)?;
        wait_or_signal(&ended)?;
        Ok((thread.join()).unwrap_or_else(|payload| panic::resume_unwind(payload)))
    })
}

/// Returns whether the library was first used in an ancestor of this process. The first call counts
/// as that use.
pub fn is_forked_after_use() -> bool {
    static FIRST_PROCESS: AtomicU32 = AtomicU32::new(0);
    let this = std::process::id();
    let claim = FIRST_PROCESS.compare_exchange(0, this, Ordering::Relaxed, Ordering::Relaxed);
    claim.is_err_and(|first| first != this)
}

/// Wraps `work` so that it runs in a rayon pool whose threads are alive. Nothing is sent on the
/// returned channel, which closes when the work ends, even by a panic.
fn prepare<T: Send>(
    work: impl FnOnce() -> T + Send,
) -> PyResult<(impl FnOnce() -> T + Send, mpsc::Receiver<()>)> {
    let new_pool = || rayon::ThreadPoolBuilder::new().num_threads(1).build();
    let pool = is_forked_after_use().then(new_pool).transpose();
    let pool = pool.map_err(|error| PyRuntimeError::new_err(error.to_string()))?;
    let (running, ended) = mpsc::channel();
    let wrapped = move || {
        let _running = running;
        match pool {
            Some(pool) => pool.install(work),
            None => work(),
        }
    };
    Ok((wrapped, ended))
}

/// Waits until the channel closes, or fails with the exception of a Python signal handler.
fn wait_or_signal(ended: &mpsc::Receiver<()>) -> PyResult<()> {
    while ended.recv_timeout(SIGNAL_POLL_INTERVAL) == Err(mpsc::RecvTimeoutError::Timeout) {
        Python::try_attach(|py| py.check_signals()).transpose()?;
    }
    Ok(())
}
