//! Which columns a fit uses, and whether as numbers or as categories.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;

use super::column::{Column, is_infinite, key};
use super::error::{Result, bail, ensure};
use super::names::{fold, list, quote};
use super::table::Table;
use super::text::Cell;

/// The most levels that are coded unasked. Each one is a column of the fit.
const FEW_LEVELS: usize = 256;

/// Which columns a fit uses, and how. Names match despite case, spaces and underscores.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Selection {
    /// The columns to fit to. The last one if there is none, and no `labels`.
    pub targets: Vec<String>,
    /// A file with the values to fit to, a row for each row of the table.
    pub labels: Option<PathBuf>,
    /// The columns to fit on. All others if empty.
    pub features: Vec<String>,
    /// Columns to leave out.
    pub drop: Vec<String>,
    /// Columns to code as categories, whatever they hold.
    pub categorical: Vec<String>,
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
            intercept: true,
            no_target: false,
            id: None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Number,
    Category,
}

enum Verdict {
    Use(Kind),
    LeaveOut(String),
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
    #[doc(hidden)]
    pub fn without_target(self, id: Option<String>) -> Self {
        Self {
            no_target: true,
            id,
            ..self
        }
    }

    pub(super) fn target_position(&self, table: &Table) -> Result<usize> {
        match (&self.targets[..], table.positions().pop()) {
            ([name], _) => table.index().column(name),
            ([], Some(last)) => Ok(last),
            ([], None) => bail!(Format, "it has no values"),
            _ => bail!(Selection, "give one target"),
        }
    }

    /// The columns to fit on, in order. `note` hears of those left out.
    pub(super) fn inputs(
        &self,
        table: &Table,
        target: Option<usize>,
        note: impl Fn(&str),
    ) -> Result<Vec<(usize, Kind)>> {
        let index = table.index();
        let find = |names: &[String]| -> Result<Vec<usize>> {
            let mut positions = Vec::new();
            for name in names {
                // A name that holds a comma is found whole, before it is taken for a list.
                if index.matches(name).is_empty() {
                    for part in name.split(',') {
                        positions.push(index.column(part)?);
                    }
                } else {
                    positions.push(index.column(name)?);
                }
            }
            Ok(positions)
        };
        let mut chosen = find(&self.features)?;
        let (mut dropped, categorical) = (find(&self.drop)?, find(&self.categorical)?);
        dropped.extend(find(self.id.as_slice())?);
        let is_listed = !chosen.is_empty();
        if !is_listed {
            chosen = table.positions();
            chosen.retain(|&position| Some(position) != target);
        }
        chosen.retain(|position| !dropped.contains(position));

        let (mut inputs, mut seen) = (Vec::new(), HashSet::new());
        for position in chosen {
            let column = &table.columns[position];
            let name = quote(&column.name);
            ensure!(
                Some(position) != target,
                Selection,
                "{name} is the target, so it can't be a feature: choose another with --target"
            );
            ensure!(
                seen.insert(position),
                Selection,
                "{name} is given twice in --features"
            );
            let is_forced = categorical.contains(&position);
            let is_index = position == 0 && !column.named && table.has_header();
            let verdict = if is_index && !is_listed && !is_forced {
                Verdict::LeaveOut("it has no name, so it is taken for the rows' labels".to_owned())
            } else {
                judge(table, position, is_forced)?
            };
            match verdict {
                Verdict::Use(kind) => {
                    // A saved model finds its columns by name, so each name must be unique.
                    index.column(&column.name)?;
                    table.check_numbers(position)?;
                    inputs.push((position, kind));
                }
                Verdict::LeaveOut(why) if is_listed => {
                    bail!(Selection, "column {name} can't be used: {why}")
                }
                Verdict::LeaveOut(why) => note(&format!("left out column {name}: {why}")),
            }
        }
        ensure!(
            !inputs.is_empty(),
            Selection,
            "no column is left to fit on among {}. If these are not its columns, pass --delimiter",
            list(table.columns.iter().map(|column| &column.name))
        );
        Ok(inputs)
    }
}

