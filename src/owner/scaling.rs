//! Chooses the powers of two by which inputs are divided before they are rounded.
//!
//! Rounding loses least if each value has a scale of its own. But the scales must be undone on the
//! result, so a function allows only those that can be pulled out of it:
//!
//! | function | it allows one scale for each |
//! |---|---|
//! | entrywise | entry |
//! | `DW`, and all else that treats rows apart | row |
//! | `DᵀD`, `WD` | column of a block |
//! | `AB` | row of A, column of B, and term of the sums |
//! | any other | block |
//!
//! D is a *block*, the part of the first input that the function is applied to, and W a second input.
//! A scale is held as its exponent.

use crate::check::Rounding;
use crate::error::Result;
use crate::function::{CompileOptions, Function, Structure, Terms};
use crate::input::{
    Block, Exponents, ResultScaling, RowSource, ScaledTable, Scales, column_exponents,
    column_ranges, row_exponents, typical_row_exponents,
};
use crate::layout::{Axis, Layout};

/// If the terms of a product's sums differ by at most so many bits, balancing them could gain no more
/// than that, and is not worth its passes over the inputs.
const MAX_UNBALANCED_BITS: i16 = 2;

/// What the shares are for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// They serve the layout's function alone.
    OneFunction,
    /// They may serve further functions. Each block then has a single scale, which any function allows.
    AnyFunction,
}

/// Gives the inputs of a job with their scales, which are 1 if the layout is not scaled. All
/// values must be finite.
pub(crate) fn scale<'a>(
    layout: &Layout,
    tables: &[impl RowSource + Send + Copy + 'a],
    purpose: Purpose,
) -> Result<Vec<ScaledTable<'a>>> {
    let unscaled = |&table| ScaledTable::with(table, Scales::default());
    let mut inputs: Vec<_> = tables.iter().map(unscaled).collect();
    if !layout.is_scaled() {
        inputs.iter_mut().for_each(find_magnitudes);
        return Ok(inputs);
    }
    let structure = match purpose {
        Purpose::OneFunction => layout.compiled.structure,
        Purpose::AnyFunction => Structure::General,
    };
    if let (Structure::Product, [left, right]) = (structure, &mut inputs[..]) {
        balance(left, right, layout.coding.bits())?;
        return Ok(inputs);
    }
    for (index, ScaledTable { table, scales, .. }) in inputs.iter_mut().enumerate() {
        let (rows, columns) = table.shape();
        // The first input may be several of the user's blocks, one below the other. Each such
        // *segment* has column scales of its own.
        let segments = if index == 0 {
            layout.grid.cut(Axis::Down).segments
        } else {
            1
        };
        scales.reach = match (structure, index) {
            (Structure::Entrywise, _) => ResultScaling::Entries,
            (Structure::RowWise, 0) => ResultScaling::Rows,
            (Structure::ColumnWise | Structure::Gram, 0) => ResultScaling::Columns,
            _ => ResultScaling::Whole,
        };
        match scales.reach {
            ResultScaling::Entries => {}
            ResultScaling::Rows => scales.rows = row_exponents(&**table, &vec![0; columns]),
            scaling => {
                for first in (0..rows).step_by(rows / segments) {
                    let mut own = column_exponents(&**table, first..first + rows / segments, &[]);
                    if let (ResultScaling::Whole, Some(&largest)) = (scaling, own.iter().max()) {
                        own.fill(largest);
                    }
                    scales.columns.extend(own);
                }
            }
        }
    }
    Ok(inputs)
}

/// Notes each column's largest magnitude, which sizes the masks of an input that is not scaled.
fn find_magnitudes(input: &mut ScaledTable) {
    let columns = column_ranges(&*input.table).unwrap_or_default();
    let magnitudes = columns.iter().map(|column| column.magnitude());
    // A column of zeros is masked like the others.
    let widest = magnitudes.clone().fold(f64::MIN_POSITIVE, f64::max);
    input.magnitudes = magnitudes
        .map(|it| if it == 0.0 { widest } else { it })
        .collect();
}

