//! The ways in which a pooled table can be split among its owners.
//!
//! Every study has the same steps and files: owners send masked shares, workers turn them into
//! masked results, and the analyst decodes the pooled Gram matrix. All that depends on the split is
//! behind [`Protocol`], so a new kind of study is a new folder here and a variant of [`Split`].
//!
//! A *share* is what one worker gets of an owner's data. Shared rows are cut into *pieces*, and a piece
//! into *blocks*, which are encoded together. The *terms* are the content of the study file, and a
//! *triangle* is the lower half of a symmetric matrix. A `LongFloat` is a number of about 200 bits.

pub(crate) mod columns;
mod rows;

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::create::Proposal;
use super::error::Result;
use super::files::message::Message;
use super::owner_matrix::OwnerMatrix;
use super::run::Run;
use super::share::ShareWriter;
use super::statement::{OwnerView, Statement};
use super::terms::{RowCounts, StudyTerms};
use super::variable::Variable;
use crate::device::{Device, Tensor};
use crate::field::{LongFloat, Prime};
use crate::input::Scale;
use crate::layout::Layout;
use crate::regression::symmetric::Symmetric;

/// How the pooled table is split among its owners.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Split {
    /// The owners have different columns of the same people.
    Columns,
    /// The owners have the same columns of different people.
    Rows,
}

impl Split {
    pub(crate) fn protocol(self) -> &'static dyn Protocol {
        match self {
            Self::Columns => &columns::ByColumns,
            Self::Rows => &rows::ByRows,
        }
    }
}

/// The shape of the table that the owners' tables make together.
pub(crate) struct PooledTable {
    pub columns: Vec<Variable>,
    pub rows: usize,
    /// The ids of its rows, if some owner has further rows that the study leaves out.
    pub ids: Option<Vec<String>>,
    /// The bits that a value keeps.
    pub precision: u32,
}

/// The pooled Gram matrix of `[1 X]`, as the analyst decodes it.
pub(crate) struct PooledGram {
    /// The entries, for columns that are centred and scaled by `scales`.
    pub entries: Symmetric,
    /// One scale for each column, beginning with the column of ones.
    pub scales: Vec<Scale>,
    /// The bits that a value of its column's usual size has kept.
    pub kept_bits: u32,
}

/// What each step of a study does for one kind of split.
pub(crate) trait Protocol: Sync {
    /// The degree of the polynomial that a worker computes of its shares.
    fn degree(&self) -> usize;

    /// Combines the owners' descriptions, or fails if their tables don't go together.
    fn pooled_table(&self, proposal: &Proposal) -> Result<PooledTable>;

    /// Says what the analyst should know of the owners' ids.
    fn proposal_warnings(&self, proposal: &Proposal) -> Vec<String>;

    /// Chooses how many blocks share one polynomial, given the workers beyond the fewest needed.
    fn choose_blocks(&self, further_workers: usize) -> usize;

    /// Chooses the rows of a block, for terms that are otherwise complete.
    fn choose_block_rows(&self, terms: &StudyTerms) -> usize;

    /// Gives the index in the pooled table of each of an owner's columns.
    fn column_places(&self, terms: &StudyTerms, owner: usize) -> Result<Vec<usize>>;

    /// Gives the pooled table's columns that an owner's rows fill.
    fn filled_columns(&self, terms: &StudyTerms, owner: usize) -> Range<usize>;

    /// Gives the number of an owner's rows that the study takes.
    fn rows_used(&self, terms: &StudyTerms, owner: usize) -> usize;

    /// Combines the owners' counts of rows into those that a fit reports.
    fn pooled_row_counts(&self, of_owners: &[RowCounts]) -> RowCounts;

    /// Tells whether rows of different owners are paired by nothing but their order.
    fn pairs_by_position(&self, terms: &StudyTerms) -> bool;

    /// Fails unless the pooled table's columns and rows follow from the owners' descriptions.
    fn check_table(&self, terms: &StudyTerms) -> Result<()>;

    /// Fails unless the precision and the blocks are within this split's limits.
    fn check_code(&self, terms: &StudyTerms) -> Result<()>;

    /// Builds the engine's layout for shares of so many columns. It decides the primes.
    fn layout(&self, terms: &StudyTerms, columns: usize) -> Result<Layout>;

    /// Gives the number of pieces, or ranges of rows, in a share. It is 0 if no rows are shared.
    fn pieces(&self, terms: &StudyTerms) -> usize;

    /// Gives the number of columns in each piece of an owner's share.
    fn piece_columns(&self, terms: &StudyTerms, owner: usize) -> usize;

    /// Adds to an owner's statement what this split can show of its table.
    fn disclose(&self, view: &OwnerView, statement: &mut Statement) -> Result<()>;

    /// Computes what an owner shares of its table, whose columns have these `scales`.
    fn contribution<'a>(
        &self,
        terms: &'a StudyTerms,
        table: OwnerMatrix<'a>,
        scales: Vec<Scale>,
    ) -> Result<Box<dyn Contribution + 'a>>;

    /// Reads the pieces of a share from each owner, and gives the worker's result before the owners'
    /// triangles are added: the lower triangle of a matrix, in each prime.
    fn compute(
        &self,
        terms: &StudyTerms,
        shares: &mut [Message],
        device: Device,
        progress: &dyn Fn(f64),
    ) -> Result<Vec<Vec<i16>>>;

    /// Makes the Gram matrix of the decoded lower triangle, and of the scales that the owners sent.
    /// It gives `None` if these can't be the sums of the study's table.
    fn pooled_gram(
        &self,
        terms: &StudyTerms,
        sums: &[LongFloat],
        owners_scales: Vec<Scale>,
    ) -> Option<PooledGram>;
}

/// What one owner shares of its table, before it is masked.
pub(crate) trait Contribution: Send + Sync {
    /// Gives the bytes of all that the owner computed from its values, which its masks are bound to.
    fn computed_bytes(&self) -> Vec<u8>;

    /// Gives the scales that the analyst needs to read the Gram matrix.
    fn scales_for_analyst(&self) -> &[Scale];

    /// Writes each worker's share of each piece of the rows.
    fn write_pieces(&self, run: &Run, writer: &mut ShareWriter) -> Result<()>;

    /// Gives each worker the lower triangle that it adds to its result, in one prime.
    fn triangles(&self, run: &Run, prime: Prime) -> Result<Vec<Tensor>>;
}
