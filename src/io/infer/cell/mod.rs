//! What the text of one cell says: a number, an amount with a unit, a date, a word, or nothing.

pub mod amount;
pub mod date;
mod field;
mod number;

pub use field::{Field, Marks};
pub use number::{Cell, is_infinite, is_missing_word};
