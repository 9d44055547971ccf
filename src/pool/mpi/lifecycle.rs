//! Joins this process to its MPI job, once, and shuts it down at exit so that the whole job ends.
//! The job's processes are called ranks.
//!
//! Rank 0 is the master, and every other rank is a worker. On each, one background thread makes all
//! MPI calls. At the start and at exit the other threads wait for it, but only with a time-out,
//! since a call that involves a dead rank may never return.
//!
//! When the master's process exits, it says goodbye to the workers. What follows depends on how the
//! job was started:
//!
//! - Under `apcc launch`, the ranks call `MPI_Finalize` only if all of them are still there.
//!   Otherwise `apcc launch` ends them.
//! - Under a bare `mpirun`, the master finalizes if all went well, and otherwise aborts the job.
//! - Under `mpirun --enable-recovery`, which ignores aborts and exit statuses, no rank finalizes,
//!   and one that fails signals `mpirun`.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Arc, Condvar, Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use super::encryption::{EncryptedLink, Keys};
use super::link::{Backoff, Clock, Event, Link};
use super::master::{Master, MasterState};
use super::mpirun;
use super::options::MpiOptions;
use super::worker::{self, EarlyExit, silence_timeout};
use super::world::World;
use crate::error::{Error, Result};
use crate::memo::lock;

/// The bytes of unsent shares (the encoded data) that may wait in the master's memory, split evenly
/// among the workers. Once a worker's part is full, its later batches wait on disk, so this trades
/// memory against disk traffic when workers are slow.
const MAX_TOTAL_BACKLOG_BYTES: usize = 512 << 20;
/// How long the master first waits for the workers' goodbyes. It is short because every job with a
/// dead worker waits this long at its end.
const GOODBYE_TIMEOUT: Duration = Duration::from_millis(500);
/// How long the master waits for the workers in the last step of a shutdown: for the goodbyes of
/// those that it had resumed, or for all to acknowledge [`permit_finalize`]. A longer wait would
/// allow for slower workers, but delay the end of a job that has lost one.
const LAST_REPLY_TIMEOUT: Duration = Duration::from_secs(2);
/// How long a worker waits for the master's [`permit_finalize`]. It is longer than the master's own
/// waits. If the permission never comes, `apcc launch` normally ends the worker sooner.
const FINALIZE_PERMISSION_TIMEOUT: Duration = Duration::from_secs(5);
/// How long an exiting rank waits for its MPI thread. It is generous, since a launcher takes an
/// exit without `MPI_Finalize` for a failure, and MPICH's may then drop the master's status.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(20);
/// How long the exiting master waits for its MPI thread under `apcc launch`. It is shorter, since
/// `apcc launch` waits for the master and promises to end within 10 s of the time-out.
const LAUNCHED_SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(6);

/// What this process is in its job.
pub(super) enum Role {
    Master(Arc<Master>),
    Worker { rank: usize },
}

/// The outcome of joining the job, which MPI allows only once in a process.
static ROLE: OnceLock<Result<Role>> = OnceLock::new();
/// On a worker, whether it served until the master's goodbye. It is set when serving ends.
static WORKER_OUTCOME: OnceLock<Result<()>> = OnceLock::new();
/// This is set when the process begins to exit. It holds the exit status, where the platform tells
/// it.
static EXIT_STATUS: OnceLock<Option<i32>> = OnceLock::new();
/// Whether this rank has lost touch with its job, and so need not wait for anybody at exit.
static IS_DISCONNECTED: AtomicBool = AtomicBool::new(false);
/// Whether the MPI thread has ended, and the condition variable that announces it.
static HAS_MPI_THREAD_ENDED: (Mutex<bool>, Condvar) = (Mutex::new(false), Condvar::new());

impl MpiOptions {
    /// Joins the job, and returns this process's rank. The master's is 0.
    ///
    /// It fails if the process has joined already, since the options could no longer take effect.
    pub fn join(&self) -> Result<usize> {
        let mut is_first = false;
        let role = ROLE.get_or_init(|| {
            is_first = true;
            join(self)
        });
        match role.as_ref().map_err(Error::clone)? {
            _ if !is_first => Err(Error::Transport(
                "this process has joined its MPI job already: call `join` once, and first".into(),
            )),
            Role::Master(_) => Ok(0),
            Role::Worker { rank } => Ok(*rank),
        }
    }
}

/// Returns this process's role, after joining the job with the default options if necessary.
pub(super) fn role() -> Result<&'static Role> {
    let role = ROLE.get_or_init(|| join(&MpiOptions::new()));
    role.as_ref().map_err(Error::clone)
}

