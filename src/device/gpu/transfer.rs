//! Matrices to and from an adapter, many in one copy.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::resident::{Contents, Extent, Resident, Span, quad_bytes};
use super::stream::Stream;
use crate::device::host::Host;
use crate::device::tensor::Tensor;
use crate::error::Result;

/// Bytes that lie together both on the host and in a part of a transfer.
struct Run {
    on_host: usize,
    in_part: usize,
    bytes: usize,
}

/// The entries that a part of a transfer holds of a matrix which begins at `offset` in the whole.
fn runs(extent: Extent, offset: usize, part: Range<usize>) -> impl Iterator<Item = Run> {
    let (rows, dense, padded) = match extent.columns * extent.width {
        row if extent.columns.is_multiple_of(4) => (1, extent.rows * row, extent.rows * row),
        row => (extent.rows, row, extent.stride() * quad_bytes(extent.width)),
    };
    let from = part.start.saturating_sub(offset);
    let to = part.end.saturating_sub(offset);
    (from / padded..to.div_ceil(padded).min(rows)).filter_map(move |row| {
        let start = from.max(row * padded);
        let end = to.min(row * padded + dense);
        (start < end).then(|| Run {
            on_host: start - row * (padded - dense),
            in_part: offset + start - part.start,
            bytes: end - start,
        })
    })
}

/// The matrices on the adapter. Those that are on the host go up together, and each once.
pub(super) fn gather<'a>(
    stream: &Stream,
    matrices: impl IntoIterator<Item = &'a Tensor>,
) -> Result<Vec<Resident>> {
    let matrices: Vec<_> = matrices.into_iter().collect();
    let mut hosts = Vec::<&Host>::new();
    let mut places = HashMap::new();
    for matrix in &matrices {
        if let Tensor::Host(host) = matrix {
            places.entry(Arc::as_ptr(host)).or_insert_with(|| {
                hosts.push(host);
                hosts.len() - 1
            });
        }
    }
    let extents: Vec<_> = hosts
        .iter()
        .map(|host| Extent::new(host.width(), host.shape()))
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
                for run in runs(matrix.extent, matrix.offset, start..start + part.len()) {
                    let values = &host.values::<u8>()[run.on_host..][..run.bytes];
                    part.slice(run.in_part..run.in_part + run.bytes)
                        .copy_from_slice(values);
                }
            }
        })?;
    }
    let resident = |matrix: &Tensor| match matrix {
        Tensor::Host(host) => uploaded[places[&Arc::as_ptr(host)]].clone(),
        Tensor::Gpu(resident) => resident.clone(),
    };
    Ok(matrices.into_iter().map(resident).collect())
}

/// The matrices on the host. Neighbours in a slab come down in one copy.
pub(super) fn download(stream: &Stream, mut matrices: Vec<Tensor>) -> Result<Vec<Tensor>> {
    let mut remote: Vec<_> = (matrices.iter().enumerate())
        .filter_map(|(index, matrix)| match matrix {
            Tensor::Gpu(resident) => Some((index, resident.clone())),
            Tensor::Host(_) => None,
        })
        .collect();
    remote.sort_by_key(|(_, matrix)| (matrix.slab.id, matrix.offset));
    let mut spans: Vec<Span> = Vec::new();
    for (_, matrix) in &remote {
        let slab = &*matrix.slab;
        let start = matrix.offset;
        let end = matrix.offset + matrix.extent.room();
        match spans.last_mut() {
            Some(last) if last.slab.id == slab.id && last.end == start => last.end = end,
            _ => spans.push(Span { slab, start, end }),
        }
    }
    let fresh =
        |(_, matrix): &(usize, Resident)| Host::scratch(matrix.extent.width, matrix.shape());
    let mut hosts: Vec<_> = remote.iter().map(fresh).collect();
    stream.read(&spans, |start, part| {
        let mut offset = 0;
        for ((_, matrix), host) in remote.iter().zip(&mut hosts) {
            let values = host.values_mut::<u8>();
            for run in runs(matrix.extent, offset, start..start + part.len()) {
                values[run.on_host..][..run.bytes]
                    .copy_from_slice(&part[run.in_part..][..run.bytes]);
            }
            offset += matrix.extent.room();
        }
    })?;
    for ((index, _), host) in remote.iter().zip(hosts) {
        matrices[*index] = host.into();
    }
    Ok(matrices)
}
