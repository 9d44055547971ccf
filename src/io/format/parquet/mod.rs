//! Reads Parquet files, through the `parquet` crate's column readers.
//!
//! A column reader holds a page and a dictionary, which for all columns of a wide table would not fit
//! in memory. So each thread takes one column from top to bottom, and the cells are stored by
//! columns. Numeric columns need no guessing. Text goes through the same rules as the fields of a
//! text table.
//!
//! Two things decide how a column is read. Its `Meaning` is what the file says that the stored values
//! are, such as decimals or timestamps. Its `Reading` is what the caller or inference wants them as,
//! such as numbers, dates or the codes of categories.
//!
//! Every cell is an `f64`. A missing value is a plain NaN, and a *word*, which is any text that is
//! not a number, is a NaN with the word's index in its payload (see `table::encoding`).

mod shared_file;
mod values;

use std::panic::{AssertUnwindSafe, catch_unwind};

use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::ColumnDescPtr;
use rayon::prelude::*;

use super::request::Request;
use crate::io::error::{Error, Result, ensure};
use crate::io::infer::cell::{Field, MissingRules};
use crate::io::infer::column_parser::ColumnParser;
use crate::io::limits;
use crate::io::names::quote;
use crate::io::source::Source;
use crate::io::table::Table;
use crate::io::table::column::{Column, ColumnCounts, Reading};
use crate::io::table::encoding::Tagged;
use crate::io::table::storage::{ColumnWriter, Spool};
use shared_file::SharedFile;
use values::{Meaning, Values};

/// The rows of one column that are decoded at a time. As `f64` they take 128 KiB, which stays in a
/// core's cache.
const BATCH_ROWS: usize = 16 << 10;

impl From<ParquetError> for Error {
    fn from(cause: ParquetError) -> Self {
        Self::Format(format!(
            "its Parquet data is damaged, cut short or not supported ({cause})"
        ))
    }
}

/// Runs `work`, and turns a panic into an error, since the crate may panic on a damaged page.
fn catching_panics<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    let damaged = || Err(Error::Format("its Parquet data is damaged".to_owned()));
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| damaged())
}

/// Reads a Parquet file as a table. A column that can't be read is marked as unusable, and is an
/// error only if it is used. The cells go to `spool`, which is a budget of memory and, past that, a
/// temporary file.
pub fn read(source: Source, request: &Request, spool: &mut Spool) -> Result<Table> {
    let shared_file = SharedFile::new(source)?;
    let file = catching_panics(|| Ok(SerializedFileReader::new(shared_file)?))?;
    let schema = file.metadata().file_metadata().schema_descr();
    let fields = schema.root_schema().get_fields();
    limits::check_columns(fields.len())?;
    let groups = file.metadata().row_groups().iter();
    let rows = groups.map(|group| usize::try_from(group.num_rows()).ok());
    let rows = rows
        .into_iter()
        .try_fold(0usize, |sum, rows| sum.checked_add(rows?));
    let rows = rows.filter(|rows| rows.checked_mul(8 * fields.len()).is_some_and(|it| it > 0));
    let Some(rows) = rows else {
        return Err(Error::Format("it has no rows".to_owned()));
    };

    let names: Vec<_> = fields
        .iter()
        .map(|it| Field::new(it.name().as_bytes()).text())
        .collect();
    let mut columns = request.columns(&names);
    let mut leaves = vec![None; fields.len()];
    for (leaf, descriptor) in schema.columns().iter().enumerate() {
        let position = schema.get_column_root_idx(leaf);
        if fields[position].is_primitive() && descriptor.max_rep_level() == 0 {
            leaves[position] = Some((leaf, descriptor.clone()));
        }
    }
    // Null is how Parquet says that a value is missing, so a text like NA is a value. The rules keep
    // such a text if it is quoted in a file that quotes its text. So this file is said to, and
    // `cells_and_counts` marks every field as quoted.
    let mut missing_rules = MissingRules::new(request.options);
    missing_rules.quotes_text = true;
    let reader = Reader {
        file: &file,
        missing_rules,
        cells: ColumnWriter::new(spool, rows, fields.len())?,
    };
    let outcomes: Vec<_> = (columns.par_iter_mut().zip(leaves).enumerate())
        .map(|(position, (column, leaf))| {
            let outcome = catching_panics(|| reader.read_column(column, position, leaf));
            outcome.map_err(|error| error.during(format!("column {}", quote(&column.name))))
        })
        .collect();
    outcomes.into_iter().collect::<Result<()>>()?;
    Ok(Table::new(columns, reader.cells.finish(), rows))
}

