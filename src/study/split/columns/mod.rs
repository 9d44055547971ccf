//! A study whose owners have different columns of the same people.
//!
//! Each owner shares its values themselves, under masks. A worker sets a column of ones and the
//! owners' shares side by side, and computes their Gram matrix. That is a polynomial of degree 2 in
//! the shares, so the analyst can interpolate the pooled Gram matrix from enough results.
//!
//! The rows are cut into *pieces*, and a piece into the *blocks* that lie on one polynomial. The
//! *headroom* is the number of bits by which a value can exceed its column's root mean square.

mod contribution;
mod disclosure;
pub(crate) mod product;

use std::collections::HashSet;
use std::ops::Range;

use self::contribution::OwnColumns;
use super::{Contribution, PooledGram, PooledTable, Protocol};
use crate::device::Device;
use crate::engine::Warning;
use crate::field::LongFloat;
use crate::function::Function;
use crate::input::Scale;
use crate::io::names::normalize;
use crate::layout::{AgreedChoices, Layout};
use crate::regression::symmetric::Symmetric;
use crate::study::create::Proposal;
use crate::study::description::OwnerFacts;
use crate::study::error::{Result, require};
use crate::study::files::message::Message;
use crate::study::owner_matrix::OwnerMatrix;
use crate::study::statement::{OwnerView, Statement};
use crate::study::terms::{RowCounts, StudyTerms};
use crate::study::validation::{
    blocks_out_of_range, column_not_as_described, rows_not_as_described,
};
use crate::study::variable::{Variable, total_width};
use crate::study::{ids, triangle};

/// The most entries of one block in one prime, which bounds the memory that a worker needs.
const MAX_BLOCK_ENTRIES: usize = 1 << 21;
/// The entries of all workers' shares of a piece, in one prime. A worker's then stay in its cache.
const PIECE_ENTRIES: usize = 1 << 19;
/// A product of fewer rows spends more time on its result than on its sums.
const MIN_BLOCK_ROWS: usize = 256;
/// An owner scales a column to a mean square of at most 1. Rounding at the least precision adds
/// under 1%, so a decoded mean square above this is wrong.
const MAX_MEAN_SQUARE: f64 = 1.1;

/// The protocol of a study by columns.
pub(super) struct ByColumns;

/// Sets all owners' columns side by side. A name that two of them use gets the owner's before it.
fn columns_side_by_side(proposal: &Proposal) -> Vec<Variable> {
    let names = |facts: &OwnerFacts| facts.columns.iter().map(|it| normalize(&it.name)).collect();
    let names: Vec<HashSet<_>> = proposal.facts().map(names).collect();
    let mut columns = Vec::new();
    for facts in proposal.facts() {
        for mut column in facts.columns.iter().cloned() {
            let folded = normalize(&column.name);
            if names.iter().filter(|own| own.contains(&folded)).count() > 1 {
                column.name = qualified_name(facts, &column);
            }
            columns.push(column);
        }
    }
    columns
}

fn qualified_name(owner: &OwnerFacts, column: &Variable) -> String {
    format!("{}.{}", owner.name(), column.name)
}

impl Protocol for ByColumns {
    fn degree(&self) -> usize {
        2
    }

    fn pooled_table(&self, proposal: &Proposal) -> Result<PooledTable> {
        require!(
            proposal.merge_levels.is_empty() && proposal.keep_levels.is_empty(),
            Mismatch,
            "in a study by columns each category has one owner, so there are no levels to merge or \
             to keep apart"
        );
        let ids = ids::common(&proposal.owners)?;
        Ok(PooledTable {
            columns: columns_side_by_side(proposal),
            rows: (ids.as_ref()).map_or(proposal.owners[0].facts().rows, Vec::len),
            ids,
            precision: proposal.precision,
        })
    }

    fn proposal_warnings(&self, proposal: &Proposal) -> Vec<String> {
        match proposal.facts().all(|it| it.ids_digest.is_none()) {
            true => vec![Warning::PairedByPosition.to_string()],
            false => ids::spelled_differently(&proposal.owners),
        }
    }

    fn choose_blocks(&self, further_workers: usize) -> usize {
        // More blocks make all shares smaller, and each needs two more results.
        1 + further_workers / self.degree()
    }

    fn choose_block_rows(&self, terms: &StudyTerms) -> usize {
        let size = terms.gram_size();
        let wanted = PIECE_ENTRIES / (size * terms.workers.len());
        let wanted = wanted.clamp(MIN_BLOCK_ROWS, MAX_BLOCK_ENTRIES / size);
        // The pieces are made equally long, so that the last has next to no padding.
        let pieces = terms.rows.div_ceil(terms.blocks * wanted);
        terms.rows.div_ceil(terms.blocks * pieces)
    }

    fn column_places(&self, terms: &StudyTerms, owner: usize) -> Result<Vec<usize>> {
        Ok(self.filled_columns(terms, owner).collect())
    }

    fn filled_columns(&self, terms: &StudyTerms, owner: usize) -> Range<usize> {
        let first = terms.owners().take(owner).map(|it| it.columns.len()).sum();
        first..first + terms.owners[owner].facts.columns.len()
    }

    fn rows_used(&self, terms: &StudyTerms, _owner: usize) -> usize {
        terms.rows
    }

