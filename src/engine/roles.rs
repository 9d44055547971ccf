//! Tests that the owner, the worker and the receiver work without an engine.
//!
//! Two owners each encode one factor of a product, ten workers multiply their shares, and a
//! receiver decodes. All that passes between them is serialized, as it would be between machines.

use ndarray::Array2;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::device::cpu::Cpu;
use crate::device::{Host, Kernels, Ring, Tensor};
use crate::function::Function;
use crate::input::{ScaledTable, Scales};
use crate::layout::{Bundle, Job, Layout, Settings, ShareMatrix};
use crate::owner::{Owner, exponents};
use crate::receiver::{Answer, Receiver};
use crate::worker::Worker;

fn through_json<T: Serialize + DeserializeOwned>(message: &T) -> T {
    serde_json::from_slice(&serde_json::to_vec(message).unwrap()).unwrap()
}

fn matrix_through_json(ring: Ring, matrix: &Tensor) -> Tensor {
    let entries = Vec::from_iter(matrix.host().unwrap().to_array());
    let array = Array2::from_shape_vec(matrix.shape(), through_json(&entries)).unwrap();
    Host::from_array(ring, array.view()).into()
}

#[test]
fn two_owners_workers_and_a_receiver_need_nothing_but_the_layout() {
    let device = Cpu::default();
    let function = Function::block() * Function::operand();
    let entry = |(row, column): (usize, usize)| ((row * 5 + column * 3) % 17) as f64 / 16.0;
    let factors = [(3, 40), (40, 2)].map(|shape| Array2::from_shape_fn(shape, entry));
    let job = Job::product(&function, [3, 40, 2], 4, 24);
    let agreed = Layout::new(&job, &Settings::default(), device.grain()).unwrap();
    let layout = through_json(&agreed);
    let rings = &agreed.rings;
    let inputs = factors
        .each_ref()
        .map(|factor| ScaledTable::with(factor.view(), Scales::default()));

    let mut bundles = vec![Bundle::new(); 10];
    for (input, values) in inputs.iter().enumerate() {
        let owner = Owner::new(&layout, &device, input, values, 1.0);
        let shares = owner
            .encode(&owner.stage(0).unwrap()[0], 0..rings.len())
            .unwrap();
        for (bundle, share) in bundles.iter_mut().zip(shares) {
            let deliver = |(share, &ring): (&ShareMatrix, _)| match through_json(&share.seed) {
                Some(seed) => {
                    Tensor::from(Host::mask(ring, share.matrix.shape(), seed, &[])).into()
                }
                None => matrix_through_json(ring, &share.matrix).into(),
            };
            bundle.push(share.iter().zip(rings).map(deliver).collect());
        }
    }
    let answer = |share: usize| {
        let worker = Worker::new(through_json(&agreed).compiled.program);
        let results = worker
            .run(&device, rings, &bundles[share..=share])
            .unwrap()
            .concat();
        let deliver = |(outputs, &ring): (&Vec<_>, _)| vec![matrix_through_json(ring, &outputs[0])];
        let results = results.iter().zip(rings).map(deliver).collect();
        Answer { share, results }
    };
    let answers: Vec<_> = (0..10).filter(|&worker| worker != 4).map(answer).collect();

    let receiver = Receiver::new(&layout, &device, 0.0).unwrap();
    let sums = receiver.sums();
    assert!(
        receiver
            .add_residues(&sums, 0, 0..rings.len(), &answers)
            .unwrap()
    );
    let scales = exponents(&layout, &inputs.each_ref().map(ScaledTable::whole));
    let product = receiver.finish(&sums).unwrap()[0].values(&layout, &scales);
    assert_eq!(product, factors[0].dot(&factors[1]));
}
