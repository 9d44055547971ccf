//! One exact regression on the data of several owners, who show it to nobody.
//!
//! A Gram matrix has degree 2, so coded computing needs one round for it, and no talk between the
//! workers. Each step therefore reads files and writes files, which can travel by any means.
//!
//! An *owner* has a part of the table. A *share* is its data under random masks, and a *sealed* file is
//! one that only its recipient can read. The *analyst* proposes the study, and fits the models.
//!
//! | who | step | sends |
//! |---|---|---|
//! | everyone | [`Key::create`] | the public key, to the owners and the analyst |
//! | each owner | [`Description::new`] | the description, to the analyst |
//! | the analyst | [`Study::create`] | the study file, to everyone |
//! | each owner | [`Study::share`] | a sealed share to each worker |
//! | each worker | [`Study::work`] | a sealed result, to the analyst |
//! | the analyst | [`Study::pool`], [`Pooled::fit`] | |
//!
//! The analyst learns the Gram matrix of `[1 X y]`. Beyond that and the study file, no group of the
//! analyst, some owners and up to [`Proposal::colluders`] workers learns anything of the other owners'
//! values, as long as all follow the protocol.
//!
//! But that matrix can itself show rows, above all to an analyst who is also an owner of columns.
//! [`Study::prepare_share`] tells an owner what a study can show before anything is written, and the
//! manual's page on studies has the details.
//!
//! ```
//! use apcc::LinearRegression;
//! use apcc::io::Selection;
//! use apcc::study::{Description, Disclosure, Key, Proposal, Split, Study, Table, WorkOptions};
//! use ndarray::Array2;
//!
//! let folder = tempfile::tempdir()?;
//! let key = |name| Key::create(folder.path().join(name));
//! let keys = [key("clinic")?, key("insurer")?, key("notary")?];
//! let public: Vec<_> = keys.iter().map(|key| key.public().clone()).collect();
//!
//! let age = Array2::from_shape_fn((50, 1), |(row, _)| 20.0 + row as f64);
//! let tables = [Table::new(&["age"], age.clone())?, Table::new(&["cost"], age * 3.0 + 100.0)?];
//! let describe = |at: usize| Description::new(&tables[at], &keys[at], &Disclosure::default());
//! let owners = vec![describe(0)?, describe(1)?];
//! let proposal = Proposal::new(Split::Columns, owners, public.clone(), public[2].clone(), "cost");
//! let study = Study::create(&proposal)?;
//!
//! let share = |at: usize| study.share(&tables[at], &keys[at], &public, folder.path(), drop);
//! let (of_clinic, of_insurer) = (share(0)?, share(1)?);
//! let mut results = Vec::new();
//! for (at, key) in keys.iter().enumerate() {
//!     results.push(folder.path().join(format!("{at}.result")));
//!     let shares = [&of_clinic[at], &of_insurer[at]];
//!     study.work(key, &shares, &results[at], &WorkOptions::default(), drop)?;
//! }
//! let fit = study.pool(&keys[2], &results)?.fit(&Selection::default(), &LinearRegression::new())?;
//! assert_eq!(fit.linear_models()[0].coefficients(), [3.0]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod consent;
mod create;
mod description;
mod error;
mod files;
mod fit;
mod guards;
mod ids;
mod inspect;
mod levels;
mod owner_matrix;
mod pool;
mod read_settings;
mod reports;
mod run;
mod scales;
mod share;
mod split;
mod statement;
mod table;
mod terms;
#[cfg(test)]
mod tests;
mod triangle;
mod validation;
mod variable;
mod work;

pub use create::Proposal;
pub use description::{Description, Disclosure};
pub use error::{Error, Result};
pub use inspect::Inspection;
pub use pool::Pooled;
pub use share::PreparedShare;
pub use split::Split;
pub use statement::{OtherOwner, Statement};
pub use table::Table;
pub use terms::{RowCounts, Study};
pub use work::WorkOptions;

pub use crate::keys::{Key, PublicKey};
