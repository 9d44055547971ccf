//! Closed pipes, full disks and Ctrl-C.

use std::fs::File;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use super::{Desk, Printed, assert_says, wave};

const PRINTING: [&str; 4] = [
    "fit homes.csv",
    "predict model.json homes.csv",
    "devices",
    "completions bash",
];

fn desk_with_model() -> Desk {
    let desk = Desk::new();
    desk.run("fit homes.csv --output model.json");
    desk
}

fn closed_pipe() -> Stdio {
    std::io::pipe().unwrap().1.into()
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let desk = desk_with_model();
    for line in PRINTING {
        let printed = Printed::of(desk.command(line).stdout(closed_pipe()), &[0]);
        assert!(!printed.err.contains("pipe"), "{}", printed.err);
    }
    let printed = Printed::of(desk.command("fit homes.csv").stderr(closed_pipe()), &[0]);
    assert_says(&printed.out, &["district=hills"]);
    Printed::of(desk.command("fit absent.csv").stderr(closed_pipe()), &[1]);
}

#[test]
fn a_full_device_is_an_error() {
    let desk = desk_with_model();
    for line in PRINTING {
        let full = File::options().write(true).open("/dev/full").unwrap();
        let printed = Printed::of(desk.command(line).stdout(full), &[1]);
        assert_says(&printed.err, &["standard output", "No space left"]);
    }
    desk.refuses(
        "fit homes.csv --output /dev/full",
        &["/dev/full", "No space left"],
    );
}

#[test]
fn a_model_sent_to_standard_output_is_added_to_its_file() {
    let desk = Desk::new();
    desk.write("log", "earlier\n");
    let log = File::options().append(true).open(desk.path("log")).unwrap();
    Printed::of(
        desk.command("fit homes.csv --output /dev/stdout")
            .stdout(log),
        &[0],
    );
    let log = std::fs::read_to_string(desk.path("log")).unwrap();
    assert_says(&log, &["earlier", "apcc-linear-model", "std. error"]);
}

/// A limit on the size of files makes writes fail midway, as a full disk does.
#[test]
fn a_write_that_fails_midway_leaves_the_old_file() {
    let desk = Desk::new();
    desk.write("model.json", "old");
    for flag in [
        "--output model.json",
        "--timeline round.svg",
        "--dump-shares shares",
    ] {
        let script =
            format!("trap '' XFSZ; ulimit -f 1; exec \"$0\" fit homes.csv --device cpu {flag}");
        let mut shell = Command::new("sh");
        shell.args(["-c", &script, env!("CARGO_BIN_EXE_apcc")]);
        let printed = Printed::of(shell.current_dir(&desk.0), &[1]);
        assert_says(&printed.err, &["File too large"]);
    }
    assert_eq!(std::fs::read(desk.path("model.json")).unwrap(), b"old");
    assert_eq!(desk.list("."), ["homes.csv", "model.json", "shares"]);
    assert!(desk.list("shares").is_empty());
}

#[test]
fn ctrl_c_leaves_no_partial_file() {
    let desk = Desk::new();
    desk.save("big.npy", &[200_000, 8], wave(1_600_000));
    std::fs::create_dir(desk.path("shares")).unwrap();
    // The model goes to a pipe that nobody opens, so the run can't end before the signal.
    assert!(
        Command::new("mkfifo")
            .arg(desk.path("pipe"))
            .status()
            .unwrap()
            .success()
    );
    let mut fit = desk
        .command("fit big.npy --dump-shares shares --output pipe")
        .spawn()
        .unwrap();

    let deadline = Instant::now() + Duration::from_secs(60);
    let is_writing = || {
        let scratch = desk.list("shares").pop();
        scratch.is_some_and(|name| !desk.list(format!("shares/{name}")).is_empty())
    };
    while !is_writing() && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(1));
    }
    let script = format!("kill -INT {}", fit.id());
    Command::new("sh").args(["-c", &script]).status().unwrap();
    assert_eq!(fit.wait().unwrap().code(), Some(130));
    assert!(Instant::now() < deadline, "no share was written");
    assert!(desk.list("shares").is_empty());
    assert_eq!(desk.list("."), ["big.npy", "homes.csv", "pipe", "shares"]);
}
