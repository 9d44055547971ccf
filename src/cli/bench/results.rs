//! The measurements of one device, which make one column of the table that `apcc bench` prints.

use anyhow::Result;
use serde_json::{Value, json};

use super::workloads::{Measurement, Workload};
use crate::DeviceInfo;

/// A device, and the outcome of each workload that was run on it.
pub struct DeviceResults {
    pub device: DeviceInfo,
    pub outcomes: Vec<(Workload, Result<Measurement>)>,
}

impl DeviceResults {
    /// Returns the workload's outcome, or `None` if it was not run on this device.
    pub fn outcome(&self, workload: Workload) -> Option<&Result<Measurement>> {
        let entry = self.outcomes.iter().find(|entry| entry.0 == workload);
        entry.map(|(_, outcome)| outcome)
    }

    /// Returns the workload's multiply-adds per second, if it ran and gave the right answer.
    pub fn correct_rate(&self, workload: Workload) -> Option<f64> {
        let measurement = self.outcome(workload)?.as_ref().ok()?;
        measurement.timing.is_correct.then(|| measurement.rate())
    }

    /// Returns a message for each workload that failed or gave a wrong answer.
    pub fn failures(&self) -> impl Iterator<Item = String> {
        self.outcomes.iter().filter_map(|(workload, outcome)| {
            let name = workload.name();
            let device = &self.device.name;
            match outcome {
                Ok(measurement) if measurement.timing.is_correct => None,
                Ok(_) => Some(format!("{name} gave a wrong answer on the {device}")),
                Err(error) => Some(format!("{name} failed on the {device}: {error:#}")),
            }
        })
    }

    /// Returns a JSON object for each workload. Its figures are `null` if the workload failed.
    pub fn json_entries(&self) -> impl Iterator<Item = Value> {
        self.outcomes.iter().map(|(workload, outcome)| {
            let measurement = outcome.as_ref().ok();
            json!({
                "device": self.device.name,
                "software": self.device.is_software,
                "work": workload.name(),
                "shape": measurement.map(|it| [it.shape.0, it.shape.1]),
                "seconds": measurement.map(|it| it.timing.seconds),
                "multiply_adds_per_second": measurement.map(Measurement::rate),
                "correct": measurement.is_some_and(|it| it.timing.is_correct),
            })
        })
    }
}
