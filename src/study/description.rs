//! What an owner publishes of its table: the columns, their levels and the number of rows.
//!
//! The facts come back to the owner inside the study file, which the analyst writes. A tag, which
//! is an HMAC under the owner's secret key, shows that they are still its own. So nobody else can
//! loosen the owner's guards against sums that show single rows.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::error::{Error, Result, require};
use super::guards;
use super::read_settings::ReadSettings;
use super::table::{Table, ids_digest};
use super::variable::{self, Variable};
use crate::keys::{Key, PublicKey};
use crate::setting::Setting;
use crate::study::files::document::{self, VERSION, canonical, private_tag};

const FORMAT: &str = "apcc-description";
/// The most rows in a study. Sums of so many floats still bound a column's norm to a part in a million.
pub(crate) const MAX_ROWS: usize = u32::MAX as usize;

/// How much an owner is willing to show.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Disclosure {
    /// Publishes the ids and not only their digest, so that a study can take those that all have.
    pub list_ids: bool,
    /// The fewest rows that a level may have, and that may differ from a column's commonest value.
    /// The sums of fewer rows would come close to showing them. 0 lifts all such guards.
    pub min_count: usize,
}

impl Default for Disclosure {
    fn default() -> Self {
        Self {
            list_ids: false,
            min_count: 5,
        }
    }
}

/// An owner's columns, levels and number of rows, for the analyst to build a study on.
#[derive(Debug, Clone)]
pub struct Description(pub(crate) DescriptionFile);

/// The content of a description's file.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct DescriptionFile {
    format: String,
    version: u64,
    pub owner: TaggedFacts,
    /// The sorted ids, if the owner lists them.
    pub ids: Option<Vec<String>>,
}

/// The part of a description that a study file repeats.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct TaggedFacts {
    pub facts: OwnerFacts,
    tag: String,
}

/// What an owner states of its table. The tag depends on the names and the order of these fields.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct OwnerFacts {
    pub key: PublicKey,
    /// The number of rows that have every value.
    pub rows: usize,
    /// The number of rows that lack one.
    pub rows_dropped: usize,
    pub columns: Vec<Variable>,
    /// The significant bits of the type that the numbers came in.
    pub input_bits: u32,
    pub decimal_comma: bool,
    /// A digest by which others can tell whether they have the same ids, if the table has any.
    pub ids_digest: Option<String>,
    pub lists_ids: bool,
    /// The fewest rows that the owner allows a level to have. See [`Disclosure::min_count`].
    pub min_count: usize,
    /// The options with which the table was read.
    pub reading: ReadSettings,
    /// A digest of the values, which only the owner can test.
    pub data_digest: String,
}

impl OwnerFacts {
    pub(crate) fn name(&self) -> &str {
        self.key.name()
    }

    /// Whether its rows can be set beside another owner's: by their ids, or with none left out.
    pub(crate) fn can_be_aligned(&self) -> bool {
        self.ids_digest.is_some() || self.rows_dropped == 0
    }

    fn tag(&self, key: &Key) -> String {
        private_tag(key, "apcc study description", &canonical(self))
    }

    /// Fails unless the numbers of rows and of columns are within a study's limits.
    pub(crate) fn check(&self) -> Result<()> {
        require!(
            (1..=MAX_ROWS).contains(&self.rows) && self.rows_dropped <= MAX_ROWS,
            Mismatch,
            "{} has {} rows, and a study takes 1 to {MAX_ROWS}",
            self.name(),
            self.rows
        );
        let is_float = [f32::MANTISSA_DIGITS, f64::MANTISSA_DIGITS].contains(&self.input_bits);
        require!(
            is_float,
            Mismatch,
            "{}'s input_bits are no float's",
            self.name()
        );
        variable::check(&self.columns)
    }

    /// Fails unless `table` is the one that was described.
    pub(crate) fn check_table(&self, table: &Table, key: &Key) -> Result<()> {
        let difference = match () {
            _ if table.variables != self.columns => "its columns or levels differ",
            _ if table.rows() != self.rows => "it has another number of complete rows",
            _ if table.ids.as_deref().map(ids_digest) != self.ids_digest => "its ids differ",
            _ if table.digest(key) != self.data_digest => "its values differ",
            _ => return Ok(()),
        };
        Err(Error::Mismatch(format!(
            "{}'s data has changed since `describe`: {difference}. Use the table that was \
             described. The changed one needs a new study, which is safe only if you have sent no \
             share for this one: two fits that differ in a few rows show those rows by subtraction",
            self.name()
        )))
    }
}

impl TaggedFacts {
    /// Gives the facts, or fails unless this key's holder stated them.
    pub(crate) fn own_facts(&self, key: &Key) -> Result<&OwnerFacts> {
        require!(
            self.facts.tag(key) == self.tag,
            Guard,
            "the study does not describe {}'s data as `describe` did: the description was altered. \
             Send the analyst your description again, and ask for a new study file",
            key.public().name()
        );
        Ok(&self.facts)
    }
}

impl Description {
    /// Describes an owner's table. It fails if the table could not pass the guards, since the name
    /// of a rare level tells of its rows too.
    pub fn new(table: &Table, key: &Key, disclosure: &Disclosure) -> Result<Self> {
        require!(
            table.ids.is_some() || !disclosure.list_ids,
            Mismatch,
            "there are no ids to list: name their column with {}",
            Setting::Id
        );
        let facts = OwnerFacts {
            key: key.public().clone(),
            rows: table.rows(),
            rows_dropped: table.rows_dropped,
            columns: table.variables.clone(),
            input_bits: table.input_bits,
            decimal_comma: table.decimal_comma,
            ids_digest: table.ids.as_deref().map(ids_digest),
            lists_ids: disclosure.list_ids,
            min_count: disclosure.min_count,
            reading: table.recipe.clone(),
            data_digest: table.digest(key),
        };
        facts.check()?;
        guards::check(
            facts.name(),
            table,
            &table.order,
            &facts.columns,
            facts.min_count,
        )?;
        let tag = facts.tag(key);
        Ok(Self(DescriptionFile {
            format: FORMAT.into(),
            version: VERSION,
            owner: TaggedFacts { facts, tag },
            ids: table.ids.as_ref().filter(|_| disclosure.list_ids).cloned(),
        }))
    }

    /// Reads a file that this or an earlier release saved.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        document::open(path.as_ref(), FORMAT, |stored: DescriptionFile| {
            let facts = &stored.owner.facts;
            facts.check()?;
            let is_unaltered = match &stored.ids {
                Some(ids) => facts.lists_ids && Some(ids_digest(ids)) == facts.ids_digest,
                None => !facts.lists_ids,
            };
            require!(
                is_unaltered,
                File,
                "{}'s list of ids was altered",
                facts.name()
            );
            Ok(Self(stored))
        })
    }

    /// Writes it as JSON, whole or not at all.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        document::save(path.as_ref(), &self.0)
    }

    pub(crate) fn facts(&self) -> &OwnerFacts {
        &self.0.owner.facts
    }

    /// Says what its owner should know before sending it.
    pub fn warnings(&self) -> Vec<String> {
        let pairing = self.0.owner.facts.ids_digest.is_none().then(|| {
            format!(
                "the table has no ids, so a study by columns would pair its rows with the other \
             owners' by position, and a different order would go unnoticed. Name a column of ids \
             with {}. A study by rows needs none",
                Setting::Id
            )
        });
        Vec::from_iter(pairing)
    }

    /// The names of the columns.
    pub fn columns(&self) -> Vec<&str> {
        let columns = self.0.owner.facts.columns.iter();
        columns.map(|it| it.name.as_str()).collect()
    }
}
