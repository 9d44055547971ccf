//! One task on the ranks, as the master follows it.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use super::batch::Batch;
use super::channel::{Body, Priority};
use super::hub::{Label, Letter, News, Peer};
use super::matrices::{fetch, read_results, write_bundle};
use super::message::{Answer, Assignment, Entry, Order, malformed};
use super::worker::patience;
use crate::device::Shape;
use crate::error::{Error, Result};
use crate::layout::{Bundle, Results};
use crate::pool::{Arrival, Run, Task};
use crate::schedule::{Outcome, Subtask};

/// How often a wait looks whether it should give up.
const GLANCE: Duration = Duration::from_millis(20);

#[derive(Clone, Copy, PartialEq)]
enum Fate {
    Owed,
    /// When it started and ended.
    Answered(f64, f64),
    /// Its worker has no share for it, or gave up.
    Lost,
}

pub(super) struct Underway<'a> {
    batch: &'a Batch,
    number: u64,
    inbox: Receiver<Letter>,
    outputs: Vec<Shape>,
    cancels: bool,
    began: Instant,
    /// When this batch began, in the round.
    started: f64,
    /// At `place * workers + worker`, which is also `set * shares + share`.
    fates: Vec<Fate>,
    /// Those that have come and are not yet taken, at the same places.
    results: HashMap<usize, Results>,
    /// When each set was cancelled.
    cancelled: Vec<Option<f64>>,
    /// The workers that gave up, and why.
    failures: Vec<(usize, String)>,
}

impl<'a> Underway<'a> {
    pub(super) fn start(batch: &'a Batch, task: Task) -> Result<Self> {
        let ranks = &batch.ranks;
        let workers = batch.ranks.workers;
        let program = ranks.encoded(&task.worker.program)?;
        let mut weights = Vec::from_iter(
            task.weights
                .iter()
                .flat_map(|shares| shares.bundles())
                .cloned(),
        );
        fetch(&*batch.device, &mut weights)?;
        let shapes = batch.shapes.iter().copied().chain(shape_of(&weights));
        let outputs = task.worker.program.check(&Vec::from_iter(shapes))?;
        let number = ranks.hub.state().number();
        let orders = (0..workers).map(|worker| assign(batch, number, worker, &task, &weights));
        let orders = orders.collect::<Result<Vec<_>>>()?;

        let (sender, inbox) = channel();
        ranks.hub.post(|state| {
            state.check()?;
            state.tasks.insert(number, sender);
            let entries: usize = outputs.iter().map(|(rows, columns)| rows * columns).sum();
            state.result_bytes = state
                .result_bytes
                .max(entries * batch.rings.len() * batch.rings[0].width());
            for (peer, (order, body)) in state.peers.iter_mut().zip(orders) {
                teach(peer, &program);
                peer.channel
                    .push(Priority::Urgent, Label::Task(number), &order, body);
            }
            Ok(())
        })?;
        let fate = |index: usize| match is_given(batch, &task, index) {
            true => Fate::Owed,
            false => Fate::Lost,
        };
        Ok(Self {
            batch,
            number,
            inbox,
            outputs,
            cancels: task.cancel,
            began: task.began,
            started: task.began.elapsed().as_secs_f64(),
            fates: (0..batch.places * workers).map(fate).collect(),
            results: HashMap::new(),
            cancelled: vec![None; batch.sets],
            failures: Vec::new(),
        })
    }

    fn shares(&self) -> usize {
        self.fates.len() / self.batch.sets
    }

    /// The workers whose subtasks in these sets have this fate, once for each subtask.
    fn workers_with(
        &self,
        fate: Fate,
        sets: impl Iterator<Item = usize>,
    ) -> impl Iterator<Item = usize> {
        sets.flat_map(|set| set * self.shares()..(set + 1) * self.shares())
            .filter(move |&index| self.fates[index] == fate)
            .map(|index| index % self.batch.ranks.workers)
    }

