//! Tests of whole computations on honest workers, some of which are slow or stopped.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use ndarray::{Array2, Axis, arr2};

use super::thread_link::edit_messages;
use super::{Cluster, TEST_TIMEOUT, blocks, engine, gram, grams, wait_until};
use crate::device::cpu::Cpu;
use crate::device::{Host, Kernels, Ring};
use crate::function::{CompileOptions, Terms};
use crate::layout::Shares;
use crate::pool::mpi::channel::Priority;
use crate::pool::mpi::matrices::read_bundle;
use crate::pool::mpi::message::{MasterMessage, WorkerMessage};
use crate::pool::mpi::ranks::WorkerRanks;
use crate::pool::{HeldShares, Pool, PoolSettings, RunningTask, Task};
use crate::worker::Worker;
use crate::{Device, Error, Function, LinearRegression, Outcome, Scheme, Solver};

#[test]
fn regressions_equal_the_simulated_ones() {
    let cluster = Cluster::new(10);
    let x = Array2::from_shape_fn((500, 3), |(i, j)| ((i * (j + 1)) as f64).sin());
    let y = x.sum_axis(Axis(1)).mapv(f64::exp);
    for solver in [Solver::Normal, Solver::Cg] {
        let fit = |engine| {
            let regression = LinearRegression::new().solver(solver);
            let model = regression.fit(&engine, x.view(), y.view()).unwrap();
            (model.coefficients().to_vec(), model.intercept())
        };
        let expected = fit(engine().build().unwrap());
        assert_eq!(fit(cluster.connect(engine()).unwrap()), expected);
    }
}

#[test]
fn every_scheme_and_device_evaluates_exactly() {
    let cluster = Cluster::new(10);
    let blocks = blocks((4, 9, 5));
    let unmasked = |scheme| engine().scheme(scheme).colluders(0);
    for builder in [
        engine().partition([3, 1]),
        engine().cancel(false),
        engine().device(Device::Gpu),
        unmasked(Scheme::LccMmc).sets(3),
        unmasked(Scheme::Uncoded),
    ] {
        let engine = cluster.connect(builder).unwrap();
        let (found, _) = engine.eval(blocks.view(), &gram()).unwrap();
        assert_eq!(found, grams(&blocks));
    }
}

#[test]
fn shares_programs_and_results_may_span_many_frames() {
    let cluster = Cluster::new(4);
    let blocks = blocks((2, 700, 300));
    let engine = cluster.connect(engine().precision(8)).unwrap();
    let function = Function::block().polynomial(&[1.0, 2.0]);
    let (found, _) = engine.eval(blocks.view(), &function).unwrap();
    assert_eq!(found, blocks * 2.0 + 1.0);
}

#[test]
fn a_worker_is_sent_its_own_shares_once_and_no_others() {
    type Log = Arc<Mutex<Vec<(usize, usize, Vec<i16>)>>>;
    let sent = Log::default();
    let audited = Log::default();
    let residues = |values: &Array2<f64>| values.iter().map(|&value| value as i16).collect();
    let spy = |sent: Log| {
        edit_messages(
            move |rank, message: &mut MasterMessage, body| match *message {
                MasterMessage::Share {
                    position,
                    ref rings,
                    ref shapes,
                    ..
                } => {
                    let share = &read_bundle(rings, shapes, body).unwrap()[0][0].matrix;
                    let values = residues(&share.host().unwrap().to_array());
                    // With one colluder, the first worker gets seeds. The others get packed values.
                    let length = if rank == 1 {
                        32
                    } else {
                        (7 * 3 * 13_usize).div_ceil(8)
                    };
                    assert_eq!(body.len(), rings.len() * (1 + length));
                    sent.lock().unwrap().push((rank - 1, position, values));
                }
                MasterMessage::Program => {}
                _ => assert!(body.is_empty()),
            },
        )
    };
    let cluster =
        Cluster::with_interceptors(5, 1 << 20, |rank| spy(sent.clone()).filter(|_| rank == 0));
    let log = audited.clone();
    let builder = engine().partition([2, 2]).audit(move |share| {
        let entry = (share.worker, share.set, residues(&share.values));
        log.lock().unwrap().push(entry);
        Ok(())
    });
    let engine = cluster.connect(builder).unwrap();
    let blocks = blocks((4, 7, 3));
    let mut shared = engine.share(blocks.view(), &gram()).unwrap();
    for _ in 0..3 {
        assert_eq!(shared.eval(&gram()).unwrap().0, grams(&blocks));
    }
    let mut sent = sent.lock().unwrap();
    let mut audited = audited.lock().unwrap();
    sent.sort();
    audited.sort();
    assert!(!sent.is_empty());
    assert_eq!(*sent, *audited);
}

