//! One test suite for every device and SIMD level of this machine. Each test runs the same kernels
//! on each of them and on the naive device, and compares the results. This file has the helpers.

mod encoding;
mod kernels;

use ndarray::Array2;
use rand::prelude::*;
use wgpu::Backends;

use super::cpu::{Cpu, SimdLevel};
use super::gpu::Gpu;
use super::naive::Naive;
use super::trial::ArrayBlock;
use super::*;
use crate::error::Result;
use crate::field::{Prime, Seed};

/// The environment variable that marks the run of this suite on SwiftShader, a software adapter.
/// That run tests no other device.
const ON_SWIFTSHADER: &str = "APCC_TEST_ON_SWIFTSHADER";

fn is_on_swiftshader() -> bool {
    std::env::var_os(ON_SWIFTSHADER).is_some()
}

/// Opens the adapters to test. On Linux both software backends must be there: a missing adapter
/// fails the test, and is never skipped.
pub(super) fn adapters() -> Vec<Gpu> {
    let backends = match cfg!(target_os = "linux") && !is_on_swiftshader() {
        true => vec![Backends::VULKAN, Backends::GL],
        false => vec![Backends::PRIMARY],
    };
    let open = |backends| Gpu::open(backends).unwrap();
    let adapters: Vec<_> = backends.into_iter().map(open).collect();
    assert!(!is_on_swiftshader() || adapters[0].name().contains("SwiftShader"));
    adapters
}

/// The Vulkan loader takes its drivers from the environment, so this needs a process of its own.
#[test]
#[cfg(target_os = "linux")]
fn swiftshader_conforms() {
    let run = std::process::Command::new(std::env::current_exe().unwrap())
        .args([
            "device::conformance",
            "--skip",
            "swiftshader",
            "--skip",
            "over_threads",
        ])
        .env(ON_SWIFTSHADER, "1")
        // From Debian's chromium-common.
        .env(
            "VK_ICD_FILENAMES",
            "/usr/lib/chromium/vk_swiftshader_icd.json",
        )
        .output()
        .unwrap();
    let printed = String::from_utf8_lossy(&run.stdout);
    assert!(
        run.status.success() && printed.contains("encoding_conforms ... ok"),
        "{printed}"
    );
}

pub(super) fn field(prime: i32) -> Ring {
    Ring::Field(Prime::try_from(prime).unwrap())
}

/// Returns the devices that can compute in this ring. Each adapter comes twice: as it is, and with
/// bindings so small that all work is done in parts.
fn devices_for(ring: Ring) -> Vec<Box<dyn Kernels>> {
    let mut devices: Vec<Box<dyn Kernels>> = Vec::new();
    for level in SimdLevel::available()
        .into_iter()
        .filter(|_| !is_on_swiftshader())
    {
        devices.push(Box::new(Cpu(level)));
    }
    let in_parts = adapters()
        .into_iter()
        .map(|gpu| gpu.with_binding(20_000 * ring.entry_bytes()));
    for gpu in in_parts.chain(adapters()).filter(|gpu| gpu.supports(ring)) {
        devices.push(Box::new(gpu));
    }
    devices
}

/// Returns random elements of the ring: any residues, or floats between −1 and 1.
pub(super) fn random(ring: Ring, shape: (usize, usize), seed: u64) -> Array2<f64> {
    let mut rng = StdRng::seed_from_u64(seed);
    Array2::from_shape_simple_fn(shape, || match ring.prime() {
        Some(prime) => rng.random_range(-prime.half()..=prime.half()).into(),
        None => rng.random_range(-1.0f32..1.0).into(),
    })
}

pub(super) fn tensor(ring: Ring, array: &Array2<f64>) -> Tensor {
    Host::from_array(ring, array.view()).into()
}

/// Returns the seed with this key, so that a mask is the same in every run.
pub(super) fn seed(key: [u8; 32]) -> Seed {
    use serde::de::{Deserialize, IntoDeserializer, value};
    Seed::deserialize(IntoDeserializer::<value::Error>::into_deserializer(vec![
        key.to_vec(),
    ]))
    .unwrap()
}

/// Returns the shares of these blocks in each ring, under weights and seeds that depend on the
/// sizes alone.
pub(super) fn shares(
    device: &dyn Kernels,
    blocks: &[ArrayBlock],
    (format, rings): (Format, &[Ring]),
    SetSize { shares, masks }: SetSize,
) -> Result<Vec<Vec<Tensor>>> {
    let units: Vec<_> = blocks.iter().map(|block| block as &dyn Units).collect();
    let ranges: Vec<_> = (0..blocks[0].shape().1)
        .map(|at| (1 + at % 3) as f64)
        .collect();
    let draw = |(index, &ring): (usize, &Ring)| {
        let seeds: Vec<_> = (0..masks)
            .map(|mask| seed([(20 * index + mask) as u8; 32]))
            .collect();
        (ring, random(ring, (shares, blocks.len() + masks), 9), seeds)
    };
    let drawn: Vec<_> = rings.iter().enumerate().map(draw).collect();
    let encodings: Vec<_> = (drawn.iter())
        .map(|(ring, weights, seeds)| Encoding {
            ring: *ring,
            weights: weights.view(),
            seeds,
            ranges: &ranges,
        })
        .collect();
    device.encode(&device.stage(&units, format)?, &encodings)
}

/// The numbers of shares and of random masks with which some blocks are encoded.
#[derive(Clone, Copy)]
pub(super) struct SetSize {
    pub shares: usize,
    pub masks: usize,
}

/// Asserts that `kernel` gives the naive device's results on every device. Residues must be equal.
/// Floats may differ by `max_roundings` roundings of the largest entry, or of 1 if that is larger.
fn conforms(
    ring: Ring,
    max_roundings: f64,
    inputs: &[Tensor],
    kernel: impl Fn(&dyn Kernels, &[Tensor]) -> Result<Vec<Tensor>>,
) {
    conforms_on(devices_for(ring), ring, max_roundings, inputs, kernel);
}

/// Asserts what [`conforms`] does, on the given devices only.
pub(super) fn conforms_on(
    devices: Vec<Box<dyn Kernels>>,
    ring: Ring,
    max_roundings: f64,
    inputs: &[Tensor],
    kernel: impl Fn(&dyn Kernels, &[Tensor]) -> Result<Vec<Tensor>>,
) {
    let expected = kernel(&Naive, inputs).unwrap();
    for device in devices {
        let uploaded: Vec<_> = inputs
            .iter()
            .map(|matrix| device.upload(matrix.clone()).unwrap())
            .collect();
        let found = device
            .download(kernel(&*device, &uploaded).unwrap())
            .unwrap();
        assert_eq!(found.len(), expected.len());
        for (found, expected) in found.iter().zip(&expected) {
            let [found, expected] =
                [found, expected].map(|matrix| matrix.host().unwrap().to_array());
            assert_eq!(found.dim(), expected.dim());
            let allowed =
                max_roundings * ring.roundoff() * expected.fold(1.0, |a, b| b.abs().max(a));
            let name = device.name();
            let shape = found.dim();
            for ((at, found), expected) in found.indexed_iter().zip(&expected) {
                let close = (found - expected).abs() <= allowed;
                assert!(
                    close,
                    "{name}, {ring:?}, {shape:?} at {at:?}: {found} for {expected}"
                );
            }
        }
    }
}
