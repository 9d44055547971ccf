//! This process in its job: joining once, and leaving so that the job ends.
//!
//! One thread makes all MPI calls. The others wait for it, but never without a bound, since a call
//! that involves a dead rank may not return.

use std::sync::{Arc, Condvar, Mutex, OnceLock, PoisonError, mpsc};
use std::time::{Duration, Instant};

use super::hub::{Hub, State};
use super::launcher;
use super::link::lock;
use super::worker::{self, Departure};
use super::world::World;
use crate::error::{Error, Result};

/// The bytes of shares that may wait in the master's memory, split evenly among the workers.
const BACKLOG_BYTES: usize = 512 << 20;
/// A worker's patience before the master has an engine, and with it a time-out.
const FIRST_PATIENCE: Duration = Duration::from_secs(15);
/// How long the master waits for the workers' goodbyes, before and after it has them woken.
const GOODBYES: [Duration; 2] = [Duration::from_millis(500), Duration::from_secs(2)];
/// How long a rank that is leaving waits for MPI.
const LEAVING: Duration = Duration::from_secs(20);

pub(super) enum Role {
    Master(Arc<Hub>),
    /// A worker that has served, and how that ended.
    Served(Result<()>),
}

/// The status once this process exits, if the platform tells.
static EXIT: OnceLock<Option<i32>> = OnceLock::new();
/// Whether the MPI thread has ended.
static HAS_LEFT: (Mutex<bool>, Condvar) = (Mutex::new(false), Condvar::new());

/// Joins the job on the first call. On a worker, that returns when the job is over.
pub(super) fn role() -> Result<&'static Role> {
    static ROLE: OnceLock<Result<Role>> = OnceLock::new();
    ROLE.get_or_init(join).as_ref().map_err(Error::clone)
}

fn join() -> Result<Role> {
    let (sender, receiver) = mpsc::channel();
    let live = move || {
        let tell = |role| drop(sender.send(role));
        match World::join() {
            Ok(world) if world.rank() == 0 => lead(world, |hub| tell(Ok(Role::Master(hub)))),
            Ok(world) => follow(world, |outcome| tell(Ok(Role::Served(outcome)))),
            Err(error) => tell(Err(error)),
        }
        *lock(&HAS_LEFT.0) = true;
        HAS_LEFT.1.notify_all();
    };
    let thread = std::thread::Builder::new().name("mpi".into()).spawn(live);
    let failed = |cause: &dyn std::fmt::Display| {
        Error::Transport(format!("the thread for MPI failed: {cause}"))
    };
    thread.map_err(|error| failed(&error))?;
    let role = receiver.recv().map_err(|error| failed(&error))??;
    if let Role::Served(Ok(())) = role {
        wait_until_left();
    }
    Ok(role)
}

fn wait_until_left() {
    let waited = HAS_LEFT
        .1
        .wait_timeout_while(lock(&HAS_LEFT.0), LEAVING, |has_left| !*has_left);
    drop(waited.unwrap_or_else(PoisonError::into_inner));
}

fn follow(mut world: World, report: impl FnOnce(Result<()>)) {
    let rank = world.rank();
    let because = |cause: &dyn std::fmt::Display| {
        Error::Transport(format!("rank {rank} leaves, because {cause}"))
    };
    match worker::serve(&mut world, FIRST_PATIENCE) {
        Ok(()) => {
            report(Ok(()));
            if !launcher::recovers() {
                world.finalize();
            }
        }
        Err(Departure::Failed(error)) => report(Err(because(&error))),
        Err(Departure::MasterIsSilent(patience)) => {
            leave_at_exit();
            let silence = format!("the master has been silent for {patience:?}");
            report(Err(because(&silence)));
            // The caller gets to print the error before the launcher ends all ranks.
            EXIT.wait();
            if launcher::recovers() {
                launcher::fail_job();
            }
        }
    }
}

fn lead(mut world: World, report: impl FnOnce(Arc<Hub>)) {
    let workers = world.size() - 1;
    let hub = Arc::new(Hub::new(workers, BACKLOG_BYTES / workers.max(1)));
    // An engine's end is not the job's, since another may follow.
    leave_at_exit();
    report(hub.clone());
    hub.serve(&mut world, |_| EXIT.get().is_some());

    hub.say_goodbye();
    let all_left = |state: &State| state.peers.iter().all(|peer| peer.is_gone);
    let mut all_leave_within = |limit| {
        let began = Instant::now();
        hub.serve(&mut world, |state| {
            all_left(state) || began.elapsed() > limit
        });
        all_left(&hub.state())
    };
    let is_orderly = all_leave_within(GOODBYES[0]) || {
        launcher::wake_ranks();
        all_leave_within(GOODBYES[1])
    };
    match *EXIT.wait() {
        // A status above 128 stands for a signal, which the launcher is already dealing with.
        Some(1..=128) if launcher::recovers() => launcher::fail_job(),
        _ if launcher::recovers() => {}
        _ if is_orderly => world.finalize(),
        Some(status) => world.abort(status),
        // An abort would have to guess the status. The launcher takes this exit for a failure.
        None => {}
    }
}

fn leave(status: Option<i32>) {
    EXIT.get_or_init(|| status);
    wait_until_left();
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
