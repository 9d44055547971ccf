//! The master's side of one running task: sending it to the workers, collecting their results, and
//! cancelling what is no longer needed.
//!
//! A *task* runs a program on a batch of *shares*, the masked and encoded blocks of the data, and a
//! *subtask* is one worker's work on one of its shares. Shares belong to *sets*. Each set can be
//! decoded from enough of its results, whichever workers they come from. All times in `f64` are
//! seconds since the start of the *round*, the pass over the data that this task is part of.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use super::batch::SentBatch;
use super::channel::{Body, Priority};
use super::master::{Label, Peer, ReceivedResponse, TaskResponse};
use super::matrices::{fetch, read_results, write_bundle};
use super::message::{Answer, AssignedSubtask, Assignment, MasterMessage, malformed};
use super::worker::silence_timeout;
use crate::device::Shape;
use crate::error::{Error, Result};
use crate::layout::{Bundle, Results};
use crate::pool::{Arrival, RunningTask, Task};
use crate::schedule::{Outcome, Subtask};

/// How often a wait for results checks whether it should give up. A result ends the wait at once,
/// so this delays only the detection of a time-out or a fault.
const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// What the master knows of one subtask.
#[derive(Clone, Copy, PartialEq)]
enum SubtaskState {
    /// No result has arrived yet. The subtask may have been cancelled since.
    Pending,
    /// The result has arrived. These are the times at which the subtask started and ended.
    Answered(f64, f64),
    /// No result will arrive: the worker was not given the subtask, or gave it up.
    Lost,
}

/// A task that the workers have been sent. Dropping it cancels whatever is unfinished.
pub(super) struct MpiTask<'a> {
    batch: &'a SentBatch,
    /// The id by which messages refer to this task.
    id: u64,
    responses: Receiver<ReceivedResponse>,
    output_shapes: Vec<Shape>,
    /// Whether a set's remaining subtasks are cancelled once it has enough results.
    cancels_complete_sets: bool,
    round_start: Instant,
    /// When this task was started.
    task_start: f64,
    /// The state of each subtask, at index `position * workers + worker`, where `position` is its
    /// place in the worker's queue. That equals `set * shares_per_set + share`.
    subtask_states: Vec<SubtaskState>,
    /// The results that have arrived and that the engine has not taken yet, by the same index.
    results: HashMap<usize, Results>,
    /// When each set was cancelled, if it was.
    cancelled_at: Vec<Option<f64>>,
    /// The workers that gave up, and why.
    failures: Vec<(usize, String)>,
}

impl<'a> MpiTask<'a> {
    /// Queues the task's program, where needed, and its subtasks for every worker.
    pub(super) fn start(batch: &'a SentBatch, task: Task) -> Result<Self> {
        let ranks = &batch.ranks;
        let workers = batch.ranks.workers;
        let program = ranks.encode_program(&task.worker.program)?;
        let mut weights = Vec::from_iter(
            task.weights
                .iter()
                .flat_map(|shares| shares.bundles())
                .cloned(),
        );
        fetch(&*batch.device, &mut weights)?;
        let shapes = batch.shapes.iter().copied().chain(weights_shape(&weights));
        let output_shapes = task.worker.program.check(&Vec::from_iter(shapes))?;
        let id = ranks.master.state().next_id();
        let messages =
            (0..workers).map(|worker| build_task_message(batch, id, worker, &task, &weights));
        let messages = messages.collect::<Result<Vec<_>>>()?;

        let (sender, responses) = channel();
        ranks.master.update(|state| {
            state.ensure_no_fault()?;
            state.tasks.insert(id, sender);
            let values: usize = output_shapes
                .iter()
                .map(|(rows, columns)| rows * columns)
                .sum();
            state.max_result_bytes = state
                .max_result_bytes
                .max(values * batch.rings.len() * batch.rings[0].entry_bytes());
            for (peer, (message, body)) in state.peers.iter_mut().zip(messages) {
                queue_program(peer, &program);
                peer.channel
                    .push(Priority::Urgent, Label::Task(id), &message, body);
            }
            Ok(())
        })?;
        let subtask_state = |index: usize| match is_assigned(batch, &task, index) {
            true => SubtaskState::Pending,
            false => SubtaskState::Lost,
        };
        Ok(Self {
            batch,
            id,
            responses,
            output_shapes,
            cancels_complete_sets: task.cancel,
            round_start: task.began,
            task_start: task.began.elapsed().as_secs_f64(),
            subtask_states: (0..batch.queue_length * workers)
                .map(subtask_state)
                .collect(),
            results: HashMap::new(),
            cancelled_at: vec![None; batch.sets],
            failures: Vec::new(),
        })
    }

