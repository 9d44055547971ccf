//! A table that comes in batches, and is read several times.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::rows::{Design, Rows, Survey};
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

    /// Shows `visit` each batch that has rows, with its survey. From the second pass on, a batch
    /// must be what it was: a value outside the first survey would wrap around in the field.
    pub(super) fn pass<E: From<Error>>(
        &mut self,
        mut visit: impl FnMut(&Design, &Survey) -> Result<()>,
    ) -> Result<(), E>
    where
        R: FnMut(&mut TakeRows<'_>) -> Result<(), E>,
    {
        let (mut digests, mut row) = (Vec::new(), 0);
        let mut take = |rows: Rows| {
            let design = Design::new(&rows, row)?;
            if design.rows() > 0 {
                let survey = design.survey()?;
                let digest = digest(&design, &survey);
                let known = self.digests.as_ref().map(|known| known.get(digests.len()));
                if known.is_some_and(|known| known != Some(&digest)) {
                    return Err(Error::Changed { row });
                }
                digests.push(digest);
                visit(&design, &survey)?;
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
fn digest(design: &Design, survey: &Survey) -> u64 {
    let mut hasher = DefaultHasher::new();
    (survey.rows, design.features, design.targets).hash(&mut hasher);
    for column in &survey.columns {
        let values = [column.least, column.greatest, column.mean];
        values.map(f64::to_bits).hash(&mut hasher);
    }
    if survey.heaviest.is_some() || design.has_clusters() {
        for row in 0..survey.rows {
            (design.weight(row).to_bits(), design.cluster(row)).hash(&mut hasher);
        }
    }
    hasher.finish()
}
