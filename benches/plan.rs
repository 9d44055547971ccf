//! Planning and simulation: `cargo bench --bench plan`.

use std::time::Duration;

use apcc::plan::{Method, Planner};
use criterion::{Criterion, SamplingMode, criterion_group, criterion_main};

fn planning(criterion: &mut Criterion) {
    let mut cases = Vec::new();
    for (workers, colluders, degree, sets, cancel) in [
        (100, 10, 2, 4, true),
        (100, 10, 2, 16, false),
        (100, 0, 2, 16, true),
        (200, 20, 4, 16, true),
        (200, 20, 4, 64, true),
    ] {
        let name = format!("search/N={workers} L={colluders} d={degree} r={sets} cancel={cancel}");
        let planner = Planner::new(workers, colluders, degree).sets(sets);
        cases.push((name, planner.cancel(cancel)));
    }
    // As the engine plans a large job, whose small overhead leaves the most sets to choose from.
    let quick = |workers, colluders, degree| {
        let planner = Planner::new(workers, colluders, degree).tolerate(1);
        planner.overhead(0.002).method(Method::Quick)
    };
    cases.extend([
        ("quick/N=10 L=1 d=2".into(), quick(10, 1, 2)),
        ("quick/N=10 L=1 d=3".into(), quick(10, 1, 3)),
        (
            "quick/N=10 L=1 d=2 K=3000".into(),
            quick(10, 1, 2).blocks(3000),
        ),
        ("quick/N=200 L=20 d=2".into(), quick(200, 20, 2)),
        (
            "quick/N=2000 L=1 d=2 K=50000".into(),
            quick(2000, 1, 2).blocks(50_000),
        ),
    ]);

    let mut group = criterion.benchmark_group("plan");
    group.sampling_mode(SamplingMode::Flat).sample_size(10);
    group.warm_up_time(Duration::from_millis(200));
    group.measurement_time(Duration::from_secs(2));
    for (name, planner) in cases {
        group.bench_function(name, |bencher| bencher.iter(|| planner.plan().unwrap()));
    }
    let plan = Planner::new(200, 20, 4).sets(16).plan().unwrap();
    group.bench_function("simulate/N=200 r=16 trials=50000", |bencher| {
        bencher.iter(|| plan.simulate(50_000, 1).unwrap())
    });
    group.finish();
}

criterion_group!(benches, planning);
criterion_main!(benches);
