//! This process in its job: joining once, and leaving so that the job ends.
//!
//! One thread makes all MPI calls. The others wait for it, but never without a bound, since a call
//! that involves a dead rank may not return.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Arc, Condvar, Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use super::hub::{Hub, State};
use super::launcher;
use super::link::{Backoff, Clock, Event, Link};
use super::options::MpiOptions;
use super::secure::{Keys, Secured};
use super::worker::{self, Departure, patience};
use super::world::World;
use crate::error::{Error, Result};
use crate::memo::lock;

/// The bytes of shares that may wait in the master's memory, split evenly among the workers.
const BACKLOG_BYTES: usize = 512 << 20;
/// How long the master waits for the workers' goodbyes, before and after it has them woken.
const GOODBYES: [Duration; 2] = [Duration::from_millis(500), Duration::from_secs(2)];
/// How long a worker waits for the master's [`release`]. Without that, `apcc launch` ends it sooner.
const RELEASE: Duration = Duration::from_secs(5);
/// How long a rank that is leaving waits for MPI. It is ample, since a launcher takes an exit without
/// `MPI_Finalize` for a failure, and MPICH's may then drop the master's status.
const LEAVING: Duration = Duration::from_secs(20);
/// The master's under `apcc launch`, which waits for it and must end in time.
const WATCHED_LEAVING: Duration = Duration::from_secs(6);

pub(super) enum Role {
    Master(Arc<Hub>),
    Worker { rank: usize },
}

static ROLE: OnceLock<Result<Role>> = OnceLock::new();
/// How a worker's service ended.
static SERVED: OnceLock<Result<()>> = OnceLock::new();
/// The status once this process exits, if the platform tells.
static EXIT: OnceLock<Option<i32>> = OnceLock::new();
/// Whether this rank has lost touch with its job, and so has nobody to take leave of.
static IS_STRANDED: AtomicBool = AtomicBool::new(false);
/// Whether the MPI thread has ended.
static HAS_LEFT: (Mutex<bool>, Condvar) = (Mutex::new(false), Condvar::new());

impl MpiOptions {
    /// Joins the job, and gives this process's rank. The master's is 0.
    ///
    /// It fails if the process has joined already, since the options could no longer hold.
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

/// Joins the job with the default options, unless that has been done.
pub(super) fn role() -> Result<&'static Role> {
    let role = ROLE.get_or_init(|| join(&MpiOptions::new()));
    role.as_ref().map_err(Error::clone)
}

/// On a worker, waits until the job is over.
pub(super) fn wait_until_served() -> Result<()> {
    SERVED.wait().clone()?;
    wait_until_left(LEAVING);
    Ok(())
}

fn join(options: &MpiOptions) -> Result<Role> {
    let (sender, receiver) = mpsc::channel();
    let timeout = options.timeout;
    let options = options.clone();
    let live = move || {
        let tell = |role| drop(sender.send(role));
        match World::join() {
            Ok(world) => {
                let rank = world.rank();
                let keys = options.read_keys(rank, world.size());
                if rank == 0 {
                    lead(world, &keys, tell);
                } else {
                    tell(Ok(Role::Worker { rank }));
                    follow(world, &keys, timeout);
                }
            }
            Err(error) => tell(Err(error)),
        }
    };
    let thread = std::thread::Builder::new().name("mpi".into());
    thread.spawn(move || end_of(live)).map_err(thread_failed)?;
    wait_for_start(&receiver, timeout)
}

/// Runs the MPI thread, and releases all who wait for it even if it panics.
fn end_of(live: impl FnOnce()) {
    if std::panic::catch_unwind(std::panic::AssertUnwindSafe(live)).is_err() {
        SERVED.get_or_init(|| Err(thread_failed("it panicked")));
    }
    *lock(&HAS_LEFT.0) = true;
    HAS_LEFT.1.notify_all();
}

fn thread_failed(cause: impl std::fmt::Display) -> Error {
    Error::Transport(format!("the thread for MPI failed: {cause}"))
}

/// `MPI_Init` returns only when all ranks have called it, and so never if one is lost before.
fn wait_for_start(receiver: &Receiver<Result<Role>>, timeout: Duration) -> Result<Role> {
    let mut clock = Clock::new();
    while clock.now() < timeout {
        match receiver.recv_timeout(Duration::from_millis(100)) {
            Ok(role) => return role,
            Err(RecvTimeoutError::Timeout) => {}
            Err(error) => return Err(thread_failed(error)),
        }
    }
    strand();
    Err(Error::Transport(format!(
        "MPI did not start within {} s, since not all ranks joined: check the hosts, or raise the \
         time-out",
        timeout.as_secs_f64()
    )))
}

fn strand() {
    IS_STRANDED.store(true, Ordering::SeqCst);
    leave_at_exit();
}

fn wait_until_left(limit: Duration) {
    let has_left = lock(&HAS_LEFT.0);
    let waited = HAS_LEFT.1.wait_timeout_while(has_left, limit, |it| !*it);
    drop(waited.unwrap_or_else(PoisonError::into_inner));
}

