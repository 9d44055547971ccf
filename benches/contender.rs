//! Our side of `scripts/bench_peers.py`: one piece of work, timed on request.
//!
//! Usage: `contender WORK RING OUTPUT [INPUT ROWS COLUMNS]...`, where files are raw `f64`. Each line
//! on standard input asks for one run, whose seconds are printed. The last result is then saved.

use std::hint::black_box;
use std::time::Instant;

use apcc::internals::{
    Cpu, Form, Host, Kernels, Peak, Prime, Ring, Tensor, check_seconds, master_seconds,
};
use apcc::{Device, Engine, LinearRegression};
use ndarray::{Array2, Axis, s};
use rayon::prelude::*;

fn read(arguments: &[String]) -> Array2<f64> {
    let values = std::fs::read(&arguments[0])
        .unwrap()
        .chunks_exact(8)
        .map(bytemuck::pod_read_unaligned)
        .collect();
    Array2::from_shape_vec(
        (arguments[1].parse().unwrap(), arguments[2].parse().unwrap()),
        values,
    )
    .unwrap()
}

fn number(value: f64) -> Vec<Tensor> {
    vec![Host::from_array(Ring::F64, ndarray::aview2(&[[value]])).into()]
}

fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [work, ring, output, inputs @ ..] = &arguments[..] else {
        panic!("run scripts/bench.sh")
    };
    let ring = match ring.as_str() {
        "f32" => Ring::F32,
        "f64" => Ring::F64,
        prime => Ring::Field(Prime::try_from(prime.parse::<i32>().unwrap()).unwrap()),
    };
    let arrays: Vec<_> = inputs.chunks_exact(3).map(read).collect();
    let views = match work.as_str() {
        "encode" => arrays[1].axis_chunks_iter(Axis(0), 1).collect(),
        "master" | "read" | "checks" => Vec::new(),
        _ => arrays.iter().map(|array| array.view()).collect(),
    };
    let matrices: Vec<Tensor> = views
        .into_iter()
        .map(|view| Host::from_array(ring, view).into())
        .collect();
    let cpu = Cpu::default();

    let mut result = Vec::new();
    for _ in std::io::stdin().lines() {
        result.clear();
        let began = Instant::now();
        let mut seconds = None;
        result = match work.as_str() {
            "encode" => cpu.combine(ring, arrays[0].view(), &matrices).unwrap(),
            "normal" => vec![cpu.normal(ring, &matrices[0], &matrices[1]).unwrap()],
            "gram" => vec![
                cpu.product(ring, Form::Lower, &matrices[0], &matrices[0])
                    .unwrap(),
            ],
            "product" => vec![
                cpu.product(ring, Form::Plain, &matrices[0], &matrices[1])
                    .unwrap(),
            ],
            "peak" => {
                let counts = rayon::broadcast(|_| {
                    let mut peak = Peak(1 << 22);
                    peak.run(cpu.0, ring);
                    peak.0 as f64
                });
                number(counts.iter().sum())
            }
            "read" => {
                let bands = bytemuck::cast_slice::<f64, u64>(arrays[0].as_slice().unwrap())
                    .par_chunks(1 << 16);
                bands.for_each(|band| _ = black_box(band.iter().fold(0, |all, word| all ^ word)));
                number(8.0 * arrays[0].len() as f64)
            }
            "master" => {
                let engine = Engine::builder().device(Device::Cpu).build().unwrap();
                let x = arrays[0].slice(s![.., ..-1]);
                let y = arrays[0].slice(s![.., -1]);
                let model = LinearRegression::new().fit(&engine, x, y).unwrap();
                seconds = Some(master_seconds(model.report()));
                model
                    .coefficients()
                    .iter()
                    .flat_map(|&coefficient| number(coefficient))
                    .collect()
            }
            // The part of a fit, or with two inputs of a product, that goes to its checks.
            "checks" => {
                let engine = Engine::builder().device(Device::Cpu).build().unwrap();
                let report = match &arrays[..] {
                    [left, right] => engine.matmul(left.view(), right.view()).unwrap().1,
                    _ => {
                        let x = arrays[0].slice(s![.., ..-1]);
                        let y = arrays[0].slice(s![.., -1]);
                        let model = LinearRegression::new().fit(&engine, x, y).unwrap();
                        model.report().clone()
                    }
                };
                let checks = check_seconds(&report);
                seconds = Some(checks / (report.wall_seconds - checks));
                Vec::new()
            }
            other => panic!("there is no work called {other}"),
        };
        println!("{}", seconds.unwrap_or(began.elapsed().as_secs_f64()));
    }
    let values: Vec<f64> = result
        .iter()
        .flat_map(|matrix| matrix.host().unwrap().to_array())
        .collect();
    std::fs::write(output, bytemuck::cast_slice(&values)).unwrap();
}
