//! An owner's record of what it has shared: `NAME.shared`, beside its key.
//!
//! Two fits whose tables differ in a few rows show those rows by subtraction, though neither shows
//! them alone. So before an owner shares, its table is compared with those of its earlier studies.
//!
//! What is found goes into the *statement*, which the owner reads before it shares. A *disclosure*
//! there only informs, while a *risk* is a warning that calls for a person's consent.
//!
//! The file has one line of JSON for each study, with hashes and sketches but no value and no id. A
//! *sketch* is a small summary of some rows. The distance of two sketches estimates how many rows only
//! one of them has, so a changed row counts twice. Every later release must read version 1.

use std::io::{ErrorKind, Write};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::io::names::{count, printable};
use crate::keys::{Key, private_file_options, to_hex};
use crate::study::error::{Result, require, system};
use crate::study::files::document::{canonical, sha256};
use crate::study::files::sketch::{Sketch, column_hashes};
use crate::study::run::Run;
use crate::study::split::Split;
use crate::study::statement::Statement;
use crate::study::table::Table;
use crate::study::terms::Study;

const VERSION: u64 = 1;
/// A message shows so many digits of a study's digest, which is enough to tell studies apart.
const SHOWN_DIGITS: usize = 12;
const SUBTRACTION: &str = "Whoever sees both fits can subtract them, and so learn the values of \
    the people in whom they differ. Go on only if no fit of the earlier study was or can be made";

/// What an owner shared in one study.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Record {
    version: u64,
    /// The study's digest.
    study: String,
    /// The name of the owner's *run*, which is the one set of shares that it makes for a study.
    run: String,
    analyst: String,
    split: Split,
    /// A digest of all owners' tables and of the rows that the study takes.
    pooled_table: String,
    rows: usize,
    /// The hashes of the columns' names, sorted.
    columns: Vec<u64>,
    values: Sketch,
    ids: Option<Sketch>,
}

/// Returns where a key's records are kept.
pub(crate) fn path(key: &Key) -> PathBuf {
    key.path.with_extension("shared")
}

/// Reads a key's records. The flag tells whether every line could be read.
fn read(key: &Key) -> (Vec<Record>, bool) {
    let bytes = match std::fs::read(path(key)) {
        Ok(bytes) => bytes,
        Err(error) => return (Vec::new(), error.kind() == ErrorKind::NotFound),
    };
    let text = String::from_utf8_lossy(&bytes);
    let lines = text.lines().filter(|line| !line.is_empty());
    let parsed = lines
        .clone()
        .filter_map(|line| serde_json::from_str(line).ok());
    let records: Vec<_> = parsed.filter(|it: &Record| it.version == VERSION).collect();
    let is_all_read = records.len() == lines.count();
    (records, is_all_read)
}

impl Record {
    /// Summarizes the `rows` of a table that a study takes.
    pub(crate) fn new(study: &Study, key: &Key, run: &Run, table: &Table, rows: &[usize]) -> Self {
        let terms = &study.terms;
        let mut tables: Vec<_> = (terms.owners())
            .map(|it| (&it.data_digest, &it.ids_digest))
            .collect();
        tables.sort();
        let ids = terms.ids.as_ref().or(table.ids.as_ref());
        Self {
            version: VERSION,
            study: study.fingerprint(),
            run: to_hex(&run.name()),
            analyst: study.analyst().name().to_owned(),
            split: terms.split,
            pooled_table: to_hex(&sha256(&canonical(&(tables, &terms.ids)))),
            rows: rows.len(),
            columns: column_hashes(key, table),
            values: Sketch::of_values(key, table, rows),
            ids: ids.map(|ids| Sketch::of_ids(key, ids)),
        }
    }

    /// Adds to a statement what this study and the key's earlier ones could show together.
    ///
    /// It fails if the key has shared for this very study under another run.
    pub(crate) fn compare_with_earlier(&self, key: &Key, statement: &mut Statement) -> Result<()> {
        let (records, is_all_read) = read(key);
        if !is_all_read {
            statement.add_risk(format!(
                "not all of {} can be read, so an earlier study on nearly the same rows may go \
                 unnoticed. Restore the file, or remove its damaged lines",
                path(key).display()
            ));
        }
        for earlier in &records {
            if earlier.study != self.study {
                self.compare(earlier, statement);
                continue;
            }
            require!(
                earlier.run == self.run,
                Guard,
                "this key has already shared for this study, and this version of apcc or this \
                 machine would give other shares. Workers must not get both: send the first ones \
                 again, or ask the analyst for a new study"
            );
        }
        Ok(())
    }