    /// The people whom the owners leave out overlap, so their counts can't be added. This gives those
    /// of the longest table.
    fn pooled_row_counts(&self, of_owners: &[RowCounts]) -> RowCounts {
        let longest = of_owners
            .iter()
            .max_by_key(|it| it.incomplete + it.unmatched);
        *longest.expect("a study has owners")
    }

    fn pairs_by_position(&self, terms: &StudyTerms) -> bool {
        terms.owners().any(|it| it.ids_digest.is_none())
    }

    fn check_table(&self, terms: &StudyTerms) -> Result<()> {
        for (owner, facts) in terms.owners().enumerate() {
            for (own, place) in facts.columns.iter().zip(self.filled_columns(terms, owner)) {
                let is_unchanged = terms.columns.get(place).is_some_and(|pooled| {
                    let names = [own.name.clone(), qualified_name(facts, own)];
                    pooled.kind == own.kind && names.contains(&pooled.name)
                });
                if !is_unchanged {
                    return Err(column_not_as_described(facts, own));
                }
            }
        }
        let first = &terms.owners[0].facts;
        let has_described_rows = match &terms.ids {
            None => terms.owners().all(|it| {
                it.rows == terms.rows && it.ids_digest == first.ids_digest && it.can_be_aligned()
            }),
            // An owner that has not listed its ids has not agreed to share only some rows.
            Some(ids) => {
                ids.len() == terms.rows
                    && ids.is_sorted_by(|a, b| a < b)
                    && (terms.owners()).all(|it| it.lists_ids && it.rows >= terms.rows)
            }
        };
        has_described_rows
            .then_some(())
            .ok_or_else(rows_not_as_described)
    }

    fn check_code(&self, terms: &StudyTerms) -> Result<()> {
        // Longer blocks would be mostly padding, or fill a worker's memory.
        let is_in_range = (1..=terms.workers.len()).contains(&terms.blocks)
            && (1..=terms.rows.div_ceil(terms.blocks)).contains(&terms.block_rows)
            && terms.block_rows <= MAX_BLOCK_ENTRIES / terms.gram_size();
        is_in_range.then_some(()).ok_or_else(blocks_out_of_range)
    }

    fn layout(&self, terms: &StudyTerms, columns: usize) -> Result<Layout> {
        let bits = terms.precision + terms.headroom();
        let agreed = AgreedChoices {
            code: terms.code(),
            shape: (terms.rows, columns),
            window: terms.block_rows,
            bits,
            // Columns have norms up to 2^bits, and by Cauchy–Schwarz no sum exceeds the square of
            // that. Rounding adds a part in 2^precision to a norm, which the extra 1/8 bit covers.
            width: f64::from(2 * bits) + 0.125,
        };
        Ok(Layout::agreed(&Function::block().gram(), &agreed)?)
    }

    fn pieces(&self, terms: &StudyTerms) -> usize {
        terms.rows.div_ceil(terms.blocks * terms.block_rows)
    }

    fn piece_columns(&self, terms: &StudyTerms, owner: usize) -> usize {
        total_width(&terms.owners[owner].facts.columns)
    }

    fn disclose(&self, view: &OwnerView, statement: &mut Statement) -> Result<()> {
        disclosure::disclose(view, statement);
        Ok(())
    }

    fn contribution<'a>(
        &self,
        terms: &'a StudyTerms,
        table: OwnerMatrix<'a>,
        scales: Vec<Scale>,
    ) -> Result<Box<dyn Contribution + 'a>> {
        Ok(Box::new(OwnColumns {
            terms,
            table,
            scales,
        }))
    }

    fn compute(
        &self,
        terms: &StudyTerms,
        shares: &mut [Message],
        device: Device,
        progress: &dyn Fn(f64),
    ) -> Result<Vec<Vec<i16>>> {
        product::gram_of_shares(terms, shares, device, progress)
    }

    fn pooled_gram(
        &self,
        terms: &StudyTerms,
        sums: &[LongFloat],
        owners_scales: Vec<Scale>,
    ) -> Option<PooledGram> {
        let size = terms.gram_size();
        let rows = terms.rows as f64;
        // The owners divided their values by 2^headroom before rounding. The workers' ones are the
        // integer 1, and so also lack the factor 2^precision that fixed point gives a value.
        let shift = |at: usize| terms.headroom() + if at == 0 { terms.precision } else { 0 };
        let mut entries = Symmetric::from_fn(size, |row, column| {
            let exponent = shift(row) + shift(column);
            sums[triangle::index(row, column)].times_power_of_two(exponent.into())
        });
        // The workers count the padding too.
        let padded_rows = terms.pieces() as f64 * (terms.blocks * terms.block_rows) as f64;
        let count = std::mem::replace(&mut entries.0[0][0], rows.into());
        let has_right_count = count.plus((-padded_rows).into()).to_f64() == 0.0;
        let is_bounded = |at| entries.at(at, at).leading() <= MAX_MEAN_SQUARE * rows;
        (has_right_count && (0..size).all(is_bounded)).then(|| PooledGram {
            entries,
            scales: [vec![Scale::IDENTITY], owners_scales].concat(),
            kept_bits: terms.precision,
        })
    }
}
