//! Tests that each kernel of every device, on its own, agrees with the naive device.

use super::*;
use crate::device::gpu::Multiplier;

/// Returns the arithmetics to test: the largest prime, a tiny one, and both kinds of float.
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
            |device, matrices| {
                Ok(vec![
                    device.product(ring, Form::Plain, &matrices[0], &matrices[1])?,
                    device.product(ring, Form::Transposed, &matrices[2], &matrices[2])?,
                ])
            },
        );
    }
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
        |device, matrices| Ok(vec![device.map(Ring::F32, &sine, &matrices[0])?]),
    );
}

#[test]
fn normal_products_conform() {
    for ring in rings() {
        for (rows, columns) in [(1, 1), (5, 16), (259, 17), (130, 300)] {
            let inputs =
                [(rows, columns), (columns, 1)].map(|shape| tensor(ring, &random(ring, shape, 3)));
            conforms(ring, 64.0, &inputs, |device, matrices| {
                Ok(vec![device.normal(ring, &matrices[0], &matrices[1])?])
            });
        }
    }
}

#[test]
fn residues_at_full_scale_do_not_overflow() {
    for (prime, sign) in [(8191, 1.0), (8191, -1.0), (7717, 1.0)] {
        let ring = field(prime);
        let half = f64::from(prime / 2);
        let inputs = [
            ((1200, 140), half),
            ((1200, 35), sign * half),
            ((140, 1), sign * half),
        ]
        .map(|(shape, value)| tensor(ring, &Array2::from_elem(shape, value)));
        conforms(ring, 0.0, &inputs, |device, matrices| {
            Ok(vec![
                device.product(ring, Form::Transposed, &matrices[0], &matrices[1])?,
                device.normal(ring, &matrices[0], &matrices[2])?,
            ])
        });

        let mut limbs = Host::scratch(2, (2, 3));
        limbs.values_mut::<i16>().fill(8192);
        let weights = Array2::from_elem((2, 500), sign * half);
        conforms(ring, 0.0, &vec![limbs.into(); 500], |device, matrices| {
            device.combine(ring, weights.view(), matrices)
        });
    }
}

#[test]
fn sums_far_past_the_loop_limit_of_software_adapters_are_whole() {
    for ring in [field(8191), Ring::F32] {
        let inputs = [(600_001, 2), (2, 1)].map(|shape| tensor(ring, &Array2::ones(shape)));
        conforms(ring, 0.0, &inputs, |device, matrices| {
            Ok(vec![
                device.product(ring, Form::Lower, &matrices[0], &matrices[0])?,
                device.normal(ring, &matrices[0], &matrices[1])?,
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
                .map(|matrices| matrices.host().unwrap().to_array())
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
        conforms(ring, 1.0, &inputs, |device, matrices| {
            Ok(vec![device.hadamard(ring, &matrices[0], &matrices[1])?])
        });
        for activation in [Sigmoid, Tanh, Relu, Exp, Sin]
            .into_iter()
            .filter(|_| ring.prime().is_none())
        {
            conforms(ring, 32.0, &inputs, |device, matrices| {
                Ok(vec![device.map(
                    ring,
                    &Elementwise::Activation(activation),
                    &matrices[0],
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
