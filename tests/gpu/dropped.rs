//! A driver that silently leaves out one dispatch.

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
