//! Estimates how long a job would take on the CPU and on a graphics adapter.
//!
//! A job is described by its amounts of five kinds of work, and a device by the seconds that one
//! unit of each takes. Those costs are measured once with `trial`, and kept in a file in the user's
//! cache folder.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use wgpu::Adapter;

use super::cpu::Cpu;
use super::encode::Format;
use super::gpu::{Gpu, Multiplier};
use super::kernels::{Form, Kernels};
use super::tensor::Ring;
use super::trial::{Step, Timing, Trial};
use crate::error::{Error, Result};
use crate::field::FixedPoint;

/// How long each step is timed for. This keeps the whole measurement to a few tenths of a second.
const STEP_SECONDS: f64 = 0.02;
/// How long a stored measurement is trusted. It may have been taken on a busy machine, or on
/// battery, so it is repeated now and then.
const MAX_MEASUREMENT_AGE: Duration = Duration::from_secs(14 * 24 * 3600);
/// The factor by which [`Multiplier::PackedBytes`] must be faster to be chosen, so that noise in
/// the timing does not decide.
const MIN_PACKED_SPEEDUP: f64 = 1.1;

/// The amounts of work that a whole job gives a device.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Load {
    /// The multiply-adds of encoding, which turns the input into the workers' *shares*: weighted
    /// sums of its blocks and of random ones.
    pub encoding: f64,
    /// The multiply-adds of the workers' matrix products.
    pub products: f64,
    /// The multiply-adds that use each entry only once, and so are limited by memory: those of
    /// decoding, and of the workers' other steps.
    pub streaming: f64,
    /// The bytes that move between host and adapter, not counting the input, whose upload is part
    /// of encoding.
    pub bytes: f64,
    /// The number of times that the host waits for the adapter.
    pub waits: f64,
}

/// The seconds that a device takes for one unit of each field of a [`Load`], in the order of those
/// fields.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct UnitCosts([f64; 5]);

impl UnitCosts {
    /// The costs on two cores without AVX-512. A job that is quick by these costs is taken to be
    /// quick on this machine too, with no measurement. A CPU has no transfers or waits to pay for.
    pub(super) const SLOW_CPU: Self = Self([1e-10, 1.5e-11, 2e-10, 0.0, 0.0]);

    /// Returns the estimated time of a job.
    pub(super) fn seconds(self, load: Load) -> f64 {
        let parts = [
            load.encoding,
            load.products,
            load.streaming,
            load.bytes,
            load.waits,
        ];
        parts
            .iter()
            .zip(self.0)
            .map(|(part, unit_cost)| part * unit_cost)
            .sum()
    }

    /// Times the device, and fails if it gives a wrong answer.
    fn measure(device: &dyn Kernels, format: Format) -> Result<Self> {
        // This is a block of a fit with 256 features and a target.
        let trial = Trial::new(device, format, (512, 257))?;
        let time = |step: Result<Step>| step?.time(STEP_SECONDS);
        let steps = [
            time(trial.encode())?,
            time(trial.products(Form::Lower))?,
            time(trial.decode())?,
        ];
        if steps.iter().any(|step| !step.is_correct) {
            let name = device.name();
            return Err(Error::Device(format!(
                "the {name} gave a wrong answer when it was tried"
            )));
        }
        let [encoding, products, streaming] = steps.map(unit_cost);
        // Downloading one share shows the cost of a wait, and downloading all that of a byte.
        let one = time(trial.download(1))?;
        let all = time(trial.download(usize::MAX))?;
        Ok(Self([
            encoding,
            products,
            streaming,
            unit_cost(all),
            one.seconds,
        ]))
    }
}

/// Returns the seconds for one multiply-add, or for one byte of a download.
fn unit_cost(step: Timing) -> f64 {
    step.seconds / step.multiply_adds
}

/// The measured costs of the CPU and of one adapter, in one arithmetic.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct MeasuredRates {
    pub cpu: UnitCosts,
    pub adapter: UnitCosts,
    /// The way to multiply residues that was faster on this adapter.
    pub multiplier: Multiplier,
}

impl MeasuredRates {
    /// Returns the cached rates, or measures and caches them if there are none.
    pub(super) fn cached_or_measured(adapter: &Adapter, ring: Ring) -> Result<Self> {
        if let Some(cached) = Self::cached(adapter, ring) {
            return Ok(cached);
        }
        let format = match ring {
            // Precisions differ in the number of their primes, which is part of the load. So one
            // precision stands for all.
            Ring::Field(_) => Format::Fixed(FixedPoint {
                bits: f64::MANTISSA_DIGITS,
            }),
            Ring::F32 => Format::F32,
            Ring::F64 => Format::F64,
        };
        let rates = Self::measure(adapter, format)?;
        let name = file_name(adapter, ring);
        // If the file can't be written, the only harm is that the next process measures again.
        let _ = cache_folder().map(|folder| rates.write(&folder.join(&name)));
        measured_in_process().insert(name, rates);
        Ok(rates)
    }

    /// Returns the rates that this process has measured, or those in the cache file.
    pub(super) fn cached(adapter: &Adapter, ring: Ring) -> Option<Self> {
        let name = file_name(adapter, ring);
        let remembered = measured_in_process().get(&name).copied();
        remembered.or_else(|| Self::read(&cache_folder()?.join(name)))
    }

