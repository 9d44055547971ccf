//! Tests with a master or a worker that sends wrong results, sends malformed messages, or dies.

use std::time::Duration;

use super::thread_link::{Interceptor, ThreadLink, edit_messages};
use super::{Cluster, blocks, engine, gram, grams};
use crate::device::Ring;
use crate::function::{CompileOptions, Terms};
use crate::pool::mpi::message::{Answer, MasterMessage, WorkerMessage, encode};
use crate::pool::mpi::worker::{EarlyExit, serve};
use crate::{Error, Function, Warning};

/// Returns the error of a job in which the frames from `rank` are intercepted. The job needs 3
/// results, but cancels nothing, so that all 4 workers answer.
fn job_error(rank: usize, interceptor: impl Fn() -> Option<Interceptor>) -> Error {
    let cluster = Cluster::with_interceptors(4, 1 << 20, |sender| {
        interceptor().filter(|_| sender == rank)
    });
    let engine = cluster.connect(engine().cancel(false));
    let outcome = engine.and_then(|engine| engine.eval(blocks((1, 4, 3)).view(), &gram()));
    outcome.unwrap_err()
}

/// Returns the error of a job in which `edit` changes every answer from rank 3.
fn error_with_edited_answers(edit: fn(&mut Answer, &mut Vec<u8>)) -> Error {
    job_error(3, || {
        edit_messages(move |_, message, body| {
            if let WorkerMessage::Answer(answer) = message {
                edit(answer, body);
            }
        })
    })
}

#[track_caller]
fn assert_mentions(error: &Error, parts: [&str; 2]) {
    let text = error.to_string();
    assert!(parts.iter().all(|part| text.contains(part)), "{text}");
}

#[test]
fn a_rank_whose_link_alters_one_entry_is_named_and_done_without() {
    let alter = |_, message: &mut WorkerMessage, body: &mut Vec<u8>| {
        if let WorkerMessage::Answer(_) = message {
            // The first residue takes the first 13 bits.
            let first = u16::from_le_bytes([body[0], body[1]]);
            let other = first & !0x1fff | u16::from(first & 0x1fff == 0);
            body[..2].copy_from_slice(&other.to_le_bytes());
        }
    };
    let cluster = Cluster::with_interceptors(5, 1 << 20, |rank| {
        edit_messages(alter).filter(|_| rank == 3)
    });
    let eval = |count| {
        let engine = cluster.connect(engine().cancel(false).partition([count]));
        engine.unwrap().eval(blocks((count, 4, 3)).view(), &gram())
    };
    let (found, report) = eval(1).unwrap();
    assert_eq!(
        (found, report.faulty_workers),
        (grams(&blocks((1, 4, 3))), vec![2])
    );
    // Two blocks need all five results, and so leave none to spare.
    assert!(matches!(eval(2), Err(Error::WrongResult { workers, .. }) if workers == [2]));
}

#[test]
fn a_malformed_result_is_refused_and_its_rank_named() {
    let assert_refused =
        |edit, cause| assert_mentions(&error_with_edited_answers(edit), ["rank 3", cause]);
    assert_refused(|answer, _| answer.shapes[0] = (9, 1), "shapes");
    assert_refused(|answer, _| answer.shapes.clear(), "shapes");
    assert_refused(|answer, _| answer.rings[0] = Ring::F32, "F32");
    assert_refused(|answer, _| answer.position = usize::MAX, "is owed");
    assert_refused(|answer, _| answer.task = u64::MAX, "nobody asked");
    assert_refused(|_, body| body.truncate(5), "no 3 × 3 matrix");
    assert_refused(|_, body| body.push(0), "left over");
    assert_refused(
        |_, body| body[..2].copy_from_slice(&[0, 0x10]),
        "no centred residue",
    );
}

#[test]
fn another_version_is_refused_at_either_end() {
    let older =
        || -> Option<Interceptor> { Some(Box::new(|_, frame| *frame = b"apcc 0.0.1".into())) };
    assert_mentions(&job_error(2, older), ["rank 2", "\"apcc 0.0.1\" there"]);
    assert_mentions(&job_error(0, older), ["it left", "versions differ"]);
}

