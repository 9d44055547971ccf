//! Multiplies a function's result by a vector, without computing that result.
//!
//! The function is given as a program: a list of steps, each of which makes a matrix from earlier ones.
//!
//! `(AB)v` is `A(Bv)`, and `(A + B)v` is `Av + Bv`. A product entry by entry (`Hadamard`) has no such
//! rule, so it and its factors are computed in full. So is a step that many vectors are multiplied by.
//!
//! A `Product` of A and B is `AB` in the `Plain` form, and `AᵀB` in the forms `Transposed` and `Lower`.
//! `GramTimes` is `DᵀDw` for a matrix D and a column w. `Map` applies a function such as `tanh` to each
//! entry. It is no polynomial, so a program that has it must not be given here.

use std::rc::Rc;

use super::numbers::Numbers;
use crate::device::{Form, Shape};
use crate::function::{Compiled, Step};

/// A matrix that can be read row by row.
pub(super) trait Rows<V> {
    /// Calls `visit` with the index and the entries of each row.
    fn each(&self, visit: &mut dyn FnMut(usize, &[V]));

    /// Gives all entries row by row, if they lie in memory like that and can be read faster so.
    fn as_slice(&self) -> Option<&[V]> {
        None
    }
}

/// A matrix in memory, stored by rows.
pub(super) struct StoredRows<V> {
    pub values: Vec<V>,
    pub columns: usize,
}

impl<V> Rows<V> for StoredRows<V> {
    fn each(&self, visit: &mut dyn FnMut(usize, &[V])) {
        let rows = self.values.chunks_exact(self.columns);
        rows.enumerate().for_each(|(index, row)| visit(index, row));
    }
}

/// A matrix of some shape, whose rows a closure fills in when they are read.
pub(super) struct ComputedRows<F>(pub Shape, pub F);

impl<V: Copy + Default, F: Fn(usize, &mut [V])> Rows<V> for ComputedRows<F> {
    fn each(&self, visit: &mut dyn FnMut(usize, &[V])) {
        let Self((rows, columns), fill) = self;
        let mut row = vec![V::default(); *columns];
        for index in 0..*rows {
            fill(index, &mut row);
            visit(index, &row);
        }
    }
}

/// On which side of a matrix a vector stands.
#[derive(Clone, Copy)]
pub(super) enum Side {
    Left,
    Right,
}

/// Multiplies a matrix M by a vector v: `vᵀM` if v is on the left, and `Mv` if it is on the right.
pub(super) fn times<N: Numbers>(
    numbers: &N,
    matrix: &dyn Rows<N::Value>,
    (rows, columns): Shape,
    side: Side,
    vector: &[N::Value],
) -> Vec<N::Value> {
    match side {
        Side::Left => numbers.weighted_sum(columns, &|add| {
            matrix.each(&mut |index, row| add(vector[index], row));
        }),
        Side::Right => {
            if let Some(entries) = matrix.as_slice() {
                return numbers.dot_each_row(entries, vector);
            }
            let mut product = Vec::with_capacity(rows);
            matrix.each(&mut |_, row| product.push(numbers.dot(row, vector)));
            product
        }
    }
}

/// Evaluates the program of a polynomial on some inputs, in one kind of number.
pub(super) struct Evaluator<'a, N: Numbers> {
    numbers: &'a N,
    compiled: &'a Compiled,
    inputs: &'a [&'a dyn Rows<N::Value>],
    /// For each step, its whole result, if that had to be computed.
    stored: Vec<Option<Rc<StoredRows<N::Value>>>>,
    /// For each step, how often it has been multiplied by a vector.
    visits: Vec<usize>,
}

