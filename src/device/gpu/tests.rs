//! Tests what the conformance suite can't see on an adapter: the random masks, the number and size
//! of the dispatches, the memory budget, and drivers that drop work.

use ndarray::Array2;
use wgpu::Backends;

use super::commands::LoggedDispatch;
use super::device::Gpu;
use super::launch::MAX_SUBMISSION_WORK;
use super::source::{Kernel, LeftFactor};
use crate::device::conformance::{
    SetSize, adapters, conforms_on, field, random, seed, shares, tensor,
};
use crate::device::trial::ArrayBlock;
use crate::device::{Encoding, Factors, Form, Format, Kernels, Ring, Tensor};
use crate::error::Error;
use crate::field::{FixedPoint, Prime};

const FIXED_POINT: Format = Format::Fixed(FixedPoint { bits: 53 });

/// Opens the best adapter with a memory budget of `bytes`.
fn with_budget(bytes: usize) -> Gpu {
    Gpu::open_adapter(
        &Gpu::find_adapter(Backends::PRIMARY, 0).unwrap(),
        Some(bytes),
    )
    .unwrap()
}

/// Returns the mask that the shader draws from this key, as residues from 0 to `prime − 1`.
fn mask(gpu: &Gpu, prime: i32, key: [u8; 32], shape: (usize, usize)) -> Vec<i32> {
    let staged = gpu
        .stage(&[&ArrayBlock(Array2::zeros(shape))], FIXED_POINT)
        .unwrap();
    let weights = ndarray::array![[0.0, 1.0]];
    let encoding = Encoding {
        ring: field(prime),
        weights: weights.view(),
        seeds: &[seed(key)],
        ranges: &[],
    };
    let share = gpu
        .download(gpu.encode(&staged, &[encoding]).unwrap().concat())
        .unwrap();
    share[0]
        .host()
        .unwrap()
        .to_array()
        .iter()
        .map(|&value| value as i32 + prime / 2)
        .collect()
}

#[test]
fn the_shaders_chacha_gives_the_published_stream() {
    // Test case 1 of draft-strombergson-chacha-test-vectors: 12 rounds, a zero key of 256 bits.
    let stream: [u64; 8] = [
        0x9bf49a6a0755f953,
        0x811fce125f2683d5,
        0x0429c3bb49e07414,
        0x7e0089a52eae155f,
        0x0564f879d27ae3c0,
        0x2ce82834acfa8c79,
        0x3a629f2ca0de6919,
        0x610be82f411326be,
    ];
    let digits = |word: u64| {
        let number = (u128::from(word.swap_bytes()) * 8191u128.pow(4)) >> 64;
        [3, 2, 1, 0].map(|place| (number / 8191u128.pow(place) % 8191) as i32)
    };
    for gpu in adapters() {
        assert_eq!(
            mask(&gpu, 8191, [0; 32], (1, 32)),
            stream.map(digits).concat()
        );
    }
}

#[test]
fn the_shaders_residues_have_no_bias() {
    // Taking 16 random bits modulo 7,717 would make half of the residues an eighth more likely,
    // and add over 3,000 to this statistic.
    let prime = 7717;
    let draws = mask(&adapters()[0], 7717, [3; 32], (4000, 257));
    let mut counts = vec![0.0; prime];
    draws
        .iter()
        .for_each(|&residue| counts[residue as usize] += 1.0);
    let expected = draws.len() as f64 / prime as f64;
    let chi_squared: f64 = counts
        .iter()
        .map(|count| (count - expected).powi(2) / expected)
        .sum();
    assert!(
        (chi_squared - prime as f64).abs() < 4.0 * (2.0 * prime as f64).sqrt(),
        "{chi_squared}"
    );
}

