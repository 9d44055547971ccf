//! What comes of a fit: its summary, its model file, and predictions from that file.
//!
//! `fit` joins the numbers of a regression to the names of the columns. `summary` and `report` show
//! them as text and as JSON, with the helpers in `show`. `file` defines the stored model, and
//! `predict` applies it to a new table, whose columns `matching` finds.
//!
//! A new kind of model file is a new version or term in `file`, with its case in `predict`.

pub mod file;
pub mod fit;
mod matching;
pub mod predict;
pub mod report;
pub mod show;
pub mod summary;