#[test]
fn links_stay_encrypted_once_any_engine_has_wanted_that() {
    let cluster = Cluster::new(4);
    let blocks = blocks((1, 4, 3));
    let is_encrypted = |encrypt| {
        let engine = cluster.connect(engine().encrypt(encrypt)).unwrap();
        let (_, report) = engine.eval(blocks.view(), &gram()).unwrap();
        assert_eq!(
            report.encrypted,
            Some(cluster.master.link_status.is_encrypted())
        );
        report.encrypted.unwrap()
    };
    assert_eq!([false, true, false].map(is_encrypted), [false, true, true]);
}

#[test]
fn a_stopped_worker_costs_no_memory_and_rejoins() {
    let cluster = Cluster::new(6);
    let blocks = blocks((2, 3000, 20));
    let engine = cluster.connect(engine().partition([2])).unwrap();
    let eval = || {
        let (found, _) = engine.eval(blocks.view(), &gram()).unwrap();
        assert_eq!(found, grams(&blocks));
        let state = cluster.master.state();
        let channel = &state.peers[2].channel;
        assert_eq!(channel.waiting(Priority::Bulk).count(), 0);
        channel.waiting(Priority::Urgent).count()
    };
    cluster.freeze(3, true);
    assert_eq!(eval(), eval());
    // With another worker stopped, every batch needs the one that is back.
    cluster.freeze(3, false);
    cluster.freeze(5, true);
    eval();
}

#[test]
fn kept_shares_wait_on_disk_for_a_worker_that_is_behind() {
    let cluster = Cluster::with_interceptors(6, 1, |_| None);
    let blocks = blocks((2, 9000, 20));
    let engine = cluster.connect(engine().partition([2])).unwrap();
    cluster.freeze(3, true);
    let mut shared = engine.share(blocks.view(), &gram()).unwrap();
    let (found, report) = shared.eval(&gram()).unwrap();
    assert_eq!(found, grams(&blocks));

    let state = cluster.master.state();
    let channel = &state.peers[2].channel;
    let share_bytes = 9000 * 20 * 13 / 8 + 1;
    let under_way = (rayon::current_num_threads() + 4).min(report.moduli.len());
    assert!(channel.queued_bytes(Priority::Bulk) <= under_way * share_bytes);
    assert!(channel.waiting(Priority::Bulk).count() + 3 >= report.moduli.len());
    drop(state);

    cluster.freeze(3, false);
    cluster.freeze(5, true);
    assert_eq!(shared.eval(&gram()).unwrap().0, grams(&blocks));
}

#[test]
fn too_many_stopped_workers_are_named() {
    let cluster = Cluster::new(6);
    let blocks = blocks((2, 4, 3));
    let builder = engine().partition([2]).timeout(Duration::from_secs(2));
    let engine = cluster.connect(builder).unwrap();
    cluster.freeze(2, true);
    cluster.freeze(6, true);
    match engine.eval(blocks.view(), &gram()).unwrap_err() {
        Error::TimedOut {
            received,
            threshold,
            silent,
            ..
        } => assert_eq!((received, threshold, silent), (4, 5, vec![2, 6])),
        other => panic!("{other}"),
    }
}

#[test]
fn without_cancellation_only_silent_workers_are_left_out() {
    let cluster = Cluster::new(8);
    let blocks = blocks((1, 4, 3));
    let engine = cluster.connect(engine().cancel(false)).unwrap();
    cluster.freeze(4, true);
    let (found, report) = engine.eval(blocks.view(), &gram()).unwrap();
    assert_eq!(found, grams(&blocks));
    assert_eq!((report.subtasks_run, report.subtasks_lost), (7, 1));
    assert_eq!(report.timeline[3].outcome, Outcome::Lost);
}