/// Returns the dispatches that encode one block in ten primes, and then run `work` on the first
/// `live` of its ten shares in each. They are only recorded, and compute nothing.
fn dispatches(
    shape: (usize, usize),
    live: usize,
    work: impl Fn(&Gpu, &[Factors]),
) -> Vec<LoggedDispatch> {
    let gpu = Gpu::open(Backends::PRIMARY).unwrap();
    gpu.stream.lock().commands.skips_work = true;
    let rings: Vec<_> = Prime::covering(120.0, 20)
        .unwrap()
        .into_iter()
        .map(Ring::Field)
        .collect();
    let set = SetSize {
        shares: 10,
        masks: 1,
    };
    let shares = shares(
        &gpu,
        &[ArrayBlock(Array2::zeros(shape))],
        (FIXED_POINT, &rings),
        set,
    )
    .unwrap();
    let of_ring = |(&ring, shares): (&Ring, _)| {
        let live = &Vec::as_slice(shares)[..live];
        live.iter().map(move |left| Factors {
            ring,
            left,
            right: left,
        })
    };
    work(
        &gpu,
        &rings
            .iter()
            .zip(&shares)
            .flat_map(of_ring)
            .collect::<Vec<_>>(),
    );
    gpu.stream.lock().commands.log.clone()
}

#[test]
fn a_set_of_a_fit_is_one_full_dispatch_with_little_padding() {
    for (columns, live) in [(257, 3), (257, 9), (258, 9)] {
        let log = dispatches((400, columns), live, |gpu, all| {
            drop(gpu.products(Form::Lower, all).unwrap())
        });
        let [encode, product, sum] = &log[..] else {
            panic!("{log:?}")
        };
        assert_eq!(
            (&encode.kernel, &sum.kernel),
            (&Kernel::Encode, &Kernel::Sum)
        );
        let needed = 10 * live * 400 * columns * (columns + 1) / 2;
        assert!(
            product.groups >= 1000 && (needed..needed * 6 / 5).contains(&product.work),
            "{product:?}"
        );
    }
}

#[test]
fn a_step_of_an_iterative_solver_is_two_full_dispatches_and_a_sum() {
    for shape in [(1600, 257), (40_000, 8)] {
        let column = tensor(field(7), &Array2::ones((shape.1, 1)));
        let log = dispatches(shape, 7, |gpu, all| {
            let steps: Vec<_> = all
                .iter()
                .map(|&one| Factors {
                    right: &column,
                    ..one
                })
                .collect();
            gpu.normals(&steps).unwrap();
        });
        assert!(
            log.len() == 4 && log[1].groups >= 1000 && log[2].groups >= 1000,
            "{log:?}"
        );
    }
}

#[test]
fn no_submission_has_more_than_its_bound_of_work() {
    let log = dispatches((1024, 1024), 3, |gpu, all| {
        drop(gpu.products(Form::Plain, all).unwrap())
    });
    let products: Vec<_> = log
        .iter()
        .filter(|it| it.kernel == Kernel::Tiles(LeftFactor::Plain))
        .collect();
    assert_eq!(products.iter().map(|it| it.work).sum::<usize>(), 30 << 30);
    assert!(products.iter().all(|it| it.groups >= 1000), "{products:?}");
    for submission in log.chunk_by(|one, next| one.submission_number == next.submission_number) {
        assert!(
            submission.iter().map(|it| it.work).sum::<usize>() <= MAX_SUBMISSION_WORK,
            "{submission:?}"
        );
    }
}

#[test]
fn matrices_past_the_budget_move_to_the_host_and_back() {
    let ring = field(8191);
    let budget = 4 << 20;
    let inputs: Vec<_> = (0..20)
        .map(|seed| tensor(ring, &random(ring, (500, 257), seed)))
        .collect();
    let work = |device: &dyn Kernels, inputs: &[Tensor]| {
        let square = |matrix| device.hadamard(ring, matrix, matrix);
        let squares = inputs.iter().map(square).collect::<Result<Vec<_>, _>>()?;
        let sums = device.combine(ring, random(ring, (2, 20), 1).view(), &squares)?;
        Ok([squares, sums].concat())
    };
    conforms_on(
        vec![Box::new(with_budget(budget))],
        ring,
        0.0,
        &inputs,
        work,
    );

    let gpu = with_budget(budget);
    let results = work(&gpu, &inputs).unwrap();
    assert!(results.len() * 500 * 257 * 2 > budget && gpu.stream.lock().memory.held() <= budget);
    let error = gpu
        .upload(tensor(ring, &Array2::zeros((2000, 2000))))
        .unwrap_err();
    assert!(
        matches!(&error, Error::Device(text) if text.contains("the budget is 4 MiB")),
        "{error}"
    );
}

