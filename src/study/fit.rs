//! Fits a model on any of a study's columns, from the pooled moments.
//!
//! The moments are the sums of products of all pairs of columns, over all owners' rows. They are
//! all that a linear regression needs, so the analyst can fit many models without ever having a
//! row.

use super::error::{Result, require};
use super::pool::Pooled;
use super::read_settings::ReadSettings;
use super::variable::total_width;
use crate::io::design::levels::ReferenceLevels;
use crate::io::design::schema::{Input, Schema};
use crate::io::names::{NameIndex, quote};
use crate::io::{Fit, Selection};
use crate::regression::LinearRegression;

impl Pooled<'_> {
    /// Fits the study's target, or the selection's, as [`Design::fit`](crate::io::Design::fit)
    /// would on the pooled table. Only `targets`, `features` and `drop` may be set in the
    /// selection.
    pub fn fit(&self, selection: &Selection, regression: &LinearRegression) -> Result<Fit> {
        let terms = &self.study.terms;
        let columns = &terms.columns;
        let kinds = [&selection.categorical, &selection.numeric, &selection.dates];
        let per_row = [&selection.weights, &selection.cluster];
        require!(
            kinds.iter().all(|it| it.is_empty())
                && per_row.iter().all(|it| it.is_none())
                && selection.labels.is_none(),
            Mismatch,
            "the analyst has no rows, and so can only pick targets and features"
        );
        let index = NameIndex::new(self.study.columns());
        let targets = match &selection.targets[..] {
            [] => Vec::from_iter(columns.iter().position(|it| it.name == terms.target)),
            names => index.columns(names)?,
        };
        let mut chosen = index.columns(&selection.features)?;
        let dropped = index.columns(&selection.drop)?;
        let named = [&targets[..], &chosen].concat();
        for (at, position) in named.iter().enumerate() {
            let name = quote(&columns[*position].name);
            let is_new = !named[..at].contains(position);
            require!(
                is_new,
                Mismatch,
                "{name} stands twice among the targets and features"
            );
        }
        if chosen.is_empty() {
            chosen.extend(0..columns.len());
        }
        chosen.retain(|it| !dropped.contains(it) && !targets.contains(it));

        let (inputs, features) = self.inputs_and_features(&chosen, regression.intercept);
        require!(
            !features.is_empty(),
            Mismatch,
            "no column is left to fit on"
        );
        let model = |&target: &usize| {
            let column = total_width(&columns[..target]) + columns[target].as_target()?;
            Ok(regression.fit_moments(&self.moments, &features, column)?)
        };
        let models = targets.iter().map(model).collect::<Result<_>>()?;
        let of_all_owners = |of: fn(&ReadSettings) -> &Vec<String>| {
            let mut all: Vec<_> = terms
                .owners()
                .flat_map(|it| of(&it.reading))
                .cloned()
                .collect();
            all.sort();
            all.dedup();
            all
        };
        let schema = Schema {
            targets: targets.iter().map(|&it| columns[it].name.clone()).collect(),
            columns: columns.iter().map(|it| it.name.clone()).collect(),
            target_positions: targets,
            inputs,
            decimal_comma: terms.owners().any(|it| it.decimal_comma),
            missing: of_all_owners(|settings| &settings.missing),
            keep: of_all_owners(|settings| &settings.keep),
        };
        let left_out = terms.protocol().pooled_row_counts(&self.study.row_counts());
        let rows_dropped = left_out.incomplete + left_out.unmatched;
        let mut fit = Fit::new(schema, models, rows_dropped, regression.clone());
        fit.rows_unmatched = Some(left_out.unmatched);
        Ok(fit)
    }

    /// Returns what each of the `chosen` variables becomes in a model, and the column of the shared
    /// matrix for each of the model's features.
    fn inputs_and_features(&self, chosen: &[usize], intercept: bool) -> (Vec<Input>, Vec<usize>) {
        let columns = &self.study.terms.columns;
        let mut inputs = Vec::new();
        let mut features = Vec::new();
        let mut references = ReferenceLevels::new(intercept);
        for &position in chosen {
            let variable = &columns[position];
            let first = total_width(&columns[..position]);
            let categories = variable.levels().map(|levels| {
                // An owner's level may have no row among the ids that all owners have, and then its
                // sum of squares is 0. Index 0 of the moments is the constant column.
                let mut found: Vec<_> = (first..).zip(levels).collect();
                found.retain(|&(at, _)| self.moments.entry(at + 1, at + 1).0.leading() != 0.0);
                let names = found.iter().map(|&(_, name)| name.clone()).collect();
                let categories = references.next_category(names);
                features.extend(
                    found[categories.coded_levels()]
                        .iter()
                        .map(|&(column, _)| column),
                );
                categories
            });
            features.extend(categories.is_none().then_some(first));
            inputs.push(Input {
                name: variable.name.clone(),
                categories,
                reading: variable.reading(),
            });
        }
        (inputs, features)
    }
}
