//! The evidence that single cells give about how their whole column is written.
//!
//! A cell like `1.234` or `01/02/2024` can be read in two ways, and another cell of the column may
//! settle which. The parser records the first cell that gives each clue, and `infer` weighs them.

use crate::io::options::{DateOrder, Mark};

/// Something that one cell shows about its whole column.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Clue {
    /// A number in which this character can only be the decimal mark.
    Decimal(Mark),
    /// A number like 1.234, in which this character may be the decimal mark or separate thousands.
    Ambiguous(Mark),
    /// A date that exists only in this order.
    Order(DateOrder),
    /// A date that is another day in the other order.
    EitherOrder,
    /// A date whose year has two digits.
    ShortYear,
    /// A whole number like 007.
    LeadingZero,
    /// A word like NA that was taken for a missing value.
    MissingWord,
    /// A word like NA that was taken for a value, because it is quoted.
    QuotedWord,
    /// A negative number in brackets, or with its sign last.
    Accounting,
}

/// The first cell that gave a clue.
#[derive(Clone)]
pub struct FirstClue {
    pub row: usize,
    pub text: String,
}

/// The clues that a column has given, each with its first cell.
#[derive(Clone, Default)]
pub struct Clues(pub(super) Vec<(Clue, FirstClue)>);

impl Clues {
    pub fn get(&self, clue: Clue) -> Option<&FirstClue> {
        self.0.iter().find(|it| it.0 == clue).map(|it| &it.1)
    }

    pub fn has(&self, clue: Clue) -> bool {
        self.get(clue).is_some()
    }

    /// Records a clue, unless an earlier cell gave it. `text` is called only for the first.
    #[inline]
    pub fn note(&mut self, clue: Clue, row: usize, text: impl FnOnce() -> String) {
        if !self.has(clue) {
            self.0.push((clue, FirstClue { row, text: text() }));
        }
    }
}
