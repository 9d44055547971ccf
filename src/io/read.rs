//! Opens a table in whichever format its first bytes show.
//!
//! A clean file is parsed once. But only a whole column shows that it holds amounts with one unit,
//! codes that look like numbers, or dates with the month first. Such a file is parsed again, with
//! those columns read as what they are.

use std::path::Path;

use super::cell::{Marks, amount};
use super::cells::{Cells, Spool};
use super::column::{Clue, Column, Reading};
use super::error::{Result, bail};
use super::names::quote;
use super::options::{DateOrder, ReadOptions};
use super::origin::Origin;
use super::remark::Remark;
use super::request::Request;
use super::source::{Source, label};
use super::table::Table;
use super::{decimal, limits, numeric, text, totals};

/// Reads files with the same columns as one table, and passes on what the reader decided.
pub fn open(paths: &[&Path], request: &Request, remark: &dyn Fn(Remark)) -> Result<Table> {
    let mut spool = Spool::new(request.options.sizes.memory);
    let mut whole: Option<Table> = None;
    for path in paths {
        let name = label(path);
        let mut add = || {
            let mut table = read(&Origin::open(path)?, request, &mut spool)?;
            table.parts[0].label.clone_from(&name);
            for note in table.notes.drain(..) {
                remark(Remark::Note(format!("{name}: {note}")));
            }
            match &mut whole {
                Some(whole) => whole.append(table)?,
                None => whole = Some(table),
            }
            Ok(())
        };
        let added: Result<()> = add();
        added.map_err(|error| error.during(format!("can't read {name}")))?;
    }
    match whole {
        Some(table) => Ok(table),
        None => bail!(Selection, "there is no file to read"),
    }
}

/// Reads one file.
pub fn read(origin: &Origin, request: &Request, spool: &mut Spool) -> Result<Table> {
    let has_footer = request.options.footer.unwrap_or(0) > 0;
    let outcome = match origin.source()? {
        source if has_footer && (source.is_npy() || source.is_parquet()) => {
            bail!(Selection, "it has no lines for --footer to leave out")
        }
        source if source.is_npy() => read_array(origin, source, request.options, spool),
        source => read_fields(origin, source, request, spool),
    };
    // A file that is being written to fails in all manner of ways, and this is the cause of each.
    origin.check().and(outcome)
}

fn read_array(
    origin: &Origin,
    source: Source,
    options: &ReadOptions,
    spool: &mut Spool,
) -> Result<Table> {
    let cells = Cells::of_array(origin, source, spool)?;
    let (rows, width) = match *cells.shape() {
        [rows] => (rows, 1),
        [rows, width] => (rows, width),
        ref shape => bail!(
            Format,
            "its shape is {shape:?}, and a table has only rows and columns"
        ),
    };
    limits::check_columns(width)?;
    let mut columns = Column::all(&vec![String::new(); width]);
    columns.iter_mut().for_each(|column| column.numbers = rows);
    let mut table = Table::new(columns, cells, rows);
    table.parts[0].codes = Marks::new(options).codes;
    table.parts[0].is_array = true;
    Ok(table)
}

/// Reads a file whose cells may be text.
fn read_fields(
    origin: &Origin,
    source: Source,
    request: &Request,
    spool: &mut Spool,
) -> Result<Table> {
    let options = request.options;
    let start = spool.clone();
    let is_text = !source.is_parquet();
    let parse = |source: Source, request: &Request, spool: &mut Spool| -> Result<Table> {
        let mut table = match is_text {
            true => text::read(source, request, spool)?,
            false => read_parquet(source, request, spool)?,
        };
        table.parts[0].codes = Marks::new(options).codes;
        decimal::settle(&mut table, options);
        Ok(table)
    };
    let mut table = parse(source, request, spool)?;
    // The first time, a file with no header may not have shown which columns are which. The second
    // time it has, and only then can their cells call for a third reading.
    for _ in 0..2 {
        let asked = (request.readings)(&table.columns).into_iter().enumerate();
        let readings = asked.map(|(position, asked)| revise(&table, position, asked));
        let readings = readings.collect::<Result<Vec<_>>>()?;
        if readings
            .iter()
            .eq(table.columns.iter().map(|it| &it.reading))
        {
            break;
        }
        drop(table);
        *spool = start.clone();
        let readings = &|_: &[Column]| readings.clone();
        table = parse(
            origin.source()?,
            &Request {
                readings,
                ..*request
            },
            spool,
        )?;
    }
    table.columns.iter_mut().for_each(check_dates);
    for column in &table.columns {
        if let Some(twin) = &column.twin {
            let [twin, name] = [twin, &column.name].map(|name| quote(name));
            let note = format!("two columns are named {twin}, and the later one is called {name}");
            table.notes.push(note);
        }
    }
    if is_text && !options.keeps_every_line() {
        leave_out_totals(&mut table, options)?;
    }
    Ok(table)
}