    fn measure(adapter: &Adapter, format: Format) -> Result<Self> {
        let time_product = |multiplier| {
            let gpu = Gpu::open_adapter(adapter, None)?.with_multiplier(multiplier);
            Trial::new(&gpu, format, (256, 256))?
                .products(Form::Plain)?
                .time(STEP_SECONDS)
        };
        // Every adapter accepts the shader that packs bytes, and only its speed shows whether the
        // hardware has an instruction for it.
        let is_packed = matches!(format, Format::Fixed(_)) && {
            let cost_in_words = unit_cost(time_product(Multiplier::Words)?);
            let is_better = |packed: Timing| {
                packed.is_correct && MIN_PACKED_SPEEDUP * unit_cost(packed) < cost_in_words
            };
            time_product(Multiplier::PackedBytes).is_ok_and(is_better)
        };
        Ok(Self {
            cpu: UnitCosts::measure(&Cpu::default(), format)?,
            adapter: UnitCosts::measure(&Gpu::open_adapter(adapter, None)?, format)?,
            multiplier: if is_packed {
                Multiplier::PackedBytes
            } else {
                Multiplier::Words
            },
        })
    }

    /// Reads a cache file, unless it is missing, too old or damaged.
    fn read(path: &Path) -> Option<Self> {
        let age = path.metadata().ok()?.modified().ok()?.elapsed().ok()?;
        (age < MAX_MEASUREMENT_AGE).then(|| Self::parse(&std::fs::read_to_string(path).ok()?))?
    }

    /// Parses the output of [`Self::text`]. Any other text, such as a half-written file, gives
    /// `None`.
    fn parse(text: &str) -> Option<Self> {
        let mut lines = text.lines();
        let mut costs = |name| {
            let numbers = lines.next()?.strip_prefix(name)?.split_whitespace();
            // The range rejects NaN and absurd values: no unit of work takes 1,000 seconds.
            let valid = |number: &str| {
                number
                    .parse()
                    .ok()
                    .filter(|unit_cost| (0.0..1e3).contains(unit_cost))
            };
            numbers
                .map(valid)
                .collect::<Option<Vec<_>>>()?
                .try_into()
                .ok()
                .map(UnitCosts)
        };
        let cpu = costs("cpu")?;
        let adapter = costs("adapter")?;
        let multiplier = match lines.next()? {
            "Words" => Multiplier::Words,
            "PackedBytes" => Multiplier::PackedBytes,
            _ => return None,
        };
        Some(Self {
            cpu,
            adapter,
            multiplier,
        })
    }

    fn text(&self) -> String {
        let [cpu, adapter] = [self.cpu, self.adapter]
            .map(|costs| costs.0.map(|unit_cost| format!("{unit_cost:e}")).join(" "));
        format!("cpu {cpu}\nadapter {adapter}\n{:?}\n", self.multiplier)
    }

    fn write(&self, path: &Path) -> std::io::Result<()> {
        path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
        std::fs::write(path, self.text())
    }
}

/// Locks the rates that this process has measured, which are keyed by their file's name.
fn measured_in_process() -> MutexGuard<'static, BTreeMap<String, MeasuredRates>> {
    static MEASURED: Mutex<BTreeMap<String, MeasuredRates>> = Mutex::new(BTreeMap::new());
    MEASURED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Returns the name of the cache file. It is a hash of the release, the CPU's instruction set and
/// threads, the adapter and its driver, and the size of an entry. A change in any of them is
/// measured anew.
fn file_name(adapter: &Adapter, ring: Ring) -> String {
    let info = adapter.get_info();
    let mut hasher = DefaultHasher::new();
    let cpu = (Cpu::default().name(), rayon::current_num_threads());
    let driver = (info.name, info.backend, info.driver, info.driver_info);
    (env!("CARGO_PKG_VERSION"), cpu, driver, ring.entry_bytes()).hash(&mut hasher);
    format!("rates-{:016x}.txt", hasher.finish())
}

/// Returns this program's folder among the user's caches, if the environment names one.
fn cache_folder() -> Option<PathBuf> {
    let folder_in_variable = |name| {
        std::env::var_os(name)
            .filter(|value| !value.is_empty())
            .map(PathBuf::from)
    };
    let in_home = if cfg!(target_os = "macos") {
        "Library/Caches"
    } else {
        ".cache"
    };
    let caches = (folder_in_variable("XDG_CACHE_HOME")
        .or_else(|| folder_in_variable("LOCALAPPDATA")))
    .or_else(|| Some(folder_in_variable("HOME")?.join(in_home)));
    Some(caches?.join("apcc"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_read_back_whole_or_not_at_all() {
        let comparison = MeasuredRates {
            cpu: UnitCosts::SLOW_CPU,
            adapter: UnitCosts([3.5e-12, 1e-12, 2e-11, 1.25e-10, 2e-4]),
            multiplier: Multiplier::PackedBytes,
        };
        let text = comparison.text();
        assert_eq!(MeasuredRates::parse(&text), Some(comparison));
        assert!((0..text.len() - 1).all(|end| MeasuredRates::parse(&text[..end]).is_none()));
        assert_eq!(MeasuredRates::parse(&text.replace("2e-4", "NaN")), None);
    }
}
