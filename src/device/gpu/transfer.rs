//! Copies matrices to and from an adapter, many in one transfer.
//!
//! On the adapter, matrices lie side by side in *slabs* (large buffers), and each row is padded to
//! a multiple of four entries. On the host, rows have no padding. A large transfer goes in *parts*,
//! so this file works out which bytes of which matrix each part holds.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::matrix::{Contents, Extent, GpuMatrix, Span, quad_bytes};
use super::stream::Stream;
use crate::device::host::Host;
use crate::device::tensor::Tensor;
use crate::error::Result;

/// A range of bytes that is contiguous both in a host matrix and in a part of a transfer.
struct ContiguousBytes {
    /// The offset in the host matrix.
    on_host: usize,
    /// The offset in the part.
    in_part: usize,
    bytes: usize,
}

/// Returns the ranges of a matrix that lie in one part of a transfer. The matrix begins at byte
/// `offset` of the whole transfer.
fn contiguous_ranges(
    extent: Extent,
    offset: usize,
    part: Range<usize>,
) -> impl Iterator<Item = ContiguousBytes> {
    // A matrix without padding is treated as one long row.
    let (rows, dense, padded) = match extent.columns * extent.width {
        row if extent.columns.is_multiple_of(4) => (1, extent.rows * row, extent.rows * row),
        row => (extent.rows, row, extent.stride() * quad_bytes(extent.width)),
    };
    let from = part.start.saturating_sub(offset);
    let to = part.end.saturating_sub(offset);
    (from / padded..to.div_ceil(padded).min(rows)).filter_map(move |row| {
        let start = from.max(row * padded);
        let end = to.min(row * padded + dense);
        (start < end).then(|| ContiguousBytes {
            on_host: start - row * (padded - dense),
            in_part: offset + start - part.start,
            bytes: end - start,
        })
    })
}

/// Returns the matrices as they lie on the adapter. Those that are on the host are uploaded
/// together, and one that is listed several times is uploaded once.
pub(super) fn ensure_uploaded<'a>(
    stream: &Stream,
    matrices: impl IntoIterator<Item = &'a Tensor>,
) -> Result<Vec<GpuMatrix>> {
    let matrices: Vec<_> = matrices.into_iter().collect();
    let mut hosts = Vec::<&Host>::new();
    let mut indices = HashMap::new();
    for matrix in &matrices {
        if let Tensor::Host(host) = matrix {
            indices.entry(Arc::as_ptr(host)).or_insert_with(|| {
                hosts.push(host);
                hosts.len() - 1
            });
        }
    }
    let extents: Vec<_> = hosts
        .iter()
        .map(|host| Extent::new(host.entry_bytes(), host.shape()))
        .collect();
    let uploaded = stream.allocate(&extents, Contents::Other)?;
    let pairs: Vec<_> = uploaded.iter().zip(hosts).collect();
    for neighbours in pairs.chunk_by(|one, next| one.0.slab.id == next.0.slab.id) {
        let is_padded = neighbours
            .iter()
            .any(|(matrix, _)| matrix.extent.columns % 4 != 0);
        stream.write(&neighbours[0].0.slab, |start, mut part| {
            if is_padded {
                part.fill(0);
            }
            for (matrix, host) in neighbours {
                for range in
                    contiguous_ranges(matrix.extent, matrix.offset, start..start + part.len())
                {
                    let values = &host.values::<u8>()[range.on_host..][..range.bytes];
                    part.slice(range.in_part..range.in_part + range.bytes)
                        .copy_from_slice(values);
                }
            }
        })?;
    }
    let on_adapter = |matrix: &Tensor| match matrix {
        Tensor::Host(host) => uploaded[indices[&Arc::as_ptr(host)]].clone(),
        Tensor::Gpu(matrix) => matrix.clone(),
    };
    Ok(matrices.into_iter().map(on_adapter).collect())
}

/// Returns the matrices in the host's memory. Neighbours in a slab are downloaded in one copy.
pub(super) fn download(stream: &Stream, mut matrices: Vec<Tensor>) -> Result<Vec<Tensor>> {
    let mut on_adapter: Vec<_> = (matrices.iter().enumerate())
        .filter_map(|(index, matrix)| match matrix {
            Tensor::Gpu(matrix) => Some((index, matrix.clone())),
            Tensor::Host(_) => None,
        })
        .collect();
    on_adapter.sort_by_key(|(_, matrix)| (matrix.slab.id, matrix.offset));
    let mut spans: Vec<Span> = Vec::new();
    for (_, matrix) in &on_adapter {
        let slab = &*matrix.slab;
        let start = matrix.offset;
        let end = matrix.offset + matrix.extent.aligned_bytes();
        match spans.last_mut() {
            Some(last) if last.slab.id == slab.id && last.end == start => last.end = end,
            _ => spans.push(Span { slab, start, end }),
        }
    }
    let allocate_host =
        |(_, matrix): &(usize, GpuMatrix)| Host::scratch(matrix.extent.width, matrix.shape());
    let mut hosts: Vec<_> = on_adapter.iter().map(allocate_host).collect();
    stream.read(&spans, |start, part| {
        let mut offset = 0;
        for ((_, matrix), host) in on_adapter.iter().zip(&mut hosts) {
            let values = host.values_mut::<u8>();
            for range in contiguous_ranges(matrix.extent, offset, start..start + part.len()) {
                values[range.on_host..][..range.bytes]
                    .copy_from_slice(&part[range.in_part..][..range.bytes]);
            }
            offset += matrix.extent.aligned_bytes();
        }
    })?;
    for ((index, _), host) in on_adapter.iter().zip(hosts) {
        matrices[*index] = host.into();
    }
    Ok(matrices)
}
