//! The analyst's first step: from the owners' descriptions to a study.

use super::description::{Description, OwnerFacts};
use super::error::{Result, require};
use super::files::document::VERSION;
use super::split::Split;
use super::terms::{FORMAT, MAX_PARTIES, Study, StudyTerms};
use crate::field::Seed;
use crate::io::names::NameIndex;
use crate::keys::{PublicKey, to_hex};
use crate::setting::Setting;

/// The length of a study's random name. With 128 bits, no two studies get the same.
const ID_BYTES: usize = 16;

/// The parties and the settings from which the analyst creates a study.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Proposal {
    /// How the pooled table is split.
    pub split: Split,
    /// The descriptions of the owners' tables. There must be two or more.
    pub owners: Vec<Description>,
    /// The parties that compute. They count from 0 in this order.
    pub workers: Vec<PublicKey>,
    /// The party that learns the Gram matrix.
    pub analyst: PublicKey,
    /// The column that a fit explains, unless it names another.
    pub target: String,
    /// The number of workers that may pool their shares and still learn nothing. The default is 1.
    pub colluders: usize,
    /// The number of results that may be missing. The default is 1 if the workers allow it, and else 0.
    pub tolerate: Option<usize>,
    /// The bits that a value of its column's usual size keeps. The default is 53.
    pub precision: u32,
    /// In a study by rows, the columns in which spellings such as `Yes` and `yes` are one level.
    pub merge_levels: Vec<String>,
    /// The columns in which they are different levels. Where owners spell a level differently, its
    /// column must be in one of these two lists.
    pub keep_levels: Vec<String>,
}

impl Proposal {
    /// Makes a proposal with the default settings.
    pub fn new(
        split: Split,
        owners: Vec<Description>,
        workers: Vec<PublicKey>,
        analyst: PublicKey,
        target: impl Into<String>,
    ) -> Self {
        Self {
            split,
            owners,
            workers,
            analyst,
            target: target.into(),
            colluders: 1,
            tolerate: None,
            precision: f64::MANTISSA_DIGITS,
            merge_levels: Vec::new(),
            keep_levels: Vec::new(),
        }
    }

    pub(crate) fn facts(&self) -> impl Iterator<Item = &OwnerFacts> {
        self.owners.iter().map(Description::facts)
    }

    /// Says what the analyst should know of the owners' ids before sending out the study.
    pub fn warnings(&self) -> Vec<String> {
        self.split.protocol().proposal_warnings(self)
    }

    /// Counts the workers beyond those that the colluders and the tolerated losses call for.
    fn further_workers(&self) -> Result<usize> {
        let workers = self.workers.len();
        // One block under L masks is a polynomial of degree L, and a result has a multiple of that.
        let result_degree = (self.colluders).saturating_mul(self.split.protocol().degree());
        let fewest = result_degree.saturating_add(1);
        let tolerate = self.tolerate.unwrap_or(usize::from(workers > fewest));
        let needed = fewest.saturating_add(tolerate);
        require!(
            workers >= needed,
            Mismatch,
            "with {} and {} this study needs {needed} workers, and it has {workers}",
            Setting::Colluders.with_word(self.colluders),
            Setting::Tolerate.with_word(tolerate)
        );
        Ok(workers - needed)
    }
}

impl Study {
    /// Checks that the owners' tables go together, and settles how they are coded.
    pub fn create(proposal: &Proposal) -> Result<Self> {
        require!(
            (2..=MAX_PARTIES).contains(&proposal.owners.len()),
            Mismatch,
            "a study takes 2 to {MAX_PARTIES} owners. One owner can fit alone, with `apcc fit`"
        );
        let protocol = proposal.split.protocol();
        let table = protocol.pooled_table(proposal)?;
        let names = table.columns.iter().map(|it| it.name.as_str());
        let target = NameIndex::new(names).column(&proposal.target)?;
        let mut terms = StudyTerms {
            format: FORMAT.into(),
            version: VERSION,
            id: to_hex(&Seed::fresh()?.to_bytes()[..ID_BYTES]),
            split: proposal.split,
            target: table.columns[target].name.clone(),
            analyst: proposal.analyst.clone(),
            workers: proposal.workers.clone(),
            colluders: proposal.colluders,
            blocks: protocol.choose_blocks(proposal.further_workers()?),
            rows: table.rows,
            block_rows: 1,
            precision: table.precision,
            moduli: Vec::new(),
            columns: table.columns,
            owners: (proposal.owners.iter())
                .map(|it| it.0.owner.clone())
                .collect(),
            ids: table.ids,
        };
        // The blocks' rows and the primes can be chosen only from terms that are within their limits.
        terms.check()?;
        terms.block_rows = protocol.choose_block_rows(&terms);
        terms.moduli = terms.needed_moduli()?;
        Self::new(terms)
    }
}
