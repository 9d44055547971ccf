//! Resolves the user's selection to the role of each column: input, target, weight, cluster or id.
//!
//! Every column is judged before any is refused, so that one message names all that are bad.

use std::collections::HashSet;

use super::selection::Selection;
use crate::io::error::{Error, Result, bail, ensure};
use crate::io::infer::kind::{Kind, Verdict, truth};
use crate::io::infer::numeric::Remedies;
use crate::io::infer::{decimal, kind, numeric, row_labels};
use crate::io::names::{list, quote};
use crate::io::options::ReadOptions;
use crate::io::table::Table;
use crate::io::table::column::Reading;
use crate::setting::Setting;

/// The positions of the columns that have a part in a fit.
#[derive(Default)]
pub struct ColumnRoles {
    /// The columns to fit on, each with how it enters the fit.
    pub inputs: Vec<(usize, Kind)>,
    pub targets: Vec<usize>,
    pub weights: Option<usize>,
    pub cluster: Option<usize>,
    /// The column that identifies the rows in a study, which is a fit across several organisations.
    pub id: Option<usize>,
}

impl ColumnRoles {
    /// Chooses among a table's columns. `note` hears of what is left out, and how the rest is read.
    pub fn new(
        table: &Table,
        selection: &Selection,
        options: &ReadOptions,
        note: &dyn Fn(String),
    ) -> Result<Self> {
        let index = table.index();
        let one = |name: &Option<String>| name.as_ref().map(|it| index.column(it)).transpose();
        let mut roles = Self {
            inputs: Vec::new(),
            targets: index.columns(&selection.targets)?,
            weights: one(&selection.weights)?,
            cluster: one(&selection.cluster)?,
            id: one(&selection.id)?,
        };
        let features = index.columns(&selection.features)?;
        let dropped = index.columns(&selection.drop)?;
        let categorical = index.columns(&selection.categorical)?;
        let declared_numbers = [
            index.columns(&selection.dates)?,
            index.columns(&selection.numeric)?,
        ]
        .concat();
        let name = |position: usize| quote(&table.columns[position].name);
        if let Some(&twice) = declared_numbers
            .iter()
            .find(|position| categorical.contains(position))
        {
            let name = name(twice);
            bail!(
                Selection,
                "{name} can't hold both categories and numbers or dates"
            );
        }
        let row_labels = row_labels::find(table)?;
        let mut candidates = table.positions();
        let others = [roles.weights, roles.cluster, roles.id];
        candidates.retain(|&it| !dropped.contains(&it) && !others.contains(&Some(it)));
        // The targets are those named, or else the last column. Columns from `data_width` on came
        // from a file of labels, and are targets too.
        if selection.takes_last() {
            let Some(&last) = candidates.iter().rfind(|it| !row_labels.contains(it)) else {
                bail!(Format, "it has no values");
            };
            roles.targets.push(last);
        }
        roles
            .targets
            .extend(table.data_width()..table.columns.len());
        roles
            .targets
            .retain(|&it| it < table.data_width() || table.columns[it].reading != Reading::Unused);
        check_distinct(table, &roles.targets, &features)?;
        let mut chosen = if features.is_empty() {
            candidates
        } else {
            features.clone()
        };
        chosen.retain(|it| !dropped.contains(it) && !roles.targets.contains(it));
        chosen.retain(|&it| Some(it) != roles.id);

        let mut faults = Vec::new();
        for &position in &chosen {
            let is_forced = categorical.contains(&position);
            let is_asked =
                is_forced || !features.is_empty() || declared_numbers.contains(&position);
            let verdict = if row_labels.contains(&position) && !is_asked {
                Ok(Verdict::LeaveOut(format!(
                    "it is taken for the rows' labels ({} can name it)",
                    Setting::Features
                )))
            } else {
                kind::judge(table, position, is_forced, chosen.len() > 1)
            };
            match verdict {
                Ok(Verdict::Use(kind)) => roles.inputs.push((position, kind)),
                Ok(Verdict::LeaveOut(why)) if features.is_empty() => {
                    note(format!("left out column {}: {why}", name(position)));
                }
                Ok(Verdict::LeaveOut(why)) => {
                    let message = format!("column {} can't be used: {why}", name(position));
                    faults.push(Error::Selection(message));
                }
                Err(fault) => faults.push(fault),
            }
        }
        let targets = roles.targets.iter();
        faults.extend(targets.filter_map(|&it| check_target(table, it, &categorical).err()));
        let weights = roles
            .weights
            .map(|it| numeric::check(table, it, Remedies::NONE));
        faults.extend(weights.and_then(Result::err));
        faults.extend(roles.cluster.and_then(|it| check_cluster(table, it).err()));
        let numbers: Vec<_> = roles.numbers().collect();
        let is_feature = |position| roles.inputs.contains(&(position, Kind::Number));
        faults.extend(decimal::check_columns_agree(table, &numbers, is_feature, options).err());
        Error::join(faults)?;
        ensure!(
            !roles.inputs.is_empty(),
            Selection,
            "no column is left to fit on among {}{}",
            list(table.positions().iter().map(|&it| &table.columns[it].name)),
            match table.positions().len() {
                1 => format!(
                    ". If its lines have several fields, pass {}",
                    Setting::Delimiter
                ),
                _ => String::new(),
            }
        );
        roles
            .numbers()
            .for_each(|it| numeric::add_notes(&table.columns[it], note));
        for &(position, kind) in &roles.inputs {
            kind::add_notes(&table.columns[position], kind, note);
        }
        Ok(roles)
    }

