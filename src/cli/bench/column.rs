//! What was measured on one device.

use crate::DeviceInfo;
use anyhow::Result;
use serde_json::{Value, json};

use super::works::{Measurement, Work};

/// A device, and what each work gave on it.
pub struct Column {
    pub device: DeviceInfo,
    pub results: Vec<(Work, Result<Measurement>)>,
}

impl Column {
    pub fn get(&self, work: Work) -> Option<&Result<Measurement>> {
        self.results
            .iter()
            .find(|result| result.0 == work)
            .map(|result| &result.1)
    }

    pub fn faults(&self) -> impl Iterator<Item = String> {
        self.results.iter().filter_map(|(work, result)| {
            let work = work.name();
            let device = &self.device.name;
            match result {
                Ok(found) if found.timing.is_correct => None,
                Ok(_) => Some(format!("{work} gave a wrong answer on the {device}")),
                Err(error) => Some(format!("{work} failed on the {device}: {error:#}")),
            }
        })
    }

    pub fn to_json(&self) -> impl Iterator<Item = Value> {
        self.results.iter().map(|(work, result)| {
            let found = result.as_ref().ok();
            json!({
                "device": self.device.name,
                "software": self.device.is_software,
                "work": work.name(),
                "shape": found.map(|found| [found.shape.0, found.shape.1]),
                "seconds": found.map(|found| found.timing.seconds),
                "multiply_adds_per_second": found.map(Measurement::rate),
                "correct": found.is_some_and(|found| found.timing.is_correct),
            })
        })
    }
}
