//! Tests of two components on their own: the channel that packs messages into frames, and the
//! device that computes a product in chunks so that it can be cancelled.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use ndarray::Array2;
use proptest::prelude::*;

use crate::Device;
use crate::device::{Form, Host, Kernels, Ring, Tensor};
use crate::field::Prime;
use crate::pool::mpi::cancellable::CancellableDevice;
use crate::pool::mpi::channel::{Body, Channel, Priority};
use crate::pool::mpi::flow_control::{FlowControl, MAX_ALLOWANCE_BYTES, MAX_FRAME_BYTES};
use crate::pool::mpi::message::{MasterMessage, WorkerMessage, decode, greeting};
use crate::pool::mpi::spill::Spill;

const NOW: Duration = Duration::ZERO;

/// Moves at most `frames` frames from one channel to the other, and returns the messages that they
/// complete.
fn transfer(from: &mut Channel<u8>, to: &mut Channel<u8>, frames: usize) -> Vec<Vec<u8>> {
    let mut messages = Vec::new();
    for _ in 0..frames {
        let Some(frame) = from.next_frame(NOW, false).unwrap() else {
            break;
        };
        assert!(frame.len() <= MAX_FRAME_BYTES);
        messages.extend(to.receive(&frame, usize::MAX, NOW).unwrap());
        from.acknowledge(NOW);
    }
    messages
}

fn fast_channel() -> Channel<u8> {
    Channel::with_flow_control(FlowControl::at_maximum())
}

fn bytes(length: usize) -> Vec<u8> {
    (0..length).map(|index| (index % 251) as u8).collect()
}

#[test]
fn messages_survive_any_cut_from_memory_and_from_disk() {
    let mut from = fast_channel();
    let mut to = fast_channel();
    let spill = Spill::default();
    for length in (MAX_FRAME_BYTES - 40..MAX_FRAME_BYTES).chain([0, 1, 3 * MAX_FRAME_BYTES]) {
        let body = bytes(length);
        let spilled = Body::Spilled(spill.store(&body).unwrap());
        from.push(
            Priority::Bulk,
            0,
            &[7u8; 5],
            Body::Bytes(body.clone().into()),
        );
        from.push(Priority::Bulk, 0, &[7u8; 5], spilled);
        assert_eq!(from.queued_bytes(Priority::Bulk), length);
        let message = [vec![7; 5], body].concat();
        assert!(transfer(&mut from, &mut to, 99) == [message.clone(), message]);
    }
}

#[test]
fn a_message_under_way_can_be_overtaken_and_withdrawn() {
    let mut from = fast_channel();
    let mut to = fast_channel();
    let large = Arc::new(bytes(40 * MAX_FRAME_BYTES));
    from.push(Priority::Bulk, 1, &1u8, Body::Bytes(large));
    from.push(Priority::Bulk, 2, &2u8, Body::None);
    assert!(transfer(&mut from, &mut to, 3).is_empty());
    from.push(Priority::Urgent, 3, &3u8, Body::None);
    assert_eq!(transfer(&mut from, &mut to, 1), [[3]]);

    let unacknowledged: Vec<_> =
        std::iter::from_fn(|| from.next_frame(NOW, true).unwrap()).collect();
    assert_eq!(unacknowledged.len(), MAX_ALLOWANCE_BYTES / MAX_FRAME_BYTES);
    from.acknowledge(NOW);
    assert_eq!(from.withdraw(Priority::Bulk, |&label| label == 1), 1);
    assert_eq!(from.queued_bytes(Priority::Bulk), 0);
    assert_eq!(transfer(&mut from, &mut to, 9), [[2]]);
}

proptest! {
    #[test]
    fn a_damaged_frame_gives_an_error_or_messages_within_the_limit(
        damage in prop::collection::vec((0..45usize, any::<u8>()), 1..6),
        length in 0..60usize,
    ) {
        let mut from = Channel::new();
        let mut to = Channel::<()>::new();
        from.next_frame(NOW, false).unwrap();
        to.receive(greeting().as_bytes(), 0, NOW).unwrap();
        from.push(Priority::Urgent, (), &MasterMessage::Release { batch: 5 }, Body::None);
        from.push(Priority::Bulk, (), &MasterMessage::Program, Body::Bytes(bytes(16).into()));
        let mut frame = from.next_frame(NOW, false).unwrap().unwrap();
        damage.iter().for_each(|&(at, byte)| frame[at] = byte);
        frame.resize(length, 0);
        for message in to.receive(&frame, 20, NOW).unwrap_or_default() {
            prop_assert!((1..=20).contains(&message.len()));
            let _ = (decode::<MasterMessage>(&message), decode::<WorkerMessage>(&message));
        }
    }
}

fn matrix(device: &dyn Kernels, ring: Ring, shape: (usize, usize)) -> Tensor {
    let values = Array2::from_shape_fn(shape, |(i, j)| ((i * 13 + j * 5) % 61) as f64 - 30.0);
    let matrix = Host::from_array(ring, values.view());
    device.upload(matrix.into()).unwrap()
}

#[test]
fn a_product_in_chunks_is_the_whole_product() {
    let rings = [Ring::Field(Prime::try_from(8191).unwrap()), Ring::F32];
    for (device, ring) in [Device::Cpu, Device::Gpu]
        .into_iter()
        .zip(rings)
        .chain([(Device::Cpu, rings[1]), (Device::Gpu, rings[0])])
    {
        let device = &*device.open(ring, &[]).unwrap();
        let cancellable = CancellableDevice {
            device,
            is_cancelled: &|| false,
        };
        let read = |product| {
            let product = device.download(vec![product]).unwrap();
            product[0].host().unwrap().to_array()
        };
        for (form, right) in [
            (Form::Plain, (7, 3)),
            (Form::Transposed, (50, 3)),
            (Form::Lower, (50, 7)),
        ] {
            let left = matrix(device, ring, (50, 7));
            let right = matrix(device, ring, right);
            let expected = read(device.product(ring, form, &left, &right).unwrap());
            for chunk_rows in [7, 25, 49] {
                let found = cancellable.product_in_chunks(chunk_rows, (ring, form), &left, &right);
                assert_eq!(read(found.unwrap()), expected, "{form:?} by {chunk_rows}");
            }
        }
    }
}

#[test]
fn a_large_product_stops_at_the_chunk_after_its_cancellation() {
    let ring = Ring::F32;
    let checks = AtomicUsize::new(0);
    let device = &*Device::Cpu.open(ring, &[]).unwrap();
    let cancellable = CancellableDevice {
        device,
        is_cancelled: &|| checks.fetch_add(1, Ordering::Relaxed) >= 1,
    };
    let data = matrix(device, ring, (4096, 1024));
    assert!(
        cancellable
            .product(ring, Form::Lower, &data, &data)
            .is_err()
    );
    assert_eq!(checks.into_inner(), 2);
}
