//! The [`Link`] that sends frames over `MPI_COMM_WORLD`. No other module sends or receives through
//! MPI. A frame is a short byte string.
//!
//! The `mpi` crate's requests must complete before they are dropped, and one to a dead process
//! (rank) never does. So this module uses the raw, non-blocking calls, and leaks the buffers of
//! requests that are still open.

use std::collections::VecDeque;
use std::ffi::c_int;
use std::mem::{ManuallyDrop, MaybeUninit};

use mpi::environment::{Threading, Universe};
use mpi::ffi;
use mpi::raw::AsRaw;
use mpi::traits::{Communicator, Equivalence};

use super::link::{Event, Link};
use crate::error::{Error, Result};

const SUCCESS: c_int = ffi::MPI_SUCCESS as c_int;
/// The tag of every MPI message. With a single one, MPI keeps all frames from a rank in order.
const TAG: c_int = 0;

/// A send or a receive that has been started.
struct Transfer {
    request: ffi::MPI_Request,
    /// The frame. MPI may use it until the request completes, so it is freed only then.
    buffer: ManuallyDrop<Vec<u8>>,
    is_complete: bool,
}

/// The transfers to and from one rank.
#[derive(Default)]
struct Connection {
    /// The sends and the receives, each in the order in which they began.
    transfers: [VecDeque<Transfer>; 2],
    /// After a failed transfer the frames would have a gap, so the rank is taken for dead.
    is_broken: bool,
}

/// The outcome of asking MPI whether a frame is waiting.
#[derive(PartialEq)]
enum Probe {
    Found,
    Nothing,
    Failed,
}

// These are the indices into `Connection::transfers`.
const SENDS: usize = 0;
const RECEIVES: usize = 1;

/// The MPI job, as seen by the one thread that may call MPI. While this exists, MPI is initialised.
pub(super) struct World {
    /// Dropping this would finalise MPI, which waits for every rank, so only `finalize` does.
    universe: ManuallyDrop<Universe>,
    communicator: ffi::MPI_Comm,
    /// The connection to each rank, indexed by rank.
    connections: Vec<Connection>,
    /// Keeps the type from being `Send`, even with a library whose handles are plain integers.
    _thread: std::marker::PhantomData<*const ()>,
}

impl World {
    /// Initialises MPI. That returns only once all ranks have started.
    pub(super) fn join() -> Result<Self> {
        // `Funneled` lets only the main thread call MPI, and the standard defines that as the
        // thread that initialises it: this one.
        let joined = mpi::initialize_with_threading(Threading::Funneled);
        let (universe, granted) = joined.ok_or_else(|| {
            Error::Transport(
                "this program has initialised MPI itself: leave that to `serve_if_worker`".into(),
            )
        })?;
        let universe = ManuallyDrop::new(universe);
        check_threading(granted)?;
        let world = universe.world();
        // Have errors returned, since by default they abort the job. Since MPI 4, those that belong
        // to no communicator are raised on `MPI_COMM_SELF`.
        // SAFETY: MPI is initialised, and all handles are its own constants.
        unsafe {
            ffi::MPI_Comm_set_errhandler(world.as_raw(), ffi::RSMPI_ERRORS_RETURN);
            ffi::MPI_Comm_set_errhandler(ffi::RSMPI_COMM_SELF, ffi::RSMPI_ERRORS_RETURN);
        }
        Ok(Self {
            universe,
            communicator: world.as_raw(),
            connections: (0..world.size()).map(|_| Connection::default()).collect(),
            _thread: std::marker::PhantomData,
        })
    }

    pub(super) fn rank(&self) -> usize {
        self.universe.world().rank() as usize
    }

    pub(super) fn size(&self) -> usize {
        self.connections.len()
    }

    /// Shuts MPI down in the regular way. It returns only once all ranks have called it.
    pub(super) fn finalize(self) {
        drop(ManuallyDrop::into_inner(self.universe));
    }

    /// Makes the launcher end all ranks, and exit with this status.
    pub(super) fn abort(self, status: i32) -> ! {
        self.universe.world().abort(status)
    }

    /// Starts a transfer and keeps its buffer alive. `start_request` makes the MPI call, given the
    /// buffer and where to write the request, and returns MPI's error code.
    fn start_transfer(
        &mut self,
        (rank, direction): (usize, usize),
        buffer: Vec<u8>,
        start_request: impl FnOnce(&mut [u8], *mut ffi::MPI_Request) -> c_int,
    ) {
        let mut buffer = ManuallyDrop::new(buffer);
        let mut request = MaybeUninit::uninit();
        let connection = &mut self.connections[rank];
        if start_request(&mut buffer, request.as_mut_ptr()) != SUCCESS {
            connection.is_broken = true;
            return;
        }
        connection.transfers[direction].push_back(Transfer {
            // SAFETY: a call that succeeds has written the request.
            request: unsafe { request.assume_init() },
            buffer,
            is_complete: false,
        });
    }

    /// Starts to receive every frame that is waiting.
    fn probe_all(&mut self) {
        // SAFETY: this is a constant of MPI's.
        if self.probe_until_none(unsafe { ffi::RSMPI_ANY_SOURCE }) == Probe::Failed {
            // A fault-tolerant MPI refuses "any source" once a rank has died.
            for rank in 0..self.connections.len() {
                if !self.connections[rank].is_broken {
                    self.probe_until_none(rank as c_int);
                }
            }
        }
    }