#[cfg(feature = "parquet")]
use super::parquet::read as read_parquet;

#[cfg(not(feature = "parquet"))]
fn read_parquet(_: Source, _: &Request, _: &mut Spool) -> Result<Table> {
    bail!(
        Format,
        "it is a Parquet file, and this program was built without apcc's parquet feature"
    )
}

fn leave_out_totals(table: &mut Table, options: &ReadOptions) -> Result<()> {
    let totals = totals::find(table)?;
    // With --footer the user has said where the rows end.
    let is_told = options.footer.is_some();
    let last = totals.rows.last().filter(|&&row| row + 1 == table.rows());
    if let Some(row) = totals.misnamed.or(last.copied().filter(|_| is_told)) {
        table.notes.push(format!(
            "{} looks like a total, and is kept as a row: pass --footer {} if it is none",
            table.line(row),
            table.lines_from(row)
        ));
    }
    match is_told {
        true => Ok(()),
        false => totals.remove(table),
    }
}

/// How a column is to be read, given how it was `asked` to be and what it was found to hold.
fn revise(table: &Table, position: usize, asked: Reading) -> Result<Reading> {
    let column = &table.columns[position];
    let is_forced = asked == Reading::Numbers;
    Ok(match (&asked, &column.reading) {
        // A column that a first reading has settled stays so.
        (Reading::Open | Reading::Numbers, Reading::Amounts(_))
        | (Reading::Open, Reading::Codes)
        | (Reading::Dates(None), Reading::Dates(Some(_))) => column.reading.clone(),
        (Reading::Unused, _) => column.reading.clone(),
        (Reading::Open | Reading::Numbers, Reading::Open | Reading::Numbers) => {
            let words = column.words().map(|word| (word.text.as_str(), word.count));
            match amount::unit_of(words, column.numbers, is_forced) {
                Some(unit) => Reading::Amounts(unit),
                None if !is_forced && has_codes(table, position)? => Reading::Codes,
                None => column.reading.clone(),
            }
        }
        (Reading::Dates(None), Reading::Dates(None)) => match shown_order(column) {
            Some(DateOrder::MonthFirst) => Reading::Dates(Some(DateOrder::MonthFirst)),
            _ => asked,
        },
        _ => asked,
    })
}

/// Whether a column of words has a few numbers, which are then words too.
fn has_codes(table: &Table, position: usize) -> Result<bool> {
    let column = &table.columns[position];
    Ok(column.numbers > 0 && !column.crowded && !numeric::is_numeric(table, position)?)
}

/// The one order in which all of a column's dates exist.
fn shown_order(column: &Column) -> Option<DateOrder> {
    let mut orders = [DateOrder::DayFirst, DateOrder::MonthFirst].into_iter();
    let shown = orders
        .clone()
        .filter(|&it| column.clues.has(Clue::Order(it)));
    let is_sure = shown.count() == 1 && !column.clues.has(Clue::ShortYear);
    orders.find(|&order| is_sure && column.clues.has(Clue::Order(order)))
}

/// Gives a column of dates the order that it shows, or a fault if it needs one and shows none.
fn check_dates(column: &mut Column) {
    if column.reading != Reading::Dates(None) {
        return;
    }
    if let Some(order) = shown_order(column) {
        column.reading = Reading::Dates(Some(order));
        return;
    }
    let clue = |clue| column.clues.get(clue);
    let orders = [DateOrder::DayFirst, DateOrder::MonthFirst];
    let doubt = clue(Clue::ShortYear).or(clue(Clue::EitherOrder));
    column.fault = match (orders.map(|order| clue(Clue::Order(order))), doubt) {
        ([Some(day), Some(month)], _) => {
            let [day_text, month_text] = [day, month].map(|it| quote(&it.text));
            let reason = format!(
                "{day_text} has the day first, and {month_text} the month. Use one order throughout"
            );
            Some((day.row.max(month.row), reason))
        }
        ([day, month], Some(doubt)) => {
            let flags = match (day, month) {
                (Some(_), _) => "--date-order dmy",
                (_, Some(_)) => "--date-order mdy",
                _ => "--date-order dmy or --date-order mdy",
            };
            let text = quote(&doubt.text);
            let reason = format!("the order of the parts of {text} can't be told. Pass {flags}");
            Some((doubt.row, reason))
        }
        _ => None,
    };
}
