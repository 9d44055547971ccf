//! Which columns a fit uses, and whether as numbers or as categories.
//!
//! Every column is judged before any is refused, so that one message names all that are bad.

use std::collections::{HashMap, HashSet};

use super::cell::{amount, date};
use super::column::{Clue, Column, Reading, Word};
use super::error::{Error, Result, bail, ensure};
use super::names::{flag, fold, list, quote};
use super::numeric::{self, Remedies};
use super::options::{DateOrder, Mark, ReadOptions};
use super::row_labels;
use super::selection::Selection;
use super::table::Table;

/// The most levels that are coded unasked. Each one is a column of the fit.
const FEW_LEVELS: usize = 256;
/// Short words that number things, and so are no currency.
const LABEL_WORDS: &str = "id no nr n° lot run row day obs ref sku inv rep pt p s";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Number,
    Category,
}

enum Verdict {
    Use(Kind),
    LeaveOut(String),
}

/// The positions of the columns that have a part in a fit.
#[derive(Default)]
pub struct Choice {
    pub inputs: Vec<(usize, Kind)>,
    pub targets: Vec<usize>,
    pub weights: Option<usize>,
    pub cluster: Option<usize>,
    pub id: Option<usize>,
}

impl Choice {
    /// Chooses among a table's columns. `note` hears of what is left out, and how the rest is read.
    pub fn new(
        table: &Table,
        selection: &Selection,
        options: &ReadOptions,
        note: &dyn Fn(String),
    ) -> Result<Self> {
        let index = table.index();
        let one = |name: &Option<String>| name.as_ref().map(|it| index.column(it)).transpose();
        let mut choice = Self {
            inputs: Vec::new(),
            targets: index.columns(&selection.targets)?,
            weights: one(&selection.weights)?,
            cluster: one(&selection.cluster)?,
            id: one(&selection.id)?,
        };
        let listed = index.columns(&selection.features)?;
        let dropped = index.columns(&selection.drop)?;
        let forced = index.columns(&selection.categorical)?;
        let typed = [
            index.columns(&selection.dates)?,
            index.columns(&selection.numeric)?,
        ]
        .concat();
        let name = |position: usize| quote(&table.columns[position].name);
        if let Some(&twice) = typed.iter().find(|position| forced.contains(position)) {
            let name = name(twice);
            bail!(
                Selection,
                "{name} can't hold both categories and numbers or dates"
            );
        }
        let row_labels = row_labels::find(table)?;
        let mut free = table.positions();
        let others = [choice.weights, choice.cluster, choice.id];
        free.retain(|&it| !dropped.contains(&it) && !others.contains(&Some(it)));
        if selection.takes_last() {
            let Some(&last) = free.iter().rfind(|it| !row_labels.contains(it)) else {
                bail!(Format, "it has no values");
            };
            choice.targets.push(last);
        }
        choice
            .targets
            .extend(table.own_width()..table.columns.len());
        choice
            .targets
            .retain(|&it| it < table.own_width() || table.columns[it].reading != Reading::Unused);
        check_distinct(table, &choice.targets, &listed)?;
        let mut chosen = if listed.is_empty() {
            free
        } else {
            listed.clone()
        };
        chosen.retain(|it| !dropped.contains(it) && !choice.targets.contains(it));
        chosen.retain(|&it| Some(it) != choice.id);

        let mut faults = Vec::new();
        for &position in &chosen {
            let is_forced = forced.contains(&position);
            let is_asked = is_forced || !listed.is_empty() || typed.contains(&position);
            let verdict = if row_labels.contains(&position) && !is_asked {
                let why = "it is taken for the rows' labels (--features can name it)";
                Ok(Verdict::LeaveOut(why.to_owned()))
            } else {
                judge(table, position, is_forced, chosen.len() > 1)
            };
            match verdict {
                Ok(Verdict::Use(kind)) => choice.inputs.push((position, kind)),
                Ok(Verdict::LeaveOut(why)) if listed.is_empty() => {
                    note(format!("left out column {}: {why}", name(position)));
                }
                Ok(Verdict::LeaveOut(why)) => {
                    let message = format!("column {} can't be used: {why}", name(position));
                    faults.push(Error::Selection(message));
                }
                Err(fault) => faults.push(fault),
            }
        }
        let targets = choice.targets.iter();
        faults.extend(targets.filter_map(|&it| check_target(table, it, &forced).err()));
        let weights = choice
            .weights
            .map(|it| numeric::check(table, it, Remedies::NONE));
        faults.extend(weights.and_then(Result::err));
        faults.extend(choice.cluster.and_then(|it| check_cluster(table, it).err()));
        faults.extend(choice.check_marks(table, options).err());
        Error::join(faults)?;
        ensure!(
            !choice.inputs.is_empty(),
            Selection,
            "no column is left to fit on among {}{}",
            list(table.positions().iter().map(|&it| &table.columns[it].name)),
            match table.positions().len() {
                1 => ". If its lines have several fields, pass --delimiter",
                _ => "",
            }
        );
        choice
            .numbers()
            .for_each(|it| numeric::tell(&table.columns[it], note));
        for &(position, kind) in &choice.inputs {
            tell(&table.columns[position], kind, note);
        }
        Ok(choice)
    }