    fn probe_until_none(&mut self, source: c_int) -> Probe {
        loop {
            match self.probe(source) {
                Probe::Found => {}
                outcome => return outcome,
            }
        }
    }

    /// Starts to receive one frame from `source`, if one is waiting. The receive does not block,
    /// since the sender may still stall halfway.
    fn probe(&mut self, source: c_int) -> Probe {
        let mut found = 0;
        let mut length = 0;
        let mut message = MaybeUninit::uninit();
        let mut status = MaybeUninit::uninit();
        let byte_type = u8::equivalent_datatype().as_raw();
        // SAFETY: all pointers are to locals, and `status` is read only after a match wrote it.
        let rank = unsafe {
            let code = ffi::MPI_Improbe(
                source,
                TAG,
                self.communicator,
                &mut found,
                message.as_mut_ptr(),
                status.as_mut_ptr(),
            );
            match (code, found) {
                (SUCCESS, 0) => return Probe::Nothing,
                (SUCCESS, _) => {}
                _ => return Probe::Failed,
            }
            ffi::MPI_Get_count(status.as_ptr(), byte_type, &mut length);
            (*status.as_ptr()).MPI_SOURCE as usize
        };
        let buffer = vec![0; length.max(0) as usize];
        self.start_transfer((rank, RECEIVES), buffer, |buffer, request| {
            let start = buffer.as_mut_ptr().cast();
            let length = buffer.len() as c_int;
            // SAFETY: the probe wrote `message`, and `start_transfer` keeps the buffer until
            // the request completes.
            unsafe { ffi::MPI_Imrecv(start, length, byte_type, message.as_mut_ptr(), request) }
        });
        Probe::Found
    }

    /// Marks the transfers that have completed, with a single MPI call for all of them.
    fn mark_completed(&mut self) {
        let mut open = Vec::new();
        for (rank, connection) in self.connections.iter_mut().enumerate() {
            let transfers = connection.transfers.iter_mut().flatten();
            open.extend(
                transfers
                    .filter(|transfer| !transfer.is_complete)
                    .map(|transfer| (rank, transfer)),
            );
        }
        let mut requests: Vec<_> = open.iter().map(|(_, transfer)| transfer.request).collect();
        let mut count = 0;
        let mut indices = vec![0; open.len()];
        let mut statuses = vec![MaybeUninit::<ffi::MPI_Status>::zeroed(); open.len()];
        // SAFETY: the requests are open, and the three arrays have the length that is passed.
        let code = unsafe {
            ffi::MPI_Testsome(
                requests.len() as c_int,
                requests.as_mut_ptr(),
                &mut count,
                indices.as_mut_ptr(),
                statuses.as_mut_ptr().cast(),
            )
        };
        let mut broken = Vec::new();
        // The count is negative if there was no request.
        for (&index, status) in indices.iter().zip(&statuses).take(count.max(0) as usize) {
            let (rank, transfer) = &mut open[index as usize];
            transfer.is_complete = true;
            // SAFETY: a status is plain integers, and these were zeroed.
            if code != SUCCESS && unsafe { status.assume_init_ref() }.MPI_ERROR != SUCCESS {
                broken.push(*rank);
            }
        }
        for rank in broken {
            self.connections[rank].is_broken = true;
        }
    }
}

/// Refuses a library that supports no threads. It may be unsafe even beside threads that never call
/// it.
fn check_threading(granted: Threading) -> Result<()> {
    if granted == Threading::Single {
        return Err(Error::Transport(
            "this MPI library grants only MPI_THREAD_SINGLE, and apcc computes on other threads: \
             use one that supports MPI_THREAD_FUNNELED"
                .into(),
        ));
    }
    Ok(())
}

impl Link for World {
    fn send(&mut self, rank: usize, frame: Vec<u8>) {
        if self.connections[rank].is_broken {
            return;
        }
        let communicator = self.communicator;
        let byte_type = u8::equivalent_datatype().as_raw();
        self.start_transfer((rank, SENDS), frame, |frame, request| {
            let start = frame.as_ptr().cast();
            let length = frame.len() as c_int;
            // A synchronous send completes only once the rank has received it, however small it is.
            // SAFETY: `start_transfer` keeps the frame until the request completes, and a frame's
            // length fits an `int`.
            unsafe {
                ffi::MPI_Issend(
                    start,
                    length,
                    byte_type,
                    rank as c_int,
                    TAG,
                    communicator,
                    request,
                )
            }
        });
    }

    fn poll(&mut self) -> Vec<Event> {
        // Open MPI reads from the network only after a probe has found nothing, so probe twice.
        for _ in 0..2 {
            self.probe_all();
        }
        self.mark_completed();
        let mut events = Vec::new();
        for (rank, connection) in self.connections.iter_mut().enumerate() {
            for (direction, transfers) in connection.transfers.iter_mut().enumerate() {
                while let Some(done) = transfers.pop_front_if(|transfer| transfer.is_complete) {
                    let buffer = ManuallyDrop::into_inner(done.buffer);
                    match direction {
                        _ if connection.is_broken => {}
                        SENDS => events.push(Event::Acknowledged(rank)),
                        _ => events.push(Event::Frame(rank, buffer)),
                    }
                }
            }
        }
        events
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_library_without_threads_is_refused() {
        let refusal = check_threading(Threading::Single).unwrap_err();
        assert!(refusal.to_string().contains("MPI_THREAD_FUNNELED"));
        assert!(check_threading(Threading::Funneled).is_ok());
    }
}
