//! Which entries of the inputs each entry of a result depends on.
//!
//! That decides how finely the inputs may be scaled, and how they may be cut. A power of two on a
//! row of the block comes out of `block · W` as the same power on that row, but it does not come out
//! of `block · block` at all.

use serde::{Deserialize, Serialize};

use super::program::{Program, Step};
use crate::device::Form;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Structure {
    /// An entry depends on the same entry of each input.
    Entrywise,
    /// A row depends on the same row of the block, and on all of any other input.
    RowWise,
    /// A column depends on the same column of the block, and on all of any other input.
    ColumnWise,
    /// `BᵀB` of the block. Only the lower triangle is computed.
    Gram,
    /// The block times the second input.
    Product,
    General,
}

/// What is known of one step's result.
#[derive(Clone, Copy)]
struct Traits {
    has_input: bool,
    has_block: bool,
    keeps_entries: bool,
    keeps_rows: bool,
    keeps_columns: bool,
}

impl Structure {
    pub(super) fn of(program: &Program) -> Self {
        match program.steps[..] {
            [Step::Input(0), Step::Product(Form::Lower, 0, 0)] => return Self::Gram,
            [
                Step::Input(0),
                Step::Input(1),
                Step::Product(Form::Plain, 0, 1),
            ] => {
                return Self::Product;
            }
            _ => {}
        }
        let mut known: Vec<Traits> = Vec::new();
        for step in &program.steps {
            let arguments = step.arguments();
            let all = |holds: fn(Traits) -> bool| arguments.iter().all(|&it| holds(known[it]));
            let mut traits = Traits {
                has_input: matches!(step, Step::Input(_)) || !all(|it| !it.has_input),
                has_block: matches!(step, Step::Input(0)) || !all(|it| !it.has_block),
                keeps_entries: all(|it| it.keeps_entries),
                keeps_rows: all(|it| it.keeps_rows),
                keeps_columns: all(|it| it.keeps_columns),
            };
            if let Step::Product(_, left, right) | Step::GramTimes(left, right) = *step {
                let is_plain = matches!(step, Step::Product(Form::Plain, ..));
                traits.keeps_entries = !traits.has_input;
                traits.keeps_rows &= !traits.has_block || (is_plain && !known[right].has_block);
                traits.keeps_columns &= !known[left].has_block;
            }
            known.push(traits);
        }
        let outputs = || program.outputs.iter().map(|&output| known[output]);
        match () {
            // A constant need not have the block's shape.
            () if outputs().all(|it| !it.has_block) => Self::General,
            () if outputs().all(|it| it.keeps_entries) => Self::Entrywise,
            () if outputs().all(|it| it.keeps_rows) => Self::RowWise,
            () if outputs().all(|it| it.keeps_columns) => Self::ColumnWise,
            () => Self::General,
        }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::*;
    use crate::function::{Function, Request, Terms};

    #[test]
    fn each_kind_of_function_is_told_apart() {
        let x = Function::block();
        let y = Function::operand();
        let w = Function::constant(Array2::eye(3).view());
        let cases = [
            (x.polynomial(&[1.0, 2.0, 3.0]) + &y, Structure::Entrywise),
            (x.hadamard(&w.gram()), Structure::Entrywise),
            ((x.matmul(&w) + &x).tanh().matmul(&y), Structure::RowWise),
            (w.matmul(&x).hadamard(&x), Structure::ColumnWise),
            (x.gram(), Structure::Gram),
            (x.matmul(&y), Structure::Product),
            (x.power(2), Structure::General),
            (x.transpose(), Structure::General),
            (x.matmul(&w) + w.matmul(&x), Structure::General),
            (x.power(0), Structure::General),
        ];
        for (function, expected) in cases {
            let request = Request {
                shapes: &[(3, 3); 2],
                bits: 8,
                terms: Terms::Mixed,
            };
            let found = function.compile(&request).unwrap().structure;
            assert_eq!(found, expected, "{function:?}");
        }
    }
}
