//! `apcc launch` on one machine.

use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use super::job::{
    APCC, HOMES, Job, ONE_MACHINE, SHARED_MEMORY, fit, is_open_mpi, launch, simulate,
};

/// On a master and four workers.
fn on_five(options: &str, command: &Command) -> Command {
    let own = match is_open_mpi() {
        true => format!("{ONE_MACHINE} {SHARED_MEMORY}"),
        false => "-hosts 127.0.0.1 -iface lo -genv UCX_TLS sm,self".into(),
    };
    launch(&format!("{own} -n 5 {options}"), command)
}

#[test]
fn the_master_reads_our_input_and_prints_our_output() {
    // Such tags would spoil the JSON, if the launcher's output were passed on.
    let tags = if is_open_mpi() {
        "--tag-output"
    } else {
        "-prepend-rank"
    };
    let mut command = on_five(tags, &fit("-", ""));
    let ended = Job::in_turn(command.stdin(File::open(HOMES).unwrap())).end();
    ended.assert_gives(&simulate(HOMES, "--workers 4"));
    assert!(
        ended.err.starts_with("note: dropped 3 rows"),
        "{}",
        ended.err
    );
}

#[test]
fn with_keys_only_their_holders_take_part() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name: &str| folder.path().join(name);
    for name in ["master", "w0", "w1", "w2", "w3", "stranger"] {
        let made = Command::new(APCC)
            .args(["study", "key"])
            .arg(file(name))
            .output();
        assert!(made.unwrap().status.success());
    }
    let options = format!("--keys {}", folder.path().display());
    let everyone = "--scheme uncoded --colluders 0 --tolerate 0";
    let run = || Job::in_turn(&mut on_five(&options, &fit(HOMES, everyone))).end();
    let report = run().assert_gives(&simulate(HOMES, "--workers 4"));
    assert_eq!(report["encrypted"], true);

    fs::rename(file("stranger.key"), file("w2.key")).unwrap();
    run().assert_fails("rank 3: the other end gave up the link: the handshake failed");
    fs::copy(file("w1.pub"), file("w3.pub")).unwrap();
    run().assert_fails("w3.pub are the same key");
}

#[test]
fn killing_the_command_ends_every_rank() {
    let mut job = Job::in_turn(&mut on_five(
        "",
        &fit(HOMES, "--inject-delays 1000 --timeout 1000"),
    ));
    job.wait_for_work();
    job.signal(libc::SIGKILL);
    assert_eq!(job.end().code, None);
}

#[test]
fn mistakes_are_refused_before_any_rank_starts() {
    for (words, code, cause) in [
        ("-n 3 fit a.csv", 1, "put `--` between"),
        ("-n 3 --", 1, "one of the commands fit"),
        ("-- predict a.json a.csv", 1, "one of the commands fit"),
        (
            "-- fit a.csv --transport simulated",
            1,
            "leave out --transport",
        ),
        ("-- fit a.csv --keys k", 1, "put --keys before"),
        ("-- fit a.csv --frobnicate", 2, "--frobnicate"),
        ("-n 3 --via -- fit a.csv", 1, "--via needs a value"),
        ("-n 3 --via=/absent -- fit a.csv", 1, "can't run /absent"),
        ("--via /bin/true -- fit a.csv", 1, "ended before the master"),
    ] {
        let output = Command::new(APCC)
            .arg("launch")
            .args(words.split(' '))
            .output()
            .unwrap();
        let said = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(code), "{words}: {said}");
        assert!(said.contains(cause), "{words}: {said}");
    }
}

/// Launchers that misbehave, as scripts. Each has the master's token.
#[test]
fn only_the_masters_whole_output_counts() {
    let folder = tempfile::tempdir().unwrap();
    for (index, (script, cause)) in [
        (
            r#"echo "@apcc-master $token end 0 5 .""#,
            "delivered 0 of the 5 bytes",
        ),
        (
            "echo '@apcc-master 1f end 0 0 .'",
            "ended before the master",
        ),
        (
            "trap '' TERM; setsid sleep 600 & sleep 600",
            "did not start the master within 5.1 s",
        ),
    ]
    .into_iter()
    .enumerate()
    {
        let path = folder.path().join(index.to_string());
        let head = "#!/bin/sh\n[ $1 != --version ] || exit\nread token words";
        fs::write(&path, format!("{head}\n{script}\n")).unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(0o755)).unwrap();
        let mut command = launch(
            &format!("--via {}", path.display()),
            &fit(HOMES, "--timeout 0.1"),
        );
        Job::marked(&mut command, None).end().assert_fails(cause);
    }
}
