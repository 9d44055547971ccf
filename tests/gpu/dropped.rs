//! A driver that silently leaves out one dispatch, one copy or one submission.

use serde_json::Value;

use crate::probe::{Desk, Run};

/// Drops each dispatch of the job in turn. `answer` is what a run that succeeded has given.
fn drop_each(desk: &Desk, job: &str, answer: impl Fn(&Run) -> Value) {
    let expected = answer(&desk.run(&format!("{job} --device cpu")));
    let clean = desk.run(&format!("{job} --device gpu"));
    assert_eq!(answer(&clean), expected);
    let mut noticed = 0;
    for dispatch in 1..=clean.count("dispatches") as usize {
        let _ = std::fs::remove_file(desk.path("out.npy"));
        let run = desk.run(&format!("PROBE_DROP={dispatch} {job} --device gpu"));
        if run.succeeded {
            assert_eq!(answer(&run), expected, "without dispatch {dispatch}");
        } else {
            assert!(run.json.is_null() && !desk.path("out.npy").exists());
        }
        noticed += usize::from(!run.succeeded || run.get("warnings") != clean.get("warnings"));
    }
    assert!(noticed > 0, "no dispatch of `{job}` was missed");
}

#[test]
fn a_fit_is_right_or_fails() {
    let desk = Desk::new();
    desk.save("table.npy", (60, 4));
    drop_each(&desk, "fit table.npy", |run| {
        run.get("coefficients").clone()
    });
}

#[test]
fn a_product_and_a_polynomial_are_right_or_fail() {
    let desk = Desk::new();
    desk.save("a.npy", (16, 6));
    desk.save("bb.npy", (6, 5));
    let saved = |_: &Run| std::fs::read(desk.path("out.npy")).unwrap().into();
    drop_each(&desk, "matmul a.npy bb.npy --output out.npy", saved);
    let polynomial = "eval a.npy --function poly:0,0,1 --output out.npy";
    drop_each(&desk, polynomial, saved);
}

/// Drops one copy, alone and then with its whole submission, and expects an error both times.
fn assert_copy_is_missed(desk: &Desk, fault: &str, job: &str) {
    for abort in [0, 1] {
        let _ = std::fs::remove_dir_all(desk.path("shares"));
        let run = desk.run(&format!("{fault} PROBE_ABORT={abort} {job}"));
        assert_eq!(run.count("dropped"), 1.0, "{fault}");
        assert!(!run.succeeded, "{fault} PROBE_ABORT={abort} went unnoticed");
        run.assert_fails_with("it left out a copy");
    }
}

#[test]
fn every_lost_copy_to_the_host_is_an_error() {
    let desk = Desk::new();
    desk.save("a.npy", (16, 6));
    desk.save("bb.npy", (6, 5));
    // No check of the result would notice wrong shares in the dump.
    let job = "matmul a.npy bb.npy --output out.npy --device gpu --dump-shares shares";
    let clean = desk.run(job);
    assert!(clean.succeeded && clean.count("reads") >= 3.0);
    for read in 1..=clean.count("reads") as usize {
        assert_copy_is_missed(&desk, &format!("PROBE_DROP_READ={read}"), job);
    }
}

/// Shares that are dumped must be kept for all rounds, and these don't fit the budget.
const EVICTING_FIT: &str =
    "fit table.npy --solver cg --device gpu --device-memory 16 --dump-shares shares";

#[test]
fn a_lost_eviction_is_an_error() {
    let desk = Desk::new();
    desk.save("table.npy", (30_000, 3));
    // The first copy would leave zeros on the host, and the second the bytes of the first.
    for copy in [1, 2] {
        assert_copy_is_missed(&desk, &format!("PROBE_DROP_EVICTION={copy}"), EVICTING_FIT);
    }
}

#[test]
fn a_lost_return_from_eviction_is_an_error() {
    let desk = Desk::new();
    desk.save("table.npy", (30_000, 3));
    for copy in [1, 2] {
        assert_copy_is_missed(&desk, &format!("PROBE_DROP_RESTORE={copy}"), EVICTING_FIT);
    }
}