fn follow(world: World, keys: &Result<Option<Keys>>, timeout: Duration) {
    let rank = world.rank();
    let mut link = Secured::of_worker(world, keys);
    let outcome = worker::serve(&mut link, patience(timeout)).map_err(|departure| {
        let cause = match departure {
            Departure::Failed(error) => error.to_string(),
            Departure::MasterIsSilent(patience) => {
                strand();
                format!("the master has been silent for {patience:?}")
            }
        };
        Error::Transport(format!("rank {rank} leaves, because {cause}"))
    });
    let finalizes = outcome.is_ok()
        && match launcher::is_watched() {
            true => poll_until(&mut link, RELEASE, |event| {
                matches!(event, Event::Frame(..))
            }),
            false => !launcher::recovers(),
        };
    SERVED.get_or_init(|| outcome);
    if finalizes {
        link.link.finalize();
    }
}

/// Tells the workers that all have said goodbye, with one more frame, and whether all took that.
///
/// With a rank missing, `MPI_Finalize` hangs or aborts the job, and the launcher may then drop the
/// master's status. So under `apcc launch` no worker calls it before this.
fn release(link: &mut impl Link, workers: usize) -> bool {
    (1..=workers).for_each(|rank| link.send(rank, Vec::new()));
    let mut taken = 0;
    workers == 0
        || poll_until(link, GOODBYES[1], |event| {
            taken += usize::from(matches!(event, Event::Taken(_)));
            taken == workers
        })
}

/// Whether the awaited event comes within the limit.
fn poll_until(
    link: &mut impl Link,
    limit: Duration,
    mut is_awaited: impl FnMut(&Event) -> bool,
) -> bool {
    let began = Instant::now();
    let mut backoff = Backoff::new();
    while began.elapsed() < limit {
        if link.poll().iter().any(&mut is_awaited) {
            return true;
        }
        backoff.rest(false);
    }
    false
}

fn lead(world: World, keys: &Result<Option<Keys>>, report: impl FnOnce(Result<Role>)) {
    let workers = world.size() - 1;
    let hub = Arc::new(Hub::new(workers, BACKLOG_BYTES / workers.max(1)));
    let mut link = Secured::of_master(world, workers, keys, hub.panel.clone());
    // An engine's end is not the job's, since another may follow.
    leave_at_exit();
    let role = keys.as_ref().map(|_| Role::Master(hub.clone()));
    report(role.map_err(Error::clone));
    hub.serve(&mut link, |_| EXIT.get().is_some());

    // After a fault some ranks may have left already, and would be missing from `MPI_Finalize`.
    let is_sound = hub.state().fault.is_none();
    hub.say_goodbye();
    // The standard wants every send complete before `MPI_Finalize`.
    let all_left =
        |state: &State| (state.peers.iter()).all(|peer| peer.is_gone && peer.channel.is_flushed());
    let mut all_leave_within = |limit| {
        let began = Instant::now();
        hub.serve(&mut link, |state| {
            all_left(state) || began.elapsed() > limit
        });
        all_left(&hub.state())
    };
    let mut have_left = all_leave_within(GOODBYES[0]);
    if !have_left && !launcher::is_watched() {
        launcher::wake_ranks();
        have_left = all_leave_within(GOODBYES[1]);
    }
    let is_orderly = have_left && is_sound;
    if launcher::is_watched() {
        if is_orderly && release(&mut link, workers) {
            link.link.finalize();
        }
        return;
    }
    match *EXIT.wait() {
        _ if launcher::recovers() => {}
        _ if is_orderly => link.link.finalize(),
        Some(status) => link.link.abort(status),
        // An abort would have to guess the status. The launcher takes this exit for a failure.
        None => {}
    }
}

/// The last thing that the process does, after its caller has printed any error.
fn leave(status: Option<i32>) {
    EXIT.get_or_init(|| status);
    let is_stranded = IS_STRANDED.load(Ordering::SeqCst);
    if !is_stranded {
        wait_until_left(match launcher::is_watched() {
            true => WATCHED_LEAVING,
            false => LEAVING,
        });
    }
    // A status above 128 stands for a signal, which the launcher is already dealing with.
    if launcher::recovers() && (is_stranded || matches!(status, Some(1..=128))) {
        launcher::fail_job();
    }
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn leave_at_exit() {
    use std::ffi::{c_int, c_void};

    unsafe extern "C" {
        fn on_exit(handler: extern "C" fn(c_int, *mut c_void), argument: *mut c_void) -> c_int;
    }
    extern "C" fn handler(status: c_int, _: *mut c_void) {
        leave(Some(status));
    }
    // SAFETY: this is glibc's signature, and the handler ignores its argument.
    unsafe { on_exit(handler, std::ptr::null_mut()) };
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
fn leave_at_exit() {
    extern "C" fn handler() {
        leave(None);
    }
    // SAFETY: the handler is a plain function, and so lives as long as the process.
    unsafe { libc::atexit(handler) };
}