    /// The next result, until those who owe one in the `wanted` sets have all been idle for the
    /// time-out. Unless the result is `needed`, workers that show no sign of life don't count.
    fn wait(&mut self, wanted: &[bool], needed: bool) -> Result<Option<Arrival>> {
        let ranks = &self.batch.ranks;
        let mut since = None;
        let mut pause = Duration::ZERO;
        loop {
            if let Ok(letter) = self.inbox.recv_timeout(pause) {
                match self.read(letter)? {
                    Some(arrival) => return Ok(Some(arrival)),
                    None => continue,
                }
            }
            let mut state = ranks.hub.state();
            state.check()?;
            let now = state.clock.now();
            let since = *since.get_or_insert(now);
            let sets = (0..wanted.len()).filter(|&set| wanted[set]);
            let has_hope = self.workers_with(Fate::Owed, sets).any(|worker| {
                let peer = &state.peers[worker];
                let timeout = ranks.settings.timeout;
                // The silence counts from its start, not from when the worker came to be needed.
                now - peer.channel.heard < patience(timeout)
                    && now - peer.channel.advanced.max(since) < timeout
                    && (needed || !peer.is_silent(now))
            });
            if !has_hope {
                return Ok(None);
            }
            pause = GLANCE;
        }
    }

    fn read(&mut self, Letter { worker, came, news }: Letter) -> Result<Option<Arrival>> {
        let ranks = &self.batch.ranks;
        match news {
            News::Answer(answer, message, start) => self
                .accept(worker, came, &answer, &message[start..])
                .map(Some)
                .map_err(|error| ranks.hub.state().blame(worker, &error)),
            News::Failed(cause) => {
                let own = self.fates[worker..].iter_mut().step_by(ranks.workers);
                own.filter(|fate| **fate == Fate::Owed)
                    .for_each(|fate| *fate = Fate::Lost);
                self.failures.push((worker, cause));
                Ok(None)
            }
        }
    }

    fn accept(
        &mut self,
        worker: usize,
        came: Instant,
        answer: &Answer,
        bytes: &[u8],
    ) -> Result<Arrival> {
        let batch = self.batch;
        let place = answer.place;
        let index = place.min(batch.places) * batch.ranks.workers + worker;
        if self.fates.get(index) != Some(&Fate::Owed) {
            return Err(malformed(format!("no result {place} is owed")));
        }
        if (&answer.rings, &answer.shapes) != (&batch.rings, &self.outputs) {
            return Err(malformed(format!(
                "results of shapes {:?} in {:?}, instead of {:?} in {:?}",
                answer.shapes, answer.rings, self.outputs, batch.rings
            )));
        }
        self.results
            .insert(index, read_results(&batch.rings, &self.outputs, bytes)?);
        let time = (came - self.began).as_secs_f64();
        let start = (time - answer.took.as_secs_f64()).max(self.started);
        self.fates[index] = Fate::Answered(start.min(time), time);
        Ok(Arrival {
            set: index / self.shares(),
            share: index % self.shares(),
            time,
        })
    }
}

/// Whether a subtask's worker has its share, and is not left out of the task.
fn is_given(batch: &Batch, task: &Task, index: usize) -> bool {
    let workers = batch.ranks.workers;
    index / workers < batch.given[index % workers] && task.times[index].is_finite()
}

fn shape_of(weights: &[Bundle]) -> Option<Shape> {
    weights.first().map(|bundle| bundle[0][0].matrix.shape())
}

/// One worker's subtasks, and its own shares of the weights for them.
fn assign(
    batch: &Batch,
    number: u64,
    worker: usize,
    task: &Task,
    weights: &[Bundle],
) -> Result<(Order, Body)> {
    let ranks = &batch.ranks;
    let scale = task.fraction * ranks.settings.injected_delays.unwrap_or(0.0);
    let mut entries = Vec::new();
    let mut bytes = Vec::new();
    for place in 0..batch.places {
        let index = place * ranks.workers + worker;
        if !is_given(batch, task, index) {
            continue;
        }
        let sleep = Duration::try_from_secs_f64(task.times[index] * scale);
        entries.push(Entry {
            set: place / (batch.places / batch.sets),
            place,
            sleep: sleep.unwrap_or(Duration::MAX),
        });
        if let Some(bundle) = weights.get(index) {
            write_bundle(&batch.rings, bundle, &mut bytes)?;
        }
    }
    let assignment = Assignment {
        task: number,
        batch: batch.number,
        device: ranks.settings.device,
        rings: batch.rings.clone(),
        shapes: batch.shapes.clone(),
        weights: shape_of(weights),
        is_corrupt: task.corrupt.contains(&worker),
        entries,
    };
    Ok((Order::Task(assignment), Body::Bytes(Arc::new(bytes))))
}

