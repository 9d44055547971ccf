//! Works out which entries of the inputs each entry of a function's result depends on.
//!
//! The first input is called the *block*. The structure decides how finely the inputs may be
//! scaled, and along which axes they may be cut. For example, scaling a row of the block scales the
//! same row of `block · W`, and so can be undone afterwards. In `block · block` it can't.

use serde::{Deserialize, Serialize};

use super::program::{Program, Step};
use crate::device::Form;

/// The pattern in which a function's result depends on its inputs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Structure {
    /// An entry depends on the same entry of each input.
    Entrywise,
    /// A row depends on the same row of the block, and on all of any other input.
    RowWise,
    /// A column depends on the same column of the block, and on all of any other input.
    ColumnWise,
    /// The result is `BᵀB` for the block B. Only its lower triangle is computed.
    Gram,
    /// The result is the matrix product of the block and the second input.
    Product,
    /// Any entry may depend on any entry of the inputs.
    General,
}

/// How the result of one step depends on the inputs. The `uses_` fields say whether it depends on
/// any input, and on the block. The last three fields have the meanings of the variants of
/// [`Structure`].
#[derive(Clone, Copy)]
struct Dependencies {
    uses_input: bool,
    uses_block: bool,
    is_entrywise: bool,
    is_row_wise: bool,
    is_column_wise: bool,
}

impl Structure {
    /// Returns the most specific structure that the program is known to have.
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
        let mut earlier: Vec<Dependencies> = Vec::new();
        for step in &program.steps {
            let arguments = step.arguments();
            let all =
                |holds: fn(Dependencies) -> bool| arguments.iter().all(|&it| holds(earlier[it]));
            let mut dependencies = Dependencies {
                uses_input: matches!(step, Step::Input(_)) || !all(|it| !it.uses_input),
                uses_block: matches!(step, Step::Input(0)) || !all(|it| !it.uses_block),
                is_entrywise: all(|it| it.is_entrywise),
                is_row_wise: all(|it| it.is_row_wise),
                is_column_wise: all(|it| it.is_column_wise),
            };
            // Only products mix entries. Rows stay apart if the block is in an untransposed left
            // factor alone, and columns if it is in the right factor alone.
            if let Step::Product(_, left, right) | Step::GramTimes(left, right) = *step {
                let is_plain = matches!(step, Step::Product(Form::Plain, ..));
                dependencies.is_entrywise = !dependencies.uses_input;
                dependencies.is_row_wise &=
                    !dependencies.uses_block || (is_plain && !earlier[right].uses_block);
                dependencies.is_column_wise &= !earlier[left].uses_block;
            }
            earlier.push(dependencies);
        }
        let outputs = || program.outputs.iter().map(|&output| earlier[output]);
        match () {
            // A constant need not have the block's shape.
            () if outputs().all(|it| !it.uses_block) => Self::General,
            () if outputs().all(|it| it.is_entrywise) => Self::Entrywise,
            () if outputs().all(|it| it.is_row_wise) => Self::RowWise,
            () if outputs().all(|it| it.is_column_wise) => Self::ColumnWise,
            () => Self::General,
        }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::*;
    use crate::function::{CompileOptions, Function, Terms};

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
            let request = CompileOptions {
                shapes: &[(3, 3); 2],
                bits: 8,
                terms: Terms::Mixed,
            };
            let found = function.compile(&request).unwrap().structure;
            assert_eq!(found, expected, "{function:?}");
        }
    }
}