    fn shares_per_set(&self) -> usize {
        self.subtask_states.len() / self.batch.sets
    }

    /// Returns the worker of each subtask in these sets that is in the given state. A worker may
    /// appear more than once.
    fn workers_with(
        &self,
        subtask_state: SubtaskState,
        sets: impl Iterator<Item = usize>,
    ) -> impl Iterator<Item = usize> {
        sets.flat_map(|set| set * self.shares_per_set()..(set + 1) * self.shares_per_set())
            .filter(move |&index| self.subtask_states[index] == subtask_state)
            .map(|index| index % self.batch.ranks.workers)
    }

    /// Waits for the next result. Returns `None` once no worker with a pending subtask in the
    /// `wanted` sets has made progress within the time-out.
    ///
    /// If the result would only be a spare (`is_needed` is false), workers that show no sign of
    /// life are not waited for at all.
    fn wait(&mut self, wanted: &[bool], is_needed: bool) -> Result<Option<Arrival>> {
        let ranks = &self.batch.ranks;
        let mut waiting_since = None;
        let mut pause = Duration::ZERO;
        loop {
            if let Ok(response) = self.responses.recv_timeout(pause) {
                match self.handle_response(response)? {
                    Some(arrival) => return Ok(Some(arrival)),
                    None => continue,
                }
            }
            let mut state = ranks.master.state();
            state.ensure_no_fault()?;
            let now = state.clock.now();
            let waiting_since = *waiting_since.get_or_insert(now);
            let sets = (0..wanted.len()).filter(|&set| wanted[set]);
            let is_any_worker_active =
                self.workers_with(SubtaskState::Pending, sets)
                    .any(|worker| {
                        let peer = &state.peers[worker];
                        let timeout = ranks.settings.timeout;
                        // Silence counts from when the worker was last heard, but a lack of
                        // progress counts only from when this wait began.
                        now - peer.channel.last_heard < silence_timeout(timeout)
                            && now - peer.channel.last_progress.max(waiting_since) < timeout
                            && (is_needed || !peer.is_silent(now))
                    });
            if !is_any_worker_active {
                return Ok(None);
            }
            pause = POLL_INTERVAL;
        }
    }

    /// Records a worker's response, and returns the arrival if it holds a result.
    fn handle_response(
        &mut self,
        ReceivedResponse {
            worker,
            received_at,
            response,
        }: ReceivedResponse,
    ) -> Result<Option<Arrival>> {
        let ranks = &self.batch.ranks;
        match response {
            TaskResponse::Answer(answer, message, start) => self
                .accept_answer(worker, received_at, &answer, &message[start..])
                .map(Some)
                .map_err(|error| ranks.master.state().record_fault(worker, &error)),
            TaskResponse::Failed(cause) => {
                let states = self.subtask_states[worker..]
                    .iter_mut()
                    .step_by(ranks.workers);
                states
                    .filter(|subtask_state| **subtask_state == SubtaskState::Pending)
                    .for_each(|subtask_state| *subtask_state = SubtaskState::Lost);
                self.failures.push((worker, cause));
                Ok(None)
            }
        }
    }