    /// The columns that are used as numbers.
    pub fn numbers(&self) -> impl Iterator<Item = usize> {
        let inputs = self.inputs.iter().filter(|input| input.1 == Kind::Number);
        let inputs = inputs.map(|input| input.0);
        inputs
            .chain(self.targets.iter().copied())
            .chain(self.weights)
    }

    /// The columns in which a row must have values.
    pub fn used(&self) -> Vec<usize> {
        let inputs = self.inputs.iter().map(|input| input.0);
        let others = [self.weights, self.cluster, self.id].into_iter().flatten();
        let mut used: Vec<_> = inputs.chain(self.targets.clone()).chain(others).collect();
        used.sort_unstable();
        used.dedup();
        used
    }

    /// Fails if one column has decimal commas and another points: its commas may part a list.
    fn check_marks(&self, table: &Table, options: &ReadOptions) -> Result<()> {
        let [points, commas] = [Mark::Point, Mark::Comma].map(|mark| {
            let shows = |&position: &usize| {
                let clues = &table.columns[position].clues;
                clues.has(Clue::Decimal(mark)) && !clues.has(Clue::Decimal(mark.other()))
            };
            let own = self.numbers().filter(|&it| it < table.own_width());
            (mark, own.filter(shows).collect::<Vec<_>>())
        });
        let is_comma = (commas.1.len(), table.has_semicolons) > (points.1.len(), false);
        let [(mark, odd), (_, usual)] = if is_comma {
            [points, commas]
        } else {
            [commas, points]
        };
        let Some(&other) = usual
            .first()
            .filter(|_| options.decimal.is_none() && !options.both_decimals)
        else {
            return Ok(());
        };
        let fault = |&position: &usize| {
            let column = &table.columns[position];
            let witness = column.clues.get(Clue::Decimal(mark))?;
            let codes = match self.inputs.contains(&(position, Kind::Number)) {
                true => format!(
                    ", or {} if they are codes",
                    flag("categorical", &column.name)
                ),
                false => String::new(),
            };
            Some(Error::Ambiguous(format!(
                "{}: {} has a {}, and {} has decimal {}s. Pass --decimal both if its values are \
                 numbers{codes}",
                table.place(witness.row, position),
                quote(&witness.text),
                mark.name(),
                quote(&table.columns[other].name),
                mark.other().name(),
            )))
        };
        Error::join(odd.iter().filter_map(fault).collect())
    }
}

