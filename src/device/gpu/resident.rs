//! A matrix on an adapter: a place in a slab.
//!
//! The outputs of one call lie side by side in one *slab*, so that the next call can bind them all
//! at once. A slab is only a name and a size. `memory` knows which buffer holds it, if any does.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::Sender;

/// A matrix begins at a whole quad of the widest ring.
pub(super) const MATRIX_ALIGNMENT: usize = 32;

pub(super) fn quad_bytes(width: usize) -> usize {
    4 * width
}

/// What wrote a slab.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Contents {
    /// The kernel that encodes. These go to workers, so they need a receipt to leave the adapter.
    Shares,
    Other,
}

#[derive(Debug)]
pub(super) struct Slab {
    pub id: u64,
    pub bytes: usize,
    pub contents: Contents,
    released: Sender<u64>,
}

impl Slab {
    /// Its number goes to `released` when the last matrix in it is dropped.
    pub(super) fn new(bytes: usize, contents: Contents, released: Sender<u64>) -> Arc<Self> {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let id = NEXT.fetch_add(1, Ordering::Relaxed);
        Arc::new(Self {
            id,
            bytes,
            contents,
            released,
        })
    }
}

impl Drop for Slab {
    fn drop(&mut self) {
        // If the job is over, its memory is free already.
        let _ = self.released.send(self.id);
    }
}

/// A run of bytes in a slab.
#[derive(Clone, Copy)]
pub(super) struct Span<'a> {
    pub slab: &'a Slab,
    pub start: usize,
    pub end: usize,
}

impl Span<'_> {
    pub(super) fn bytes(self) -> usize {
        self.end - self.start
    }

    /// The least span that holds both, if there is one of at most `most` bytes.
    pub(super) fn hull(self, other: Self, most: usize) -> Option<Self> {
        let start = self.start.min(other.start);
        let end = self.end.max(other.end);
        (self.slab.id == other.slab.id && end - start <= most).then_some(Self {
            start,
            end,
            ..self
        })
    }
}

/// The size of a matrix: row-major, each row padded with zeros to whole quads.
#[derive(Debug, Clone, Copy)]
pub(super) struct Extent {
    /// The bytes of an entry.
    pub width: usize,
    pub rows: usize,
    pub columns: usize,
}

impl Extent {
    pub(super) fn new(width: usize, (rows, columns): (usize, usize)) -> Self {
        Self {
            width,
            rows,
            columns,
        }
    }

    /// The quads of a row.
    pub(super) fn stride(self) -> usize {
        self.columns.div_ceil(4)
    }

    pub(super) fn quads(self) -> usize {
        self.rows * self.stride()
    }

    /// The bytes that it takes of a slab.
    pub(super) fn room(self) -> usize {
        (self.quads() * quad_bytes(self.width)).next_multiple_of(MATRIX_ALIGNMENT)
    }
}

/// A matrix on an adapter.
#[derive(Debug, Clone)]
pub struct Resident {
    pub(super) slab: Arc<Slab>,
    pub(super) offset: usize,
    pub(super) extent: Extent,
}

impl Resident {
    pub(crate) fn shape(&self) -> (usize, usize) {
        (self.extent.rows, self.extent.columns)
    }

    pub(super) fn span(&self, quads: Range<usize>) -> Span<'_> {
        let at = |quad| self.offset + quad * quad_bytes(self.extent.width);
        Span {
            slab: &self.slab,
            start: at(quads.start),
            end: at(quads.end),
        }
    }

    pub(super) fn whole(&self) -> Span<'_> {
        self.span(0..self.extent.quads())
    }

    /// The quads from the first to the last of a window whose columns begin at a whole quad.
    pub(super) fn window(&self, rows: Range<usize>, columns: Range<usize>) -> Span<'_> {
        let stride = self.extent.stride();
        self.span(
            rows.start * stride + columns.start / 4
                ..(rows.end - 1) * stride + columns.end.div_ceil(4),
        )
    }
}
