//! What a job gives and how it ends, when Open MPI's `mpirun` starts it directly.

use std::path::Path;
use std::process::Command;

use apcc::{Device, Engine, Function, Transport};
use ndarray::Array3;
use serde_json::Value;

use super::job::{HOMES, Job, LOOPBACK, SHARED_MEMORY, fit, random_table, simulate};

/// Sleeps that keep a job on the small table busy for many seconds, in ten batches.
const SLOW: &str = "--inject-delays 2 --seed 1";

/// A fit on ten workers.
fn start(options: &str, data: impl AsRef<Path>, flags: &str) -> Job {
    let command = fit(data, &format!("{flags} --transport mpi"));
    Job::start(&format!("-n 11 {options}"), &command)
}

#[track_caller]
fn assert_gives(job: Job, expected: &Value) -> Value {
    job.end().assert_gives(expected)
}

#[track_caller]
fn assert_fails(job: Job, words: &str) {
    job.end().assert_fails(words);
}

fn recovering(network: &str) -> String {
    format!("--enable-recovery {network}")
}

#[test]
fn ten_workers_give_the_simulated_result_on_both_networks() {
    for flags in ["--solver normal", "--solver cg"] {
        let expected = simulate(HOMES, flags);
        for network in [SHARED_MEMORY, LOOPBACK] {
            let run = assert_gives(start(network, HOMES, flags), &expected);
            assert_eq!(run["workers"], 10);
        }
    }
}

#[test]
fn a_large_fit_survives_a_killed_and_a_stopped_worker() {
    let data = random_table(400_000, 96);
    let expected = simulate(&data, "");
    for (options, signal) in [
        (recovering(SHARED_MEMORY), libc::SIGKILL),
        (SHARED_MEMORY.into(), libc::SIGSTOP),
    ] {
        // No time-out ends before the test's limit, so a master that waited would fail it.
        let mut job = start(&options, &data, "--timeout 1000");
        job.signal_midway(signal, &[4]);
        assert_gives(job, &expected);
    }
}

#[test]
fn a_worker_may_be_killed_or_stopped_on_tcp() {
    let expected = simulate(HOMES, "");
    for signal in [libc::SIGKILL, libc::SIGSTOP] {
        let mut job = start(&recovering(LOOPBACK), HOMES, "--inject-delays 0.5 --seed 1");
        job.signal_midway(signal, &[7]);
        assert_gives(job, &expected);
    }
}

#[test]
fn losing_too_many_names_the_silent_ranks() {
    for (options, signal) in [
        (recovering(SHARED_MEMORY), libc::SIGKILL),
        (SHARED_MEMORY.into(), libc::SIGSTOP),
    ] {
        let flags = "--partition 4 --inject-delays 0.5 --seed 1 --timeout 2";
        let mut job = start(&options, HOMES, flags);
        job.signal_midway(signal, &[3, 8]);
        assert_fails(job, "ranks [3, 8] stayed silent for 2 s");
    }
}

#[test]
fn a_master_that_fails_before_any_work_fails_the_job() {
    for options in [SHARED_MEMORY.into(), recovering(SHARED_MEMORY)] {
        assert_fails(start(&options, "absent.csv", ""), "absent.csv");
    }
    // This is refused before an engine connects.
    assert_fails(start(SHARED_MEMORY, HOMES, "--dead 1"), "--dead 1");
}

#[test]
fn a_failure_shows_behind_a_wrapper_and_however_recovery_is_spelt() {
    let mut wrapper = Command::new("sh");
    let command = fit("absent.csv", "--transport mpi");
    // With a command after it, no shell replaces itself with the program.
    wrapper.args(["-c", r#""$@"; exit"#, "wrapper"]);
    wrapper.arg(command.get_program()).args(command.get_args());
    let options = format!("-n 3 --mca orte_enable_recovery yes {SHARED_MEMORY}");
    assert_fails(Job::start(&options, &wrapper), "absent.csv");
}

#[test]
fn workers_leave_when_the_master_is_killed() {
    let flags = format!("{SLOW} --timeout 5");
    let mut job = start(&recovering(SHARED_MEMORY), HOMES, &flags);
    job.signal_midway(libc::SIGKILL, &[0]);
    assert_fails(job, "the master has been silent");
}

#[test]
fn injected_delays_are_slept() {
    let flags = "--seed 5 --partition 4,3,2";
    let expected = simulate(HOMES, flags);
    let job = start(
        SHARED_MEMORY,
        HOMES,
        &format!("{flags} --inject-delays 0.5"),
    );
    let delay = |run: &Value| run["delay_seconds"].as_f64().unwrap();
    // The same draws on real clocks can only take longer.
    assert!(delay(&assert_gives(job, &expected)) >= 0.5 * delay(&expected["run"]));
}

/// Starts this very test on six ranks.
#[test]
fn the_library_runs_one_engine_after_another() {
    const DONE: &str = "all engines agree";
    if std::env::var_os("OMPI_COMM_WORLD_RANK").is_none() {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.args(["--nocapture", "the_library_runs_one_engine_after_another"]);
        let ended = Job::start(&format!("-n 6 {SHARED_MEMORY}"), &command).end();
        assert_eq!(ended.code, Some(0), "{}{}", ended.out, ended.err);
        assert_eq!(ended.out.matches(DONE).count(), 1);
        return;
    }
    if apcc::serve_if_worker().unwrap() {
        return;
    }
    let blocks = Array3::from_shape_fn((3, 600, 300), |(k, i, j)| ((k + i * j) % 23) as f64);
    let square = Function::block().hadamard(&Function::block());
    for (device, colluders) in [(Device::Cpu, 1), (Device::Gpu, 0)] {
        let builder = Engine::builder().transport(Transport::Mpi).precision(8);
        let engine = builder.device(device).colluders(colluders).build().unwrap();
        let mut shared = engine.share(blocks.view(), &square).unwrap();
        assert_eq!(shared.eval(&square).unwrap().0, blocks.pow2());
        let tripled = Function::block().scaled(3.0);
        assert_eq!(shared.eval(&tripled).unwrap().0, &blocks * 3.0);
    }
    println!("{DONE}");
}
