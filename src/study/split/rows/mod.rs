//! A study whose owners have the same columns of different people.
//!
//! The pooled Gram matrix is the sum of the owners' own. So each owner computes its own and shares
//! that under masks, the workers only add, and the analyst interpolates the total.

mod disclosure;
mod own_sums;

use std::ops::Range;

use self::own_sums::{FRACTION_BITS, OwnSums, WHOLE_BITS};
use super::{Contribution, PooledGram, PooledTable, Protocol};
use crate::device::Device;
use crate::field::LongFloat;
use crate::function::Function;
use crate::input::{ColumnRange, Scale};
use crate::io::names::{NameIndex, quote};
use crate::layout::{AgreedChoices, Layout};
use crate::regression::symmetric::Symmetric;
use crate::setting::Setting;
use crate::study::create::Proposal;
use crate::study::error::{Error, Result, refuse, require};
use crate::study::files::message::Message;
use crate::study::levels::Spellings;
use crate::study::owner_matrix::OwnerMatrix;
use crate::study::statement::{OwnerView, Statement};
use crate::study::terms::{MAX_PARTIES, RowCounts, StudyTerms};
use crate::study::validation::{blocks_out_of_range, rows_not_as_described};
use crate::study::variable::{Kind, Variable, coded_names};
use crate::study::{ids, triangle};

/// An owner sums in at least so many bits. That keeps all 53 bits of a double down to 2⁻⁴³ of its
/// column's largest, so that the sums show no trace of the owner's own scale.
const MIN_PRECISION: u32 = 96;
/// Decoded sums keep 200 bits, so a right count of up to 2³² rows is off by far less than this.
const MAX_COUNT_ERROR: f64 = 1e-40;

/// The protocol of a study by rows. Its shares hold sums alone, and so have no pieces of rows.
pub(super) struct ByRows;

/// Gives the first owner's columns, with the levels of all owners.
fn columns_with_all_levels(proposal: &Proposal) -> Result<Vec<Variable>> {
    let mut columns = proposal.owners[0].facts().columns.clone();
    let index = NameIndex::new(columns.iter().map(|it| it.name.as_str()));
    let merged = index.columns(&proposal.merge_levels)?;
    let kept = index.columns(&proposal.keep_levels)?;
    let mut of_owners = vec![Vec::new(); columns.len()];
    for facts in proposal.facts() {
        for column in &facts.columns {
            // Columns that don't match are refused later, when the terms are checked.
            if let ([place], Some(levels)) = (&index.matches(&column.name)[..], column.levels()) {
                of_owners[*place].push((facts.name(), levels));
            }
        }
    }
    let mut questions = Vec::new();
    for (place, Variable { name, kind }) in columns.iter_mut().enumerate() {
        let Kind::Category { levels, .. } = kind else {
            continue;
        };
        let spellings = Spellings::new(&of_owners[place]);
        match (merged.contains(&place), kept.contains(&place)) {
            (true, true) => refuse!(
                Mismatch,
                "the levels of {} can be merged or kept, but not both",
                quote(name)
            ),
            (false, false) => questions.extend(spellings.question(name)),
            _ => {}
        }
        *levels = spellings.levels(merged.contains(&place));
    }
    require!(
        questions.is_empty(),
        Mismatch,
        "{}",
        questions.join(".\nAlso, ")
    );
    Ok(columns)
}

fn lacks_column(holder: &str, column: &str, other: &str) -> Error {
    Error::Mismatch(format!(
        "{holder} has the column {}, and {other} does not. Owners of rows need the same columns: \
         have those who hold it describe again with {}, or leave out the owner who lacks it",
        quote(column),
        Setting::Drop.with_text(column)
    ))
}

impl Protocol for ByRows {
    fn degree(&self) -> usize {
        1
    }

    fn pooled_table(&self, proposal: &Proposal) -> Result<PooledTable> {
        Ok(PooledTable {
            columns: columns_with_all_levels(proposal)?,
            rows: proposal
                .facts()
                .map(|it| it.rows)
                .fold(0, usize::saturating_add),
            ids: None,
            precision: proposal.precision.max(MIN_PRECISION),
        })
    }

    fn proposal_warnings(&self, proposal: &Proposal) -> Vec<String> {
        ids::listed_twice(&proposal.owners)
    }

    /// An owner's sums are one block.
    fn choose_blocks(&self, _further_workers: usize) -> usize {
        1
    }

    /// That block is the lower triangle, laid out as one row.
    fn choose_block_rows(&self, _: &StudyTerms) -> usize {
        1
    }

    fn column_places(&self, terms: &StudyTerms, owner: usize) -> Result<Vec<usize>> {
        let facts = &terms.owners[owner].facts;
        let index = NameIndex::new(terms.columns.iter().map(|it| it.name.as_str()));
        let name = facts.name();
        // The pooled table has the first owner's columns.
        let first = terms.owners[0].facts.name();
        let mut places = Vec::new();
        for own in &facts.columns {
            let [place] = index.matches(&own.name)[..] else {
                return Err(lacks_column(name, &own.name, first));
            };
            let [here, there] = [own, &terms.columns[place]].map(Variable::describe_kind);
            require!(
                here == there,
                Mismatch,
                "the column {} holds {here} for {name}, and {there} for {first}. One of them must \
                 convert it, or describe it with {} or {}",
                quote(&own.name),
                Setting::Numeric,
                Setting::Categorical
            );
            places.push(place);
        }
        if let Some(lacking) = (0..terms.columns.len()).find(|at| !places.contains(at)) {
            return Err(lacks_column(first, &terms.columns[lacking].name, name));
        }
        let has_each_once = places.len() == terms.columns.len();
        require!(has_each_once, Mismatch, "{name} has a column twice");
        Ok(places)
    }

