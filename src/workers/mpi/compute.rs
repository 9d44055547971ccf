//! A worker's way through its queue.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, PoisonError};
use std::time::Instant;

use super::channel::{Body, Lane};
use super::chunks::Chunked;
use super::link::lock;
use super::message::{Answer, Reply, Shape, malformed};
use super::worker::{Desk, Job, Office, Queued};
use crate::device::{Kernels, Ring, Tensor};
use crate::error::{Error, Result};
use crate::function::{Loaded, Shapes};

/// Runs subtasks until the desk is closed. A task that fails is reported, and the next one taken.
pub(super) fn compute(office: &Office) {
    while let Some(job) = next_job(office) {
        let outcome = catch_unwind(AssertUnwindSafe(|| work_on(office, &job)));
        let panicked = |_| Err(Error::Device("the worker's device panicked".into()));
        if let Err(error) = outcome.unwrap_or_else(panicked) {
            let (task, cause) = (job.assignment.task, error.to_string());
            let mut desk = lock(&office.desk);
            desk.queue.retain(|queued| !Arc::ptr_eq(&queued.job, &job));
            if !desk.is_closed {
                let reply = Reply::Failed { task, cause };
                desk.channel.push(Lane::Urgent, None, &reply, Body::None);
            }
            office.listener.unpark();
        }
    }
}

impl Desk {
    /// The first subtask in the queue whose share has come, and that share.
    fn ready(&self) -> Option<(usize, &(Ring, Tensor))> {
        self.queue.iter().enumerate().find_map(|(index, queued)| {
            let stock = self.batches.get(&queued.job.assignment.batch)?;
            Some((index, stock.shares.get(&queued.entry.place)?))
        })
    }

    /// Starts the next subtask, if it belongs to this job.
    fn begin(&mut self, job: &Arc<Job>) -> Option<(Queued, (Ring, Tensor))> {
        let is_own = |&(index, _): &(usize, _)| Arc::ptr_eq(&self.queue[index].job, job);
        let (index, share) = self.ready().filter(is_own)?;
        let (share, queued) = (share.clone(), self.queue.remove(index)?);
        self.running = Some((job.assignment.task, queued.entry.set));
        Some((queued, share))
    }
}

fn next_job(office: &Office) -> Option<Arc<Job>> {
    let is_idle = |desk: &mut Desk| !desk.is_closed && desk.ready().is_none();
    let desk = office.bell.wait_while(lock(&office.desk), is_idle);
    let desk = desk.unwrap_or_else(PoisonError::into_inner);
    let (index, _) = desk.ready()?;
    Some(desk.queue[index].job.clone())
}

/// Checks a job, and gives the device on which its batch lives.
fn device_for(office: &Office, job: &Job) -> Result<Arc<dyn Kernels>> {
    let (assignment, maps) = (&job.assignment, job.program.maps());
    job.program.output_shapes(Shapes {
        block: assignment.block,
        operand: assignment.operand,
    })?;
    if assignment.ring.prime().is_some() && !maps.is_empty() {
        return Err(malformed("a function that is no polynomial, in a field"));
    }
    let chosen = assignment.device.open(assignment.ring, &maps)?;
    Ok(
        match lock(&office.desk).batches.get_mut(&assignment.batch) {
            Some(stock) => stock.device.get_or_insert(chosen).clone(),
            None => chosen,
        },
    )
}

/// Runs the job's subtasks for as long as they are the next in the queue.
fn work_on(office: &Office, job: &Arc<Job>) -> Result<()> {
    let assignment = &job.assignment;
    let device = Chunked {
        device: &*device_for(office, job)?,
        is_cancelled: &|| lock(&office.desk).running.is_none(),
    };
    let program = job.program.load(&device, assignment.ring)?;
    loop {
        let mut desk = lock(&office.desk);
        let Some((queued, (ring, share))) = desk.begin(job) else {
            return Ok(());
        };
        if (ring, share.shape()) != (assignment.ring, assignment.block) {
            return Err(malformed("a task that does not fit its shares"));
        }
        let (began, Queued { entry, .. }) = (Instant::now(), &queued);
        let is_running = |desk: &mut Desk| desk.running.is_some();
        let slept = office
            .bell
            .wait_timeout_while(desk, entry.sleep, is_running);
        if !is_running(&mut slept.unwrap_or_else(PoisonError::into_inner).0) {
            continue;
        }
        let outcome = run(office, (&device, &program), &queued, share);
        let mut desk = lock(&office.desk);
        // What became of a cancelled subtask is of no interest, be it an error.
        if let Some(key) = desk.running.take() {
            let (shapes, bytes) = outcome?;
            let answer = Reply::Answer(Answer {
                task: assignment.task,
                place: entry.place,
                took: began.elapsed(),
                ring,
                shapes,
            });
            let body = Body::Bytes(Arc::new(bytes));
            desk.channel.push(Lane::Urgent, Some(key), &answer, body);
            office.listener.unpark();
        }
    }
}

/// The shapes and the entries of a subtask's results.
fn run(
    office: &Office,
    (device, program): (&dyn Kernels, &Loaded),
    queued: &Queued,
    share: Tensor,
) -> Result<(Vec<Shape>, Vec<u8>)> {
    let assignment = &queued.job.assignment;
    let share = device.upload(share)?;
    if let Some(stock) = lock(&office.desk).batches.get_mut(&assignment.batch) {
        let resident = (assignment.ring, share.clone());
        stock.shares.insert(queued.entry.place, resident);
    }
    let operand = queued.operand.clone().map(|operand| device.upload(operand));
    let results = device.download(program.run(&share, operand.transpose()?.as_ref())?)?;
    let mut bytes = Vec::new();
    for result in &results {
        bytes.extend_from_slice(result.host()?.values());
    }
    Ok((results.iter().map(Tensor::shape).collect(), bytes))
}
