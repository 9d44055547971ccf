//! Writes and reads the matrices in the body of a message between the master and a worker.
//!
//! The message's header gives their shapes and their *rings*, each a prime field or a float type.
//! Values modulo a prime are packed into 13 bits each, and floats keep their own bytes.
//!
//! The master sends *bundles*, which hold one *share* (a masked and encoded block) of each input in
//! each ring. A share that is purely random is sent as the seed from which the worker draws it, so
//! each share begins with a byte that says whether a seed or its entries follow.

use super::message::{decode, encode, malformed};
use crate::device::{Host, Kernels, Ring, Shape, Tensor};
use crate::error::{Error, Result};
use crate::field::Seed;
use crate::field::packing::{pack, packed_length, unpack};
use crate::layout::{Bundle, Results, ShareMatrix};

/// Downloads from the device those shares that have no seed, and so must be sent in full.
pub(super) fn fetch(device: &dyn Kernels, bundles: &mut [Bundle]) -> Result<()> {
    let shares = bundles.iter_mut().flatten().flatten();
    let shares = Vec::from_iter(shares.filter(|share| share.seed.is_none()));
    let matrices = device.download(shares.iter().map(|share| share.matrix.clone()).collect())?;
    for (share, matrix) in shares.into_iter().zip(matrices) {
        share.matrix = matrix;
    }
    Ok(())
}

/// Appends a bundle to `bytes`. It must have been through [`fetch`].
pub(super) fn write_bundle(rings: &[Ring], bundle: &Bundle, bytes: &mut Vec<u8>) -> Result<()> {
    for (share, &ring) in bundle.iter().flat_map(|input| input.iter().zip(rings)) {
        bytes.extend(encode(&share.seed));
        if share.seed.is_none() {
            write_matrix(ring, &share.matrix, bytes)?;
        }
    }
    Ok(())
}

/// Appends results that are on the host. `results` holds all outputs of the first ring, then all
/// those of the next, and so on.
pub(super) fn write_results(rings: &[Ring], results: &[Tensor], bytes: &mut Vec<u8>) -> Result<()> {
    let outputs = results.len() / rings.len();
    let mut results = results.iter().enumerate();
    results.try_for_each(|(index, matrix)| write_matrix(rings[index / outputs], matrix, bytes))
}

fn write_matrix(ring: Ring, matrix: &Tensor, bytes: &mut Vec<u8>) -> Result<()> {
    match ring {
        Ring::Field(_) => pack(matrix.host()?.values(), bytes),
        _ => bytes.extend_from_slice(matrix.host()?.values()),
    }
    Ok(())
}

/// Returns the bytes of memory that a bundle takes once it has been read. Fails if that exceeds
/// `isize::MAX`, the limit of an allocation.
pub(super) fn bundle_memory_bytes(rings: &[Ring], shapes: &[Shape]) -> Result<u64> {
    // This is the bytes of one entry in all rings together.
    let width = rings.iter().map(|ring| ring.entry_bytes()).sum();
    let add = |sum: isize, &(rows, columns): &Shape| {
        let bytes = rows
            .checked_mul(columns)
            .and_then(|count| count.checked_mul(width));
        let sum = bytes.and_then(|bytes| sum.checked_add_unsigned(bytes));
        sum.ok_or_else(|| missing_matrix((rows, columns)))
    };
    Ok(shapes.iter().try_fold(0, add)? as u64)
}

/// Reads a bundle that takes up all of `bytes`: for each shape, a matrix in each ring.
pub(super) fn read_bundle(rings: &[Ring], shapes: &[Shape], bytes: &[u8]) -> Result<Bundle> {
    // A seed has the same length for any shape, so the length of `bytes` does not rule out a shape
    // that overflows.
    bundle_memory_bytes(rings, shapes)?;
    read_exactly(bytes, |bytes| {
        let in_rings = |&shape| {
            rings
                .iter()
                .map(|&ring| read_share(ring, shape, bytes))
                .collect()
        };
        shapes.iter().map(in_rings).collect()
    })
}

/// Reads results that take up all of `bytes`: for each ring, a matrix of each shape.
pub(super) fn read_results(rings: &[Ring], shapes: &[Shape], bytes: &[u8]) -> Result<Results> {
    read_exactly(bytes, |bytes| {
        let outputs = |&ring| {
            shapes
                .iter()
                .map(|&shape| read_matrix(ring, shape, bytes))
                .collect()
        };
        rings.iter().map(outputs).collect()
    })
}

/// Reads a share from the front of `bytes`, expanding it from its seed if it has one. Only a share
/// in a prime field may have a seed.
fn read_share(ring: Ring, shape: Shape, bytes: &mut &[u8]) -> Result<ShareMatrix> {
    let seed: Option<Seed>;
    (seed, *bytes) = decode(bytes)?;
    let matrix = match (seed, ring.prime()) {
        (None, _) => read_matrix(ring, shape, bytes)?,
        (Some(seed), Some(prime)) if shape.0 * shape.1 > 0 => {
            let mut matrix = Host::scratch(ring.entry_bytes(), shape);
            seed.residues(prime, matrix.values_mut());
            matrix.into()
        }
        (Some(_), _) => return Err(missing_matrix(shape)),
    };
    Ok(matrix.into())
}

/// Reads a matrix from the front of `bytes`. Fails if it is empty, cut short, or holds a value
/// outside its field, since the kernels assume none of these.
fn read_matrix(ring: Ring, shape: Shape, bytes: &mut &[u8]) -> Result<Tensor> {
    let count = shape.0.saturating_mul(shape.1);
    let length = match ring {
        Ring::Field(_) => packed_length(count),
        _ => count.saturating_mul(ring.entry_bytes()),
    };
    let entries = bytes.split_off(..length).filter(|_| length > 0);
    let entries = entries.ok_or_else(|| missing_matrix(shape))?;
    let mut matrix = Host::scratch(ring.entry_bytes(), shape);
    match ring {
        Ring::Field(prime) => unpack(prime, entries, matrix.values_mut()).map_err(malformed)?,
        _ => matrix.values_mut().copy_from_slice(entries),
    }
    Ok(matrix.into())
}

fn missing_matrix((rows, columns): Shape) -> Error {
    malformed(format!("no {rows} × {columns} matrix is there"))
}

/// Reads a value with `read_value`, and fails if any bytes are left over.
fn read_exactly<T>(
    mut bytes: &[u8],
    read_value: impl FnOnce(&mut &[u8]) -> Result<T>,
) -> Result<T> {
    let value = read_value(&mut bytes)?;
    match bytes.len() {
        0 => Ok(value),
        unread => Err(malformed(format!("{unread} bytes are left over"))),
    }
}