/// The state that the threads share while each reads its own columns.
struct Reader<'a> {
    file: &'a SerializedFileReader<SharedFile>,
    missing_rules: MissingRules,
    cells: ColumnWriter,
}

impl Reader<'_> {
    /// Reads the column at `position`. `leaf` is its index and type among the file's primitive
    /// columns, and is `None` for a nested column.
    fn read_column(
        &self,
        column: &mut Column,
        position: usize,
        leaf: Option<(usize, ColumnDescPtr)>,
    ) -> Result<()> {
        let Some((leaf, descriptor)) = leaf else {
            column.unusable = Some("it is nested, and a fit needs one value a row".to_owned());
            return Ok(());
        };
        let meaning = match Meaning::of(&descriptor) {
            Ok(_) if column.reading == Reading::Unused => return Ok(()),
            Ok(meaning) => meaning,
            Err(what) => {
                column.unusable = Some(format!("it holds {what}"));
                return Ok(());
            }
        };
        let mut row = 0;
        for group in 0..self.file.num_row_groups() {
            let group = self.file.get_row_group(group)?;
            let end = row + group.metadata().num_rows() as usize;
            let mut reader = group.get_column_reader(leaf)?;
            while row < end {
                let wanted = BATCH_ROWS.min(end - row);
                let values = Values::read(&mut reader, descriptor.max_def_level(), wanted)?;
                ensure!(
                    values.rows() == wanted,
                    Format,
                    "it has fewer values than the file has rows"
                );
                let (mut cells, counts) = self.cells_and_counts(&values, meaning, column);
                // A batch numbers its words on its own. `absorb` adds its counts to the column's, and
                // returns the column's index for each of its words.
                let indices = column.absorb(counts, row);
                if !indices.is_empty() {
                    cells
                        .iter_mut()
                        .for_each(|it| *it = Tagged::renumber(*it, &indices));
                }
                self.cells.write(position, row, &cells)?;
                row += wanted;
            }
        }
        Ok(())
    }

    /// Turns a batch of values into cells, and returns them with the counts of their numbers and
    /// words. Values that are not wanted as numbers are written out as text, and parsed as a text
    /// file's would be.
    fn cells_and_counts(
        &self,
        values: &Values,
        meaning: Meaning,
        column: &Column,
    ) -> (Vec<f64>, ColumnCounts) {
        let is_number = match (&column.reading, meaning) {
            (Reading::Codes | Reading::Ids, _) | (_, Meaning::Text | Meaning::Uuid) => false,
            (Reading::Dates(_), meaning) => matches!(meaning, Meaning::Time { .. }),
            (_, Meaning::Time { .. }) => false,
            (reading, Meaning::Boolean) => *reading == Reading::Numbers,
            _ => true,
        };
        if is_number {
            let cells = values.numbers(meaning);
            let numbers = cells.iter().filter(|cell| !cell.is_nan()).count();
            return (
                cells,
                ColumnCounts {
                    numbers,
                    ..ColumnCounts::default()
                },
            );
        }
        let texts = values.texts(meaning);
        let mut parser = ColumnParser::new(&column.reading, &self.missing_rules);
        let mut scratch = Vec::new();
        let cells = texts.iter().enumerate().map(|(row, text)| {
            let field = Field {
                quoted: true,
                ..Field::new(text)
            };
            parser.add(&field, row, &mut scratch)
        });
        (cells.collect(), parser.counts)
    }
}
