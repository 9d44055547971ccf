//! Products on real workers, and workers that return wrong results.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use super::job::{APCC, Ended, HOMES, Job, SHARED_MEMORY, fit, random_table, simulate};

fn on_ten_workers(mut command: Command) -> Ended {
    command.args(["--transport", "mpi"]);
    Job::start(&format!("-n 11 {SHARED_MEMORY}"), &command).end()
}

/// The report of a job that succeeded.
#[track_caller]
fn report(ended: &Ended) -> Value {
    assert_eq!(ended.code, Some(0), "{}", ended.err);
    serde_json::from_str(&ended.out).unwrap()
}

/// Sleeps that give each batch its own order of answers, so that no worker is last in all.
const DELAYS: &str = "--inject-delays 0.2 --seed 1";

#[test]
fn a_wrong_worker_changes_no_bit_and_is_the_only_one_named() {
    let expected = simulate(HOMES, "");
    let flags = format!("--corrupt 2 --partition 4 {DELAYS}");
    let found = report(&on_ten_workers(fit(HOMES, &flags)));
    assert_eq!(found["coefficients"], expected["coefficients"]);
    assert_eq!(found["run"]["faulty_workers"], json!([2]));
    assert_eq!(found["run"]["transport"], "mpi");

    on_ten_workers(fit(HOMES, "--corrupt 2,7 --partition 4")).assert_fails("wrong results");
}

#[test]
fn a_product_has_the_simulated_bits_beside_a_wrong_worker() {
    let left = random_table(257, 129);
    let right = random_table(129, 65);
    let folder = tempfile::tempdir().unwrap();
    let multiply = |output: &Path, flags: &str| {
        let mut command = Command::new(APCC);
        command.arg("matmul").args([left.path(), right.path()]);
        command.arg("--json").arg("--output").arg(output);
        command.args(flags.split_whitespace());
        command
    };
    let [simulated, real] = ["simulated.npy", "real.npy"].map(|name| folder.path().join(name));
    assert!(multiply(&simulated, "").output().unwrap().status.success());
    for flags in ["", "--corrupt 5"] {
        let run = &report(&on_ten_workers(multiply(&real, flags)))["run"];
        assert!(fs::read(&real).unwrap() == fs::read(&simulated).unwrap());
        // A worker that answers last is never needed, and so never found out.
        let named = run["faulty_workers"].as_array().unwrap();
        assert!(named.iter().all(|it| *it == 5 && !flags.is_empty()));
    }
}