#[test]
fn a_worker_refuses_malformed_orders() {
    let assert_refused = |edit: fn(&mut MasterMessage, &mut Vec<u8>), cause| {
        let interceptor = || edit_messages(move |_, message, body| edit(message, body));
        assert_mentions(&job_error(0, interceptor), ["malformed", cause]);
    };
    assert_refused(
        |message, _| {
            if let MasterMessage::Share { shapes, .. } = message {
                shapes[0] = (usize::MAX, usize::MAX);
            }
        },
        "matrix is there",
    );
    assert_refused(
        |message, _| {
            if let MasterMessage::Task(assignment) = message {
                assignment.shapes[0] = (3, 4);
            }
        },
        "does not fit its shares",
    );
    assert_refused(
        |message, body| {
            if let MasterMessage::Program = message {
                let compiled = Function::block().tanh().compile(&CompileOptions {
                    shapes: &[(4, 3)],
                    bits: 53,
                    terms: Terms::Mixed,
                });
                *body = encode(&*compiled.unwrap().program);
            }
        },
        "no polynomial, in a field",
    );
}

#[test]
fn a_worker_that_gives_up_a_task_is_a_straggler() {
    // Rank 2 is told to return a step that its program does not have.
    let break_program = |rank, message: &mut MasterMessage, body: &mut Vec<u8>| {
        if let (2, MasterMessage::Program, Some(output)) = (rank, message, body.last_mut()) {
            *output = 99;
        }
    };
    let cluster = Cluster::with_interceptors(5, 1 << 20, |rank| {
        edit_messages(break_program).filter(|_| rank == 0)
    });
    let eval = |count| {
        let engine = cluster.connect(engine().partition([count])).unwrap();
        engine.eval(blocks((count, 4, 3)).view(), &gram())
    };
    assert_eq!(eval(1).unwrap().0, grams(&blocks((1, 4, 3))));
    assert_mentions(&eval(2).unwrap_err(), ["Rank 2 failed", "does not have"]);
}

#[test]
fn a_worker_that_lacks_the_memory_for_its_shares_says_so() {
    // Rank 1 gets seeds, so the message stays valid even for a share of two thousand terabytes.
    let inflate_shape = |rank, message: &mut MasterMessage, _: &mut Vec<u8>| {
        if let (1, MasterMessage::Share { shapes, .. }) = (rank, message) {
            shapes[0] = (1 << 25, 1 << 25);
        }
    };
    let cluster = Cluster::with_interceptors(5, 1 << 20, |rank| {
        edit_messages(inflate_shape).filter(|_| rank == 0)
    });
    let eval = |count| {
        let engine = cluster.connect(engine().cancel(false).partition([count]));
        engine.unwrap().eval(blocks((count, 4, 3)).view(), &gram())
    };
    let (found, report) = eval(1).unwrap();
    assert_eq!(found, grams(&blocks((1, 4, 3))));
    let [Warning::WorkerGaveUp { worker: 0, cause }] = &report.warnings[..] else {
        panic!("{:?}", report.warnings);
    };
    assert!(cause.contains("lacks the memory"), "{cause}");
    assert_mentions(&eval(2).unwrap_err(), ["Rank 1 failed", "lacks the memory"]);
}

#[test]
fn a_closure_is_refused() {
    let cluster = Cluster::new(6);
    let engine = cluster.connect(engine()).unwrap();
    let outcome = engine.eval(blocks((1, 2, 2)).view(), &Function::block().map(f64::cos));
    assert_mentions(&outcome.unwrap_err(), ["closure", "WGSL"]);
}

#[test]
fn the_number_of_workers_must_be_that_of_the_job() {
    let error = Cluster::new(3).connect(engine().workers(10)).unwrap_err();
    assert_mentions(&error, ["3 workers", "11 ranks"]);
    let error = Cluster::new(0).connect(engine()).unwrap_err();
    assert_mentions(&error, ["single rank", "mpirun -n 11"]);
}

#[test]
fn a_worker_leaves_a_silent_master() {
    let mut links = ThreadLink::mesh(2, |_| None);
    let outcome = serve(&mut links[1], Duration::from_millis(50));
    assert!(matches!(outcome, Err(EarlyExit::MasterIsSilent(_))));
}