/// Queues a program for a worker, unless that is the one it has.
fn teach(peer: &mut Peer, program: &Arc<Vec<u8>>) {
    let known = peer.program.replace(program.clone());
    if known.is_some_and(|known| Arc::ptr_eq(&known, program)) {
        return;
    }
    let channel = &mut peer.channel;
    let is_task = |label: &Label| matches!(label, Label::Task(_));
    if !channel.waiting(Priority::Urgent).any(is_task) {
        channel.withdraw(Priority::Urgent, |label| *label == Label::Program);
    }
    let body = Body::Bytes(program.clone());
    channel.push(Priority::Urgent, Label::Program, &Order::Program, body);
}

impl Run for Underway<'_> {
    fn next(&mut self, wanted: &[bool]) -> Result<Option<Arrival>> {
        self.wait(wanted, true)
    }

    fn results(&mut self, arrivals: &[Arrival]) -> Result<Vec<Results>> {
        let shares = self.shares();
        let take = |arrival: &Arrival| self.results.remove(&(arrival.set * shares + arrival.share));
        let taken = arrivals.iter().map(take).collect::<Option<_>>();
        taken.ok_or_else(|| Error::Transport("a result was asked for twice".into()))
    }

    fn complete(&mut self, set: usize) {
        if !self.cancels {
            return;
        }
        self.cancelled[set] = Some(self.began.elapsed().as_secs_f64());
        let task = self.number;
        let order = Order::Cancel {
            task,
            set: Some(set),
        };
        self.batch.ranks.hub.post(|state| {
            for worker in self.workers_with(Fate::Owed, set..=set) {
                state.peers[worker].order(Label::Cancel(task), &order);
            }
        });
    }

    fn spares(&mut self) -> Result<Vec<Arrival>> {
        let running = vec![!self.cancels; self.batch.sets];
        std::iter::from_fn(|| self.wait(&running, false).transpose()).collect()
    }

    fn timeline(&mut self) -> Vec<Subtask> {
        let mut state = self.batch.ranks.hub.state();
        let now = state.clock.now();
        let elapsed = self.began.elapsed().as_secs_f64();
        let silent: Vec<_> = state.peers.iter().map(|peer| peer.is_silent(now)).collect();
        drop(state);
        // Workers don't report what they drop. That follows from the order of their queues.
        let mut free = vec![self.started; silent.len()];
        let subtask = |(index, &fate): (usize, &Fate)| {
            let worker = index % free.len();
            let set = index / self.shares();
            let dropped = self.cancelled[set].unwrap_or(elapsed);
            let (outcome, start, end) = match fate {
                Fate::Answered(start, end) => (Outcome::Used, start, end),
                _ if fate == Fate::Lost || silent[worker] => (Outcome::Lost, 0.0, 0.0),
                _ if free[worker] < dropped => (Outcome::Cancelled, free[worker], dropped),
                _ => (Outcome::Skipped, dropped, dropped),
            };
            free[worker] = free[worker].max(end);
            Subtask {
                worker,
                set,
                start,
                end,
                outcome,
            }
        };
        self.fates.iter().enumerate().map(subtask).collect()
    }

    fn shortfall(&self, set: usize, received: usize, threshold: usize) -> Error {
        let mut silent: Vec<_> = [Fate::Owed, Fate::Lost]
            .into_iter()
            .flat_map(|fate| self.workers_with(fate, set..=set))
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

impl Drop for Underway<'_> {
    fn drop(&mut self) {
        let task = self.number;
        let ranks = &self.batch.ranks;
        let mut owes = vec![false; ranks.workers];
        self.workers_with(Fate::Owed, 0..self.batch.sets)
            .for_each(|worker| owes[worker] = true);
        ranks.hub.post(|state| {
            state.tasks.remove(&task);
            for (peer, owes) in state.peers.iter_mut().zip(owes) {
                let mut withdraw = |own| {
                    peer.channel
                        .withdraw(Priority::Urgent, |label| *label == own)
                };
                withdraw(Label::Cancel(task));
                if withdraw(Label::Task(task)) == 0 && owes {
                    peer.order(Label::Other, &Order::Cancel { task, set: None });
                }
            }
        });
    }
}
