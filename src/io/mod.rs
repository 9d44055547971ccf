//! Tables in, summaries and models out: all that `apcc fit` and `apcc predict` do with files.
//!
//! [`Design::read`] turns a table into numbers. It finds the layout, drops incomplete rows and
//! codes categories, and tells of each decision in a [`Remark`]. Where a file can be read in two
//! ways it fails, and [`ReadOptions`] or [`Selection`] settle it. [`Design::fit`] gives a [`Fit`],
//! which has a [`Summary`] to print and a [`Model`] to save and to predict with.
//!
//! Inside, the data passes through one folder for each stage: `source` (bytes), `format` (cells),
//! `table` (typed columns), `infer` (guesses about text), `design` (rows of numbers) and `model`.
//!
//! ```
//! use apcc::io::{Design, ReadOptions, Selection};
//! use apcc::{Engine, LinearRegression};
//!
//! let (options, selection) = (ReadOptions::default(), Selection::target("price"));
//! let files = ["examples/data/synthetic.csv"];
//! let design = Design::read(&files, &options, &selection, |remark| eprintln!("{remark}"))?;
//! let fit = design.fit(&Engine::builder().build()?, &LinearRegression::new())?;
//! assert!(fit.summary().to_string().contains("district=hills"));
//! # Ok::<(), apcc::io::Error>(())
//! ```

#![cfg_attr(
    not(feature = "cli"),
    allow(dead_code, reason = "only the command and studies use some helpers")
)]

pub(crate) mod atomic;
pub(crate) mod design;
mod error;
pub(crate) mod format;
pub(crate) mod infer;
mod limits;
pub(crate) mod model;
pub(crate) mod names;
mod options;
mod remark;
pub(crate) mod source;
pub(crate) mod table;
// The tests look for the command's flags in messages.
#[cfg(all(test, feature = "cli"))]
mod tests;

pub use atomic::check as check_output;
pub use design::Design;
pub use design::selection::Selection;
pub use error::{Error, Result};
pub use model::file::Model;
pub use model::fit::Fit;
pub use model::predict::Unseen;
pub use model::summary::Summary;
pub use options::{DateOrder, Delimiter, Encoding, Header, Mark, ReadOptions};
pub use remark::Remark;