/// On a worker, waits until the job is over.
pub(super) fn wait_until_served() -> Result<()> {
    WORKER_OUTCOME.wait().clone()?;
    wait_for_mpi_thread(SHUTDOWN_TIMEOUT);
    Ok(())
}

/// Starts the MPI thread, and waits until that knows this process's role.
fn join(options: &MpiOptions) -> Result<Role> {
    let (sender, receiver) = mpsc::channel();
    let timeout = options.timeout;
    let options = options.clone();
    let body = move || {
        let report_role = |role| drop(sender.send(role));
        match World::join() {
            Ok(world) => {
                let rank = world.rank();
                let keys = options.read_keys(rank, world.size());
                if rank == 0 {
                    run_master(world, &keys, report_role);
                } else {
                    report_role(Ok(Role::Worker { rank }));
                    run_worker(world, &keys, timeout);
                }
            }
            Err(error) => report_role(Err(error)),
        }
    };
    let thread = std::thread::Builder::new().name("mpi".into());
    thread
        .spawn(move || run_mpi_thread(body))
        .map_err(thread_failed)?;
    wait_for_start(&receiver, timeout)
}

/// Runs the body of the MPI thread, and then wakes all who wait for it, even if it panicked.
fn run_mpi_thread(body: impl FnOnce()) {
    if std::panic::catch_unwind(std::panic::AssertUnwindSafe(body)).is_err() {
        WORKER_OUTCOME.get_or_init(|| Err(thread_failed("it panicked")));
    }
    *lock(&HAS_MPI_THREAD_ENDED.0) = true;
    HAS_MPI_THREAD_ENDED.1.notify_all();
}

fn thread_failed(cause: impl std::fmt::Display) -> Error {
    Error::Transport(format!("the thread for MPI failed: {cause}"))
}

/// Waits for the MPI thread to report the role. The time-out is needed because `MPI_Init` returns
/// only when all ranks have called it, and so never if one is lost before that.
fn wait_for_start(receiver: &Receiver<Result<Role>>, timeout: Duration) -> Result<Role> {
    let mut clock = Clock::new();
    while clock.now() < timeout {
        // The wait is short because the clock takes a long gap between readings for a suspension.
        match receiver.recv_timeout(Duration::from_millis(100)) {
            Ok(role) => return role,
            Err(RecvTimeoutError::Timeout) => {}
            Err(error) => return Err(thread_failed(error)),
        }
    }
    mark_disconnected();
    Err(Error::Transport(format!(
        "MPI did not start within {} s, since not all ranks joined: check the hosts, or raise the \
         time-out",
        timeout.as_secs_f64()
    )))
}

/// Records that the job can't be reached, and arranges for it to fail when this process exits.
fn mark_disconnected() {
    IS_DISCONNECTED.store(true, Ordering::SeqCst);
    shut_down_at_exit();
}

fn wait_for_mpi_thread(timeout: Duration) {
    let has_ended = lock(&HAS_MPI_THREAD_ENDED.0);
    let waited = HAS_MPI_THREAD_ENDED
        .1
        .wait_timeout_while(has_ended, timeout, |has_ended| !*has_ended);
    drop(waited.unwrap_or_else(PoisonError::into_inner));
}

/// The MPI thread of a worker. It serves the master, and then finalizes MPI if that is safe.
fn run_worker(world: World, keys: &Result<Option<Keys>>, timeout: Duration) {
    let rank = world.rank();
    let mut link = EncryptedLink::for_worker(world, keys);
    let outcome = worker::serve(&mut link, silence_timeout(timeout)).map_err(|early_exit| {
        let cause = match early_exit {
            EarlyExit::Failed(error) => error.to_string(),
            EarlyExit::MasterIsSilent(silence_timeout) => {
                mark_disconnected();
                format!("the master has been silent for {silence_timeout:?}")
            }
        };
        Error::Transport(format!("rank {rank} leaves, because {cause}"))
    });
    let should_finalize = outcome.is_ok()
        && match mpirun::is_under_apcc_launch() {
            true => poll_until(&mut link, FINALIZE_PERMISSION_TIMEOUT, |event| {
                matches!(event, Event::Frame(..))
            }),
            false => !mpirun::is_in_recovery_mode(),
        };
    WORKER_OUTCOME.get_or_init(|| outcome);
    if should_finalize {
        link.link.finalize();
    }
}

/// Sends each worker one more frame, which tells it that all have said goodbye and that it may call
/// `MPI_Finalize`. Returns whether all workers acknowledged it.
///
/// With a rank missing, `MPI_Finalize` hangs or aborts the job, and the launcher may then drop the
/// master's status. So under `apcc launch` no worker calls it without this permission.
fn permit_finalize(link: &mut impl Link, workers: usize) -> bool {
    (1..=workers).for_each(|rank| link.send(rank, Vec::new()));
    let mut acknowledged = 0;
    workers == 0
        || poll_until(link, LAST_REPLY_TIMEOUT, |event| {
            acknowledged += usize::from(matches!(event, Event::Acknowledged(_)));
            acknowledged == workers
        })
}

