//! The link over MPI.
//!
//! The `mpi` crate's requests must complete before they are dropped, and one to a dead rank never
//! does. So this uses the raw calls, and leaks the buffers of requests that are still open.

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
const TAG: c_int = 0;

/// A send or a receive.
struct Transfer {
    request: ffi::MPI_Request,
    /// MPI may use it until the request completes.
    buffer: ManuallyDrop<Vec<u8>>,
    is_complete: bool,
}

#[derive(Default)]
struct Route {
    /// The sends and the receives, each in the order in which they began.
    transfers: [VecDeque<Transfer>; 2],
    /// After a failed transfer the frames would have a gap, so the rank is taken for dead.
    is_broken: bool,
}

#[derive(PartialEq)]
enum Probe {
    Found,
    Nothing,
    Failed,
}

const SENDS: usize = 0;
const RECEIVES: usize = 1;

/// MPI, on the one thread that may call it. While this exists, MPI is initialised.
pub(super) struct World {
    /// Dropping it finalises MPI, which waits for every rank.
    universe: ManuallyDrop<Universe>,
    communicator: ffi::MPI_Comm,
    routes: Vec<Route>,
    /// Keeps it on its thread, also where MPI's handles are integers.
    _thread: std::marker::PhantomData<*const ()>,
}

impl World {
    pub(super) fn join() -> Result<Self> {
        // To the standard, the main thread is the one that initialises MPI: this one.
        let joined = mpi::initialize_with_threading(Threading::Funneled);
        let (universe, granted) = joined.ok_or_else(|| {
            Error::Transport(
                "this program has initialised MPI itself: leave that to `serve_if_worker`".into(),
            )
        })?;
        let universe = ManuallyDrop::new(universe);
        check_threading(granted)?;
        let world = universe.world();
        // Since MPI 4, errors that belong to no communicator are raised on the rank's own.
        // SAFETY: MPI is initialised, and all handles are its own constants.
        unsafe {
            ffi::MPI_Comm_set_errhandler(world.as_raw(), ffi::RSMPI_ERRORS_RETURN);
            ffi::MPI_Comm_set_errhandler(ffi::RSMPI_COMM_SELF, ffi::RSMPI_ERRORS_RETURN);
        }
        Ok(Self {
            universe,
            communicator: world.as_raw(),
            routes: (0..world.size()).map(|_| Route::default()).collect(),
            _thread: std::marker::PhantomData,
        })
    }

    pub(super) fn rank(&self) -> usize {
        self.universe.world().rank() as usize
    }

    pub(super) fn size(&self) -> usize {
        self.routes.len()
    }

    /// Leaves in order. It returns only once all ranks have called it.
    pub(super) fn finalize(self) {
        drop(ManuallyDrop::into_inner(self.universe));
    }

    /// Has the launcher end all ranks, and the job with this status.
    pub(super) fn abort(self, status: i32) -> ! {
        self.universe.world().abort(status)
    }

    /// Starts a transfer. `begin` gets the buffer and the place for the request.
    fn open(
        &mut self,
        (rank, direction): (usize, usize),
        buffer: Vec<u8>,
        begin: impl FnOnce(&mut [u8], *mut ffi::MPI_Request) -> c_int,
    ) {
        let mut buffer = ManuallyDrop::new(buffer);
        let mut request = MaybeUninit::uninit();
        let route = &mut self.routes[rank];
        if begin(&mut buffer, request.as_mut_ptr()) != SUCCESS {
            route.is_broken = true;
            return;
        }
        route.transfers[direction].push_back(Transfer {
            // SAFETY: a call that succeeds has written the request.
            request: unsafe { request.assume_init() },
            buffer,
            is_complete: false,
        });
    }

    /// Starts to receive all frames that are announced.
    fn probe_all(&mut self) {
        // SAFETY: this is a constant of MPI's.
        if self.probe_until_miss(unsafe { ffi::RSMPI_ANY_SOURCE }) == Probe::Failed {
            // A fault-tolerant MPI refuses "any source" once a rank has died.
            for rank in 0..self.routes.len() {
                if !self.routes[rank].is_broken {
                    self.probe_until_miss(rank as c_int);
                }
            }
        }
    }

    fn probe_until_miss(&mut self, source: c_int) -> Probe {
        loop {
            match self.probe(source) {
                Probe::Found => {}
                miss => return miss,
            }
        }
    }

    /// Starts to receive a frame, if one is announced. Its sender may yet stall halfway.
    fn probe(&mut self, source: c_int) -> Probe {
        let mut found = 0;
        let mut length = 0;
        let mut message = MaybeUninit::uninit();
        let mut status = MaybeUninit::uninit();
        let bytes = u8::equivalent_datatype().as_raw();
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
            ffi::MPI_Get_count(status.as_ptr(), bytes, &mut length);
            (*status.as_ptr()).MPI_SOURCE as usize
        };
        let buffer = vec![0; length.max(0) as usize];
        self.open((rank, RECEIVES), buffer, |buffer, request| {
            let start = buffer.as_mut_ptr().cast();
            let length = buffer.len() as c_int;
            // SAFETY: the probe wrote `message`, and `open` keeps the buffer until completion.
            unsafe { ffi::MPI_Imrecv(start, length, bytes, message.as_mut_ptr(), request) }
        });
        Probe::Found
    }

    /// Marks the transfers that have completed, with one call for all.
    fn test(&mut self) {
        let mut open = Vec::new();
        for (rank, route) in self.routes.iter_mut().enumerate() {
            let transfers = route.transfers.iter_mut().flatten();
            open.extend(transfers.filter(|it| !it.is_complete).map(|it| (rank, it)));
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
            self.routes[rank].is_broken = true;
        }
    }
}

/// A library that grants no threads may not even be safe beside threads that never call it.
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
        if self.routes[rank].is_broken {
            return;
        }
        let communicator = self.communicator;
        let bytes = u8::equivalent_datatype().as_raw();
        self.open((rank, SENDS), frame, |frame, request| {
            let start = frame.as_ptr().cast();
            let length = frame.len() as c_int;
            // A synchronous send completes only when the rank has taken it, however small it is.
            // SAFETY: `open` keeps the frame until completion, and a frame's length fits an `int`.
            unsafe {
                ffi::MPI_Issend(
                    start,
                    length,
                    bytes,
                    rank as c_int,
                    TAG,
                    communicator,
                    request,
                )
            }
        });
    }

    fn poll(&mut self) -> Vec<Event> {
        // Open MPI reads its network only after a probe has missed, so one miss proves nothing.
        for _ in 0..2 {
            self.probe_all();
        }
        self.test();
        let mut events = Vec::new();
        for (rank, route) in self.routes.iter_mut().enumerate() {
            for (direction, transfers) in route.transfers.iter_mut().enumerate() {
                while let Some(done) = transfers.pop_front_if(|transfer| transfer.is_complete) {
                    let buffer = ManuallyDrop::into_inner(done.buffer);
                    match direction {
                        _ if route.is_broken => {}
                        SENDS => events.push(Event::Taken(rank)),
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
