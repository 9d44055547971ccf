//! Jobs on several hosts that lose cables, hosts and ranks.
//!
//! Each case mostly waits, so all run side by side, on hosts of their own.

use std::process::Command;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use serde_json::Value;

use super::hosts::{self, Hosts};
use super::job::{Ended, HOMES, Job, fit, random_table, simulate};

/// A master, and four workers of which one may be lost.
const HOSTS: usize = 5;
const TIMEOUT: Duration = Duration::from_secs(15);
/// From a fault until the job has ended and no process is left on any host.
const BOUND: Duration = TIMEOUT.saturating_add(Duration::from_secs(10));
/// Sleeps that keep every worker busy for about five seconds, in nine batches.
const SLOW: &str = "--inject-delays 1 --shift 5 --rate 1000";

/// Starting is what takes the processor, so jobs take turns at that.
static STARTING: Mutex<()> = Mutex::new(());

type Case = (&'static str, fn(&Hosts));

const CASES: &[Case] = &[
    ("an outage of 20 s", an_outage_is_outlasted),
    ("a slow link", a_slow_link_is_no_silence),
    ("a cut cable", |hosts| {
        after(|| hosts.launch("", &slow_fit()), |_| hosts.cut(3)).assert_gives(&expected());
    }),
    ("a killed host", |hosts| {
        after(|| hosts.launch("", &slow_fit()), |_| hosts.kill(2)).assert_gives(&expected());
    }),
    ("a killed rank", |hosts| {
        let kill = |job: &mut Job| job.signal_midway(libc::SIGKILL, &[1]);
        after(|| hosts.launch("", &slow_fit()), kill).assert_gives(&expected());
    }),
    ("a frozen rank", |hosts| {
        let freeze = |job: &mut Job| job.signal_midway(libc::SIGSTOP, &[4]);
        after(|| hosts.launch("", &slow_fit()), freeze).assert_gives(&expected());
    }),
    ("two lost hosts", |hosts| {
        let lose = |_: &mut Job| {
            hosts.cut(1);
            hosts.kill(4);
        };
        after(|| hosts.launch("", &slow_fit()), lose).assert_fails("ranks [1, 4] stayed silent");
    }),
    (
        "a rank lost at the start",
        a_rank_lost_at_the_start_is_named,
    ),
    ("a killed master", |hosts| {
        let kill = |job: &mut Job| job.signal_midway(libc::SIGKILL, &[0]);
        let ended = after(|| hosts.launch_from_afar(&slow_fit_on_three()), kill);
        ended.assert_fails("the master was killed");
        assert_eq!(ended.code, Some(128 + libc::SIGKILL));
    }),
    ("a frozen master", |hosts| {
        let freeze = |job: &mut Job| job.signal_midway(libc::SIGSTOP, &[0]);
        after(|| hosts.launch("", &slow_fit()), freeze).assert_fails("the master has been silent");
    }),
    ("a master that is cut off", |hosts| {
        after(
            || hosts.launch_from_afar(&slow_fit_on_three()),
            |_| hosts.cut(1),
        )
        .assert_fails("the master has been silent");
    }),
    ("a failing master", |hosts| {
        let _turn = STARTING.lock();
        let began = Instant::now();
        let job = hosts.launch_from_afar(&fit("absent.csv", &timeout()));
        let ended = end_in_time(job, began);
        ended.assert_fails("can't read absent.csv");
        assert_eq!(ended.code, Some(1));
    }),
    ("Ctrl-C", |hosts| {
        let interrupt = |job: &mut Job| {
            job.signal_midway(libc::SIGSTOP, &[2]);
            job.signal(libc::SIGINT);
        };
        let ended = after(|| hosts.launch("", &slow_fit()), interrupt);
        assert_eq!((ended.code, &*ended.out), (Some(130), ""));
    }),
];

#[test]
fn every_fault_gives_the_right_bits_or_its_cause_in_time() {
    if !hosts::are_allowed() {
        return;
    }
    let start = |&(name, case): &Case| {
        let thread = std::thread::Builder::new().name(name.into());
        (
            name,
            thread.spawn(move || case(&Hosts::new(HOSTS))).unwrap(),
        )
    };
    let threads = Vec::from_iter(CASES.iter().map(start));
    let failed = threads
        .into_iter()
        .filter_map(|(name, thread)| thread.join().err().map(|_| name));
    assert_eq!(Vec::from_iter(failed), [""; 0]);
}

fn timeout() -> String {
    format!("--timeout {}", TIMEOUT.as_secs())
}

fn slow_fit() -> Command {
    fit(HOMES, &format!("{SLOW} {}", timeout()))
}

/// For jobs that leave host 0 to the launcher.
fn slow_fit_on_three() -> Command {
    fit(HOMES, &format!("{SLOW} {} --tolerate 0", timeout()))
}

fn expected() -> Value {
    simulate(HOMES, "--workers 4")
}

fn at_work(start: impl FnOnce() -> Job) -> Job {
    let _turn = STARTING.lock().unwrap_or_else(PoisonError::into_inner);
    let mut job = start();
    job.wait_for_work();
    job
}

/// How a job ends that suffers a fault while it works.
fn after(start: impl FnOnce() -> Job, fault: impl FnOnce(&mut Job)) -> Ended {
    let mut job = at_work(start);
    fault(&mut job);
    end_in_time(job, Instant::now())
}

fn end_in_time(job: Job, since: Instant) -> Ended {
    let ended = job.end();
    let took = since.elapsed();
    assert!(took < BOUND, "it took {took:?}:\n{}", ended.err);
    ended
}

fn a_rank_lost_at_the_start_is_named(hosts: &Hosts) {
    let [wrapper, sign] = ["wrapper", "wrapper.lost"].map(|name| hosts.folder.join(name));
    let script = "[ $(hostname) != host3 ] || { : >$0.lost; kill -9 $$; }\nexec \"$@\"\n";
    std::fs::write(&wrapper, script).unwrap();
    let turn = STARTING.lock();
    let mut job = hosts.launch(&format!("sh {}", wrapper.display()), &slow_fit());
    job.wait_for(|_| sign.exists().then_some(()));
    drop(turn);
    end_in_time(job, Instant::now()).assert_fails("ranks [3] were lost at the start");
}

/// Of the master's own link, under the default time-out.
fn an_outage_is_outlasted(hosts: &Hosts) {
    let job = at_work(|| hosts.launch("", &fit(HOMES, SLOW)));
    hosts.cut(0);
    std::thread::sleep(Duration::from_secs(20));
    hosts.mend(0);
    job.end().assert_gives(&expected());
}

/// The shares take several times the time-out to cross the master's link.
fn a_slow_link_is_no_silence(hosts: &Hosts) {
    let data = random_table(5000, 10);
    hosts.run(
        0,
        "tc qdisc add dev e0 root tbf rate 1mbit burst 16kb latency 50ms",
    );
    let job = at_work(|| hosts.launch("", &fit(&data, "--timeout 6")));
    let run = job.end().assert_gives(&simulate(&data, "--workers 4"));
    assert!(run["wall_seconds"].as_f64().unwrap() > 12.0, "{run}");
}
