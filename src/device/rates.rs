//! How fast the CPU and an adapter are, measured once and kept in a file, and so how long a job
//! would take on each.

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

/// How long each step is timed for. All of them together take a few tenths of a second.
const STEP_SECONDS: f64 = 0.02;
/// A measurement may have been taken on a busy machine, or on battery, so it does not last.
const LIFETIME: Duration = Duration::from_secs(14 * 24 * 3600);
/// Packed bytes must be this much faster to be taken, so that noise does not decide.
const PACKED_GAIN: f64 = 1.1;

/// What a job asks of a device, in all its rounds.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Load {
    /// The multiply-adds of encoding.
    pub encoding: f64,
    /// Those of the workers' matrix products.
    pub products: f64,
    /// Those that use each entry once, and so wait for memory: decoding, and the workers' other steps.
    pub streaming: f64,
    /// The bytes that cross the bus, beside the input's.
    pub bytes: f64,
    /// The times that the host waits for an answer.
    pub waits: f64,
}

/// The seconds for one unit of each part of a [`Load`], in that order.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Costs([f64; 5]);

impl Costs {
    /// Two cores without AVX-512. What is quick by these costs is quick on any machine.
    pub(super) const SLOW_CPU: Self = Self([1e-10, 1.5e-11, 2e-10, 0.0, 0.0]);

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
            .map(|(part, cost)| part * cost)
            .sum()
    }

    fn measure(device: &dyn Kernels, format: Format) -> Result<Self> {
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
        let [encoding, products, streaming] = steps.map(cost);
        let one = time(trial.download(1))?;
        let all = time(trial.download(usize::MAX))?;
        Ok(Self([
            encoding,
            products,
            streaming,
            cost(all),
            one.seconds,
        ]))
    }
}

fn cost(step: Timing) -> f64 {
    step.seconds / step.multiply_adds
}

/// An adapter against the CPU, in one arithmetic.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Comparison {
    pub cpu: Costs,
    pub adapter: Costs,
    pub multiplier: Multiplier,
}

impl Comparison {
    /// From this process's memory, from its file, or else measured now.
    pub(super) fn of(adapter: &Adapter, ring: Ring) -> Result<Self> {
        if let Some(known) = Self::known(adapter, ring) {
            return Ok(known);
        }
        let format = match ring {
            // Precisions differ in the number of their primes, which is part of the load.
            Ring::Field(_) => Format::Fixed(FixedPoint {
                bits: f64::MANTISSA_DIGITS,
            }),
            Ring::F32 => Format::F32,
            Ring::F64 => Format::F64,
        };
        let comparison = Self::measure(adapter, format)?;
        let name = file_name(adapter, ring);
        // Without a file the next process measures again, and that is all.
        let _ = cache_folder().map(|folder| comparison.write(&folder.join(&name)));
        measured().insert(name, comparison);
        Ok(comparison)
    }

    /// From this process's memory, or from its file.
    pub(super) fn known(adapter: &Adapter, ring: Ring) -> Option<Self> {
        let name = file_name(adapter, ring);
        let remembered = measured().get(&name).copied();
        remembered.or_else(|| Self::read(&cache_folder()?.join(name)))
    }

    fn measure(adapter: &Adapter, format: Format) -> Result<Self> {
        let tiles = |multiplier| {
            let gpu = Gpu::on(adapter, None)?.with_multiplier(multiplier);
            Trial::new(&gpu, format, (256, 256))?
                .products(Form::Plain)?
                .time(STEP_SECONDS)
        };
        // Every adapter takes the packed shader, and only its speed shows whether it has the instruction.
        let is_packed = matches!(format, Format::Fixed(_)) && {
            let words = cost(tiles(Multiplier::Words)?);
            let is_better =
                |packed: Timing| packed.is_correct && PACKED_GAIN * cost(packed) < words;
            tiles(Multiplier::PackedBytes).is_ok_and(is_better)
        };
        Ok(Self {
            cpu: Costs::measure(&Cpu::default(), format)?,
            adapter: Costs::measure(&Gpu::on(adapter, None)?, format)?,
            multiplier: if is_packed {
                Multiplier::PackedBytes
            } else {
                Multiplier::Words
            },
        })
    }

    fn read(path: &Path) -> Option<Self> {
        let age = path.metadata().ok()?.modified().ok()?.elapsed().ok()?;
        (age < LIFETIME).then(|| Self::parse(&std::fs::read_to_string(path).ok()?))?
    }

    /// `None` for any other text than [`Self::text`] gives, such as half of it.
    fn parse(text: &str) -> Option<Self> {
        let mut lines = text.lines();
        let mut costs = |name| {
            let numbers = lines.next()?.strip_prefix(name)?.split_whitespace();
            let valid = |number: &str| number.parse().ok().filter(|cost| (0.0..1e3).contains(cost));
            numbers
                .map(valid)
                .collect::<Option<Vec<_>>>()?
                .try_into()
                .ok()
                .map(Costs)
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
        let [cpu, adapter] =
            [self.cpu, self.adapter].map(|costs| costs.0.map(|cost| format!("{cost:e}")).join(" "));
        format!("cpu {cpu}\nadapter {adapter}\n{:?}\n", self.multiplier)
    }

    fn write(&self, path: &Path) -> std::io::Result<()> {
        path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
        std::fs::write(path, self.text())
    }
}

/// What this process has measured, by the name of its file.
fn measured() -> MutexGuard<'static, BTreeMap<String, Comparison>> {
    static MEASURED: Mutex<BTreeMap<String, Comparison>> = Mutex::new(BTreeMap::new());
    MEASURED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// It changes with all that a measurement depends on.
fn file_name(adapter: &Adapter, ring: Ring) -> String {
    let info = adapter.get_info();
    let mut hasher = DefaultHasher::new();
    let cpu = (Cpu::default().name(), rayon::current_num_threads());
    let driver = (info.name, info.backend, info.driver, info.driver_info);
    (env!("CARGO_PKG_VERSION"), cpu, driver, ring.width()).hash(&mut hasher);
    format!("rates-{:016x}.txt", hasher.finish())
}

fn cache_folder() -> Option<PathBuf> {
    let named = |name| {
        std::env::var_os(name)
            .filter(|value| !value.is_empty())
            .map(PathBuf::from)
    };
    let in_home = if cfg!(target_os = "macos") {
        "Library/Caches"
    } else {
        ".cache"
    };
    let caches = (named("XDG_CACHE_HOME").or_else(|| named("LOCALAPPDATA")))
        .or_else(|| Some(named("HOME")?.join(in_home)));
    Some(caches?.join("apcc"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_read_back_whole_or_not_at_all() {
        let comparison = Comparison {
            cpu: Costs::SLOW_CPU,
            adapter: Costs([3.5e-12, 1e-12, 2e-11, 1.25e-10, 2e-4]),
            multiplier: Multiplier::PackedBytes,
        };
        let text = comparison.text();
        assert_eq!(Comparison::parse(&text), Some(comparison));
        assert!((0..text.len() - 1).all(|end| Comparison::parse(&text[..end]).is_none()));
        assert_eq!(Comparison::parse(&text.replace("2e-4", "NaN")), None);
    }
}