    /// Checks that an answer is one that was asked for, and decodes and stores its results.
    fn accept_answer(
        &mut self,
        worker: usize,
        received_at: Instant,
        answer: &Answer,
        bytes: &[u8],
    ) -> Result<Arrival> {
        let batch = self.batch;
        let position = answer.position;
        // The worker chose `position`. Clamping it avoids an overflow, and leaves a false one out
        // of range.
        let index = position.min(batch.queue_length) * batch.ranks.workers + worker;
        if self.subtask_states.get(index) != Some(&SubtaskState::Pending) {
            return Err(malformed(format!("no result {position} is owed")));
        }
        if (&answer.rings, &answer.shapes) != (&batch.rings, &self.output_shapes) {
            return Err(malformed(format!(
                "results of shapes {:?} in {:?}, instead of {:?} in {:?}",
                answer.shapes, answer.rings, self.output_shapes, batch.rings
            )));
        }
        self.results.insert(
            index,
            read_results(&batch.rings, &self.output_shapes, bytes)?,
        );
        let time = (received_at - self.round_start).as_secs_f64();
        let start = (time - answer.duration.as_secs_f64()).max(self.task_start);
        self.subtask_states[index] = SubtaskState::Answered(start.min(time), time);
        Ok(Arrival {
            set: index / self.shares_per_set(),
            share: index % self.shares_per_set(),
            time,
        })
    }
}

/// Returns whether the subtask at `index` is sent to its worker. It is not if the worker lacks the
/// share, or is treated as dead, which an infinite delay stands for.
fn is_assigned(batch: &SentBatch, task: &Task, index: usize) -> bool {
    let workers = batch.ranks.workers;
    index / workers < batch.shares_queued[index % workers] && task.times[index].is_finite()
}

fn weights_shape(weights: &[Bundle]) -> Option<Shape> {
    weights.first().map(|bundle| bundle[0][0].matrix.shape())
}

/// Builds the message that gives one worker its subtasks. The body holds that worker's shares of
/// the weights, an extra input that changes from task to task.
fn build_task_message(
    batch: &SentBatch,
    id: u64,
    worker: usize,
    task: &Task,
    weights: &[Bundle],
) -> Result<(MasterMessage, Body)> {
    let ranks = &batch.ranks;
    // `task.times` holds the delays that were drawn for a whole round, of which this batch is
    // `task.fraction`. Workers sleep for them only if the user gave a factor.
    let scale = task.fraction * ranks.settings.injected_delays.unwrap_or(0.0);
    let mut subtasks = Vec::new();
    let mut bytes = Vec::new();
    for position in 0..batch.queue_length {
        let index = position * ranks.workers + worker;
        if !is_assigned(batch, task, index) {
            continue;
        }
        let sleep = Duration::try_from_secs_f64(task.times[index] * scale);
        subtasks.push(AssignedSubtask {
            set: position / (batch.queue_length / batch.sets),
            position,
            sleep: sleep.unwrap_or(Duration::MAX),
        });
        if let Some(bundle) = weights.get(index) {
            write_bundle(&batch.rings, bundle, &mut bytes)?;
        }
    }
    let assignment = Assignment {
        task: id,
        batch: batch.id,
        device: ranks.settings.device,
        rings: batch.rings.clone(),
        shapes: batch.shapes.clone(),
        weights: weights_shape(weights),
        is_corrupt: task.corrupt.contains(&worker),
        subtasks,
    };
    Ok((
        MasterMessage::Task(assignment),
        Body::Bytes(Arc::new(bytes)),
    ))
}

/// Queues a program for a worker, unless it is the last one that the worker was sent.
fn queue_program(peer: &mut Peer, program: &Arc<Vec<u8>>) {
    let previous = peer.program.replace(program.clone());
    if previous.is_some_and(|previous| Arc::ptr_eq(&previous, program)) {
        return;
    }
    let channel = &mut peer.channel;
    let is_task = |label: &Label| matches!(label, Label::Task(_));
    // An older program that is still queued can be dropped, unless a queued task needs it.
    if !channel.waiting(Priority::Urgent).any(is_task) {
        channel.withdraw(Priority::Urgent, |label| *label == Label::Program);
    }
    let body = Body::Bytes(program.clone());
    channel.push(
        Priority::Urgent,
        Label::Program,
        &MasterMessage::Program,
        body,
    );
}

