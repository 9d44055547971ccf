//! Each shader against a naive one, on this machine's best adapter. Prints a table.

#[path = "../support/mod.rs"]
mod support;

use apcc::internals::{Activation, Elementwise, Form, Gpu, Kernels, Ring, Tensor};
use ndarray::{Array2, ArrayView2, Axis};
use support::{field, random, upload};
use wgpu::util::DeviceExt;

#[derive(Clone, Copy, PartialEq)]
enum Work {
    Combine,
    Product(Form),
    Hadamard,
    Sigmoid,
}

/// A naive shader with its buffers.
struct Naive {
    pipeline: wgpu::ComputePipeline,
    bindings: wgpu::BindGroup,
    out: wgpu::Buffer,
    shape: (usize, usize),
}

impl Naive {
    fn new(
        gpu: &Gpu,
        ring: Ring,
        entry_point: &str,
        left: ArrayView2<f64>,
        right: &Array2<f64>,
    ) -> Self {
        let (device, _) = gpu.handles();
        let arithmetic = match ring {
            Ring::F32 => "alias Number = f32; fn reduce(x: f32) -> f32 { return x; }",
            _ => "alias Number = i32; fn reduce(x: i32) -> i32 { return x % 8191; }",
        };
        let source =
            wgpu::ShaderSource::Wgsl([arithmetic, include_str!("naive.wgsl")].concat().into());
        let pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: None,
            module: &device.create_shader_module(wgpu::ShaderModuleDescriptor {
                label: None,
                source,
            }),
            entry_point: Some(entry_point),
            compilation_options: Default::default(),
            cache: None,
        });
        let shape = (left.nrows(), right.ncols());
        let sizes = [
            shape.0,
            shape.1,
            left.ncols(),
            left.strides()[0] as usize,
            left.strides()[1] as usize,
        ];
        let word = |&value: &f64| {
            if ring == Ring::F32 {
                (value as f32).to_bits()
            } else {
                value as i32 as u32
            }
        };
        let words = [
            sizes.map(|size| size as u32).to_vec(),
            left.as_slice_memory_order()
                .unwrap()
                .iter()
                .map(word)
                .collect(),
            right.iter().map(word).collect(),
            vec![0; shape.0 * shape.1],
        ];
        let buffers = words.map(|words| {
            let usage = wgpu::BufferUsages::STORAGE | wgpu::BufferUsages::COPY_SRC;
            device.create_buffer_init(&wgpu::util::BufferInitDescriptor {
                label: None,
                contents: bytemuck::cast_slice(&words),
                usage,
            })
        });
        let entry = |binding: u32| wgpu::BindGroupEntry {
            binding,
            resource: buffers[binding as usize].as_entire_binding(),
        };
        let layout = &pipeline.get_bind_group_layout(0);
        let bindings = device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout,
            entries: &[0, 1, 2, 3].map(entry),
        });
        Self {
            pipeline,
            bindings,
            out: buffers[3].clone(),
            shape,
        }
    }

    fn run(&self, gpu: &Gpu) {
        let (device, queue) = gpu.handles();
        let mut encoder = device.create_command_encoder(&Default::default());
        let mut pass = encoder.begin_compute_pass(&Default::default());
        pass.set_pipeline(&self.pipeline);
        pass.set_bind_group(0, &self.bindings, &[]);
        pass.dispatch_workgroups(self.shape.1.div_ceil(64) as u32, self.shape.0 as u32, 1);
        drop(pass);
        queue.submit([encoder.finish()]);
    }

    fn assert_agrees(&self, gpu: &Gpu, ring: Ring, ours: Vec<Tensor>) {
        let theirs = gpu.read_words(&self.out).unwrap();
        let ours: Vec<f64> = gpu
            .download(ours)
            .unwrap()
            .iter()
            .flat_map(|m| m.host().unwrap().to_array())
            .collect();
        let largest = ours
            .iter()
            .fold(0.0, |largest, value| value.abs().max(largest));
        assert_eq!(ours.len(), theirs.len());
        for (ours, theirs) in ours.into_iter().zip(theirs) {
            match ring {
                Ring::F32 => {
                    assert!((ours - f64::from(f32::from_bits(theirs))).abs() < 1e-4 * largest)
                }
                _ => assert_eq!((ours as i32 - theirs as i32) % 8191, 0),
            }
        }
    }
}

