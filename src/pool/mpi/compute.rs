//! The computing thread of an MPI worker, which works through the queue of subtasks.
//!
//! A *task* runs a program on a batch of *shares*, the masked and encoded blocks of the master's
//! data. A *subtask* is that program on one *bundle*, which holds a share of each input in each
//! *ring* (a prime field or a float type). The thread that talks to the master fills the queue, and
//! may cancel a subtask at any time. The *master* is the process that has the data, and a *program*
//! is the list of matrix operations that it wants done.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, PoisonError};
use std::time::Instant;

use super::cancellable::CancellableDevice;
use super::channel::{Body, Priority};
use super::matrices::write_results;
use super::message::{Answer, WorkerMessage, malformed};
use super::worker_state::{QueuedSubtask, ReceivedTask, SharedState, StoredBundle, WorkerState};
use crate::device::{Kernels, Shape};
use crate::error::{Error, Result};
use crate::memo::lock;
use crate::worker::{Worker, corrupt_results};

/// Runs subtasks until the worker is closed. A task that fails or panics is reported to the master,
/// and the worker goes on with the next.
pub(super) fn compute(shared: &SharedState) {
    while let Some(received) = next_task(shared) {
        let outcome = catch_unwind(AssertUnwindSafe(|| run_task(shared, &received)));
        let panicked = |_| Err(Error::Device("the worker's device panicked".into()));
        if let Err(error) = outcome.unwrap_or_else(panicked) {
            lock(&shared.state).give_up(received.assignment.task, &error);
            shared.listener.unpark();
        }
    }
}

/// Waits until a subtask is ready, and returns its task. Returns `None` once the worker is closed.
fn next_task(shared: &SharedState) -> Option<Arc<ReceivedTask>> {
    let is_idle = |state: &mut WorkerState| !state.is_closed && state.next_ready().is_none();
    let state = shared.wakeup.wait_while(lock(&shared.state), is_idle);
    let state = state.unwrap_or_else(PoisonError::into_inner);
    let (index, _) = state.next_ready()?;
    Some(state.queue[index].received.clone())
}

/// Checks that a task is well formed, and returns the device that holds its batch. The first task
/// on a batch chooses that device.
fn device_for(shared: &SharedState, received: &ReceivedTask) -> Result<Arc<dyn Kernels>> {
    let assignment = &received.assignment;
    // These are the functions, such as a sigmoid, that the program applies to each entry.
    let maps = received.program.maps();
    received.program.check(&assignment.input_shapes())?;
    let ring = *assignment
        .rings
        .first()
        .ok_or_else(|| malformed("a task in no ring"))?;
    if assignment
        .rings
        .iter()
        .any(|other| other.entry_bytes() != ring.entry_bytes())
    {
        return Err(malformed("a task in rings of several kinds"));
    }
    if ring.prime().is_some() && !maps.is_empty() {
        return Err(malformed("a function that is no polynomial, in a field"));
    }
    let chosen = assignment.device.open_for_worker(ring, &maps)?;
    Ok(
        match lock(&shared.state).batches.get_mut(&assignment.batch) {
            Some(stored_batch) => stored_batch.device.get_or_insert(chosen).clone(),
            None => chosen,
        },
    )
}

/// Runs a task's subtasks and queues their results, for as long as the next ready subtask is one of
/// them.
fn run_task(shared: &SharedState, received: &Arc<ReceivedTask>) -> Result<()> {
    let assignment = &received.assignment;
    let device = CancellableDevice {
        device: &*device_for(shared, received)?,
        is_cancelled: &|| lock(&shared.state).running.is_none(),
    };
    let worker = Worker::new(received.program.clone());
    loop {
        let mut state = lock(&shared.state);
        let Some((queued, stored)) = state.start_next(received) else {
            return Ok(());
        };
        let shapes = stored
            .bundle
            .iter()
            .flatten()
            .map(|share| share.matrix.shape());
        // An input has the same shape in all rings, so look only at the first.
        let shapes: Vec<_> = shapes.step_by(assignment.rings.len()).collect();
        if (&stored.rings, &shapes) != (&assignment.rings, &assignment.shapes) {
            return Err(malformed("a task that does not fit its shares"));
        }
        let began = Instant::now();
        let QueuedSubtask { subtask, .. } = &queued;
        // Sleep for the injected delay, if any. A cancellation cuts the sleep short.
        let is_running = |state: &mut WorkerState| state.running.is_some();
        let slept = shared
            .wakeup
            .wait_timeout_while(state, subtask.sleep, is_running);
        if !is_running(&mut slept.unwrap_or_else(PoisonError::into_inner).0) {
            continue;
        }
        let outcome = run_subtask(shared, &device, &worker, &queued, stored);
        let mut state = lock(&shared.state);
        // The outcome of a cancelled subtask is dropped, even if it is an error.
        if let Some(key) = state.running.take() {
            let (shapes, bytes) = outcome?;
            let answer = WorkerMessage::Answer(Answer {
                task: assignment.task,
                position: subtask.position,
                duration: began.elapsed(),
                rings: assignment.rings.clone(),
                shapes,
            });
            let body = Body::Bytes(Arc::new(bytes));
            state
                .channel
                .push(Priority::Urgent, Some(key), &answer, body);
            shared.listener.unpark();
        }
    }
}

/// Computes one subtask, and returns the shapes of its outputs and the message body that holds
/// them.
fn run_subtask(
    shared: &SharedState,
    device: &dyn Kernels,
    worker: &Worker,
    queued: &QueuedSubtask,
    mut stored: StoredBundle,
) -> Result<(Vec<Shape>, Vec<u8>)> {
    let assignment = &queued.received.assignment;
    for share in stored.bundle.iter_mut().flatten() {
        share.matrix = device.upload(share.matrix.clone())?;
    }
    // Keep the uploaded shares, so that later tasks on this batch need not upload them again.
    if let Some(stored_batch) = lock(&shared.state).batches.get_mut(&assignment.batch) {
        stored_batch
            .shares
            .insert(queued.subtask.position, stored.clone());
    }
    // The weights are one more input, which came with this task and so is not kept.
    stored.bundle.extend(queued.weights.clone());
    let mut results = worker
        .run(device, &assignment.rings, &[stored.bundle])?
        .swap_remove(0);
    if assignment.is_corrupt {
        corrupt_results(device, &assignment.rings, &mut results)?;
    }
    let shapes = results[0].iter().map(|result| result.shape()).collect();
    let mut bytes = Vec::new();
    write_results(
        &assignment.rings,
        &device.download(results.concat())?,
        &mut bytes,
    )?;
    Ok((shapes, bytes))
}