fn check_distinct(table: &Table, targets: &[usize], features: &[usize]) -> Result<()> {
    let name = |position: usize| quote(&table.columns[position].name);
    for (positions, flag) in [(targets, "--target"), (features, "--features")] {
        let mut seen = HashSet::new();
        if let Some(&twice) = positions.iter().find(|&position| !seen.insert(position)) {
            bail!(Selection, "{} is given twice in {flag}", name(twice));
        }
    }
    match features.iter().find(|position| targets.contains(position)) {
        Some(&both) => bail!(
            Selection,
            "{} is the target, so it can't be a feature: choose another with --target",
            name(both)
        ),
        None => Ok(()),
    }
}

fn judge(table: &Table, position: usize, is_forced: bool, has_others: bool) -> Result<Verdict> {
    let column = &table.columns[position];
    let remedies = Remedies {
        drop: has_others,
        categorical: true,
    };
    numeric::check_usable(column, remedies)?;
    if column.is_empty() {
        return Ok(Verdict::LeaveOut("it has no values".to_owned()));
    }
    if is_forced {
        return Ok(Verdict::Use(Kind::Category));
    }
    if numeric::is_numeric(table, position)? {
        numeric::check(table, position, remedies)?;
        return Ok(Verdict::Use(Kind::Number));
    }
    let words = column.words();
    let name = &column.name;
    let levels = words.clone().count();
    let once = words.clone().filter(|it| it.count == 1).count();
    let is_mostly_distinct = 2 * once > column.texts || levels > 20 && 2 * levels > column.texts;
    if column.crowded || is_mostly_distinct || levels > FEW_LEVELS {
        // Such as 3.1 ± 0.2 or 4.5 (0.3): numbers, though of no kind that could be read. With a
        // further point right after the digits, it is a date or a version.
        let is_measure = |word: &Word| {
            let mut parts = word.text.trim_start_matches('-').splitn(2, '.');
            let is_digit = |letter: char| letter.is_ascii_digit();
            let is_whole = parts.next().is_some_and(|it| it.parse::<u64>().is_ok());
            let fraction = parts.next().filter(|it| it.starts_with(is_digit));
            is_whole && fraction.is_some_and(|it| !it.trim_start_matches(is_digit).starts_with('.'))
        };
        if mostly(column, is_measure) {
            numeric::check(table, position, remedies)?;
        }
        let prefix = common_prefix(column);
        // A word before each number mostly makes labels, but a letter or three may be a currency,
        // and labels would all differ.
        if let Some(prefix) = prefix.as_ref().filter(|it| it.chars().count() <= 3)
            && once < levels
            && !LABEL_WORDS
                .split(' ')
                .any(|it| it.eq_ignore_ascii_case(prefix))
        {
            let row = words.clone().next().map_or(0, |word| word.row);
            bail!(
                Ambiguous,
                "{}: {} before each number may be a unit, or make it a label. Pass {} to fit the numbers{}",
                table.place(row, position),
                quote(prefix),
                flag("numeric", name),
                match has_others {
                    true => format!(", or {} to leave them out", flag("drop", name)),
                    false => String::new(),
                }
            );
        }
        return Ok(Verdict::LeaveOut(match date_flags(column) {
            Some(flags) => format!("it holds dates ({flags} makes it a number of days)"),
            None if prefix.is_some() => format!(
                "it is text with mostly distinct values ({} reads the number in each)",
                flag("numeric", name)
            ),
            None if column.crowded => "it is text with thousands of distinct values".to_owned(),
            None if is_mostly_distinct => "it is text with mostly distinct values".to_owned(),
            None => format!(
                "it is text with {levels} values ({} codes them all)",
                flag("categorical", name)
            ),
        }));
    }
    let mut spellings = HashMap::new();
    for word in words {
        if let Some(earlier) = spellings.insert(fold(&word.text), word) {
            bail!(
                Ambiguous,
                "{}: {} may be another spelling of {} on {}. Spell them alike, or pass {} to code \
                 them as they are",
                table.place(word.row, position),
                quote(&word.text),
                quote(&earlier.text),
                table.line(earlier.row),
                flag("categorical", name)
            );
        }
    }
    Ok(Verdict::Use(Kind::Category))
}

