//! Finds the header among the first records, with any title above it and units below it.
//!
//! The later records of the sample are surely rows, and show which columns hold numbers. What
//! stands above them is judged by what it has in those columns. A *rule* is a line drawn with
//! dashes or the like.

mod units;

use std::cmp::Reverse;

use super::lines::is_rule;
use super::sample::{Record, Sample};
use crate::io::error::{Result, bail};
use crate::io::format::request::Request;
use crate::io::format::text::records::filled_length;
use crate::io::infer::cell::{Cell, Field};
use crate::io::names::count;
use crate::io::options::{Delimiter, Header};
use crate::setting::Setting;

/// Under a header there may be a line of units, a line of types and a rule.
const MAX_LINES_UNDER_HEADER: usize = 3;

/// How a table starts.
pub struct TableStart {
    /// The index of the record that is the header, or else the first row.
    pub first: usize,
    /// Whether the table has a header.
    pub is_named: bool,
    /// The name of each column, which is empty where the file gives none.
    pub names: Vec<String>,
    /// The number of fields in a whole row. Further ones come of spare separators.
    pub required: usize,
    /// The number of lines of units and rules after the header.
    pub under_header: usize,
    /// Whether the header can't be a row, so that a copy of it further down is not one either.
    pub is_distinct: bool,
}

/// The shape of the table's rows, against which the records above them are judged.
struct RowShape<'a> {
    sample: &'a Sample<'a>,
    /// The number of columns up to the last one with a value.
    filled: usize,
    /// The number of lines in the file above the sample.
    skipped: usize,
}

/// Finds how the table starts, in a sample that begins `skipped` lines into its file.
pub fn find(sample: &Sample, request: &Request, skipped: usize) -> Result<TableStart> {
    let records = &sample.records;
    if records.is_empty() {
        match sample.fault {
            Some((fault, at)) => bail!(Format, "{}", fault.describe(skipped + at.lines + 1)),
            None => bail!(Format, "it has no rows"),
        }
    }
    let filled = sample.rows().map(|row| filled_length(&row.fields)).max();
    let shape = RowShape {
        sample,
        filled: filled.unwrap_or(sample.width),
        skipped,
    };
    let (first, is_named) = match request.options.header {
        Header::Yes => (0, true),
        Header::No => (0, false),
        Header::Auto => shape.find_first(request)?,
    };
    let mut top = TableStart {
        first,
        is_named,
        names: vec![String::new(); sample.width],
        required: shape.filled,
        under_header: 0,
        is_distinct: false,
    };
    if is_named {
        let header = &records[first];
        top.names = shape.names(header);
        if shape.has_row_labels(first) {
            top.names.insert(0, String::new());
        }
        let last_name = top.names.iter().rposition(|name| !name.is_empty());
        top.required = last_name.map_or(shape.filled, |last| last + 1);
        let width = top.names.len().max(top.required);
        top.names.resize(width, String::new());
        top.is_distinct = shape.count_cells(&header.cells).1 > 0
            || shape.numeric_columns() == 0 && width > 1
            || shape.columns_beyond(first, 0.0) > 0;
        if !request.options.keeps_every_line() {
            let below = records[first + 1..].iter().take(MAX_LINES_UNDER_HEADER);
            top.under_header = below.take_while(|it| shape.is_under(header, it)).count();
        }
    }
    Ok(top)
}

/// Returns the value of a number, taking any ambiguous separator for a decimal mark.
fn value(cell: Cell) -> Option<f64> {
    match cell {
        Cell::Number(number, _) => Some(number),
        Cell::Ambiguous { digits, .. } => Some(f64::from(digits) / 1000.0),
        Cell::Missing | Cell::Word => None,
    }
}

/// Whether three or more numbers rise or fall in even steps, but for their rounding.
fn is_regular(record: &Record) -> bool {
    let numbers: Vec<_> = record.cells.iter().copied().filter_map(value).collect();
    let steps: Vec<_> = numbers.windows(2).map(|it| it[1] - it[0]).collect();
    // A tenth of a step allows for a scale that was rounded when it was written.
    let is_like_first = |step: &f64| (step - steps[0]).abs() < 0.1 * steps[0].abs();
    steps.len() > 1 && steps.iter().all(is_like_first)
}

