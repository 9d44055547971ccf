//! One suite for every device and SIMD level of this machine, against the naive device.

use ndarray::Array2;
use rand::prelude::*;
use wgpu::Backends;

use super::cpu::{Cpu, Level};
use super::gpu::{Gpu, Multiplier};
use super::naive::Naive;
use super::trial::Block;
use super::*;
use crate::error::Result;
use crate::field::{FixedPoint, Prime, Seed};

/// Set for the run of this suite on SwiftShader, which then tests nothing else.
const ON_SWIFTSHADER: &str = "APCC_TEST_ON_SWIFTSHADER";

fn is_on_swiftshader() -> bool {
    std::env::var_os(ON_SWIFTSHADER).is_some()
}

/// On Linux both software backends must be there: a missing adapter fails, and is never skipped.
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

/// The adapters come twice: as they are, and with bindings so small that all is done in parts.
fn devices_for(ring: Ring) -> Vec<Box<dyn Kernels>> {
    let mut devices: Vec<Box<dyn Kernels>> = Vec::new();
    for level in Level::available()
        .into_iter()
        .filter(|_| !is_on_swiftshader())
    {
        devices.push(Box::new(Cpu(level)));
    }
    let in_parts = adapters()
        .into_iter()
        .map(|gpu| gpu.with_binding(20_000 * ring.width()));
    for gpu in in_parts.chain(adapters()).filter(|gpu| gpu.supports(ring)) {
        devices.push(Box::new(gpu));
    }
    devices
}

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

/// A key that is the same in every run.
pub(super) fn seed(key: [u8; 32]) -> Seed {
    use serde::de::{Deserialize, IntoDeserializer, value};
    Seed::deserialize(IntoDeserializer::<value::Error>::into_deserializer(vec![
        key.to_vec(),
    ]))
    .unwrap()
}

