//! How a job ran, as JSON and in words.

use serde_json::{Value, json};

use super::names::count;
use super::show::significant;
use crate::engine::{Privacy, Report};
use crate::schedule::Outcome;

/// The `run` object.
pub fn json(report: &Report) -> Value {
    json!({
        "device": report.device,
        "arithmetic": report.arithmetic.to_string(),
        "scheme": report.scheme.to_string(),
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
        "error_estimate": report.error_estimate,
        "delay_seconds": report.delay_seconds,
        "wall_seconds": report.wall_seconds,
    })
}

/// One line on privacy and stragglers, and one on the arithmetic and the device.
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
    let subtasks = report.subtasks_run + report.subtasks_skipped + report.subtasks_lost;
    let accuracy = match report.moduli.len() {
        0 => format!("estimated error {:.1e}", report.error_estimate),
        primes => count(primes, "prime"),
    };
    format!(
        "Privacy: {privacy}{against}. Stragglers: {} of {subtasks} subtasks skipped, {} dead.\n\
         Ran in {} s on {device}, in {arithmetic} arithmetic ({accuracy}).",
        report.subtasks_skipped,
        dead.len(),
        significant(report.wall_seconds, 2),
    )
}
