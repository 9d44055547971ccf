//! Matches a new table to a model: its columns to the terms, and its words to the levels. A *term* is
//! what one column adds to a prediction, and a *level* is one value of a category.

use super::file::{ModelFile, Term};
use crate::io::error::{Error, Result, bail, ensure};
use crate::io::infer::cell::is_missing_word;
use crate::io::infer::numeric;
use crate::io::infer::numeric::Remedies;
use crate::io::limits;
use crate::io::names::{NameIndex, count, list, quote};
use crate::io::options::ReadOptions;
use crate::io::remark::Remark;
use crate::io::table::Table;
use crate::io::table::clues::Clue;
use crate::io::table::column::{Column, Reading};
use crate::setting::Setting;

/// Returns the user's options, extended by those that the model's table was read under.
pub fn options(model: &ModelFile, given: &ReadOptions) -> ReadOptions {
    let mut options = given.clone();
    options.missing.extend_from_slice(&model.table.missing);
    options.keep.extend_from_slice(&model.table.keep);
    options.comma_expected = model.table.decimal_comma;
    // The first release did not know all marks of a missing value, and may have one as a level.
    for term in &model.first.terms {
        if let Term::Category {
            levels,
            as_written: false,
            ..
        } = term
        {
            let levels = levels.iter().map(|level| level.value.clone());
            options
                .keep
                .extend(levels.filter(|level| is_missing_word(level)));
        }
    }
    options
}

/// Returns how each of a file's columns is to be read. A term that has no column is ignored here,
/// and reported later.
pub fn readings(model: &ModelFile, columns: &[Column], options: &ReadOptions) -> Vec<Reading> {
    let mut readings = vec![Reading::Unused; columns.len()];
    for (term, position) in model
        .first
        .terms
        .iter()
        .zip(locate(model, columns).unwrap_or_default())
    {
        readings[position] = match term {
            Term::Number { .. } => Reading::Numbers,
            Term::Date { order, .. } => Reading::Dates(options.date_order.or(*order)),
            Term::Category {
                as_written: true, ..
            } => Reading::Codes,
            Term::Category { .. } => Reading::Plain,
        };
    }
    readings
}

/// Returns the position of each term's column. Columns are found by name, or by their order if the
/// table has no header.
pub fn locate(model: &ModelFile, columns: &[Column]) -> Result<Vec<usize>> {
    let terms = || model.first.terms.iter().map(Term::column);
    let find = |index: NameIndex| {
        let (found, lacking): (Vec<_>, Vec<_>) =
            terms().map(|it| index.column(it)).partition(Result::is_ok);
        Error::join(lacking.into_iter().filter_map(Result::err).collect())?;
        found.into_iter().collect()
    };
    if columns.iter().any(|column| column.has_own_name) {
        for column in columns {
            // Which of two columns of one name is meant is known only if the fitted table had both.
            if let Some(shared_name) = column
                .duplicate_of
                .as_ref()
                .filter(|shared_name| terms().any(|it| it == *shared_name))
            {
                let is_known = model.table.columns.contains(&column.name);
                ensure!(
                    is_known,
                    Ambiguous,
                    "two columns are named {}: rename one",
                    quote(shared_name)
                );
            }
        }
        return find(NameIndex::new(columns.iter().map(|it| it.name.as_str())));
    }
    let table = &model.table;
    let all = table.columns.iter().map(String::as_str);
    let is_target =
        |at: usize| table.target_position == Some(at) || table.further_positions.contains(&at);
    let without_targets = all
        .clone()
        .enumerate()
        .filter(|it| !is_target(it.0))
        .map(|it| it.1);
    // With no header, the width must tell whether the table has all the fitted table's columns, all
    // but the targets, or only those of the terms.
    let layouts: [Vec<_>; 3] = [all.collect(), without_targets.collect(), terms().collect()];
    // A blank last column is a spare separator, or else a column with every value missing. Before
    // the cells are read, all are blank.
    let last = columns.iter().rposition(|column| !column.is_blank());
    let filled = last.map_or(columns.len(), |last| last + 1);
    for width in filled..=columns.len() {
        if let Some(names) = layouts.iter().find(|names| names.len() == width) {
            return find(NameIndex::new(names.iter().copied()));
        }
    }
    bail!(
        Selection,
        "it has {} and no header, and the model needs {}: {}. Add a header, or give these \
         columns in this order",
        count(filled, "column"),
        terms().count(),
        list(terms())
    )
}

/// Fails with every column that does not hold what its term needs.
pub fn check(
    model: &ModelFile,
    table: &Table,
    positions: &[usize],
    remark: &dyn Fn(Remark),
) -> Result<()> {
    let check = |(term, &position): (&Term, &usize)| {
        let column = &table.columns[position];
        let name = quote(&column.name);
        if let Term::Category { levels, .. } = term {
            numeric::check_usable(column, Remedies::NONE)?;
            numeric::check_fault(table, position)?;
            let limit = limits::MAX_LEVELS;
            ensure!(
                !column.has_unlisted_words,
                Limit,
                "column {name} has more than {limit} distinct values, the limit for categories"
            );
            let word = column.clues.get(Clue::MissingWord);
            if let Some(word) = word.filter(|word| levels.iter().any(|it| it.value == word.text)) {
                remark(Remark::Warning(format!(
                    "{}: {} is taken for a missing value. Pass {} if it is the model's category",
                    table.describe_cell(word.row, position),
                    quote(&word.text),
                    Setting::Keep.with_text(&word.text)
                )));
            }
            return Ok(());
        }
        numeric::check(table, position, Remedies::NONE)?;
        numeric::add_notes(column, &|text| remark(Remark::Note(text)));
        if let Term::Number { unit, .. } = term
            && unit != column.unit()
            && column.numbers > 0
        {
            let [here, there] = [column.unit(), unit].map(|unit| match unit {
                "" => "no unit".to_owned(),
                unit => format!("the unit {}", quote(unit)),
            });
            let cause = format!("the numbers in {name} have {here}, and were fitted with {there}");
            ensure!(
                unit.is_empty() || column.unit().is_empty(),
                Value,
                "{cause}. Convert them"
            );
            remark(Remark::Warning(format!(
                "{cause}. They are taken as they are written"
            )));
        }
        Ok(())
    };
    let terms = model.first.terms.iter().zip(positions);
    Error::join(terms.map(check).filter_map(Result::err).collect())
}

/// The levels of one term, to be found by name.
pub struct Levels<'a> {
    index: NameIndex<'a>,
    /// Whether no level has a point. Then `4.0` means `4`, as where pandas made floats of a column.
    are_whole: bool,
}

impl<'a> Levels<'a> {
    /// Indexes the levels of a term, or returns `None` if it is not a category.
    pub fn of(term: &'a Term) -> Option<Self> {
        let names = term.levels().iter().map(|level| level.value.as_str());
        (!term.levels().is_empty()).then(|| Self {
            are_whole: !names.clone().any(|name| name.contains('.')),
            index: NameIndex::new(names),
        })
    }

    /// Returns the index of the one level that `name` means.
    pub fn find(&self, name: &str) -> Option<usize> {
        let whole = name
            .strip_suffix(".0")
            .filter(|it| self.are_whole && it.parse::<i64>().is_ok());
        match self.index.matches(whole.unwrap_or(name))[..] {
            [level] => Some(level),
            _ => None,
        }
    }
}