/// Scales the factors of `AB`.
///
/// Term k of the sums can be divided by any power of two in B, and multiplied by it in A. If that
/// brings B's rows to one size, each row of the product is as accurate as its own largest term. If
/// it brings A's columns to one size, each column is. These are tried where leaving the terms alone
/// loses digits. The rows' accuracy counts first, and the columns' decides among near ties.
///
/// `bits` are those of fixed point, or `None` in floats.
fn balance<'a>(
    left: &mut ScaledTable<'a>,
    right: &mut ScaledTable<'a>,
    bits: Option<u32>,
) -> Result<()> {
    let (rows, depth) = left.shape();
    let (_, columns) = right.shape();
    // Divides row k of B by 2^inner[k], multiplies column k of A by it, and then scales A's rows
    // and B's columns.
    let apply = |left: &mut ScaledTable, right: &mut ScaledTable, inner: &[i16]| {
        let negated: Vec<_> = inner.iter().map(|exponent| -exponent).collect();
        left.scales = Scales {
            reach: ResultScaling::Rows,
            rows: row_exponents(&*left.table, &negated),
            columns: negated,
            centres: Vec::new(),
        };
        right.scales = Scales {
            reach: ResultScaling::Columns,
            rows: inner.to_vec(),
            columns: column_exponents(&*right.table, 0..depth, inner),
            centres: Vec::new(),
        };
    };
    let for_rows = row_exponents(&*right.table, &vec![0; columns]);
    let mut for_columns = column_exponents(&*left.table, 0..rows, &[]);
    for_columns
        .iter_mut()
        .for_each(|exponent| *exponent = -*exponent);
    let is_even = |all: &[i16]| {
        let least = all.iter().min();
        let greatest = all.iter().max();
        least
            .zip(greatest)
            .is_some_and(|(least, greatest)| greatest - least <= MAX_UNBALANCED_BITS)
    };
    if is_even(&for_rows) && is_even(&for_columns) {
        apply(left, right, &vec![0; depth]);
        return Ok(());
    }
    let product = Function::block() * Function::operand();
    // Floats are judged as fixed point with the 24 bits of an `f32`.
    let bits = bits.unwrap_or(24);
    let compiled = product.compile(&CompileOptions {
        shapes: &[left.shape(), right.shape()],
        bits,
        terms: Terms::Apart,
    })?;
    // An error of up to 2⁴ steps of the fixed point is as good as none.
    let negligible = 2f64.powi(4 - bits as i32);
    let untouched = vec![0; depth];
    let mut tried = Vec::new();
    // If one column of B dwarfs the rest, its chance values are the rows' largest. Means are steadier.
    let typical = typical_row_exponents(&*right.table);
    for inner in [&untouched, &for_rows, &typical, &for_columns] {
        apply(left, right, inner);
        let errors = Rounding::new(&compiled, &[left.whole(), right.whole()], bits).worst();
        if errors.iter().all(|&error| error <= negligible) {
            return Ok(());
        }
        tried.push((errors, inner));
    }
    // Of the choices whose worst row is within twice the best, take that with the best worst column.
    let best_rows = tried.iter().map(|([rows, _], _)| *rows).fold(1.0, f64::min);
    tried.retain(|([rows, _], _)| *rows <= negligible.max(2.0 * best_rows));
    let best = tried.into_iter().min_by(|a, b| a.0[1].total_cmp(&b.0[1]));
    apply(left, right, best.map_or(&for_rows, |(_, inner)| inner));
    Ok(())
}

/// Gives the powers of two that take the result of these blocks back to the user's units. A result
/// comes in parts, one for the terms of each degree, and each part has its own.
pub(crate) fn exponents(layout: &Layout, blocks: &[Block]) -> Vec<Exponents> {
    let (rows, columns) = layout.compiled.shape();
    let own =
        |block: &Block| (block.reach() == ResultScaling::Entries).then(|| block.entry_exponents());
    let of_entries: Vec<_> = blocks.iter().map(own).collect();
    let of_part = |degrees: &[usize]| {
        let mut all = Exponents {
            rows: vec![0; rows],
            columns: vec![0; columns],
            entries: Vec::new(),
        };
        for ((block, of_entries), &degree) in blocks.iter().zip(&of_entries).zip(degrees) {
            // Past this degree, any power of two but 1 has left the floats anyway.
            let degree = degree.min(1 << 32) as i64;
            let add = |sums: &mut [i64], times: i64, exponent: &dyn Fn(usize) -> i16| {
                let sums = sums.iter_mut().enumerate();
                sums.for_each(|(at, sum)| *sum += times * i64::from(exponent(at)));
            };
            match (block.reach(), of_entries) {
                _ if degree == 0 => {}
                (_, Some(exponents)) => {
                    all.entries.resize(rows * columns, 0);
                    let pairs = all.entries.iter_mut().zip(exponents);
                    pairs.for_each(|(sum, &exponent)| *sum += degree * i64::from(exponent));
                }
                (ResultScaling::Rows, _) => {
                    add(&mut all.rows, degree, &|at| block.row_exponent(at))
                }
                // Entry (i, j) of `DᵀD` has the scales of columns i and j, once each.
                (ResultScaling::Columns, _) if layout.is_symmetric() => {
                    add(&mut all.rows, 1, &|at| block.columns[at]);
                    add(&mut all.columns, 1, &|at| block.columns[at]);
                }
                (ResultScaling::Columns, _) => {
                    add(&mut all.columns, degree, &|at| block.columns[at])
                }
                // The whole block has one scale, which each of its columns repeats.
                _ => add(&mut all.rows, degree, &|_| block.columns[0]),
            }
        }
        all
    };
    let parts = layout.compiled.parts.iter();
    parts.map(|part| of_part(&part.degrees)).collect()
}