/// The shares of these blocks in each ring, under weights and seeds that depend on the sizes alone.
pub(super) fn shares(
    device: &dyn Kernels,
    blocks: &[Block],
    (format, rings): (Format, &[Ring]),
    Set { shares, masks }: Set,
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

#[derive(Clone, Copy)]
pub(super) struct Set {
    pub shares: usize,
    pub masks: usize,
}

/// Residues must be equal. Floats may differ by `slack` roundings of the largest entry, or of 1.
fn conforms(
    ring: Ring,
    slack: f64,
    inputs: &[Tensor],
    kernel: impl Fn(&dyn Kernels, &[Tensor]) -> Result<Vec<Tensor>>,
) {
    conforms_on(devices_for(ring), ring, slack, inputs, kernel);
}

pub(super) fn conforms_on(
    devices: Vec<Box<dyn Kernels>>,
    ring: Ring,
    slack: f64,
    inputs: &[Tensor],
    kernel: impl Fn(&dyn Kernels, &[Tensor]) -> Result<Vec<Tensor>>,
) {
    let expected = kernel(&Naive, inputs).unwrap();
    for device in devices {
        let resident: Vec<_> = inputs
            .iter()
            .map(|m| device.upload(m.clone()).unwrap())
            .collect();
        let found = device
            .download(kernel(&*device, &resident).unwrap())
            .unwrap();
        assert_eq!(found.len(), expected.len());
        for (found, expected) in found.iter().zip(&expected) {
            let [found, expected] = [found, expected].map(|m| m.host().unwrap().to_array());
            assert_eq!(found.dim(), expected.dim());
            let allowed = slack * ring.roundoff() * expected.fold(1.0, |a, b| b.abs().max(a));
            let (name, shape) = (device.name(), found.dim());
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

fn rings() -> [Ring; 4] {
    [field(8191), field(7), Ring::F32, Ring::F64]
}

#[test]
fn combine_conforms() {
    let cases = [
        (1, 1, (1, 1)),
        (10, 5, (16, 16)),
        (9, 4, (51, 5)),
        (17, 130, (3, 85)),
        (3, 2, (700, 33)),
    ];
    for ring in rings() {
        for (outputs, count, shape) in cases {
            let weights = random(ring, (outputs, count), 1);
            let blocks: Vec<_> = (0..count)
                .map(|k| tensor(ring, &random(ring, shape, k as u64)))
                .collect();
            conforms(ring, 16.0, &blocks, |device, blocks| {
                device.combine(ring, weights.view(), blocks)
            });
        }
    }
}

#[test]
fn products_conform_around_every_tile_size() {
    let sizes = [
        (1, 1, 1),
        (3, 2, 5),
        (7, 117, 15),
        (8, 118, 16),
        (9, 119, 17),
        (33, 15, 47),
        (48, 16, 48),
        (49, 17, 63),
        (64, 1063, 65),
        (131, 530, 200),
        (700, 9, 130),
        (127, 131, 63),
        (64, 19, 639),
    ];
    for ring in rings() {
        for (rows, depth, columns) in sizes {
            let shapes = [(rows, depth), (depth, rows), (depth, columns)];
            let inputs = shapes.map(|shape| tensor(ring, &random(ring, shape, shape.1 as u64)));
            conforms(ring, 64.0, &inputs, |device, inputs| {
                Ok(vec![
                    device.product(ring, Form::Plain, &inputs[0], &inputs[2])?,
                    device.product(ring, Form::Transposed, &inputs[1], &inputs[2])?,
                    device.product(ring, Form::Lower, &inputs[2], &inputs[2])?,
                ])
            });
        }
    }
}

#[test]
fn packed_products_conform() {
    for ring in [field(8191), field(7)] {
        let half = f64::from(ring.prime().unwrap().half());
        let extremes = random(ring, (1100, 64), 2).mapv(|value| half.copysign(value));
        let inputs = [
            random(ring, (127, 67), 1),
            random(ring, (67, 639), 1),
            extremes,
        ];
        let packed = |gpu: Gpu| Box::new(gpu.with_multiplier(Multiplier::PackedBytes)) as _;
        let devices = adapters().into_iter().map(packed).collect();
        conforms_on(
            devices,
            ring,
            0.0,
            &inputs.map(|it| tensor(ring, &it)),
            |device, m| {
                Ok(vec![
                    device.product(ring, Form::Plain, &m[0], &m[1])?,
                    device.product(ring, Form::Transposed, &m[2], &m[2])?,
                ])
            },
        );
    }
}

fn blocks(count: usize, shape: (usize, usize)) -> Vec<Block> {
    let mut rng = StdRng::seed_from_u64(5);
    let mut value = || rng.random_range(-1.0..1.0) / f64::from(1 << rng.random_range(0..20));
    (0..count)
        .map(|_| Block(Array2::from_shape_simple_fn(shape, &mut value)))
        .collect()
}

#[test]
fn encoding_conforms() {
    // 8101 rejects about one random word in 5,000.
    let primes = [field(8101), field(7)];
    let fixed = Format::Fixed(FixedPoint { bits: 53 });
    let cases = [
        (
            1,
            (1, 1),
            Set {
                shares: 1,
                masks: 0,
            },
        ),
        (
            4,
            (300, 257),
            Set {
                shares: 3,
                masks: 1,
            },
        ),
        (
            2,
            (900, 1),
            Set {
                shares: 13,
                masks: 2,
            },
        ),
        (
            3,
            (70, 14),
            Set {
                shares: 10,
                masks: 3,
            },
        ),
        (
            70,
            (41, 7),
            Set {
                shares: 5,
                masks: 16,
            },
        ),
    ];
    for formats in [
        (fixed, &primes[..]),
        (Format::F32, &[Ring::F32]),
        (Format::F64, &[Ring::F64]),
    ] {
        for (count, shape, set) in cases {
            let blocks = blocks(count, shape);
            conforms(formats.1[0], 16.0, &[], |device, _| {
                Ok(shares(device, &blocks, formats, set)?.concat())
            });
        }
    }
}

#[test]
fn rounding_conforms_at_every_tie_and_precision() {
    let rings = [field(8191), field(8179)];
    for bits in [4, 13, 20, 24, 31, 32, 33, 52, 53, 54, 64, 100, 128] {
        let mut values = vec![0.0, 1.0, 5e-324, 1.0 - f64::EPSILON / 2.0];
        for place in 0..54 {
            // Halves that round down and up, at each place of the mantissa, and their neighbours.
            for ties in [0.5, 1.5, 2.5].map(|tie| (2f64.powi(place) - 1.0 + tie) / 2f64.powi(bits))
            {
                values.extend([ties.next_down(), ties, ties.next_up()]);
            }
        }
        values.retain(|&value| value <= 1.0);
        let signed = |(sign, at): (usize, usize)| values[at] * [1.0, -1.0][sign];
        let block = [Block(Array2::from_shape_fn((2, values.len()), signed))];
        let format = Format::Fixed(FixedPoint { bits: bits as u32 });
        conforms(rings[0], 0.0, &[], |device, _| {
            Ok(shares(
                device,
                &block,
                (format, &rings),
                Set {
                    shares: 1,
                    masks: 0,
                },
            )?
            .concat())
        });
    }
}

#[test]
fn a_piece_conforms_in_all_its_primes_at_once() {
    let rings = [8191, 8179, 8171].map(field);
    let (blocks, format) = (blocks(2, (90, 21)), Format::Fixed(FixedPoint { bits: 24 }));
    conforms(rings[0], 0.0, &[], |device, _| {
        let shares = shares(
            device,
            &blocks,
            (format, &rings),
            Set {
                shares: 5,
                masks: 1,
            },
        )?;
        let live =
            |(&ring, shares): (&Ring, &Vec<Tensor>)| [4, 0, 2].map(|at| (ring, shares[at].clone()));
        let live: Vec<_> = rings.iter().zip(&shares).flat_map(live).collect();
        let squares: Vec<_> = (live.iter())
            .map(|(ring, left)| Factors {
                ring: *ring,
                left,
                right: left,
            })
            .collect();
        let column = tensor(field(101), &random(field(101), (21, 1), 3));
        let steps: Vec<_> = squares
            .iter()
            .map(|&square| Factors {
                right: &column,
                ..square
            })
            .collect();
        let mut results = [device.normals(&steps)?, device.hadamards(&squares)?].concat();

        // The sums so far and a matrix on the host join the results as further blocks.
        let mut terms: Vec<Vec<_>> = device
            .products(Form::Lower, &squares)?
            .chunks(3)
            .map(Vec::from)
            .collect();
        for _ in 0..3 {
            let weights = random(field(101), (1, terms[0].len()), 4);
            let all: Vec<_> = (rings.iter().zip(&terms))
                .map(|(&ring, blocks)| Combination {
                    ring,
                    weights: weights.view(),
                    blocks,
                })
                .collect();
            let sums = device.combinations(&all)?.concat();
            for (terms, sum) in terms.iter_mut().zip(sums) {
                terms.extend([sum, tensor(field(101), &random(field(101), (21, 21), 6))]);
            }
        }
        results.extend(terms.concat());
        Ok(results)
    });
}

#[test]
fn the_sine_of_singles_is_accurate_however_large_they_are() {
    let size = |(power, at): (usize, usize)| {
        (1.0 + at as f32 / 7.3) * (power as f32 - 8.0).exp2() * [1.0, -1.0][at % 2]
    };
    let angles = Array2::from_shape_fn((135, 7), size).mapv(f64::from);
    let sine = Elementwise::Activation(Activation::Sin);
    conforms(
        Ring::F32,
        6.0,
        &[tensor(Ring::F32, &angles)],
        |device, m| Ok(vec![device.map(Ring::F32, &sine, &m[0])?]),
    );
}

#[test]
fn normal_products_conform() {
    for ring in rings() {
        for (rows, columns) in [(1, 1), (5, 16), (259, 17), (130, 300)] {
            let inputs =
                [(rows, columns), (columns, 1)].map(|shape| tensor(ring, &random(ring, shape, 3)));
            conforms(ring, 64.0, &inputs, |device, m| {
                Ok(vec![device.normal(ring, &m[0], &m[1])?])
            });
        }
    }
}

#[test]
fn residues_at_full_scale_do_not_overflow() {
    for (prime, sign) in [(8191, 1.0), (8191, -1.0), (7717, 1.0)] {
        let (ring, half) = (field(prime), f64::from(prime / 2));
        let inputs = [
            ((1200, 140), half),
            ((1200, 35), sign * half),
            ((140, 1), sign * half),
        ]
        .map(|(shape, value)| tensor(ring, &Array2::from_elem(shape, value)));
        conforms(ring, 0.0, &inputs, |device, m| {
            Ok(vec![
                device.product(ring, Form::Transposed, &m[0], &m[1])?,
                device.normal(ring, &m[0], &m[2])?,
            ])
        });

        let mut limbs = Host::scratch(2, (2, 3));
        limbs.values_mut::<i16>().fill(8192);
        let weights = Array2::from_elem((2, 500), sign * half);
        conforms(ring, 0.0, &vec![limbs.into(); 500], |device, m| {
            device.combine(ring, weights.view(), m)
        });
    }
}

#[test]
fn sums_far_past_the_loop_limit_of_software_adapters_are_whole() {
    for ring in [field(8191), Ring::F32] {
        let inputs = [(600_001, 2), (2, 1)].map(|shape| tensor(ring, &Array2::ones(shape)));
        conforms(ring, 0.0, &inputs, |device, m| {
            Ok(vec![
                device.product(ring, Form::Lower, &m[0], &m[0])?,
                device.normal(ring, &m[0], &m[1])?,
            ])
        });
    }
}

#[test]
fn work_that_is_spread_over_threads_conforms() {
    // Threads split a wide float product by its entries, and a tall one along its sums.
    let shapes = [(8200, 260), (34_000, 64)];
    let cases = [field(8191), Ring::F32].map(|ring| shapes.map(|shape| (ring, shape)));
    for (ring, shape) in cases.into_iter().flatten() {
        // Small integers keep the float sums exact too.
        let values = if ring == Ring::F32 { field(3) } else { ring };
        let inputs = [shape, (shape.1, 1)].map(|shape| tensor(ring, &random(values, shape, 4)));
        let weights = random(values, (3, 1), 5);
        let run = |device: &dyn Kernels| {
            let mut results = device.combine(ring, weights.view(), &inputs[..1]).unwrap();
            results.push(
                device
                    .product(ring, Form::Lower, &inputs[0], &inputs[0])
                    .unwrap(),
            );
            results.push(device.normal(ring, &inputs[0], &inputs[1]).unwrap());
            results
                .iter()
                .map(|m| m.host().unwrap().to_array())
                .collect::<Vec<_>>()
        };
        assert!(run(&Cpu::default()) == run(&Naive));
    }
}

#[test]
fn entrywise_kernels_conform_and_keep_the_padding_clean() {
    use Activation::*;
    for ring in rings() {
        let inputs = [1, 2].map(|seed| tensor(ring, &(random(ring, (3001, 7), seed) * 9.0)));
        conforms(ring, 1.0, &inputs, |device, m| {
            Ok(vec![device.hadamard(ring, &m[0], &m[1])?])
        });
        for activation in [Sigmoid, Tanh, Relu, Exp, Sin]
            .into_iter()
            .filter(|_| ring.prime().is_none())
        {
            conforms(ring, 32.0, &inputs, |device, m| {
                Ok(vec![device.map(
                    ring,
                    &Elementwise::Activation(activation),
                    &m[0],
                )?])
            });
        }
    }
}

#[test]
fn a_users_shader_may_reuse_the_kernels_names() {
    let source = "const item = 2.0;\nfn COUNTING(x: f32) -> f32 { return item / x; }\n\
                  fn f(job: f32) -> f32 { return COUNTING(job); }";
    let function = Elementwise::Shader(UserShader::new(source, "f.wgsl").unwrap());
    for gpu in adapters() {
        let upload = |array| gpu.upload(tensor(Ring::F32, &array)).unwrap();
        let mapped = gpu
            .map(
                Ring::F32,
                &function,
                &upload(ndarray::array![[1.0, 2.0, 4.0]]),
            )
            .unwrap();
        // An infinity in the padding would make this sum a NaN.
        let sum = gpu
            .product(
                Ring::F32,
                Form::Plain,
                &mapped,
                &upload(Array2::ones((3, 1))),
            )
            .unwrap();
        let sum = gpu.download(vec![sum]).unwrap();
        assert!((sum[0].host().unwrap().to_array()[(0, 0)] - 3.5).abs() < 1e-5);
    }
}