#[test]
fn shares_that_a_driver_did_not_write_never_leave_the_adapter() {
    let gpu = Gpu::open(Backends::PRIMARY).unwrap();
    let rings = [field(8191)];
    let block = [ArrayBlock(Array2::ones((30, 30)))];
    let encode = || {
        shares(
            &gpu,
            &block,
            (FIXED_POINT, &rings),
            SetSize {
                shares: 3,
                masks: 1,
            },
        )
        .unwrap()
        .concat()
    };
    gpu.download(encode()).unwrap();
    gpu.stream.lock().commands.skips_work = true;
    let error = gpu.download(encode()).unwrap_err();
    assert!(
        error.to_string().contains("left out some of the encoding"),
        "{error}"
    );
}

#[test]
fn a_matrix_whose_return_was_lost_is_intact_for_the_next_reader() {
    let ring = field(8191);
    let gpu = with_budget(4 << 20);
    let values = |seed| random(ring, (600, 257), seed);
    let upload = |seed| gpu.upload(tensor(ring, &values(seed))).unwrap();
    let matrices: Vec<_> = (0..20).map(upload).collect();
    // Now matrices that have a copy on the host make room, so the return is the only large copy.
    gpu.download(matrices.clone()).unwrap();
    gpu.stream.lock().commands.skips_copies = true;
    let error = gpu.download(vec![matrices[0].clone()]).unwrap_err();
    assert!(error.to_string().contains("left out a copy"), "{error}");
    gpu.stream.lock().commands.skips_copies = false;
    let first = gpu.download(vec![matrices[0].clone()]).unwrap();
    assert!(first[0].host().unwrap().to_array() == values(0));
}

/// Returns every shader module that an adapter can be given, except those in `f64`, which only
/// Vulkan has.
fn modules() -> Vec<(Kernel, Ring)> {
    let user = Kernel::User {
        source: "fn f(x: f32) -> f32 { return x; }".into(),
        function: "f".into(),
    };
    let mut in_field_and_floats = vec![
        Kernel::Encode,
        Kernel::Combine,
        Kernel::Sum,
        Kernel::Hadamard,
    ];
    let mut modules = vec![(Kernel::Activate, Ring::F32), (user, Ring::F32)];
    for left in [LeftFactor::Plain, LeftFactor::Transposed] {
        in_field_and_floats.extend([
            Kernel::Tiles(left),
            Kernel::Patches(left),
            Kernel::Normal(left),
        ]);
        modules.push((Kernel::PackedTiles(left), field(7)));
    }
    modules.extend(
        in_field_and_floats
            .iter()
            .flat_map(|kernel| [(kernel.clone(), field(7)), (kernel.clone(), Ring::F32)]),
    );
    modules
}

#[test]
fn every_shader_translates_to_metal_and_hlsl() {
    let folder = tempfile::tempdir().unwrap();
    let write = |(index, (kernel, ring)): (usize, (Kernel, Ring))| {
        let path = folder.path().join(format!("{index}.wgsl"));
        std::fs::write(&path, kernel.source(ring)).unwrap();
        path
    };
    let paths: Vec<_> = modules().into_iter().enumerate().map(write).collect();
    let run = std::process::Command::new(env!("CARGO"))
        .args([
            "run",
            "--quiet",
            "--locked",
            "--manifest-path",
            "tests/translate/Cargo.toml",
        ])
        .args(["--target-dir", "target/translate", "--"])
        .args(&paths)
        .output()
        .unwrap();
    assert!(
        run.status.success(),
        "{}",
        String::from_utf8_lossy(&run.stderr)
    );
    for (extension, entry) in [("metal", "kernel void"), ("hlsl", "[numthreads(64, 1, 1)]")] {
        let translated =
            |path: &std::path::PathBuf| std::fs::read_to_string(path.with_extension(extension));
        assert!(
            paths
                .iter()
                .all(|path| translated(path).unwrap().contains(entry))
        );
    }
}