    /// Returns the positions of the columns that are used as numbers.
    pub fn numbers(&self) -> impl Iterator<Item = usize> {
        let inputs = self.inputs.iter().filter(|input| input.1 == Kind::Number);
        let inputs = inputs.map(|input| input.0);
        inputs
            .chain(self.targets.iter().copied())
            .chain(self.weights)
    }

    /// Returns the positions of the columns in which a row must have values.
    pub fn used(&self) -> Vec<usize> {
        let inputs = self.inputs.iter().map(|input| input.0);
        let others = [self.weights, self.cluster, self.id].into_iter().flatten();
        let mut used: Vec<_> = inputs.chain(self.targets.clone()).chain(others).collect();
        used.sort_unstable();
        used.dedup();
        used
    }
}

/// Fails if a column is named twice among the targets and features.
fn check_distinct(table: &Table, targets: &[usize], features: &[usize]) -> Result<()> {
    let name = |position: usize| quote(&table.columns[position].name);
    for (positions, setting) in [(targets, Setting::Targets), (features, Setting::Features)] {
        let mut seen = HashSet::new();
        if let Some(&twice) = positions.iter().find(|&position| !seen.insert(position)) {
            bail!(Selection, "{} is given twice in {setting}", name(twice));
        }
    }
    match features.iter().find(|position| targets.contains(position)) {
        Some(&both) => bail!(
            Selection,
            "{} is the target, so it can't be a feature: choose another with {}",
            name(both),
            Setting::Targets
        ),
        None => Ok(()),
    }
}

/// Fails unless a target holds numbers, or only true and false. `categorical` has the columns that
/// the user declared to be categories.
fn check_target(table: &Table, position: usize, categorical: &[usize]) -> Result<()> {
    let column = &table.columns[position];
    let name = quote(&column.name);
    numeric::check_usable(column, Remedies::NONE)?;
    ensure!(
        !column.is_empty(),
        Selection,
        "the target {name} has no values"
    );
    if column.numbers == 0 && column.words().all(|word| truth(&word.text).is_some()) {
        return Ok(());
    }
    ensure!(
        !categorical.contains(&position) || column.texts == 0,
        Selection,
        "{name} is the target, so it can't hold categories"
    );
    if let Some(word) = column.words().next()
        && !numeric::is_numeric(table, position)?
    {
        bail!(
            Value,
            "{}: the target must hold numbers, not text like {}{}",
            table.describe_cell(word.row, position),
            quote(&word.text),
            if position < table.data_width() {
                format!(". Choose another with {}", Setting::Targets)
            } else {
                String::new()
            }
        );
    }
    numeric::check(table, position, Remedies::NONE)
}

/// Fails unless the cells of the cluster column were read beyond doubt.
fn check_cluster(table: &Table, position: usize) -> Result<()> {
    let column = &table.columns[position];
    numeric::check_usable(column, Remedies::NONE)?;
    numeric::check_fault(table, position)
}
