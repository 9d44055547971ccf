//! One exact regression on the data of several owners, who show it to nobody.

pub use crate::keys::{Key, PublicKey};
