//! All that an engine is built with, and the checks that need neither data nor workers.

use std::sync::Arc;
use std::time::Duration;

use super::audit::Audit;
use crate::device::DeviceSettings;
use crate::error::{Error, Result};
use crate::layout;
use crate::pool::{PoolSettings, Transport};

/// An engine's settings. The methods of [`EngineBuilder`](super::EngineBuilder) that have the same
/// names explain the fields.
#[derive(Clone)]
pub(super) struct Settings {
    pub layout: layout::Settings,
    pub pool: PoolSettings,
    pub transport: Transport,
    pub tolerance: Option<f64>,
    pub mask_scale: f64,
    pub dead: Vec<usize>,
    /// The workers that are to return wrong results. Only the pool is told of them, so that the
    /// checks must find them on their own.
    pub corrupt: Vec<usize>,
    pub seed: Option<u64>,
    pub progress: Option<Arc<dyn Fn(f64) + Send + Sync>>,
    pub interrupt: Option<Arc<dyn Fn() -> bool + Send + Sync>>,
    pub audit: Option<Arc<Audit>>,
    /// A device that tests put in the place of the one that a job would open.
    #[cfg(test)]
    pub device: Option<Arc<dyn crate::device::Kernels>>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            layout: layout::Settings::default(),
            pool: PoolSettings {
                workers: None,
                device: DeviceSettings::default(),
                timeout: Duration::from_secs(60),
                injected_delays: None,
                encrypts: true,
            },
            transport: Transport::Simulated,
            tolerance: None,
            mask_scale: 1.0,
            dead: Vec::new(),
            corrupt: Vec::new(),
            seed: None,
            progress: None,
            interrupt: None,
            audit: None,
            #[cfg(test)]
            device: None,
        }
    }
}

impl Settings {
    /// Returns whether an approximate answer is wanted however rough it is. That is so if the user
    /// has fixed the number of results to wait for, and has given no tolerance.
    pub(super) fn accepts_any_error(&self) -> bool {
        self.layout.wait.is_some() && self.tolerance.is_none()
    }

    /// Refuses settings that are out of range, or that don't go with the transport.
    pub(super) fn check(&self) -> Result<()> {
        self.pool.device.validate()?;
        // A tolerance lies between the rounding of an `f64` and an error that leaves no digit. The
        // other ranges are far wider than any sensible choice, and only refuse absurd values.
        let ranges = [
            ("tolerance", self.tolerance, 1e-16, 0.5),
            ("mask_scale", Some(self.mask_scale), 1e-3, 1e12),
            ("inject_delays", self.pool.injected_delays, 0.0, 1e6),
            ("timeout", Some(self.pool.timeout.as_secs_f64()), 1e-3, 1e9),
        ];
        for (name, value, min, max) in ranges {
            if let Some(value) = value.filter(|value| !(min..=max).contains(value)) {
                let remedy = format!("use {min:e} to {max:e}");
                return Err(Error::setting(name, value, remedy));
            }
        }
        match (self.transport, self.dead.first(), self.pool.injected_delays) {
            (Transport::Simulated, _, Some(scale)) => Err(Error::setting(
                "inject_delays",
                scale,
                "simulated workers never sleep; use the mpi transport",
            )),
            (Transport::Mpi, Some(worker), _) => Err(Error::setting(
                "dead",
                worker,
                "only simulated workers can be declared dead",
            )),
            _ => self.layout.check(),
        }
    }
}
