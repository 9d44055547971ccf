//! Encoding, computing and decoding one set of the default plan, on each device.

mod support;

use apcc::internals::{Cpu, Form, Gpu, Kernels, Level, Ring, Tensor};
use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use support::{field, random, upload};

const SHARE: (usize, usize) = (512, 256);
const RESULT: (usize, usize) = (256, 256);

type Stage<'a> = &'a dyn Fn() -> Vec<Tensor>;

fn bench_device(criterion: &mut Criterion, device: &dyn Kernels, wait: &dyn Fn(Stage)) {
    for (name, ring) in [("field", field()), ("f32", Ring::F32)] {
        let blocks = |count, shape| {
            (0..count)
                .map(|seed| upload(device, ring, &random(ring, shape, seed)))
                .collect()
        };
        let (data, results): (Vec<_>, Vec<_>) = (blocks(5, SHARE), blocks(9, RESULT));
        let (encoding, decoding) = (random(ring, (10, 5), 0), random(ring, (4, 9), 0));
        let entries = |(rows, columns): (usize, usize)| (rows * columns) as u64;
        let stages: [(_, _, Stage); 3] = [
            ("encode", 50 * entries(SHARE), &|| {
                device.combine(ring, encoding.view(), &data).unwrap()
            }),
            ("compute", 128 * entries(SHARE), &|| {
                vec![
                    device
                        .product(ring, Form::Lower, &data[0], &data[0])
                        .unwrap(),
                ]
            }),
            ("decode", 36 * entries(RESULT), &|| {
                device.combine(ring, decoding.view(), &results).unwrap()
            }),
        ];
        let mut group = criterion.benchmark_group(format!("{}/{name}", device.name()));
        for (stage, multiply_adds, run) in stages {
            group.throughput(Throughput::Elements(multiply_adds));
            group.bench_function(stage, |bencher| bencher.iter(|| wait(run)));
        }
    }
}

fn kernels(criterion: &mut Criterion) {
    for level in Level::available() {
        bench_device(criterion, &Cpu(level), &|run| drop(run()));
    }
    let gpu = Gpu::open(wgpu::Backends::from_env().unwrap_or_default()).unwrap();
    bench_device(criterion, &gpu, &|run| {
        gpu.seconds(|| drop(run())).unwrap();
    });
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .sample_size(10)
        .warm_up_time(std::time::Duration::from_millis(300))
        .measurement_time(std::time::Duration::from_secs(1));
    targets = kernels
}
criterion_main!(benches);
