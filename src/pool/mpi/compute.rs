//! A worker's way through its queue.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, PoisonError};
use std::time::Instant;

use super::channel::{Body, Priority};
use super::chunks::Chunked;
use super::desk::{Assigned, Desk, Office, Queued, Stored};
use super::matrices::write_results;
use super::message::{Answer, Reply, malformed};
use crate::device::{Kernels, Shape};
use crate::error::{Error, Result};
use crate::memo::lock;
use crate::worker::{Worker, corrupt};

/// Runs subtasks until the desk is closed. A task that fails is reported, and the next one taken.
pub(super) fn compute(office: &Office) {
    while let Some(assigned) = next_task(office) {
        let outcome = catch_unwind(AssertUnwindSafe(|| work_on(office, &assigned)));
        let panicked = |_| Err(Error::Device("the worker's device panicked".into()));
        if let Err(error) = outcome.unwrap_or_else(panicked) {
            lock(&office.desk).give_up(assigned.assignment.task, &error);
            office.listener.unpark();
        }
    }
}

fn next_task(office: &Office) -> Option<Arc<Assigned>> {
    let is_idle = |desk: &mut Desk| !desk.is_closed && desk.ready().is_none();
    let desk = office.bell.wait_while(lock(&office.desk), is_idle);
    let desk = desk.unwrap_or_else(PoisonError::into_inner);
    let (index, _) = desk.ready()?;
    Some(desk.queue[index].assigned.clone())
}

/// Checks a task, and gives the device on which its batch lives.
fn device_for(office: &Office, assigned: &Assigned) -> Result<Arc<dyn Kernels>> {
    let assignment = &assigned.assignment;
    let maps = assigned.program.maps();
    assigned.program.check(&assignment.input_shapes())?;
    let ring = *assignment
        .rings
        .first()
        .ok_or_else(|| malformed("a task in no ring"))?;
    if assignment.rings.iter().any(|it| it.width() != ring.width()) {
        return Err(malformed("a task in rings of several kinds"));
    }
    if ring.prime().is_some() && !maps.is_empty() {
        return Err(malformed("a function that is no polynomial, in a field"));
    }
    let chosen = assignment.device.open_for_worker(ring, &maps)?;
    Ok(
        match lock(&office.desk).batches.get_mut(&assignment.batch) {
            Some(stock) => stock.device.get_or_insert(chosen).clone(),
            None => chosen,
        },
    )
}

/// Runs the task's subtasks for as long as they are the next in the queue.
fn work_on(office: &Office, assigned: &Arc<Assigned>) -> Result<()> {
    let assignment = &assigned.assignment;
    let device = Chunked {
        device: &*device_for(office, assigned)?,
        is_cancelled: &|| lock(&office.desk).running.is_none(),
    };
    let worker = Worker::new(assigned.program.clone());
    loop {
        let mut desk = lock(&office.desk);
        let Some((queued, stored)) = desk.begin(assigned) else {
            return Ok(());
        };
        let shapes = stored
            .bundle
            .iter()
            .flatten()
            .map(|share| share.matrix.shape());
        let shapes: Vec<_> = shapes.step_by(assignment.rings.len()).collect();
        if (&stored.rings, &shapes) != (&assignment.rings, &assignment.shapes) {
            return Err(malformed("a task that does not fit its shares"));
        }
        let began = Instant::now();
        let Queued { entry, .. } = &queued;
        let is_running = |desk: &mut Desk| desk.running.is_some();
        let slept = office
            .bell
            .wait_timeout_while(desk, entry.sleep, is_running);
        if !is_running(&mut slept.unwrap_or_else(PoisonError::into_inner).0) {
            continue;
        }
        let outcome = run(office, &device, &worker, &queued, stored);
        let mut desk = lock(&office.desk);
        // What became of a cancelled subtask is of no interest, be it an error.
        if let Some(key) = desk.running.take() {
            let (shapes, bytes) = outcome?;
            let answer = Reply::Answer(Answer {
                task: assignment.task,
                place: entry.place,
                took: began.elapsed(),
                rings: assignment.rings.clone(),
                shapes,
            });
            let body = Body::Bytes(Arc::new(bytes));
            desk.channel
                .push(Priority::Urgent, Some(key), &answer, body);
            office.listener.unpark();
        }
    }
}

/// The shapes and the entries of a subtask's results.
fn run(
    office: &Office,
    device: &dyn Kernels,
    worker: &Worker,
    queued: &Queued,
    mut stored: Stored,
) -> Result<(Vec<Shape>, Vec<u8>)> {
    let assignment = &queued.assigned.assignment;
    for share in stored.bundle.iter_mut().flatten() {
        share.matrix = device.upload(share.matrix.clone())?;
    }
    if let Some(stock) = lock(&office.desk).batches.get_mut(&assignment.batch) {
        stock.shares.insert(queued.entry.place, stored.clone());
    }
    stored.bundle.extend(queued.weights.clone());
    let mut results = worker
        .run(device, &assignment.rings, &[stored.bundle])?
        .swap_remove(0);
    if assignment.is_corrupt {
        corrupt(device, &assignment.rings, &mut results)?;
    }
    let shapes = results[0].iter().map(|it| it.shape()).collect();
    let mut bytes = Vec::new();
    write_results(
        &assignment.rings,
        &device.download(results.concat())?,
        &mut bytes,
    )?;
    Ok((shapes, bytes))
}
