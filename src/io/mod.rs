//! Tables in, summaries and models out: all that `apcc fit` and `apcc predict` do with files.
//!
//! [`Design::read`] turns a table into numbers. It finds the layout, drops incomplete rows and
//! codes categories, and tells of each decision in a [`Remark`]. Where a file can be read in two
//! ways it fails, and [`ReadOptions`] or [`Selection`] settle it. [`Design::fit`] gives a [`Fit`],
//! which has a [`Summary`] to print and a [`Model`] to save and to predict with.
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

mod cell;
mod cells;
mod census;
mod choice;
mod coder;
mod column;
mod decimal;
mod design;
mod error;
mod fit;
mod labels;
mod limits;
mod matching;
mod model;
mod numeric;
mod options;
mod origin;
#[cfg(feature = "parquet")]
mod parquet;
mod part;
mod piece;
mod predict;
mod read;
mod remark;
mod request;
mod row_labels;
mod rows;
pub(crate) mod schema;
mod selection;
mod sentinels;
mod summary;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod totals;

pub use atomic::check as check_output;
pub use design::Design;
pub use error::{Error, Result};
pub use fit::Fit;
pub use model::Model;
pub use options::{DateOrder, Delimiter, Encoding, Header, Mark, ReadOptions};
pub use predict::Unseen;
pub use remark::Remark;
pub use selection::Selection;
pub use summary::Summary;
#[cfg(feature = "study")]
pub(crate) use {choice::truth, coder::sorted_levels, column::Reading};

pub(crate) mod array;
pub(crate) mod atomic;
pub(crate) mod names;
pub(crate) mod npy;
pub(crate) mod report;
pub(crate) mod show;
pub(crate) mod source;
