//! A matrix on a graphics adapter, which is a place in a slab.
//!
//! The outputs of one call lie side by side in one *slab*, so that the next call can bind them all
//! at once. A slab is only an id and a size, and `memory` knows which buffer holds it, if any does.
//! Shaders read and write *quads*, which are vectors of four entries.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::Sender;

/// A matrix begins at a multiple of this many bytes, which is a quad of `f64`, the widest entry.
pub(super) const MATRIX_ALIGNMENT: usize = 32;

/// Returns the size of a quad whose entries have `width` bytes.
pub(super) fn quad_bytes(width: usize) -> usize {
    4 * width
}

/// The kind of data in a slab.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Contents {
    /// Shares, which are the masked data that go to workers. They may leave the adapter only if the
    /// kernel that encodes is known to have finished, since the buffer may have held unmasked input
    /// before.
    Shares,
    Other,
}

/// The storage of some matrices that were made together.
#[derive(Debug)]
pub(super) struct Slab {
    pub id: u64,
    pub bytes: usize,
    pub contents: Contents,
    released: Sender<u64>,
}

impl Slab {
    /// Creates a slab. Its id is sent to `released` when the last matrix in it is dropped.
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

/// A range of bytes in a slab.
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

    /// Returns the smallest span that holds both, if they lie in one slab and it has at most
    /// `max_bytes`.
    pub(super) fn enclosing(self, other: Self, max_bytes: usize) -> Option<Self> {
        let start = self.start.min(other.start);
        let end = self.end.max(other.end);
        (self.slab.id == other.slab.id && end - start <= max_bytes).then_some(Self {
            start,
            end,
            ..self
        })
    }
}

/// The size of a matrix on an adapter. It is row-major, and each row is padded to whole quads. The
/// padding is zeros, except in the staged input of `shares`.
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

    /// Returns the number of quads in a row.
    pub(super) fn stride(self) -> usize {
        self.columns.div_ceil(4)
    }

    pub(super) fn quads(self) -> usize {
        self.rows * self.stride()
    }

    /// Returns the bytes that the matrix takes in a slab, with its padding.
    pub(super) fn aligned_bytes(self) -> usize {
        (self.quads() * quad_bytes(self.width)).next_multiple_of(MATRIX_ALIGNMENT)
    }
}

/// A matrix on an adapter.
#[derive(Debug, Clone)]
pub struct GpuMatrix {
    pub(super) slab: Arc<Slab>,
    /// The byte of the slab at which the matrix begins.
    pub(super) offset: usize,
    pub(super) extent: Extent,
}

impl GpuMatrix {
    pub(crate) fn shape(&self) -> (usize, usize) {
        (self.extent.rows, self.extent.columns)
    }

    /// Returns the span of these quads, which are counted row by row.
    pub(super) fn span(&self, quads: Range<usize>) -> Span<'_> {
        let at = |quad| self.offset + quad * quad_bytes(self.extent.width);
        Span {
            slab: &self.slab,
            start: at(quads.start),
            end: at(quads.end),
        }
    }

    /// Returns the span of all the quads of the matrix.
    pub(super) fn whole(&self) -> Span<'_> {
        self.span(0..self.extent.quads())
    }

    /// Returns the span from the first to the last quad of a rectangle. Its columns must begin at a
    /// whole quad.
    pub(super) fn window(&self, rows: Range<usize>, columns: Range<usize>) -> Span<'_> {
        let stride = self.extent.stride();
        self.span(
            rows.start * stride + columns.start / 4
                ..(rows.end - 1) * stride + columns.end.div_ceil(4),
        )
    }
}
