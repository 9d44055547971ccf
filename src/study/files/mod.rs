//! The files that the parties of a study send and keep. Every later release must read them.
//!
//! | module | its files |
//! |---|---|
//! | `document` | descriptions and study files, which travel in the clear as JSON |
//! | `sealed` | the encryption of a file from one party to another |
//! | `message` | shares and results, which travel sealed |
//! | `ledger` | a worker's record of the shares that it has combined |
//! | `history`, `sketch` | an owner's record of the rows that it has shared |
//!
//! Key files are in `crate::keys`, since clusters use them too.

pub(crate) mod document;
pub(crate) mod history;
pub(crate) mod ledger;
pub(crate) mod message;
pub(crate) mod sealed;
mod sketch;
