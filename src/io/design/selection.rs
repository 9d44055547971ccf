//! The user's choice of columns, and the `Reading` that follows from it for each: whether its text is
//! parsed as numbers, dates or codes.

use std::path::PathBuf;

use crate::io::names::{NameIndex, normalize};
use crate::io::options::ReadOptions;
use crate::io::table::column::{Column, Reading};

/// Which columns a fit uses, and how. Each public field corresponds to a flag of `apcc fit`.
///
/// Names match despite case, spaces and underscores.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Selection {
    /// The columns to fit to. If there is none, and no `labels`, the target is the last column that
    /// has no other role.
    pub targets: Vec<String>,
    /// A file with the values to fit to. It has a row for each row of the table, and a column for
    /// each target.
    pub labels: Option<PathBuf>,
    /// The columns to fit on. If this is empty, all other columns are used.
    pub features: Vec<String>,
    /// Columns to leave out.
    pub drop: Vec<String>,
    /// Columns to code as categories, with a level for each distinct spelling.
    pub categorical: Vec<String>,
    /// Columns that hold numbers, whatever word stands before each.
    pub numeric: Vec<String>,
    /// Columns of dates, to be read as days since 1970-01-01.
    pub dates: Vec<String>,
    /// The column with each row's weight.
    pub weights: Option<String>,
    /// The column that names each row's cluster, for clustered standard errors.
    pub cluster: Option<String>,
    /// Whether the fit has an intercept. Without one, the first category keeps all its levels.
    pub intercept: bool,
    /// Whether every column is an input, for a target that is chosen later.
    pub(crate) no_target: bool,
    /// The column that names the rows, and is no input.
    pub(crate) id: Option<String>,
}

impl Default for Selection {
    fn default() -> Self {
        Self {
            targets: Vec::new(),
            labels: None,
            features: Vec::new(),
            drop: Vec::new(),
            categorical: Vec::new(),
            numeric: Vec::new(),
            dates: Vec::new(),
            weights: None,
            cluster: None,
            intercept: true,
            no_target: false,
            id: None,
        }
    }
}

impl Selection {
    /// Fits the column with this name on all others.
    pub fn target(name: impl Into<String>) -> Self {
        Self {
            targets: vec![name.into()],
            ..Self::default()
        }
    }

    /// Makes every column an input, but for the one with the rows' ids.
    pub(crate) fn all_inputs_but_id(self, id: Option<String>) -> Self {
        Self {
            no_target: true,
            id,
            ..self
        }
    }

    /// Whether the last column is the target, because none is named.
    pub(super) fn takes_last(&self) -> bool {
        self.targets.is_empty() && self.labels.is_none() && !self.no_target
    }

    /// Whether the column with this name is surely not used.
    pub(super) fn is_unused(&self, name: &str) -> bool {
        let names = |list: &String| {
            let mut names = list.split(',').chain([list.as_str()]);
            names.any(|given| normalize(given) == normalize(name))
        };
        self.drop.iter().any(names)
    }

    /// Returns how each of a file's columns is to be read. A name that matches none is ignored
    /// here, and reported later.
    pub(super) fn readings(&self, columns: &[Column], options: &ReadOptions) -> Vec<Reading> {
        let index = NameIndex::new(columns.iter().map(|column| column.name.as_str()));
        let find = |lists: &[String]| -> Vec<usize> {
            let names = lists.iter().flat_map(|list| index.split(list));
            names.flat_map(|name| index.matches(name)).collect()
        };
        let features = find(&self.features);
        let is_listed = !features.is_empty() && !self.takes_last();
        let unlisted = if is_listed {
            Reading::Unused
        } else {
            Reading::Undecided
        };
        let mut readings = vec![unlisted; columns.len()];
        let mut clusters = find(self.cluster.as_slice());
        let dropped = find(&self.drop);
        let mut used = [find(&self.targets), find(self.weights.as_slice()), features].concat();
        // A cluster that is also a feature, as a year may be, stays a number.
        clusters.retain(|position| !used.contains(position));
        used.retain(|position| !dropped.contains(position));
        // Later lines overrule earlier ones.
        for (positions, reading) in [
            (dropped, Reading::Unused),
            (used, Reading::Undecided),
            (find(&self.targets), Reading::Undecided),
            (find(self.weights.as_slice()), Reading::Undecided),
            (find(&self.numeric), Reading::Numbers),
            (find(&self.dates), Reading::Dates(options.date_order)),
            (find(&self.categorical), Reading::Codes),
            (clusters, Reading::Ids),
            (find(self.id.as_slice()), Reading::Ids),
        ] {
            positions
                .into_iter()
                .for_each(|at| readings[at] = reading.clone());
        }
        readings
    }
}