impl RowShape<'_> {
    fn line(&self, record: &Record) -> usize {
        self.skipped + record.start.lines + 1
    }

    /// Counts the numeric columns.
    fn numeric_columns(&self) -> usize {
        self.sample.units.iter().flatten().count()
    }

    /// Whether a record has as many fields as a row.
    fn fits(&self, fields: &[Field]) -> bool {
        fields.len() >= self.filled && filled_length(fields) <= self.sample.width
    }

    /// Counts the numbers and the words among `cells`, in the numeric columns only.
    fn count_cells(&self, cells: &[Cell]) -> (usize, usize) {
        let cells = || {
            cells
                .iter()
                .zip(&self.sample.units)
                .filter(|it| it.1.is_some())
        };
        let numbers = cells().filter(|(cell, _)| cell.is_number()).count();
        let words = cells().filter(|(cell, _)| **cell == Cell::Word).count();
        (numbers, words)
    }

    /// Counts the fields before the names: 1 for the lone `#` that NumPy puts before a header.
    fn marker(&self, record: &Record) -> usize {
        let spaced = self.sample.delimiter == Delimiter::Spaces;
        let extra = record.fields.len() > self.sample.width;
        usize::from(spaced && extra && record.fields[0].bytes == b"#")
    }

    /// Returns the names in a header, without a leading comment mark.
    fn names(&self, header: &Record) -> Vec<String> {
        let fields = header.fields[self.marker(header)..].iter();
        let mut names: Vec<_> = fields.map(Field::text).collect();
        if header.is_comment() && !names[0].starts_with("# of ") {
            names[0] = names[0].trim_start_matches(['#', ' ']).to_owned();
        }
        names
    }

    /// Returns the rows of the usual width below the record at `index`.
    fn below(&self, index: usize) -> impl Iterator<Item = &Record<'_>> {
        let start = self.sample.records[index].end.offset;
        let is_row = move |row: &&Record| {
            let has_numbers = self.numeric_columns() == 0 || self.count_cells(&row.cells).0 > 0;
            row.start.offset >= start && row.fields.len() == self.sample.width && has_numbers
        };
        self.sample.body().filter(is_row)
    }

    /// Whether each row starts with a label that this record has no name for, as R writes tables.
    fn has_row_labels(&self, index: usize) -> bool {
        let header = &self.sample.records[index];
        let is_names = header.cells.iter().all(|&cell| cell == Cell::Word);
        if header.fields.len() + 1 != self.filled || !is_names {
            return false;
        }
        let labels: Vec<_> = self.below(index).map(|row| row.fields[0]).collect();
        if header
            .fields
            .iter()
            .chain(&labels)
            .all(|field| field.quoted)
        {
            return true;
        }
        // With commas, a field too many may be a decimal comma. Then numbers must count the rows.
        let numbers: Option<Vec<_>> = labels
            .iter()
            .map(|it| it.text().parse::<u64>().ok())
            .collect();
        let counts = |numbers: &[u64]| {
            numbers.len() > 2 && numbers[0] <= 1 && numbers.is_sorted_by(|a, b| a < b)
        };
        let mut texts: Vec<_> = labels.iter().map(|label| label.bytes).collect();
        texts.sort_unstable();
        let is_distinct = texts.is_sorted_by(|a, b| a < b) && header.fields.len() > 1;
        let mut cells = self.below(index).flat_map(|row| &row.cells);
        let has_points = cells.any(|cell| matches!(cell, Cell::Number(_, Some(_))));
        match numbers {
            Some(numbers) if self.sample.delimiter == Delimiter::Byte(b',') && !has_points => {
                counts(&numbers)
            }
            Some(_) => is_distinct,
            None => is_distinct && self.sample.units[0].is_none(),
        }
    }

    /// Returns the index of the record at which the table starts, and whether that is a header.
    /// Fails if the record could be either a header or a row.
    fn find_first(&self, request: &Request) -> Result<(usize, bool)> {
        let records = &self.sample.records;
        let is_row = |record: &Record| {
            let (numbers, words) = self.count_cells(&record.cells);
            self.fits(&record.fields) && words == 0 && 2 * numbers > self.numeric_columns()
        };
        let body = records.iter().position(is_row).unwrap_or(records.len());
        let above = &records[..body];
        // Where most rows end early, the header is as wide as the others, or names spare columns.
        let is_wider = |fields: &[Field]| {
            let width = filled_length(fields);
            let surplus = fields.iter().skip(self.filled);
            let mut rows = self
                .sample
                .body()
                .filter(|row| self.count_cells(&row.cells).0 > 0);
            let mut surplus = surplus.filter(|name| !name.is_empty());
            width > self.filled
                && !fields[0].bytes.starts_with(b"#")
                && (rows.any(|row| row.fields.len() == width)
                    || surplus.all(|name| (request.is_unused)(&name.text())))
        };
        let header = self.find_header(above, &|fields| self.fits(fields));
        // A short line of units or a short row may fit, right under the header that does not.
        let wider = self.find_header(&above[..header.unwrap_or(body)], &is_wider);
        let is_under = |wider: usize, header: usize| {
            wider + 1 == header && self.as_units(&records[header]) == Some(true)
        };
        match (wider, header) {
            (Some(wider), Some(header)) if is_under(wider, header) => return Ok((wider, true)),
            (_, Some(header)) | (Some(header), None) => return Ok((header, true)),
            (None, None) => {}
        }
        let may_be_row = |record: &Record| {
            let (numbers, words) = self.count_cells(&record.cells);
            let is_title = filled_length(&record.fields) == 1 && record.cells[0] == Cell::Word;
            let has_values = numbers > 0 || words == 0 && !is_title;
            // A row may start with a spreadsheet's error, like #REF!, but not with "# ".
            let is_prose = matches!(record.fields[0].bytes, [b'#'] | [b'#', b' ', ..]);
            self.fits(&record.fields) && has_values && !is_prose
        };
        let top = records.iter().position(may_be_row).unwrap_or(0);
        let first = &records[top];
        let is_text = |above: &Record| !above.is_comment() && !is_rule(&above.fields);
        if let Some(index) = records[..top].iter().rposition(is_text) {
            if self.has_row_labels(index) {
                return Ok((index, true));
            }
            let above = &records[index];
            let is_row_like = filled_length(&above.fields) > 1 || above.cells[0].is_number();
            if is_row_like && !records[top - 1].is_comment() {
                let line = self.line(above);
                let names = above.fields.len();
                let surplus = above
                    .fields
                    .iter()
                    .skip(first.fields.len())
                    .map(Field::text);
                let advice = match Vec::from_iter(surplus).join(",") {
                    // Without that line, a column of row labels would be fitted.
                    _ if names + 1 == first.fields.len() => String::new(),
                    spare if spare.is_empty() || self.sample.delimiter == Delimiter::Spaces => {
                        format!(". Pass {} if it is a title", Setting::Skip.with_word(line))
                    }
                    spare => format!(
                        ". Pass {} if no row has such values",
                        Setting::Drop.with_text(&spare)
                    ),
                };
                bail!(
                    Format,
                    "line {line} has {}, and line {} has {}. Give each column one name, and quote \
                     values that hold the delimiter{advice}",
                    count(names, "field"),
                    self.line(first),
                    first.fields.len(),
                );
            }
        }
        if self.count_cells(&first.cells).1 > 0
            || self.is_counting_header(first)
            || self.is_scale(top)
        {
            bail!(
                Ambiguous,
                "line {} could be the columns' names or a row of data: pass {skip}{} or {skip}{}",
                self.line(first),
                Setting::Header.with_word("yes"),
                Setting::Header.with_word("no"),
                skip = match top {
                    0 => String::new(),
                    _ => Setting::Skip.with_word(self.line(first) - 1) + " ",
                }
            );
        }
        Ok((top, false))
    }

    /// Returns the index of the record `above` the rows that `fits` and names the most columns. A
    /// line of nothing but units ranks below all others.
    ///
    /// Among equals, one that is no comment wins, and then the first in the last paragraph, so that
    /// no line below it goes unread. An empty line or a comment starts a paragraph.
    fn find_header(&self, above: &[Record], fits: &dyn Fn(&[Field]) -> bool) -> Option<usize> {
        let mut paragraph = 0;
        let has_numbers = self.numeric_columns() > 0;
        let ranked = above.iter().enumerate().filter_map(|(index, record)| {
            let after_gap = index > 0 && above[index - 1].end.offset < record.start.offset;
            paragraph += usize::from(has_numbers && (after_gap || record.is_comment()));
            let fields = &record.fields[self.marker(record)..];
            let (numbers, words) = self.count_cells(&record.cells[self.marker(record)..]);
            // The first field counts for nothing: a title fills it, and a header may not.
            let names = fields[1..].iter().filter(|name| !name.is_empty()).count();
            let is_header = (names > 0 || self.filled == 1)
                && (words > numbers || !has_numbers)
                && !is_rule(fields)
                && fits(fields);
            let is_names = index == 0 || !has_numbers || !self.is_all_units(record);
            let rank = (
                is_names,
                names,
                !record.is_comment(),
                paragraph,
                Reverse(index),
            );
            is_header.then_some(rank)
        });
        ranked.max().map(|(.., Reverse(index))| index)
    }

    /// Whether the numbers in `first` count up by one, as years do, or default names like pandas' 0,
    /// 1, 2. A count from 0 or 1 could be data, so the rows must then have fractions.
    fn is_counting_header(&self, first: &Record) -> bool {
        let whole = |cell: &Cell| match *cell {
            Cell::Number(number, None) => Some(number),
            _ => None,
        };
        let numbers = first.cells.iter().filter(|cell| cell.is_number());
        let Some(numbers) = numbers.map(whole).collect::<Option<Vec<_>>>() else {
            return false;
        };
        if numbers.len() < 2 || numbers.windows(2).any(|pair| pair[1] != pair[0] + 1.0) {
            return false;
        }
        let has_fractions = |row: &Record| {
            let mut cells = row.cells.iter();
            cells.any(|cell| cell.is_number() && whole(cell).is_none())
        };
        let is_fractions = |row: &Record| row.cells.iter().all(|cell| whole(cell).is_none());
        (1900.0..2100.0).contains(&numbers[0])
            || numbers[0] <= 1.0
                && (numbers[0] == 0.0 || numbers.len() > 3 || self.sample.rows().all(is_fractions))
                && !first.cells.contains(&Cell::Word)
                && self.sample.rows().any(has_fractions)
    }

    /// Whether a record's numbers are a scale, like wavelengths or doses, and no row of the table.
    fn is_scale(&self, index: usize) -> bool {
        let record = &self.sample.records[index];
        let numbers: Vec<_> = record.cells.iter().copied().filter_map(value).collect();
        let is_ordered = numbers.is_sorted_by(|a, b| a < b) || numbers.is_sorted_by(|a, b| a > b);
        let far = self.columns_beyond(index, 1.0);
        let all = numbers.len();
        let is_run = is_regular(record) && !self.below(index).all(is_regular);
        // Small whole numbers in a run are how many a made-up table starts.
        let is_small = |number: &f64| number.fract() == 0.0 && (0.0..10.0).contains(number);
        let is_outside = !numbers.iter().all(is_small) && self.columns_beyond(index, 0.0) == all;
        all > 1 && is_ordered && (far == all || is_run && (2 * far >= all || is_outside))
    }

    /// Counts the numbers of a record that lie outside the range of their column below it, by more
    /// than `widths` times the width of that range.
    fn columns_beyond(&self, index: usize, widths: f64) -> usize {
        // Where files were joined, the record comes again.
        let cells = &self.sample.records[index].cells;
        let rows: Vec<_> = self
            .below(index)
            .filter(|row| row.cells != *cells)
            .collect();
        let is_beyond = |(column, &cell): (usize, &Cell)| {
            let others = rows.iter().filter_map(|row| value(*row.cells.get(column)?));
            let low = others.clone().reduce(f64::min)?;
            let high = others.clone().reduce(f64::max)?;
            let number = value(cell)?;
            let gap = widths * (high - low);
            // Two rows say too little of how a column spreads.
            (others.count() > 2 && (number < low - gap || number > high + gap)).then_some(())
        };
        cells.iter().enumerate().filter_map(is_beyond).count()
    }
}