fn mostly(column: &Column, test: impl Fn(&Word) -> bool) -> bool {
    2 * column.words().filter(|word| test(word)).count() > column.words().count()
}

/// The word that stands before a space and a number in all of a column's words.
fn common_prefix(column: &Column) -> Option<String> {
    let unit = |word: &Word| amount::read(&word.text).filter(|_| word.text.contains(' '));
    let mut units = column
        .words()
        .map(|word| unit(word).map(|amount| amount.unit));
    let first = units.next()??;
    units
        .all(|unit| unit.as_ref() == Some(&first))
        .then_some(first)
}

/// The flags that read a column of words as dates, if they are dates.
fn date_flags(column: &Column) -> Option<String> {
    let dates: Vec<_> = column
        .words()
        .filter_map(|it| date::read(&it.text))
        .collect();
    if 2 * dates.len() <= column.words().count() {
        return None;
    }
    let [day, month] = [DateOrder::DayFirst, DateOrder::MonthFirst];
    let differs = |date: &date::Date| date.days(day) != date.days(month);
    let shows_order = |date: &date::Date| date.days(day).and(date.days(month)).is_none();
    let is_open = dates.iter().any(|date| date.has_short_year)
        || dates.iter().any(differs) && !dates.iter().any(shows_order);
    let order = if is_open {
        " with --date-order dmy or mdy"
    } else {
        ""
    };
    Some(flag("date", &column.name) + order)
}

/// Tells of what may be amiss with a feature.
fn tell(column: &Column, kind: Kind, note: &dyn Fn(String)) {
    let name = quote(&column.name);
    let clue = |clue| column.clues.get(clue);
    if kind == Kind::Number {
        if let Some(code) =
            clue(Clue::LeadingZero).filter(|_| clue(Clue::Decimal(Mark::Point)).is_none())
        {
            note(format!(
                "{name} is fitted as an amount, though {} has a leading zero: pass {} if it holds \
                 codes",
                quote(&code.text),
                flag("categorical", &column.name)
            ));
        }
        return;
    }
    if let Some(flags) = date_flags(column).filter(|_| column.reading != Reading::Codes) {
        note(format!(
            "{name} holds dates, and each is a category ({flags} makes it a number of days)"
        ));
    }
    if let Some(word) = clue(Clue::QuotedWord) {
        note(format!(
            "{} in {name} is a value, since it is quoted like the file's other text ({} makes it \
             a missing one)",
            quote(&word.text),
            flag("missing", &word.text)
        ));
    } else if let Some(word) = clue(Clue::MissingWord) {
        note(format!(
            "{} in {name} is a missing value ({} makes it a category)",
            quote(&word.text),
            flag("keep", &word.text)
        ));
    }
}

/// The number that a word stands for in a target of true and false.
pub fn truth(word: &str) -> Option<f64> {
    word.to_lowercase().parse::<bool>().ok().map(f64::from)
}

fn check_target(table: &Table, position: usize, forced: &[usize]) -> Result<()> {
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
        !forced.contains(&position) || column.texts == 0,
        Selection,
        "{name} is the target, so it can't hold categories"
    );
    if let Some(word) = column.words().next()
        && !numeric::is_numeric(table, position)?
    {
        bail!(
            Value,
            "{}: the target must hold numbers, not text like {}{}",
            table.place(word.row, position),
            quote(&word.text),
            if position < table.own_width() {
                ". Choose another with --target"
            } else {
                ""
            }
        );
    }
    numeric::check(table, position, Remedies::NONE)
}

fn check_cluster(table: &Table, position: usize) -> Result<()> {
    let column = &table.columns[position];
    numeric::check_usable(column, Remedies::NONE)?;
    numeric::check_fault(table, position)
}