impl RunningTask for MpiTask<'_> {
    fn next(&mut self, wanted: &[bool]) -> Result<Option<Arrival>> {
        self.wait(wanted, true)
    }

    fn results(&mut self, arrivals: &[Arrival]) -> Result<Vec<Results>> {
        let shares = self.shares_per_set();
        let take = |arrival: &Arrival| self.results.remove(&(arrival.set * shares + arrival.share));
        let results = arrivals.iter().map(take).collect::<Option<_>>();
        results.ok_or_else(|| Error::Transport("a result was asked for twice".into()))
    }

    fn complete(&mut self, set: usize) {
        if !self.cancels_complete_sets {
            return;
        }
        self.cancelled_at[set] = Some(self.round_start.elapsed().as_secs_f64());
        let task = self.id;
        let message = MasterMessage::Cancel {
            task,
            set: Some(set),
        };
        self.batch.ranks.master.update(|state| {
            for worker in self.workers_with(SubtaskState::Pending, set..=set) {
                state.peers[worker].push_urgent(Label::Cancel(task), &message);
            }
        });
    }

    fn spares(&mut self) -> Result<Vec<Arrival>> {
        let running = vec![!self.cancels_complete_sets; self.batch.sets];
        std::iter::from_fn(|| self.wait(&running, false).transpose()).collect()
    }

    fn timeline(&mut self) -> Vec<Subtask> {
        let mut state = self.batch.ranks.master.state();
        let now = state.clock.now();
        let elapsed = self.round_start.elapsed().as_secs_f64();
        let silent: Vec<_> = state.peers.iter().map(|peer| peer.is_silent(now)).collect();
        drop(state);
        // Workers don't report the subtasks that they drop. So infer, from the order of each queue,
        // whether a subtask had started by the time that it was cancelled.
        let mut free_at = vec![self.task_start; silent.len()];
        let subtask = |(index, &subtask_state): (usize, &SubtaskState)| {
            let worker = index % free_at.len();
            let set = index / self.shares_per_set();
            let dropped_at = self.cancelled_at[set].unwrap_or(elapsed);
            let (outcome, start, end) = match subtask_state {
                SubtaskState::Answered(start, end) => (Outcome::Used, start, end),
                _ if subtask_state == SubtaskState::Lost || silent[worker] => {
                    (Outcome::Lost, 0.0, 0.0)
                }
                _ if free_at[worker] < dropped_at => {
                    (Outcome::Cancelled, free_at[worker], dropped_at)
                }
                _ => (Outcome::Skipped, dropped_at, dropped_at),
            };
            free_at[worker] = free_at[worker].max(end);
            Subtask {
                worker,
                set,
                start,
                end,
                outcome,
            }
        };
        self.subtask_states
            .iter()
            .enumerate()
            .map(subtask)
            .collect()
    }

    fn shortfall(&self, set: usize, received: usize, threshold: usize) -> Error {
        let mut silent: Vec<_> = [SubtaskState::Pending, SubtaskState::Lost]
            .into_iter()
            .flat_map(|subtask_state| self.workers_with(subtask_state, set..=set))
            .map(|worker| worker + 1)
            .collect();
        silent.sort_unstable();
        silent.dedup();
        match self.failures.first() {
            Some((worker, cause)) => Error::Transport(format!(
                "set {set} has {received} of the {threshold} results that it needs, and ranks \
                 {silent:?} gave none. Rank {} failed: {cause}",
                worker + 1
            )),
            None => Error::TimedOut {
                set,
                received,
                threshold,
                silent,
                seconds: self.batch.ranks.settings.timeout.as_secs_f64(),
            },
        }
    }
}

impl Drop for MpiTask<'_> {
    fn drop(&mut self) {
        let task = self.id;
        let ranks = &self.batch.ranks;
        let mut has_pending = vec![false; ranks.workers];
        self.workers_with(SubtaskState::Pending, 0..self.batch.sets)
            .for_each(|worker| has_pending[worker] = true);
        ranks.master.update(|state| {
            state.tasks.remove(&task);
            for (peer, has_pending) in state.peers.iter_mut().zip(has_pending) {
                let mut withdraw = |label_to_withdraw| {
                    peer.channel
                        .withdraw(Priority::Urgent, |label| *label == label_to_withdraw)
                };
                withdraw(Label::Cancel(task));
                // A worker that was never sent the task needs no cancellation.
                if withdraw(Label::Task(task)) == 0 && has_pending {
                    peer.push_urgent(Label::Other, &MasterMessage::Cancel { task, set: None });
                }
            }
        });
    }
}
