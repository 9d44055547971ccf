//! What a study by columns can show of one owner's table.
//!
//! The Gram matrix has the products of one owner's columns with another's. An owner whose column is
//! 1, 128, 128², … on a few rows and 0 elsewhere makes such a product spell out those rows' values.
//! No arithmetic prevents that, so the other owners must know of it and agree.

use crate::engine::Warning;
use crate::io::names::{count, quote};
use crate::study::statement::{OwnerView, Statement, describe_columns};
use crate::study::variable::total_width;

/// The bits of a column's values are estimated from at most so many rows. Fewer rows can only lower
/// that estimate, which overstates the risk.
const SAMPLED_ROWS: usize = 4096;

/// Adds these findings to the statement, which the owner reads before it shares.
pub(super) fn disclose(view: &OwnerView, statement: &mut Statement) {
    let terms = &view.study.terms;
    let others = view.others.iter();
    let others = others.map(|it| format!("{} ({})", it.name(), describe_columns(it)));
    statement.disclosure.push(format!(
        "this is a study by columns, in which other owners add their columns on the same people. \
         They are: {}",
        Vec::from_iter(others).join(", ")
    ));
    view.disclose_pooled_sums(statement);
    let width = view.others.iter().map(|it| total_width(&it.columns)).sum();
    statement.disclosure.push(format!(
        "nothing proves that another owner's columns are real. If the other owners made theirs up \
         for the purpose, whoever sees the covariances could read {}",
        readable_rows(view, width)
    ));
    let shared = match terms.blocks {
        1 => "rows",
        _ => "rows, or combinations of them",
    };
    view.disclose_workers(shared, statement);

    if let Some(analyst) = view.other_owner_that_is_analyst() {
        statement.add_risk(format!(
            "the analyst, {0}, is also an owner, of {1}. If it made those up for the purpose, it \
             alone could read {2}. Go on only if you trust {0} with that",
            analyst.name(),
            describe_columns(analyst),
            readable_rows(view, total_width(&analyst.columns))
        ));
    }
    if terms.protocol().pairs_by_position(terms) {
        statement
            .warnings
            .push(Warning::PairedByPosition.to_string());
    }
    for change in view.weaker_guards() {
        statement.warnings.push(format!(
            "{change}. A level or a value that few people have there shows the analyst those people \
             in your columns too"
        ));
    }
}

/// Says how many rows so many made-up columns could spell out. Each gives one sum with the study's
/// bits of precision for each of this owner's columns, and a row takes the bits of its value.
fn readable_rows(view: &OwnerView, made_up_columns: usize) -> String {
    let bits = made_up_columns * view.study.terms.precision as usize;
    let rows_at = |value_bits: usize| bits.div_ceil(value_bits).min(view.rows.len());
    let columns = view.table.variables.iter().enumerate();
    let varying = columns.filter_map(|(at, it)| Some((rows_at(value_bits(view, at)?), &it.name)));
    let readable: Vec<_> = varying.collect();
    let full_rows = readable.iter().map(|it| it.0).min();
    let full_rows = full_rows.unwrap_or(view.rows.len());
    let mut text = format!(
        "about {full_rows} of your {} in full",
        count(view.rows.len(), "row")
    );
    if let Some((most, name)) = readable.iter().max().filter(|it| it.0 > full_rows) {
        text += &format!(", or about {most} in the column {} alone", quote(name));
    }
    text
}

/// About how many bits tell a column's values apart: its range over its smallest step. It is
/// `None` for a constant column.
fn value_bits(view: &OwnerView, column: usize) -> Option<usize> {
    // Each level is a column of zeros and ones.
    if view.table.variables[column].levels().is_some() {
        return Some(1);
    }
    let sample = (view.rows.iter()).step_by(view.rows.len().div_ceil(SAMPLED_ROWS));
    let mut values: Vec<_> = sample.map(|&row| view.table.row(row)[column]).collect();
    values.sort_by(f64::total_cmp);
    values.dedup();
    let steps = values.windows(2).map(|pair| pair[1] - pair[0]);
    let Some(smallest_step) = steps.min_by(f64::total_cmp) else {
        // The sample can miss the few rows in which a column differs.
        let differs = |&row: &usize| view.table.row(row)[column] != values[0];
        return view.rows.iter().any(differs).then_some(1);
    };
    let distinct = (values[values.len() - 1] - values[0]) / smallest_step + 1.0;
    // A value is rounded to the study's precision before it is shared.
    let bits = distinct.log2().min(view.study.terms.precision.into());
    Some(bits.ceil() as usize)
}
