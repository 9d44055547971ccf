//! A worker's ledger, against an owner that sends other shares to get a second result.

use std::fs::{self, File};
use std::path::PathBuf;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Barrier, Once};
use std::time::Duration;

use super::super::run::RUN_BYTES;
use super::super::{Error, Result, Split, WorkOptions};
use super::Scenario;

const HONEST: &str = "p1-to-p0.share";
const OTHER_RUN: &str = "other-run.share";
const OTHER_VALUES: &str = "other-values.share";
/// A step that is not held up ends well within this time, and none should take longer.
const TIME_LIMIT: Duration = Duration::from_secs(60);

impl Scenario {
    /// Both owners have shared, and the second has made two further shares for the first worker.
    fn with_three_shares() -> Self {
        let scenario = Self::new(Split::Columns, 3, 0);
        for owner in 0..2 {
            scenario.share(&scenario.study, owner).unwrap();
        }
        // The first worker's share is seeds, and after the stamp any bytes will do for those.
        for (name, changed) in [(OTHER_RUN, RUN_BYTES - 1), (OTHER_VALUES, 300)] {
            fs::copy(scenario.path(HONEST), scenario.path(name)).unwrap();
            scenario.reseal(&scenario.path(name), |bytes| bytes[changed] ^= 1);
        }
        scenario
    }

    fn result_of(&self, share: &str) -> PathBuf {
        self.path(share).with_extension("result")
    }

    /// Has the first worker combine the first owner's share with this one.
    fn combine(&self, share: &str, progress: impl Fn(f64)) -> Result<()> {
        let shares = [self.path("p0-to-p0.share"), self.path(share)];
        let options = WorkOptions::default();
        let result = self.result_of(share);
        (self.study).work(&self.keys[0], &shares, result, &options, progress)
    }

    #[track_caller]
    fn assert_refused(&self, share: &str, cause: &str) {
        let ledger = fs::read(self.path("p0.runs")).ok();
        let refusal = self.combine(share, drop).unwrap_err().to_string();
        assert!(refusal.contains(cause), "{refusal}");
        assert!(!self.result_of(share).exists());
        assert_eq!(fs::read(self.path("p0.runs")).ok(), ledger);
    }
}

#[test]
fn a_worker_whose_ledger_is_gone_refuses() {
    let scenario = Scenario::with_three_shares();
    let ledger = scenario.path("p0.runs");
    scenario.combine(HONEST, drop).unwrap();
    scenario.assert_refused(OTHER_RUN, "already combined with another run");
    fs::remove_file(&ledger).unwrap();
    scenario.assert_refused(OTHER_RUN, "is missing");
    scenario.assert_refused(OTHER_VALUES, "make a new key");
    fs::write(&ledger, "").unwrap();
    scenario.assert_refused(OTHER_RUN, "was emptied");
    fs::copy(scenario.path("p1.runs"), &ledger).unwrap();
    scenario.assert_refused(OTHER_RUN, "another key");
}

#[test]
fn no_result_is_written_unless_its_entry_was() {
    let scenario = Scenario::with_three_shares();
    let remove_ledger = |_| drop(fs::remove_file(scenario.path("p0.runs")));
    assert!(scenario.combine(HONEST, remove_ledger).is_err());
    assert!(!scenario.result_of(HONEST).exists());
}

#[test]
fn a_torn_last_line_is_mended_and_what_it_shows_still_counts() {
    let scenario = Scenario::with_three_shares();
    let ledger = scenario.path("p0.runs");
    let heading = fs::read(&ledger).unwrap().len();
    scenario.combine(HONEST, drop).unwrap();
    let whole = fs::read(&ledger).unwrap();
    let end_of_runs = whole.iter().rposition(|&it| it == b' ').unwrap();
    for length in (heading + 1..whole.len()).rev().step_by(7) {
        for padding in [&[][..], &[0; 9]] {
            fs::write(&ledger, [&whole[..length], padding].concat()).unwrap();
            if length >= end_of_runs {
                scenario.assert_refused(OTHER_RUN, "another run");
            }
            scenario.combine(HONEST, drop).unwrap();
            assert!(fs::read(&ledger).unwrap().ends_with(&whole[heading..]));
            scenario.assert_refused(OTHER_RUN, "another run");
            scenario.assert_refused(OTHER_VALUES, "another result");
        }
    }

    // A line that is cut short but has its line end was not left by a crash.
    fs::write(&ledger, [&whole[..end_of_runs], b"\n"].concat()).unwrap();
    scenario.assert_refused(OTHER_RUN, "is damaged");
}

#[test]
fn of_two_workers_that_race_with_one_key_only_one_gets_a_result() {
    for rival in [OTHER_RUN, OTHER_VALUES] {
        let scenario = Scenario::with_three_shares();
        let barrier = Barrier::new(2);
        let race = |share| {
            // Each waits in the midst of its work, when both have found the ledger empty.
            let once = Once::new();
            let wait = || _ = barrier.wait();
            let outcome = scenario.combine(share, |_| once.call_once(wait));
            once.call_once(wait);
            assert_eq!(scenario.result_of(share).exists(), outcome.is_ok());
            outcome
        };
        let outcomes = std::thread::scope(|scope| {
            let threads = [HONEST, rival].map(|share| scope.spawn(move || race(share)));
            threads.map(|thread| thread.join().unwrap())
        });
        assert!(matches!(
            outcomes,
            [Ok(()), Err(Error::Guard(_))] | [Err(Error::Guard(_)), Ok(())]
        ));
    }
}

#[test]
fn a_worker_waits_for_another_that_is_making_its_entry() {
    let scenario = Scenario::with_three_shares();
    let ledger = scenario.path("p0.runs");
    let empty = fs::read(&ledger).unwrap();
    scenario.combine(HONEST, drop).unwrap();
    let entered = fs::read(&ledger).unwrap();
    fs::write(&ledger, empty).unwrap();

    let (sender, outcome) = channel();
    std::thread::scope(|scope| {
        let other_worker = File::open(&ledger).unwrap();
        other_worker.lock().unwrap();
        scope.spawn(|| sender.send(scenario.combine(OTHER_RUN, drop)));
        let early = outcome.recv_timeout(Duration::from_secs(1));
        assert!(matches!(early, Err(RecvTimeoutError::Timeout)));
        fs::write(&ledger, entered).unwrap();
    });
    let outcome = outcome.recv_timeout(TIME_LIMIT).unwrap();
    assert!(matches!(outcome, Err(Error::Guard(_))));
}

#[test]
fn the_analyst_takes_no_results_of_different_runs() {
    let scenario = Scenario::with_three_shares();
    scenario.combine(OTHER_RUN, drop).unwrap();
    let others = [1, 2].map(|worker| scenario.work(worker).unwrap());
    let results = [&others[0], &others[1], &scenario.result_of(OTHER_RUN)];
    let refusal = scenario
        .study
        .pool(scenario.analyst(), &results)
        .unwrap_err();
    assert!(refusal.to_string().contains("different runs"), "{refusal}");
}
