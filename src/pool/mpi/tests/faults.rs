//! Ranks that lie, speak nonsense or die.

use std::time::Duration;

use super::wire::{Tap, Wire, editing};
use super::{Cluster, blocks, engine, gram, grams};
use crate::device::Ring;
use crate::function::{Request, Terms};
use crate::pool::mpi::message::{Answer, Order, Reply, encode};
use crate::pool::mpi::worker::{Departure, serve};
use crate::{Error, Function, Warning};

/// Why a job fails in which `rank` is tapped. All 4 workers are heard, and 3 results are needed.
fn failure(rank: usize, tap: impl Fn() -> Option<Tap>) -> Error {
    let cluster = Cluster::tapped(4, 1 << 20, |own| tap().filter(|_| own == rank));
    let engine = cluster.connect(engine().cancel(false));
    let outcome = engine.and_then(|engine| engine.eval(blocks((1, 4, 3)).view(), &gram()));
    outcome.unwrap_err()
}

fn with_answers(edit: fn(&mut Answer, &mut Vec<u8>)) -> Error {
    failure(3, || {
        editing(move |_, reply, body| {
            if let Reply::Answer(answer) = reply {
                edit(answer, body);
            }
        })
    })
}

#[track_caller]
fn assert_says(error: &Error, parts: [&str; 2]) {
    let text = error.to_string();
    assert!(parts.iter().all(|part| text.contains(part)), "{text}");
}

#[test]
fn a_rank_whose_link_alters_one_entry_is_named_and_done_without() {
    let alter = |_, reply: &mut Reply, body: &mut Vec<u8>| {
        if let Reply::Answer(_) = reply {
            // The first residue takes the first 13 bits.
            let first = u16::from_le_bytes([body[0], body[1]]);
            let other = first & !0x1fff | u16::from(first & 0x1fff == 0);
            body[..2].copy_from_slice(&other.to_le_bytes());
        }
    };
    let cluster = Cluster::tapped(5, 1 << 20, |rank| editing(alter).filter(|_| rank == 3));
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
    let refused = |edit, cause| assert_says(&with_answers(edit), ["rank 3", cause]);
    refused(|answer, _| answer.shapes[0] = (9, 1), "shapes");
    refused(|answer, _| answer.shapes.clear(), "shapes");
    refused(|answer, _| answer.rings[0] = Ring::F32, "F32");
    refused(|answer, _| answer.place = usize::MAX, "is owed");
    refused(|answer, _| answer.task = u64::MAX, "nobody asked");
    refused(|_, body| body.truncate(5), "no 3 × 3 matrix");
    refused(|_, body| body.push(0), "left over");
    refused(
        |_, body| body[..2].copy_from_slice(&[0, 0x10]),
        "no centred residue",
    );
}

#[test]
fn another_version_is_refused_at_either_end() {
    let older = || -> Option<Tap> { Some(Box::new(|_, frame| *frame = b"apcc 0.0.1".into())) };
    assert_says(&failure(2, older), ["rank 2", "\"apcc 0.0.1\" there"]);
    assert_says(&failure(0, older), ["it left", "versions differ"]);
}

#[test]
fn a_worker_refuses_malformed_orders() {
    let refused = |edit: fn(&mut Order, &mut Vec<u8>), cause| {
        let tap = || editing(move |_, order, body| edit(order, body));
        assert_says(&failure(0, tap), ["malformed", cause]);
    };
    refused(
        |order, _| {
            if let Order::Share { shapes, .. } = order {
                shapes[0] = (usize::MAX, usize::MAX);
            }
        },
        "matrix is there",
    );
    refused(
        |order, _| {
            if let Order::Task(assignment) = order {
                assignment.shapes[0] = (3, 4);
            }
        },
        "does not fit its shares",
    );
    refused(
        |order, body| {
            if let Order::Program = order {
                let compiled = Function::block().tanh().compile(&Request {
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
    let spoil = |rank, order: &mut Order, body: &mut Vec<u8>| {
        if let (2, Order::Program, Some(output)) = (rank, order, body.last_mut()) {
            *output = 99;
        }
    };
    let cluster = Cluster::tapped(5, 1 << 20, |rank| editing(spoil).filter(|_| rank == 0));
    let eval = |count| {
        let engine = cluster.connect(engine().partition([count])).unwrap();
        engine.eval(blocks((count, 4, 3)).view(), &gram())
    };
    assert_eq!(eval(1).unwrap().0, grams(&blocks((1, 4, 3))));
    assert_says(&eval(2).unwrap_err(), ["Rank 2 failed", "does not have"]);
}

#[test]
fn a_worker_that_lacks_the_memory_for_its_shares_says_so() {
    // Rank 1 gets seeds, which are as short for a share of two thousand terabytes.
    let swell = |rank, order: &mut Order, _: &mut Vec<u8>| {
        if let (1, Order::Share { shapes, .. }) = (rank, order) {
            shapes[0] = (1 << 25, 1 << 25);
        }
    };
    let cluster = Cluster::tapped(5, 1 << 20, |rank| editing(swell).filter(|_| rank == 0));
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
    assert_says(&eval(2).unwrap_err(), ["Rank 1 failed", "lacks the memory"]);
}

#[test]
fn a_closure_is_refused() {
    let cluster = Cluster::new(6);
    let engine = cluster.connect(engine()).unwrap();
    let outcome = engine.eval(blocks((1, 2, 2)).view(), &Function::block().map(f64::cos));
    assert_says(&outcome.unwrap_err(), ["closure", "WGSL"]);
}

#[test]
fn the_number_of_workers_must_be_that_of_the_job() {
    let error = Cluster::new(3).connect(engine().workers(10)).unwrap_err();
    assert_says(&error, ["3 workers", "11 ranks"]);
    let error = Cluster::new(0).connect(engine()).unwrap_err();
    assert_says(&error, ["single rank", "mpirun -n 11"]);
}

#[test]
fn a_worker_leaves_a_silent_master() {
    let mut wires = Wire::mesh(2, |_| None);
    let outcome = serve(&mut wires[1], Duration::from_millis(50));
    assert!(matches!(outcome, Err(Departure::MasterIsSilent(_))));
}