/// The median seconds of ours and of the naive shader, run in turns.
fn compare(gpu: &Gpu, ring: Ring, work: Work, shapes: [(usize, usize); 2]) -> [f64; 2] {
    let [left, right] = [0, 1].map(|side| random(ring, shapes[side], side as u64));
    let (entry_point, factor) = match work {
        Work::Hadamard => ("hadamard", left.view()),
        Work::Sigmoid => ("sigmoid", left.view()),
        Work::Product(Form::Transposed) => ("product", left.t()),
        _ => ("product", left.view()),
    };
    let naive = Naive::new(gpu, ring, entry_point, factor, &right);
    let inputs: Vec<_> = match work {
        Work::Combine => right
            .axis_chunks_iter(Axis(0), 1)
            .map(|block| upload(gpu, ring, &block.to_owned()))
            .collect(),
        _ => [&left, &right].map(|array| upload(gpu, ring, array)).into(),
    };
    let ours = || match work {
        Work::Combine => gpu.combine(ring, left.view(), &inputs).unwrap(),
        Work::Product(form) => vec![gpu.product(ring, form, &inputs[0], &inputs[1]).unwrap()],
        Work::Hadamard => vec![gpu.hadamard(ring, &inputs[0], &inputs[1]).unwrap()],
        Work::Sigmoid => vec![
            gpu.map(
                ring,
                &Elementwise::Activation(Activation::Sigmoid),
                &inputs[0],
            )
            .unwrap(),
        ],
    };
    naive.run(gpu);
    naive.assert_agrees(gpu, ring, ours());
    let turns = [(); 5].map(|()| {
        [
            gpu.seconds(|| drop(ours())).unwrap(),
            gpu.seconds(|| naive.run(gpu)).unwrap(),
        ]
    });
    [0, 1].map(|side| {
        let mut seconds = turns.map(|turn| turn[side]);
        seconds.sort_by(f64::total_cmp);
        seconds[2]
    })
}

fn main() {
    let gpu = Gpu::open(wgpu::Backends::from_env().unwrap_or_default()).unwrap();
    let clock = if gpu.has_timestamps() {
        "timestamp queries"
    } else {
        "the host's clock"
    };
    println!("On the {}, timed by {clock}.\n", gpu.name());
    println!(
        "| shader | work | arithmetic | ours, ms | naive, ms | speed-up |\n|---|---|---|---|---|---|"
    );
    let cases = [
        (
            "combine",
            "32 × 16 weights on blocks of 524,288",
            Work::Combine,
            [(32, 16), (16, 1 << 19)],
        ),
        (
            "product",
            "512³",
            Work::Product(Form::Plain),
            [(512, 512); 2],
        ),
        (
            "patches",
            "AᵀB of 60,000 × 32",
            Work::Product(Form::Transposed),
            [(60_000, 32); 2],
        ),
        ("hadamard", "2048 × 2048", Work::Hadamard, [(2048, 2048); 2]),
        (
            "activate",
            "sigmoid of 2048 × 2048",
            Work::Sigmoid,
            [(2048, 2048); 2],
        ),
    ];
    for (shader, description, work, shapes) in cases {
        for (name, ring) in [("f32", Ring::F32), ("field", field())] {
            if work != Work::Sigmoid || ring == Ring::F32 {
                let [ours, naive] = compare(&gpu, ring, work, shapes).map(|seconds| seconds * 1e3);
                println!(
                    "| `{shader}` | {description} | {name} | {ours:.2} | {naive:.2} | {:.1}× |",
                    naive / ours
                );
            }
        }
    }
    let matrix = random(Ring::F32, (2048, 2048), 0);
    let copy = Naive::new(&gpu, Ring::F32, "copy", matrix.view(), &matrix);
    let times = [(); 5].map(|()| gpu.seconds(|| copy.run(&gpu)).unwrap() * 1e3);
    println!(
        "\nMerely copying 2048 × 2048 floats takes {:.2} ms.",
        times.into_iter().fold(f64::MAX, f64::min)
    );
}
