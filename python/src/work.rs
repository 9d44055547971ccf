//! A job, run so that the interpreter lives on beside it.
//!
//! Python handles a signal only on its main thread, and only when it is asked to. So the job gets
//! a thread of its own, while the caller's lets go of the interpreter lock and looks for signals.
//!
//! A fork copies no threads: in the child, rayon's global pool and any graphics driver would wait
//! for ever. There a job runs on the CPU, in a fresh pool of one thread. With more, the engine
//! would start threads of its own, and those would turn to the global pool.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use apcc::{Device, Engine};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::error::exception;
use crate::settings::{self, EngineSettings};

/// Too short for a person to notice, and too long for other threads to miss the lock.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

/// Does `job` on an engine with these settings. A signal handler's exception stops it.
pub fn run<T: Send>(
    settings: &Bound<PyDict>,
    job: impl FnOnce(&Engine) -> apcc::Result<T> + Send,
) -> PyResult<T> {
    let EngineSettings { builder, device } = settings::engine(settings)?;
    let stop = Arc::new(AtomicBool::new(false));
    let asked = stop.clone();
    let mut builder = builder.interrupt(move || asked.load(Ordering::Relaxed));
    if is_forked_after_use() {
        if device == Device::Gpu {
            return Err(PyRuntimeError::new_err(
                "this process was forked after apcc had run, and a graphics driver does not \
                 survive that: use device='cpu', or start processes with 'spawn' or 'forkserver'",
            ));
        }
        builder = builder.device(Device::Cpu);
    }
    detached(settings.py(), &stop, || job(&builder.build()?))?.map_err(exception)
}

/// Does `work` without the interpreter lock, in a pool that is alive. A signal sets `stop`.
pub fn detached<T: Send>(
    py: Python,
    stop: &AtomicBool,
    work: impl FnOnce() -> T + Send,
) -> PyResult<T> {
    let fresh = || rayon::ThreadPoolBuilder::new().num_threads(1).build();
    let pool = is_forked_after_use().then(fresh).transpose();
    let pool = pool.map_err(|error| PyRuntimeError::new_err(error.to_string()))?;
    let in_pool = || match pool {
        Some(pool) => pool.install(work),
        None => work(),
    };
    py.detach(|| beside_signals(in_pool, stop))
}

/// Whether the first job ran in an ancestor of this process.
fn is_forked_after_use() -> bool {
    static FIRST_USER: AtomicU32 = AtomicU32::new(0);
    let this = std::process::id();
    let claim = FIRST_USER.compare_exchange(0, this, Ordering::Relaxed, Ordering::Relaxed);
    claim.is_err_and(|first| first != this)
}

/// Waits for `work` on another thread. After a signal it sets `stop`, and waits still, since the
/// work reads arrays that Python may free as soon as this returns.
fn beside_signals<T: Send>(work: impl FnOnce() -> T + Send, stop: &AtomicBool) -> PyResult<T> {
    std::thread::scope(|scope| {
        // Nothing is sent. The channel closes when the work ends, even by a panic.
        let (running, ended) = mpsc::channel::<()>();
        let thread = std::thread::Builder::new().spawn_scoped(scope, || {
            let _running = running;
            work()
        })?;
        while ended.recv_timeout(SIGNAL_INTERVAL) == Err(mpsc::RecvTimeoutError::Timeout) {
            if let Some(Err(signal)) = Python::try_attach(|py| py.check_signals()) {
                stop.store(true, Ordering::Relaxed);
                return Err(signal);
            }
        }
        Ok((thread.join()).unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}
