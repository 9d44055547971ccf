//! Matrices in the body of a message. Their rings and shapes are in its head.
//!
//! Residues take 13 bits each, and floats their own bytes. A share begins with a byte that says
//! whether its entries follow, or only the seed from which the worker draws them.

use super::message::{decode, encode, malformed};
use crate::device::{Host, Kernels, Ring, Shape, Tensor};
use crate::error::{Error, Result};
use crate::field::Seed;
use crate::field::packing::{pack, packed_length, unpack};
use crate::layout::{Bundle, Coded, Results};

/// Brings to the host those shares whose entries must travel.
pub(super) fn fetch(device: &dyn Kernels, bundles: &mut [Bundle]) -> Result<()> {
    let shares = bundles.iter_mut().flatten().flatten();
    let shares = Vec::from_iter(shares.filter(|share| share.seed.is_none()));
    let matrices = device.download(shares.iter().map(|share| share.matrix.clone()).collect())?;
    for (share, matrix) in shares.into_iter().zip(matrices) {
        share.matrix = matrix;
    }
    Ok(())
}

/// Appends a bundle that has been fetched.
pub(super) fn write_bundle(rings: &[Ring], bundle: &Bundle, bytes: &mut Vec<u8>) -> Result<()> {
    for (share, &ring) in bundle.iter().flat_map(|input| input.iter().zip(rings)) {
        bytes.extend(encode(&share.seed));
        if share.seed.is_none() {
            write(ring, &share.matrix, bytes)?;
        }
    }
    Ok(())
}

/// Appends results that are on the host: all those of the first ring, then of the next.
pub(super) fn write_results(rings: &[Ring], results: &[Tensor], bytes: &mut Vec<u8>) -> Result<()> {
    let outputs = results.len() / rings.len();
    let mut results = results.iter().enumerate();
    results.try_for_each(|(at, matrix)| write(rings[at / outputs], matrix, bytes))
}

fn write(ring: Ring, matrix: &Tensor, bytes: &mut Vec<u8>) -> Result<()> {
    match ring {
        Ring::Field(_) => pack(matrix.host()?.values(), bytes),
        _ => bytes.extend_from_slice(matrix.host()?.values()),
    }
    Ok(())
}

/// The bytes that a bundle takes once it has been read.
pub(super) fn memory_of(rings: &[Ring], shapes: &[Shape]) -> Result<u64> {
    let width = rings.iter().map(|ring| ring.width()).sum();
    let add = |sum: isize, &(rows, columns): &Shape| {
        let bytes = rows
            .checked_mul(columns)
            .and_then(|it| it.checked_mul(width));
        let sum = bytes.and_then(|bytes| sum.checked_add_unsigned(bytes));
        sum.ok_or_else(|| missing((rows, columns)))
    };
    Ok(shapes.iter().try_fold(0, add)? as u64)
}

/// The bundle that makes up `bytes`: for each shape, a matrix in each ring.
pub(super) fn read_bundle(rings: &[Ring], shapes: &[Shape], bytes: &[u8]) -> Result<Bundle> {
    // A seed has one length whatever the shape, so the length of `bytes` refuses no absurd one.
    memory_of(rings, shapes)?;
    all_of(bytes, |bytes| {
        let in_rings = |&shape| {
            rings
                .iter()
                .map(|&ring| read_share(ring, shape, bytes))
                .collect()
        };
        shapes.iter().map(in_rings).collect()
    })
}

/// The results that make up `bytes`: for each ring, a matrix of each shape.
pub(super) fn read_results(rings: &[Ring], shapes: &[Shape], bytes: &[u8]) -> Result<Results> {
    all_of(bytes, |bytes| {
        let outputs = |&ring| {
            shapes
                .iter()
                .map(|&shape| read(ring, shape, bytes))
                .collect()
        };
        rings.iter().map(outputs).collect()
    })
}

fn read_share(ring: Ring, shape: Shape, bytes: &mut &[u8]) -> Result<Coded> {
    let seed: Option<Seed>;
    (seed, *bytes) = decode(bytes)?;
    let matrix = match (seed, ring.prime()) {
        (None, _) => read(ring, shape, bytes)?,
        (Some(seed), Some(prime)) if shape.0 * shape.1 > 0 => {
            let mut matrix = Host::scratch(ring.width(), shape);
            seed.residues(prime, matrix.values_mut());
            matrix.into()
        }
        (Some(_), _) => return Err(missing(shape)),
    };
    Ok(matrix.into())
}

/// Takes a matrix off the front of `bytes`, if it is fit for a kernel.
fn read(ring: Ring, shape: Shape, bytes: &mut &[u8]) -> Result<Tensor> {
    let count = shape.0.saturating_mul(shape.1);
    let length = match ring {
        Ring::Field(_) => packed_length(count),
        _ => count.saturating_mul(ring.width()),
    };
    let entries = bytes.split_off(..length).filter(|_| length > 0);
    let entries = entries.ok_or_else(|| missing(shape))?;
    let mut matrix = Host::scratch(ring.width(), shape);
    match ring {
        Ring::Field(prime) => unpack(prime, entries, matrix.values_mut()).map_err(malformed)?,
        _ => matrix.values_mut().copy_from_slice(entries),
    }
    Ok(matrix.into())
}

fn missing((rows, columns): Shape) -> Error {
    malformed(format!("no {rows} × {columns} matrix is there"))
}

fn all_of<T>(mut bytes: &[u8], take: impl FnOnce(&mut &[u8]) -> Result<T>) -> Result<T> {
    let taken = take(&mut bytes)?;
    match bytes.len() {
        0 => Ok(taken),
        left => Err(malformed(format!("{left} bytes are left over"))),
    }
}
