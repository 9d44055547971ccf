//! Reads the text of one cell as a number, an amount with a unit, a date, a word, or a missing
//! value.

pub mod amount;
pub mod date;
mod field;
mod number;

pub use field::{Field, MissingRules};
pub use number::{Cell, is_infinite, is_missing_word};
