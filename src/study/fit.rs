//! Any model on a study's columns, from its pooled moments.

use super::error::{Result, require};
use super::pool::Pooled;
use super::recipe::Recipe;
use super::variable::total_width;
use crate::io::names::{Index, quote};
use crate::io::schema::{Categories, Input, Schema};
use crate::io::{Fit, Selection};
use crate::regression::LinearRegression;

impl Pooled<'_> {
    /// Fits the study's target, or the selection's, as [`Design::fit`](crate::io::Design::fit) would
    /// on the pooled table. Of the selection it takes `targets`, `features` and `drop`.
    pub fn fit(&self, selection: &Selection, regression: &LinearRegression) -> Result<Fit> {
        let terms = &self.study.terms;
        let columns = &self.study.terms.columns;
        let kinds = [&selection.categorical, &selection.numeric, &selection.dates];
        let of_rows = [&selection.weights, &selection.cluster];
        require!(
            kinds.iter().all(|it| it.is_empty())
                && of_rows.iter().all(|it| it.is_none())
                && selection.labels.is_none(),
            Mismatch,
            "the analyst has no rows, and so can only pick targets and features"
        );
        let index = Index::new(self.study.columns());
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

        let (inputs, features) = self.code(&chosen, regression.intercept);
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
        let words = |of: fn(&Recipe) -> &Vec<String>| {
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
            missing: words(|recipe| &recipe.missing),
            keep: words(|recipe| &recipe.keep),
        };
        let left_out = terms.protocol().pooled_row_counts(&self.study.row_counts());
        let dropped = left_out.incomplete + left_out.unmatched;
        let mut fit = Fit::new(schema, models, dropped, regression.clone());
        fit.rows_unmatched = Some(left_out.unmatched);
        Ok(fit)
    }

    /// What the chosen columns become in a model, and which columns of the moments that takes.
    fn code(&self, chosen: &[usize], intercept: bool) -> (Vec<Input>, Vec<usize>) {
        let columns = &self.study.terms.columns;
        let mut inputs = Vec::new();
        let mut features = Vec::new();
        let mut needs_reference = intercept;
        for &position in chosen {
            let variable = &columns[position];
            let first = total_width(&columns[..position]);
            let categories = variable.levels().map(|levels| {
                // An owner's level may have no row among the ids that all owners have.
                let mut found: Vec<_> = (first..).zip(levels).collect();
                found.retain(|&(at, _)| self.moments.entry(at + 1, at + 1).0.leading() != 0.0);
                // Without an intercept the first category keeps all its levels, as in R.
                let has_reference =
                    std::mem::replace(&mut needs_reference, true) && !found.is_empty();
                features.extend(found.iter().skip(has_reference.into()).map(|it| it.0));
                Categories {
                    levels: found.into_iter().map(|it| it.1.clone()).collect(),
                    has_reference,
                }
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
