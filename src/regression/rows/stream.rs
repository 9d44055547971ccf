//! Tables that can be passed through several times, one batch of rows at a time.
//!
//! A fit takes one pass for the ranges of the columns, one for their sums of products, and one more
//! for robust errors. It does so in the same way whether the rows are in memory or are read anew.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::{ColumnRanges, RowBatch, Rows};
use crate::error::{Error, Result};

/// The callback to which the reader of
/// [`LinearRegression::fit_stream`](crate::LinearRegression::fit_stream) passes each batch of rows.
pub type TakeRows<'a> = dyn FnMut(Rows<'_>) -> Result<()> + 'a;

/// A table whose rows can be visited any number of times, always in the same batches.
pub(crate) trait RowStream {
    /// The error of reading the rows, which also carries the errors of a visitor.
    type Error: From<Error>;

    /// Calls `visit` on each batch that has rows, in order, and stops at the first error.
    fn pass(&mut self, visit: impl FnMut(&RowBatch) -> Result<()>) -> Result<(), Self::Error>;

    /// Takes a pass to find the ranges of the whole table.
    ///
    /// Fails if `check` refuses a batch, if the batches differ in their columns, or if there are no
    /// rows.
    fn find_ranges(
        &mut self,
        check: impl Fn(&RowBatch) -> Result<()>,
    ) -> Result<ColumnRanges, Self::Error> {
        let mut ranges: Option<ColumnRanges> = None;
        self.pass(|batch| {
            check(batch)?;
            let Some(ranges) = &mut ranges else {
                ranges = Some(batch.ranges()?.clone());
                return Ok(());
            };
            Error::check_size("the features of a batch", ranges.features(), batch.features)?;
            Error::check_size("the targets of a batch", ranges.targets, batch.targets)?;
            ranges.extend(batch.ranges()?);
            Ok(())
        })?;
        Ok(ranges.ok_or(Error::EmptyInput { shape: vec![0] })?)
    }
}

/// Rows in memory are a stream of one batch.
impl RowStream for &RowBatch<'_> {
    type Error = Error;

    fn pass(&mut self, mut visit: impl FnMut(&RowBatch) -> Result<()>) -> Result<()> {
        match self.rows() {
            0 => Ok(()),
            _ => visit(self),
        }
    }
}

/// A stream that calls the user's function to read the table again for each pass.
///
/// From the second pass on, each batch must be what it was in the first. Only its [`fingerprint`]
/// is compared, so a change that keeps the ranges and means goes unseen. The scales come from the
/// first pass, and a value outside them would overflow the workers' modular arithmetic unnoticed.
pub(crate) struct ReaderStream<R> {
    read: R,
    /// The [`fingerprint`] of each batch that has rows, or `None` before the first pass has ended.
    fingerprints: Option<Vec<u64>>,
}

impl<R> ReaderStream<R> {
    pub(crate) fn new(read: R) -> Self {
        Self {
            read,
            fingerprints: None,
        }
    }
}

impl<R, E> RowStream for ReaderStream<R>
where
    R: FnMut(&mut TakeRows<'_>) -> Result<(), E>,
    E: From<Error>,
{
    type Error = E;

    fn pass(&mut self, mut visit: impl FnMut(&RowBatch) -> Result<()>) -> Result<(), E> {
        let mut seen = Vec::new();
        let mut row = 0;
        let mut take = |rows: Rows| {
            let batch = RowBatch::new(&rows, row)?;
            if batch.rows() > 0 {
                let fingerprint = fingerprint(&batch)?;
                if let Some(first_pass) = &self.fingerprints
                    && first_pass.get(seen.len()) != Some(&fingerprint)
                {
                    return Err(Error::Changed { row });
                }
                seen.push(fingerprint);
                visit(&batch)?;
            }
            row += batch.given_rows();
            Ok(())
        };
        // A reader that ignores an error must not turn it into a fit of fewer rows.
        let mut failure: Option<Error> = None;
        (self.read)(&mut |rows| match &failure {
            Some(error) => Err(error.clone()),
            None => take(rows).inspect_err(|error| failure = Some(error.clone())),
        })?;
        if let Some(error) = failure {
            return Err(error.into());
        }
        let batches = seen.len();
        match self.fingerprints.get_or_insert(seen).len() == batches {
            true => Ok(()),
            false => Err(Error::Changed { row }.into()),
        }
    }
}

/// Hashes a batch's shape, the range and mean of each column, and all weights and clusters.
fn fingerprint(batch: &RowBatch) -> Result<u64> {
    let ranges = batch.ranges()?;
    let mut hasher = DefaultHasher::new();
    (ranges.rows, batch.features, batch.targets).hash(&mut hasher);
    for column in &ranges.columns {
        let values = [column.least, column.greatest, column.mean];
        values.map(f64::to_bits).hash(&mut hasher);
    }
    if ranges.is_weighted() || batch.has_clusters() {
        for row in 0..ranges.rows {
            (batch.weight(row).to_bits(), batch.cluster(row)).hash(&mut hasher);
        }
    }
    Ok(hasher.finish())
}
