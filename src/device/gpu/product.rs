//! A matrix product as dispatches that keep to the adapter's limits.

use std::ops::Range;

use ndarray::Array2;

use super::context::{Job, Span};
use super::source::Kernel;
use super::{GROUP, Gpu, Resident, WORK};
use crate::device::{Form, Host, Ring};
use crate::error::Result;
use crate::limits;

/// Terms that one invocation sums in one dispatch. Mesa's software adapters silently end an
/// invocation's loops after 65,535 iterations in all.
const TERMS: usize = 4096;
/// Invocations that keep a large GPU busy. A product with fewer is sliced along its sums.
const OCCUPANCY: usize = 1 << 15;
/// Up to this many rows or columns, most of a 64 × 64 tile would be padding.
const NARROW: usize = 32;

impl Resident {
    /// The quads from the first to the last of a window whose columns begin at a whole quad.
    fn window(&self, rows: Range<usize>, columns: Range<usize>) -> Span<'_> {
        let start = rows.start * self.stride() + columns.start / 4;
        self.span(
            start,
            (rows.end - 1) * self.stride() + columns.end.div_ceil(4) - start,
        )
    }
}

impl Gpu {
    pub(super) fn multiply(
        &self,
        ring: Ring,
        form: Form,
        left: &Resident,
        right: &Resident,
    ) -> Result<Resident> {
        let ((rows, depth), columns) = (form.rows_and_depth(left.shape()), right.columns);
        let room = self.quads_per_binding(ring);
        let widest = left.columns.max(columns);
        limits::check(
            "the number of columns in a product on this adapter",
            widest,
            room / 4 * 4,
        )?;
        // Windows begin at whole quads, so rows and terms are taken in fours.
        let rows_fitting = |matrix: &Resident| room / matrix.stride() / 4 * 4;
        let (band, terms_fitting) = match form {
            Form::Plain => (
                rows_fitting(left).min(rows_fitting(right)),
                rows_fitting(right),
            ),
            _ => (
                rows_fitting(right),
                rows_fitting(left).min(rows_fitting(right)),
            ),
        };
        let is_narrow = rows.min(columns) <= NARROW;
        let kernel = if is_narrow {
            Kernel::Narrow
        } else {
            Kernel::Product
        };

        let mut recorder = self.context.record();
        let out = recorder.allocate(ring.width(), (rows, columns))?;
        for top in (0..rows).step_by(band) {
            let band = top..rows.min(top + band);
            let invocations = match is_narrow {
                true => band.len().div_ceil(4) * columns.div_ceil(4),
                false => band.len().div_ceil(64) * columns.div_ceil(64) * GROUP,
            };
            let target = out.window(band.clone(), 0..columns);
            let slices = (OCCUPANCY / invocations)
                .min(depth / 256)
                .min(room / target.quads)
                .clamp(1, 1024);
            let partials = (slices > 1)
                .then(|| recorder.allocate(ring.width(), (slices * band.len(), columns)));
            let partials = partials.transpose()?;
            let affordable = (WORK / (band.len() * columns)).max(1).next_multiple_of(16);
            let step = terms_fitting.min(slices * TERMS).min(affordable);

            for start in (0..depth).step_by(step) {
                let terms = start..depth.min(start + step);
                let job = Job {
                    rows: band.len() as u32,
                    columns: columns as u32,
                    depth: terms.len() as u32,
                    slices: slices as u32,
                    left_stride: left.stride() as u32,
                    right_stride: right.stride() as u32,
                    out_stride: out.stride() as u32,
                    first_row: top as u32,
                    transposed: u32::from(form != Form::Plain),
                    lower: u32::from(form == Form::Lower),
                    accumulate: u32::from(start > 0),
                    ..Job::default()
                };
                let spans = [
                    match form {
                        Form::Plain => left.window(band.clone(), terms.clone()),
                        _ => left.window(terms.clone(), band.clone()),
                    },
                    right.window(terms, 0..columns),
                    partials.as_ref().map_or(target, Resident::whole),
                ];
                recorder.dispatch(
                    (&kernel, ring),
                    job,
                    spans,
                    (slices * invocations).div_ceil(GROUP),
                )?;
            }
            if let Some(partials) = &partials {
                let ones =
                    recorder.upload(&Host::from_array(ring, Array2::ones((slices, 1)).view()))?;
                recorder.combine(ring, &ones, partials.whole(), target)?;
            }
        }
        Ok(out)
    }
}