    fn filled_columns(&self, terms: &StudyTerms, _owner: usize) -> Range<usize> {
        0..terms.columns.len()
    }

    fn rows_used(&self, terms: &StudyTerms, owner: usize) -> usize {
        terms.owners[owner].facts.rows
    }

    fn pooled_row_counts(&self, of_owners: &[RowCounts]) -> RowCounts {
        RowCounts {
            used: of_owners.iter().map(|it| it.used).sum(),
            incomplete: of_owners.iter().map(|it| it.incomplete).sum(),
            unmatched: 0,
        }
    }

    fn pairs_by_position(&self, _: &StudyTerms) -> bool {
        false
    }

    fn check_table(&self, terms: &StudyTerms) -> Result<()> {
        let total: u64 = terms.owners().map(|it| it.rows as u64).sum();
        let has_all_rows = terms.ids.is_none() && terms.rows as u64 == total;
        has_all_rows.then_some(()).ok_or_else(rows_not_as_described)
    }

    fn check_code(&self, terms: &StudyTerms) -> Result<()> {
        require!(
            terms.precision >= MIN_PRECISION,
            Guard,
            "a study by rows needs a precision of {MIN_PRECISION} bits, or its sums could show an \
             owner's largest value, and this one has {}. Ask the analyst for a study file as \
             `create` writes it",
            terms.precision
        );
        let is_one_row = terms.blocks == 1 && terms.block_rows == 1;
        is_one_row.then_some(()).ok_or_else(blocks_out_of_range)
    }

    fn layout(&self, terms: &StudyTerms, columns: usize) -> Result<Layout> {
        let agreed = AgreedChoices {
            code: terms.code(),
            shape: (1, columns),
            window: terms.block_rows,
            bits: FRACTION_BITS,
            // The total of all owners' sums needs room beyond one owner's.
            width: f64::from(FRACTION_BITS + WHOLE_BITS) + (MAX_PARTIES as f64).log2(),
        };
        Ok(Layout::agreed(&Function::block(), &agreed)?)
    }

    fn pieces(&self, _: &StudyTerms) -> usize {
        0
    }

    fn piece_columns(&self, _: &StudyTerms, _owner: usize) -> usize {
        0
    }

    fn disclose(&self, view: &OwnerView, statement: &mut Statement) -> Result<()> {
        disclosure::disclose(view, statement)
    }

    fn contribution<'a>(
        &self,
        terms: &'a StudyTerms,
        table: OwnerMatrix<'a>,
        _: Vec<Scale>,
    ) -> Result<Box<dyn Contribution + 'a>> {
        let names = coded_names(table.variables);
        Ok(Box::new(OwnSums::new(terms, &table, &names)?))
    }

    /// The result is the sum of the owners' triangles alone, so this gives zeros to add them to.
    fn compute(
        &self,
        terms: &StudyTerms,
        _: &mut [Message],
        _: Device,
        _: &dyn Fn(f64),
    ) -> Result<Vec<Vec<i16>>> {
        let zeros = vec![0; triangle::length(terms.gram_size())];
        Ok(vec![zeros; terms.moduli.len()])
    }

    fn pooled_gram(
        &self,
        terms: &StudyTerms,
        sums: &[LongFloat],
        _: Vec<Scale>,
    ) -> Option<PooledGram> {
        let size = terms.gram_size();
        let rows = terms.rows as f64;
        // The owners sent no scales, so each column is scaled by its pooled root mean square.
        let scale_of = |at: usize| {
            let usual = (sums[triangle::index(at, at)].leading().abs() / rows).sqrt();
            let range = ColumnRange {
                least: -usual,
                greatest: usual,
                mean: 0.0,
            };
            range.scale_around(0.0)
        };
        let mut scales = vec![Scale::IDENTITY];
        scales.extend((1..size).map(scale_of));
        let mut entries = Symmetric::from_fn(size, |row, column| {
            let exponent = scales[row].exponent + scales[column].exponent;
            sums[triangle::index(row, column)].times_power_of_two((-exponent).into())
        });
        // Entry (0, 0) is the sum of the ones, and so must be the number of rows.
        let count = std::mem::replace(&mut entries.0[0][0], rows.into());
        let has_right_count = count.plus((-rows).into()).to_f64().abs() < MAX_COUNT_ERROR;
        has_right_count.then(|| PooledGram {
            entries,
            scales,
            // An owner rounds relative to its largest value, which exceeds the column's root mean
            // square by at most `headroom` bits.
            kept_bits: terms.precision.saturating_sub(terms.headroom()),
        })
    }
}
