//! A table that comes in batches, and is read several times.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::rows::{Augmented, ColumnRanges, Rows};
use crate::error::{Error, Result};

/// Takes one batch of a table that [`LinearRegression::fit_stream`](crate::LinearRegression::fit_stream)
/// reads.
pub type TakeRows<'a> = dyn FnMut(Rows<'_>) -> Result<()> + 'a;

/// A source of batches, and what its first pass showed.
pub(super) struct Stream<R> {
    read: R,
    /// One for each batch that has rows. Empty before the first pass.
    digests: Option<Vec<u64>>,
}

impl<R> Stream<R> {
    pub(super) fn new(read: R) -> Self {
        Self {
            read,
            digests: None,
        }
    }

    /// Shows `visit` each batch that has rows, with its ranges. From the second pass on, a batch
    /// must be what it was: a value outside the first ranges would wrap around in the field.
    pub(super) fn pass<E: From<Error>>(
        &mut self,
        mut visit: impl FnMut(&Augmented, &ColumnRanges) -> Result<()>,
    ) -> Result<(), E>
    where
        R: FnMut(&mut TakeRows<'_>) -> Result<(), E>,
    {
        let mut digests = Vec::new();
        let mut row = 0;
        let mut take = |rows: Rows| {
            let design = Augmented::new(&rows, row)?;
            if design.rows() > 0 {
                let ranges = design.ranges()?;
                let digest = digest(&design, &ranges);
                let known = self.digests.as_ref().map(|known| known.get(digests.len()));
                if known.is_some_and(|known| known != Some(&digest)) {
                    return Err(Error::Changed { row });
                }
                digests.push(digest);
                visit(&design, &ranges)?;
            }
            row += design.given_rows();
            Ok(())
        };
        // A reader that drops an error must not turn it into a fit of fewer rows.
        let mut failure: Option<Error> = None;
        (self.read)(&mut |rows| match &failure {
            Some(error) => Err(error.clone()),
            None => take(rows).inspect_err(|error| failure = Some(error.clone())),
        })?;
        if let Some(error) = failure {
            return Err(error.into());
        }
        let count = digests.len();
        match self.digests.get_or_insert(digests).len() == count {
            true => Ok(()),
            false => Err(Error::Changed { row }.into()),
        }
    }
}

/// Of the shape, of each column's range and mean, and of all weights and clusters.
fn digest(design: &Augmented, ranges: &ColumnRanges) -> u64 {
    let mut hasher = DefaultHasher::new();
    (ranges.rows, design.features, design.targets).hash(&mut hasher);
    for column in &ranges.columns {
        let values = [column.least, column.greatest, column.mean];
        values.map(f64::to_bits).hash(&mut hasher);
    }
    if ranges.heaviest.is_some() || design.has_clusters() {
        for row in 0..ranges.rows {
            (design.weight(row).to_bits(), design.cluster(row)).hash(&mut hasher);
        }
    }
    hasher.finish()
}
