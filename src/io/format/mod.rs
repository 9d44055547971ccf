//! One reader for each file format. Every reader produces a `Table`.
//!
//! The format is told by a file's first bytes, and never by its name. A clean file is parsed once.
//! But only a whole column shows that it holds amounts with one unit, codes that look like numbers,
//! or dates with the month first. Such a file is parsed again, with those columns read as what they
//! are.
//!
//! To add a format, write its reader beside `text` and `parquet`, and add a variant to `Format`.

pub mod npy;
#[cfg(feature = "parquet")]
mod parquet;
pub mod request;
pub mod text;

use std::path::Path;

use self::request::Request;
use crate::io::error::{Result, bail};
use crate::io::infer;
use crate::io::remark::Remark;
use crate::io::source::origin::Origin;
use crate::io::source::{Source, label};
use crate::io::table::Table;
use crate::io::table::storage::Spool;
use crate::setting::Setting;

/// A file with no header shows only in its first parse which columns are which. The second parse
/// reads them as asked, and only then can their cells call for a third.
const MAX_REPARSES: usize = 2;

/// The signatures of formats that get mistaken for a table, and would otherwise be read as garbled
/// text.
const UNSUPPORTED: [(&[u8], &str); 8] = [
    (b"PK\x03\x04", "a zip archive, such as .xlsx or .npz"),
    (b"\xD0\xCF\x11\xE0", "an Excel workbook"),
    (b"ARROW1\0", "an Arrow file"),
    (b"\x89HDF", "an HDF5 file"),
    (b"\xFD7zXZ", "compressed with xz"),
    (b"\x28\xB5\x2F\xFD", "compressed with zstd"),
    (b"BZh91AY", "compressed with bzip2"),
    (b"\xFF\xFE\0\0", "UTF-32 text"),
];

/// Reads files with the same columns as one table, and passes the readers' notes to `remark`.
pub fn read_files(paths: &[&Path], request: &Request, remark: &dyn Fn(Remark)) -> Result<Table> {
    let mut spool = Spool::new(request.options.sizes.memory);
    let mut joined: Option<Table> = None;
    for path in paths {
        let name = label(path);
        let mut add = || {
            let mut table = read(&Origin::open(path)?, request, &mut spool)?;
            table.parts[0].label.clone_from(&name);
            for note in table.notes.drain(..) {
                remark(Remark::Note(format!("{name}: {note}")));
            }
            match &mut joined {
                Some(joined) => joined.append(table)?,
                None => joined = Some(table),
            }
            Ok(())
        };
        let added: Result<()> = add();
        added.map_err(|error| error.during(format!("can't read {name}")))?;
    }
    match joined {
        Some(table) => Ok(table),
        None => bail!(Selection, "there is no file to read"),
    }
}

/// The formats that a table can be read from.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Format {
    Text,
    Parquet,
    Npy,
}

impl Format {
    /// Tells the format from the first bytes of a file. Text has no signature, and is the fallback.
    fn detect(head: &[u8]) -> Self {
        if head.starts_with(b"\x93NUMPY") {
            Self::Npy
        } else if head.starts_with(b"PAR1\x15") {
            // "PAR1" alone could be a column's name. A page or the footer follows with this byte.
            Self::Parquet
        } else {
            Self::Text
        }
    }
}

impl Source {
    pub fn is_npy(&self) -> bool {
        Format::detect(&self.head) == Format::Npy
    }
}

/// Fails, with advice, if a file starts like one of the `UNSUPPORTED` formats.
pub fn refuse_unsupported(head: &[u8]) -> Result<()> {
    match UNSUPPORTED
        .iter()
        .find(|(magic, _)| head.starts_with(magic))
    {
        Some((_, format)) => bail!(
            Format,
            "it is {format}: save it as CSV in UTF-8, or as .npy"
        ),
        None => Ok(()),
    }
}

/// Reads one file as a table. The cells go to `spool`, which is a budget of memory and, past that, a
/// temporary file.
pub fn read(origin: &Origin, request: &Request, spool: &mut Spool) -> Result<Table> {
    let source = origin.source()?;
    let format = Format::detect(&source.head);
    if format != Format::Text && request.options.footer.unwrap_or(0) > 0 {
        bail!(
            Selection,
            "it has no lines for {} to leave out",
            Setting::Footer
        );
    }
    let outcome = match format {
        Format::Text => read_with_inference(text::read, origin, source, request, spool),
        Format::Parquet => read_with_inference(read_parquet, origin, source, request, spool),
        Format::Npy => npy::read_table(origin, source, request.options, spool),
    };
    // A file that is being written to can fail in any way, so that cause is reported first.
    origin.check().and(outcome)
}

/// Reads a file whose cells may be text. `parse` runs again whenever `infer` finds that a column
/// must be read in another way.
fn read_with_inference(
    parse: fn(Source, &Request, &mut Spool) -> Result<Table>,
    origin: &Origin,
    source: Source,
    request: &Request,
    spool: &mut Spool,
) -> Result<Table> {
    let options = request.options;
    let spool_before = spool.clone();
    let mut table = parse(source, request, spool)?;
    infer::after_each_parse(&mut table, options);
    for _ in 0..MAX_REPARSES {
        let asked = (request.readings)(&table.columns);
        let Some(readings) = infer::better_readings(&table, asked)? else {
            break;
        };
        drop(table);
        *spool = spool_before.clone();
        let revised = Request {
            readings: &|_| readings.clone(),
            ..*request
        };
        table = parse(origin.source()?, &revised, spool)?;
        infer::after_each_parse(&mut table, options);
    }
    infer::after_last_parse(&mut table, options)?;
    Ok(table)
}

#[cfg(feature = "parquet")]
use self::parquet::read as read_parquet;

#[cfg(not(feature = "parquet"))]
fn read_parquet(_: Source, _: &Request, _: &mut Spool) -> Result<Table> {
    bail!(
        Format,
        "it is a Parquet file, and this program was built without apcc's parquet feature"
    )
}
