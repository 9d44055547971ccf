//! Shows the engine's report of how a job ran, as JSON and in words.
//!
//! *Colluders* are the workers that may pool what they see, and a *subtask* is one piece of work for
//! one worker. A *study* runs a job across organisations, with files between them.

use serde_json::{Value, json};

use super::show::significant;
use crate::engine::{Checked, Privacy, Report};
use crate::io::names::count;
use crate::pool::Transport;
use crate::schedule::Outcome;

/// Returns the `run` object of the command's JSON.
pub fn json(report: &Report) -> Value {
    json!({
        "device": report.device,
        "arithmetic": report.arithmetic.to_string(),
        "scheme": report.scheme.to_string(),
        "transport": report.transport.to_string(),
        "encrypted": report.encrypted,
        "workers": report.workers,
        "colluders": report.colluders,
        "privacy": report.privacy.to_string(),
        "leakage_bits": report.leakage_bits,
        "moduli": report.moduli,
        "partition": report.partition,
        "thresholds": report.thresholds,
        "rounds": report.rounds,
        "subtasks_run": report.subtasks_run,
        "subtasks_skipped": report.subtasks_skipped,
        "subtasks_lost": report.subtasks_lost,
        "bytes_sent": report.bytes_sent,
        "checked": report.checked.to_string(),
        "faulty_workers": report.faulty_workers,
        "error_estimate": report.error_estimate,
        "rounding_estimate": report.rounding_estimate,
        "delay_seconds": report.delay_seconds,
        "wall_seconds": report.wall_seconds,
    })
}

/// Returns three lines: on privacy, on slow workers and the check of the result, and on the
/// arithmetic and the device.
pub fn describe(report: &Report) -> String {
    let Report {
        privacy,
        workers,
        colluders,
        arithmetic,
        device,
        ..
    } = report;
    let against = match (privacy, report.leakage_bits) {
        (Privacy::Perfect, _) => format!(" against any {colluders} of {workers} workers"),
        (_, Some(bits)) => format!(
            ", so any {colluders} of {workers} workers may learn up to {} bits a value",
            significant(bits, 3)
        ),
        _ => format!(", with {}", count(*workers, "worker")),
    };
    let lost = report
        .timeline
        .iter()
        .filter(|it| it.outcome == Outcome::Lost);
    let mut dead: Vec<_> = lost.map(|subtask| subtask.worker).collect();
    dead.sort_unstable();
    dead.dedup();
    dead.retain(|worker| !report.faulty_workers.contains(worker));
    // A study has no timeline. Each of its workers has one subtask, which is lost if no result came.
    let dead = match report.transport {
        Transport::Files => report.subtasks_lost,
        _ => dead.len(),
    };
    let subtasks = report.subtasks_run + report.subtasks_skipped + report.subtasks_lost;
    // Exact arithmetic works modulo some primes. A job in floats has none.
    let accuracy = match report.moduli.len() {
        0 => format!("estimated error {:.1e}", report.error_estimate),
        primes => count(primes, "prime"),
    };
    let caveat = match (report.transport, report.encrypted) {
        (Transport::Simulated, _) => ", but they are simulated, in the process that has the data",
        (_, Some(false)) => ", on links that are not encrypted",
        _ => "",
    };
    let checked = match report.checked {
        Checked::Data => "against the data",
        Checked::Spares => "against other results",
        Checked::Sample => "on a sample",
        Checked::None => "against nothing",
    };
    let faulty = match report.faulty_workers.len() {
        0 => String::new(),
        faulty => format!(", {faulty} wrong"),
    };
    format!(
        "Privacy: {privacy}{against}{caveat}.\n\
         Stragglers: {} of {subtasks} subtasks skipped, {} dead{faulty}. Checked {checked}.\n\
         Ran in {} s on {device}, in {arithmetic} arithmetic ({accuracy}).",
        report.subtasks_skipped,
        dead,
        significant(report.wall_seconds, 2),
    )
}

impl Report {
    /// The report as the object `run` of the command's JSON. It needs the feature `io`.
    pub fn json(&self) -> Value {
        json(self)
    }
}
