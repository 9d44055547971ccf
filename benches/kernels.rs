//! Encoding, computing and decoding one set of the default plan, on each device. These are the
//! steps of `apcc bench`, here on one thread and on every SIMD level.

use std::time::{Duration, Instant};

use apcc::internals::{Cpu, FixedPoint, Form, Format, Gpu, Kernels, SimdLevel, Trial};
use criterion::{Criterion, Throughput, criterion_group, criterion_main};

const BLOCK: (usize, usize) = (512, 257);

fn bench_device(criterion: &mut Criterion, device: &dyn Kernels) {
    let field = Format::Fixed(FixedPoint { bits: 53 });
    for (name, format) in [("field", field), ("f32", Format::F32)] {
        let trial = Trial::new(device, format, BLOCK).unwrap();
        let steps = [
            ("encode", trial.encode().unwrap()),
            ("compute", trial.products(Form::Lower).unwrap()),
            ("decode", trial.decode().unwrap()),
        ];
        let mut group = criterion.benchmark_group(format!("{}/{name}", device.name()));
        for (name, step) in steps {
            assert!(step.is_correct, "{name} is wrong");
            group.throughput(Throughput::Elements(step.multiply_adds as u64));
            group.bench_function(name, |bencher| {
                bencher.iter_custom(|times| {
                    let began = Instant::now();
                    step.repeat(times).unwrap();
                    began.elapsed()
                });
            });
        }
    }
}

fn kernels(criterion: &mut Criterion) {
    for level in SimdLevel::available() {
        bench_device(criterion, &Cpu(level));
    }
    let gpu = Gpu::open(wgpu::Backends::from_env().unwrap_or_default()).unwrap();
    bench_device(criterion, &gpu);
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1));
    targets = kernels
}
criterion_main!(benches);