    /// Adds a disclosure or a risk to the statement, unless the two studies' rows are unrelated.
    fn compare(&self, earlier: &Self, statement: &mut Statement) {
        let digest: String = earlier.study.chars().take(SHOWN_DIGITS).collect();
        let shared_before = printable(&format!(
            "this key shared {} in an earlier study ({digest}, for the analyst {})",
            count(earlier.rows, "row"),
            earlier.analyst
        ));
        let is_by_columns = [self.split, earlier.split].contains(&Split::Columns);
        match self.likeness(earlier) {
            Likeness::Unrelated => {}
            _ if self.pooled_table == earlier.pooled_table && self.split == earlier.split => {
                statement.disclosure.push(format!(
                    "{shared_before}, with the same tables of all owners. This study shows the \
                     same sums"
                ));
            }
            Likeness::Same if is_by_columns => statement.add_risk(format!(
                "{shared_before}. They are the same as now, but the other owners' columns are not. \
                 If another owner has changed a few values, the two fits differ in those people, \
                 and so show your values too. {SUBTRACTION}"
            )),
            Likeness::Same => statement.disclosure.push(format!(
                "{shared_before}. They are the same as now, so the subtraction of the two fits \
                 shows what the other owners have changed, or the sums of one that joined or left"
            )),
            Likeness::Near { differing } => statement.add_risk(format!(
                "{shared_before}, and these are nearly the same rows: they differ in about {}. \
                 {SUBTRACTION}",
                count(differing, "row")
            )),
            Likeness::Unknown => statement.add_risk(format!(
                "{shared_before}, with some of these columns. They may be nearly the same rows. \
                 {SUBTRACTION}"
            )),
        }
    }

    /// Compares the rows by their values, and by their ids if the values are far apart.
    fn likeness(&self, earlier: &Self) -> Likeness {
        let is_common = |column| earlier.columns.binary_search(column).is_ok();
        let has_common_column = self.columns.iter().any(is_common);
        // Tables of m and n rows, with c in common, are at the distance m + n − 2c. That is below
        // their mean size just if c is more than half of that size.
        let distance_limit = self.rows.midpoint(earlier.rows);
        let added_or_removed = self.rows.abs_diff(earlier.rows);
        let near = |distance: usize| Likeness::Near {
            // The sketch counts a changed row twice, and an added or a removed one once.
            differing: (distance.max(added_or_removed) + added_or_removed).div_ceil(2),
        };
        match self.values.distance(&earlier.values) {
            0 => return Likeness::Same,
            distance if distance < distance_limit => return near(distance),
            _ => {}
        }
        // Every row's hash changes with a whole column, but the ids still tell of the people.
        let ids = self.ids.as_ref().zip(earlier.ids.as_ref());
        match ids.map(|(now, before)| now.distance(before)) {
            Some(0) if has_common_column => Likeness::Unknown,
            Some(distance) if (1..distance_limit).contains(&distance) => near(distance),
            None if has_common_column && self.columns != earlier.columns => {
                match added_or_removed < distance_limit {
                    true => Likeness::Unknown,
                    false => Likeness::Unrelated,
                }
            }
            _ => Likeness::Unrelated,
        }
    }

    /// Adds the record to the key's file, unless the study is already there.
    pub(crate) fn save(&self, key: &Key) -> Result<()> {
        if read(key).0.iter().any(|it| it.study == self.study) {
            return Ok(());
        }
        let path = path(key);
        let attempt = || {
            let mut file = private_file_options()
                .append(true)
                .create(true)
                .open(&path)?;
            // The line end comes first, so that a line which a crash cut short spoils no later one.
            file.write_all(&[b"\n", &canonical(self)[..]].concat())?;
            file.sync_all()
        };
        attempt().map_err(system("note this study in", &path))
    }
}

/// How an owner's rows in one study compare with those in another.
enum Likeness {
    Same,
    /// Most rows are the same, and about so many were changed, added or removed.
    Near {
        differing: usize,
    },
    /// The tables have a column in common, but their rows can't be compared, since another column
    /// was added or dropped, or the same ids now have other values.
    Unknown,
    Unrelated,
}