fn judge(table: &Table, position: usize, is_forced: bool) -> Result<Verdict> {
    let column = &table.columns[position];
    if column.is_empty() {
        return Ok(Verdict::LeaveOut("it has no values".to_owned()));
    }
    if is_forced {
        return Ok(Verdict::Use(Kind::Category));
    }
    if column.texts == 0 {
        return Ok(Verdict::Use(Kind::Number));
    }
    let name = quote(&column.name);
    let remedy = format!("pass --categorical {name} to code its values, or --drop {name}");
    if is_numeric_with_strays(table, position) {
        table.check_numeric(position, &format!(". For the whole column, {remedy}"))?;
    }
    let words = &column.words;
    // With two levels, numbers and categories give the same fit.
    if words.len() > 2 && share_a_unit(column) {
        bail!(
            Value,
            "{}: {} is a number with a unit or a sign that can't be read. Write plain numbers, {remedy}",
            table.place(words[0].row, position),
            quote(&words[0].text)
        );
    }
    let once = words.iter().filter(|word| word.count == 1).count();
    let is_mostly_distinct =
        2 * once > column.texts || words.len() > 20 && 2 * words.len() > column.texts;
    if column.crowded || is_mostly_distinct {
        let amount = if column.crowded {
            "thousands of"
        } else {
            "mostly"
        };
        return Ok(Verdict::LeaveOut(format!(
            "it is text with {amount} distinct values"
        )));
    }
    if words.len() > FEW_LEVELS {
        let levels = words.len();
        let why = format!("it is text with {levels} values (--categorical {name} codes them all)");
        return Ok(Verdict::LeaveOut(why));
    }
    let mut spellings = HashMap::new();
    for word in words {
        if let Some(earlier) = spellings.insert(fold(&word.text), word) {
            bail!(
                Ambiguous,
                "{}: {} may be another spelling of {} on {}. Spell them alike, or pass \
                 --categorical {name} to code them as they are",
                table.place(word.row, position),
                quote(&word.text),
                quote(&earlier.text),
                table.line(earlier.row)
            );
        }
    }
    Ok(Verdict::Use(Kind::Category))
}

/// Whether the numbers in a column outweigh its words, in cells or in distinct values.
fn is_numeric_with_strays(table: &Table, position: usize) -> bool {
    let column = &table.columns[position];
    if column.numbers >= column.texts || column.words.iter().all(|word| is_infinite(&word.text)) {
        return true;
    }
    if column.crowded || column.numbers < column.words.len() {
        return false;
    }
    let cells = table.cells.column(position).into_iter();
    let numbers: HashSet<_> = cells.filter(|cell| !cell.is_nan()).map(key).collect();
    numbers.len() >= column.words.len()
}

/// Whether all words are numbers with the same trimmings, like `12 kg`, `$5` or `(3)`.
fn share_a_unit(column: &Column) -> bool {
    let unit = |text: &str| {
        let start = text.find(|letter: char| letter.is_ascii_digit())?;
        let end = text.rfind(|letter: char| letter.is_ascii_digit())? + 1;
        // Letters or # before the digits make a label, like Q1 or #7.
        let is_label =
            text[..start].contains(|letter: char| letter.is_alphabetic() || letter == '#');
        let number = Cell::read(&text.as_bytes()[start..end], &mut Vec::new());
        (number.is_number() && !is_label).then(|| text[end..].trim().to_owned())
    };
    let mut units = column.words.iter().map(|word| unit(&word.text));
    let first = units.next().flatten();
    first.is_some() && units.all(|unit| unit == first)
}

/// The values of a column to fit to. True and false count as 1 and 0.
pub fn target_values(table: &Table, position: usize) -> Result<Vec<f64>> {
    let column = &table.columns[position];
    let name = quote(&column.name);
    ensure!(
        !column.is_empty(),
        Selection,
        "the target {name} has no values"
    );
    let truth = |text: &str| text.to_lowercase().parse::<bool>().ok();
    let mut values = table.cells.column(position);
    if column.numbers == 0 && column.words.iter().all(|word| truth(&word.text).is_some()) {
        for value in &mut values {
            let truth = column.word(*value).and_then(|word| truth(&word.text));
            *value = truth.map_or(f64::NAN, f64::from);
        }
        return Ok(values);
    }
    if column.texts > column.numbers {
        let word = &column.words[0];
        bail!(
            Value,
            "{}: the target must hold numbers, not text like {}. Choose another with --target",
            table.place(word.row, position),
            quote(&word.text)
        );
    }
    table.check_numeric(position, "")?;
    Ok(values)
}