/// Polls the link until the awaited event comes, and returns whether it did within the time-out.
fn poll_until(
    link: &mut impl Link,
    timeout: Duration,
    mut is_awaited: impl FnMut(&Event) -> bool,
) -> bool {
    let began = Instant::now();
    let mut backoff = Backoff::new();
    while began.elapsed() < timeout {
        if link.poll().iter().any(&mut is_awaited) {
            return true;
        }
        backoff.sleep_if_idle(false);
    }
    false
}

/// The MPI thread of the master. It moves frames until the process exits, and then ends the job.
fn run_master(world: World, keys: &Result<Option<Keys>>, report_role: impl FnOnce(Result<Role>)) {
    let workers = world.size() - 1;
    let master = Arc::new(Master::new(
        workers,
        MAX_TOTAL_BACKLOG_BYTES / workers.max(1),
    ));
    let mut link = EncryptedLink::for_master(world, workers, keys, master.link_status.clone());
    // The job lasts until the process exits, since one engine may be followed by another.
    shut_down_at_exit();
    let role = keys.as_ref().map(|_| Role::Master(master.clone()));
    report_role(role.map_err(Error::clone));
    master.serve(&mut link, |_| EXIT_STATUS.get().is_some());

    // After a fault some ranks may have left already, and would be missing from `MPI_Finalize`.
    let had_no_fault = master.state().fault.is_none();
    master.say_goodbye();
    // The MPI standard requires every send to be complete before `MPI_Finalize`.
    let all_left = |state: &MasterState| {
        (state.peers.iter()).all(|peer| peer.has_left && peer.channel.is_flushed())
    };
    let mut all_leave_within = |timeout| {
        let began = Instant::now();
        master.serve(&mut link, |state| {
            all_left(state) || began.elapsed() > timeout
        });
        all_left(&master.state())
    };
    let mut have_left = all_leave_within(GOODBYE_TIMEOUT);
    if !have_left && !mpirun::is_under_apcc_launch() {
        mpirun::resume_stopped_ranks();
        have_left = all_leave_within(LAST_REPLY_TIMEOUT);
    }
    let is_orderly = have_left && had_no_fault;
    if mpirun::is_under_apcc_launch() {
        if is_orderly && permit_finalize(&mut link, workers) {
            link.link.finalize();
        }
        return;
    }
    match *EXIT_STATUS.wait() {
        _ if mpirun::is_in_recovery_mode() => {}
        _ if is_orderly => link.link.finalize(),
        Some(status) => link.link.abort(status),
        // An abort would have to guess the status. The launcher takes this exit for a failure.
        None => {}
    }
}

/// Lets the MPI thread shut down, and waits for it. This runs as an exit handler, and so after the
/// program has printed any error.
fn shut_down(status: Option<i32>) {
    EXIT_STATUS.get_or_init(|| status);
    let is_disconnected = IS_DISCONNECTED.load(Ordering::SeqCst);
    if !is_disconnected {
        wait_for_mpi_thread(match mpirun::is_under_apcc_launch() {
            true => LAUNCHED_SHUTDOWN_TIMEOUT,
            false => SHUTDOWN_TIMEOUT,
        });
    }
    // A status above 128 stands for a signal, which the launcher is already dealing with.
    if mpirun::is_in_recovery_mode() && (is_disconnected || matches!(status, Some(1..=128))) {
        mpirun::fail_job();
    }
}

/// Registers [`shut_down`] as an exit handler, with glibc's `on_exit`, which passes the exit
/// status.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn shut_down_at_exit() {
    use std::ffi::{c_int, c_void};

    unsafe extern "C" {
        fn on_exit(handler: extern "C" fn(c_int, *mut c_void), argument: *mut c_void) -> c_int;
    }
    extern "C" fn handler(status: c_int, _: *mut c_void) {
        shut_down(Some(status));
    }
    // SAFETY: this is glibc's signature, and the handler ignores its argument.
    unsafe { on_exit(handler, std::ptr::null_mut()) };
}

/// Registers [`shut_down`] as an exit handler. `atexit` does not pass the exit status.
#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
fn shut_down_at_exit() {
    extern "C" fn handler() {
        shut_down(None);
    }
    // SAFETY: the handler is a plain function, and so lives as long as the process.
    unsafe { libc::atexit(handler) };
}
