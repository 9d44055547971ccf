//! Jobs under a limit on their address space.

use std::process::Command;

use super::{Desk, Printed, assert_says, wave};

fn within(desk: &Desk, mebibytes: usize, line: &str) -> Printed {
    let mut command = Command::new("sh");
    let script = format!("ulimit -v {}; exec \"$0\" {line}", mebibytes << 10);
    command.args(["-c", &script, env!("CARGO_BIN_EXE_apcc")]);
    // Each thread takes address space, so the limits here hold for few.
    command
        .current_dir(desk.path("."))
        .env("RAYON_NUM_THREADS", "2");
    Printed::of(&mut command, &[0, 1])
}

#[test]
fn a_job_beyond_the_limit_is_refused_before_it_starts() {
    let desk = Desk::new();
    desk.save("wide.npy", &[1, 2, 9000], wave(18_000));
    desk.save("column.npy", &[20_000, 1], wave(20_000));
    desk.save("row.npy", &[1, 20_000], wave(20_000));
    for line in ["eval wide.npy -f gram", "matmul column.npy row.npy"] {
        let printed = within(&desk, 1000, &format!("{line} -o out.npy"));
        assert_says(&printed.err, &["the job needs about", "MiB are available"]);
    }
    assert!(!desk.path("out.npy").exists());
}

#[test]
fn no_limit_ends_in_an_abort() {
    let desk = Desk::new();
    desk.save("table.npy", &[3000, 200], wave(600_000).map(|it| it as i32));
    let lines = [
        "fit table.npy --precision 8",
        "eval table.npy -f tanh -o out.npy --wait 9",
    ];
    let outcomes: Vec<_> = (100..400)
        .step_by(25)
        .flat_map(|limit| lines.map(|line| within(&desk, limit, line)))
        .collect();
    assert!(
        outcomes.iter().any(|it| it.out.is_empty()) && outcomes.iter().any(|it| !it.out.is_empty())
    );
    for failed in outcomes.iter().filter(|it| it.out.is_empty()) {
        assert_says(&failed.err, &["error: ", "memory"]);
    }
}

#[test]
fn an_allocation_that_no_estimate_covers_is_an_error_too() {
    let desk = Desk::new();
    // The function takes its constant in `f64`, and copies it, before there is a job to estimate.
    desk.save(
        "w.npy",
        &[4_000_000, 5],
        std::iter::repeat_n(1f32, 20_000_000),
    );
    desk.save("x.npy", &[1, 1], [1.0]);
    let printed = within(&desk, 400, "eval x.npy -f matmul:w.npy -o out.npy");
    assert_says(&printed.err, &["error: the system refused", "ulimit -v"]);
}
