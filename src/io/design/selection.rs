//! What the user says of a table's columns, and so how each is to be read.

use std::path::PathBuf;

use crate::io::names::{Index, fold};
use crate::io::options::ReadOptions;
use crate::io::table::column::{Column, Reading};

/// Which columns a fit uses, and how. Each field is the flag of `apcc fit` with its name.
///
/// Names match despite case, spaces and underscores.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Selection {
    /// The columns to fit to. If there is none, and no `labels`, it is the last that is free.
    pub targets: Vec<String>,
    /// A file with the values to fit to: a row for each row of the table, and a column a target.
    pub labels: Option<PathBuf>,
    /// The columns to fit on. All others if empty.
    pub features: Vec<String>,
    /// Columns to leave out.
    pub drop: Vec<String>,
    /// Columns to code as categories, each spelling a level.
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
    pub(crate) fn without_target(self, id: Option<String>) -> Self {
        Self {
            no_target: true,
            id,
            ..self
        }
    }

    pub(super) fn takes_last(&self) -> bool {
        self.targets.is_empty() && self.labels.is_none() && !self.no_target
    }

    /// Whether the column with this name is surely not used.
    pub(super) fn is_spare(&self, name: &str) -> bool {
        let names = |list: &String| {
            let mut names = list.split(',').chain([list.as_str()]);
            names.any(|given| fold(given) == fold(name))
        };
        self.drop.iter().any(names)
    }

    /// How each of a file's columns is read. A name that none has is reported later.
    pub(super) fn readings(&self, columns: &[Column], options: &ReadOptions) -> Vec<Reading> {
        let index = Index::new(columns.iter().map(|column| column.name.as_str()));
        let find = |lists: &[String]| -> Vec<usize> {
            let names = lists.iter().flat_map(|list| index.split(list));
            names.flat_map(|name| index.matches(name)).collect()
        };
        let features = find(&self.features);
        let is_listed = !features.is_empty() && !self.takes_last();
        let unlisted = if is_listed {
            Reading::Unused
        } else {
            Reading::Open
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
            (used, Reading::Open),
            (find(&self.targets), Reading::Open),
            (find(self.weights.as_slice()), Reading::Open),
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
