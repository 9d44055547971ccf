//! Frames and chunks on their own.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use ndarray::Array2;
use proptest::prelude::*;

use crate::Device;
use crate::device::{Form, Host, Kernels, Ring, Tensor};
use crate::field::Prime;
use crate::pool::mpi::channel::{Body, Channel, Priority};
use crate::pool::mpi::chunks::Chunked;
use crate::pool::mpi::message::{Order, Reply, decode, greeting};
use crate::pool::mpi::pace::{FRAME_BYTES, MOST_BYTES, Pace};
use crate::pool::mpi::spill::Spill;

const NOW: Duration = Duration::ZERO;

/// Carries up to so many frames, and gives the messages that they complete.
fn carry(from: &mut Channel<u8>, to: &mut Channel<u8>, frames: usize) -> Vec<Vec<u8>> {
    let mut messages = Vec::new();
    for _ in 0..frames {
        let Some(frame) = from.frame(NOW, false).unwrap() else {
            break;
        };
        assert!(frame.len() <= FRAME_BYTES);
        messages.extend(to.receive(&frame, usize::MAX, NOW).unwrap());
        from.taken(NOW);
    }
    messages
}

fn wide() -> Channel<u8> {
    Channel::paced(Pace::widest())
}

fn bytes(length: usize) -> Vec<u8> {
    (0..length).map(|index| (index % 251) as u8).collect()
}

#[test]
fn messages_survive_any_cut_from_memory_and_from_disk() {
    let mut from = wide();
    let mut to = wide();
    let spill = Spill::default();
    for length in (FRAME_BYTES - 40..FRAME_BYTES).chain([0, 1, 3 * FRAME_BYTES]) {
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
        assert!(carry(&mut from, &mut to, 99) == [message.clone(), message]);
    }
}

#[test]
fn a_message_under_way_can_be_overtaken_and_withdrawn() {
    let mut from = wide();
    let mut to = wide();
    let large = Arc::new(bytes(40 * FRAME_BYTES));
    from.push(Priority::Bulk, 1, &1u8, Body::Bytes(large));
    from.push(Priority::Bulk, 2, &2u8, Body::None);
    assert!(carry(&mut from, &mut to, 3).is_empty());
    from.push(Priority::Urgent, 3, &3u8, Body::None);
    assert_eq!(carry(&mut from, &mut to, 1), [[3]]);

    let untaken: Vec<_> = std::iter::from_fn(|| from.frame(NOW, true).unwrap()).collect();
    assert_eq!(untaken.len(), MOST_BYTES / FRAME_BYTES);
    from.taken(NOW);
    assert_eq!(from.withdraw(Priority::Bulk, |&label| label == 1), 1);
    assert_eq!(from.queued_bytes(Priority::Bulk), 0);
    assert_eq!(carry(&mut from, &mut to, 9), [[2]]);
}

proptest! {
    #[test]
    fn a_damaged_frame_gives_an_error_or_messages_within_the_limit(
        damage in prop::collection::vec((0..45usize, any::<u8>()), 1..6),
        length in 0..60usize,
    ) {
        let mut from = Channel::new();
        let mut to = Channel::<()>::new();
        from.frame(NOW, false).unwrap();
        to.receive(greeting().as_bytes(), 0, NOW).unwrap();
        from.push(Priority::Urgent, (), &Order::Release { batch: 5 }, Body::None);
        from.push(Priority::Bulk, (), &Order::Program, Body::Bytes(bytes(16).into()));
        let mut frame = from.frame(NOW, false).unwrap().unwrap();
        damage.iter().for_each(|&(at, byte)| frame[at] = byte);
        frame.resize(length, 0);
        for message in to.receive(&frame, 20, NOW).unwrap_or_default() {
            prop_assert!((1..=20).contains(&message.len()));
            let _ = (decode::<Order>(&message), decode::<Reply>(&message));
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
        let chunked = Chunked {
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
            for step in [7, 25, 49] {
                let found = chunked.product_by(step, (ring, form), &left, &right);
                assert_eq!(read(found.unwrap()), expected, "{form:?} by {step}");
            }
        }
    }
}

#[test]
fn a_large_product_stops_at_the_chunk_after_its_cancellation() {
    let ring = Ring::F32;
    let looks = AtomicUsize::new(0);
    let device = &*Device::Cpu.open(ring, &[]).unwrap();
    let chunked = Chunked {
        device,
        is_cancelled: &|| looks.fetch_add(1, Ordering::Relaxed) >= 1,
    };
    let data = matrix(device, ring, (4096, 1024));
    assert!(chunked.product(ring, Form::Lower, &data, &data).is_err());
    assert_eq!(looks.into_inner(), 2);
}