/// Gives two workers a 1 × 1 share in each of three sets. Its value is 10 · set + worker.
fn hand_out(cluster: &Cluster) -> Box<dyn HeldShares> {
    let settings = PoolSettings {
        workers: None,
        device: Device::Cpu.into(),
        timeout: TEST_TIMEOUT,
        injected_delays: Some(1.0),
        encrypts: true,
    };
    let share = |value: u8| {
        let matrix = Host::from_array(Ring::F64, arr2(&[[value.into()]]).view());
        vec![vec![crate::device::Tensor::from(matrix).into()]]
    };
    let shares = [0, 10, 20].map(|first| vec![share(first), share(first + 1)]);
    let device: Arc<dyn Kernels> = Arc::new(Cpu::default());
    let pool = WorkerRanks::new(cluster.master.clone(), settings).unwrap();
    pool.hand_out(&device, &[Ring::F64], Shares::from_sets(shares))
        .unwrap()
}

/// Starts a task that multiplies each share by `factor`, and passes it to `inspect`. Each subtask
/// first sleeps for the seconds in `times`, at index 2 · set + worker.
fn with_task(
    held: &dyn HeldShares,
    factor: f64,
    times: [f64; 6],
    inspect: impl FnOnce(&mut dyn RunningTask),
) {
    let compiled = Function::block().scaled(factor).compile(&CompileOptions {
        shapes: &[(1, 1)],
        bits: 53,
        terms: Terms::Mixed,
    });
    let worker = Worker::new(compiled.unwrap().program);
    let task = Task {
        worker: &worker,
        weights: None,
        corrupt: &[],
        times: &times,
        fraction: 1.0,
        cancel: true,
        began: Instant::now(),
    };
    inspect(&mut *held.start(task).unwrap());
}

/// Waits for `count` results, and returns their values.
fn values(run: &mut dyn RunningTask, count: usize) -> HashSet<i32> {
    let mut next = || {
        let arrival = run.next(&[true; 3]).unwrap().unwrap();
        run.results(&[arrival]).unwrap().concat().concat().remove(0)
    };
    let value = |_| next().host().unwrap().values::<f64>()[0] as i32;
    (0..count).map(value).collect()
}

#[test]
fn cancelling_ends_a_running_subtask_and_drops_a_queued_one() {
    let cluster = Cluster::new(2);
    let never = 1e6;
    let held = hand_out(&cluster);
    with_task(&*held, 1.0, [0.0, never, 0.0, never, 0.0, 0.0], |run| {
        assert_eq!(values(run, 3), [0, 10, 20].into());
        run.complete(1);
        run.complete(0);
        assert_eq!(values(run, 1), [21].into());
        let outcomes = Vec::from_iter(run.timeline().iter().map(|it| it.outcome));
        assert_eq!(outcomes[1], Outcome::Cancelled);
        assert_eq!(outcomes[3], Outcome::Skipped);
        assert_eq!(outcomes[5], Outcome::Used);
    });
    // The end of a task cancels all of it.
    with_task(
        &*held,
        1.0,
        [0.0, never, never, never, never, never],
        |run| {
            assert_eq!(values(run, 1), [0].into());
        },
    );
    with_task(&*held, 1.0, [0.0; 6], |run| {
        assert_eq!(values(run, 6).len(), 6);
    });
}

#[test]
fn a_late_result_is_not_taken_for_a_current_one() {
    // Rank 2 blocks on the gate just as it sends its first results.
    let gate = Arc::new(Mutex::new(()));
    let arrived = Arc::new(Mutex::new(false));
    let cluster = Cluster::with_interceptors(2, 1 << 20, |rank| {
        let gate = gate.clone();
        let arrived = arrived.clone();
        let hold = move |_, _: &mut WorkerMessage, _: &mut _| {
            *arrived.lock().unwrap() = true;
            drop(gate.lock());
        };
        edit_messages(hold).filter(|_| rank == 2)
    });
    let held = hand_out(&cluster);
    let closed = gate.lock();
    with_task(&*held, 1.0, [0.0; 6], |run| {
        assert_eq!(values(run, 3), [0, 10, 20].into());
        wait_until(|| *arrived.lock().unwrap());
    });
    with_task(&*held, -1.0, [0.0; 6], |run| {
        drop(closed);
        assert_eq!(values(run, 6), [0, -1, -10, -11, -20, -21].into());
        assert!(run.next(&[true; 3]).unwrap().is_none());
    });
}