impl<'a, N: Numbers> Evaluator<'a, N> {
    pub(super) fn new(
        numbers: &'a N,
        compiled: &'a Compiled,
        inputs: &'a [&'a dyn Rows<N::Value>],
    ) -> Self {
        Self {
            numbers,
            compiled,
            inputs,
            stored: vec![None; compiled.shapes.len()],
            visits: vec![0; compiled.shapes.len()],
        }
    }

    /// Computes the bilinear form `uᵀRv` for the result `R` of a step.
    pub(super) fn form(&mut self, step: usize, u: &[N::Value], v: &[N::Value]) -> N::Value {
        let Step::Product(Form::Transposed | Form::Lower, left, right) =
            self.compiled.program.steps[step]
        else {
            return self.numbers.dot(u, &self.times(step, Side::Right, v));
        };
        // `uᵀ(AᵀB)v` is `(Au)·(Bv)`. If both sides are the same, one product serves for both.
        let of_right = self.times(right, Side::Right, v);
        match left == right && std::ptr::eq(u, v) {
            true => self.numbers.dot(&of_right, &of_right),
            false => self
                .numbers
                .dot(&self.times(left, Side::Right, u), &of_right),
        }
    }

    /// Multiplies the result of a step by a vector on the given side. A product of the form `Lower`
    /// counts as all of `AᵀB`, though a worker computes only its lower triangle.
    pub(super) fn times(&mut self, step: usize, side: Side, vector: &[N::Value]) -> Vec<N::Value> {
        use Side::{Left, Right};

        let numbers = self.numbers;
        let compiled = self.compiled;
        let shape = compiled.shapes[step];
        self.visits[step] += 1;
        // Repeated squaring visits a step twice as often as the next. Once that has cost as much as
        // the step's whole result, it is cheaper to have that. The floor of 16 visits spares a small
        // step, whose factors may be large and would have to be computed in full too.
        let is_visited_often = self.visits[step] > shape.0.max(shape.1).max(16);
        // The factors by which the vector is multiplied in turn, if the step has such a rule.
        let chain = match (&compiled.program.steps[step], side) {
            _ if is_visited_often || self.stored[step].is_some() => None,
            (&Step::Input(input), _) => {
                return times(numbers, self.inputs[input], shape, side, vector);
            }
            (Step::Constant(constant), _) => {
                let fill = |row, out: &mut [N::Value]| {
                    let entries = out.iter_mut().zip(constant.row(row));
                    entries.for_each(|(slot, value)| *slot = numbers.constant(value));
                };
                return times(numbers, &ComputedRows(shape, fill), shape, side, vector);
            }
            (Step::Linear(terms), _) => {
                let term =
                    |&(factor, step): &(f64, usize)| (factor, self.times(step, side, vector));
                let terms: Vec<_> = terms.iter().map(term).collect();
                return numbers.weighted_sum(terms[0].1.len(), &|add| {
                    (terms.iter()).for_each(|(factor, term)| add(numbers.constant(*factor), term));
                });
            }
            (&Step::Product(Form::Plain, a, b), Right) => Some(vec![(b, Right), (a, Right)]),
            (&Step::Product(Form::Plain, a, b), Left) => Some(vec![(a, Left), (b, Left)]),
            (&Step::Product(_, a, b), Right) => Some(vec![(b, Right), (a, Left)]),
            (&Step::Product(_, a, b), Left) => Some(vec![(a, Right), (b, Left)]),
            (&Step::GramTimes(d, w), Right) => Some(vec![(w, Right), (d, Right), (d, Left)]),
            (&Step::GramTimes(d, w), Left) => Some(vec![(d, Right), (d, Left), (w, Left)]),
            (Step::Hadamard(..) | Step::Map(..), _) => None,
        };
        match chain {
            Some(chain) => (chain.into_iter()).fold(vector.to_vec(), |vector, (step, side)| {
                self.times(step, side, &vector)
            }),
            None => times(numbers, &*self.full_result(step), shape, side, vector),
        }
    }

    /// Computes the whole result of a step, once.
    fn full_result(&mut self, step: usize) -> Rc<StoredRows<N::Value>> {
        if let Some(known) = &self.stored[step] {
            return known.clone();
        }
        let numbers = self.numbers;
        let compiled = self.compiled;
        let (rows, columns) = compiled.shapes[step];
        let mut values = Vec::with_capacity(rows * columns);
        match compiled.program.steps[step] {
            Step::Input(input) => self.inputs[input].each(&mut |_, row| values.extend(row)),
            Step::Constant(ref constant) => {
                let entries = (0..rows).flat_map(|row| constant.row(row));
                values.extend(entries.map(|value| numbers.constant(value)));
            }
            Step::Hadamard(left, right) => {
                let left = self.full_result(left);
                let right = self.full_result(right);
                let pairs = left.values.iter().zip(&right.values);
                values.extend(pairs.map(|(&a, &b)| numbers.multiply(a, b)));
            }
            Step::Linear(ref terms) => {
                let term = |&(factor, step): &(f64, usize)| (factor, self.full_result(step));
                let terms: Vec<_> = terms.iter().map(term).collect();
                values = numbers.weighted_sum(rows * columns, &|add| {
                    for (factor, term) in &terms {
                        add(numbers.constant(*factor), &term.values);
                    }
                });
            }
            Step::Product(form, left, right) => {
                let shape = compiled.shapes[right];
                let left = self.full_result(left);
                let right = self.full_result(right);
                for row in 0..rows {
                    // This is a row of A, or of Aᵀ if the left factor is transposed.
                    let left_row: Vec<_> = match form {
                        Form::Plain => left.values[row * shape.0..][..shape.0].to_vec(),
                        _ => left.values[row..].iter().step_by(rows).copied().collect(),
                    };
                    values.extend(times(numbers, &*right, shape, Side::Left, &left_row));
                }
            }
            Step::GramTimes(data, weights) => {
                let weights = self.full_result(weights);
                let fitted = self.times(data, Side::Right, &weights.values);
                values = self.times(data, Side::Left, &fitted);
            }
            Step::Map(..) => unreachable!("only polynomials have an identity to test"),
        }
        let result = Rc::new(StoredRows { values, columns });
        self.stored[step].insert(result).clone()
    }
}
