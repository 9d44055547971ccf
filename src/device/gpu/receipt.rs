//! Proves that a copy from a graphics adapter to the host has run.
//!
//! A *submission* is a batch of commands for the adapter. A driver can abort a submission and say
//! nothing, and the host then reads what the buffer held before. So each submission has a *nonce*,
//! a random number that no earlier one is likely to have had. It is written to the last bytes of
//! the copy's target before the copy, and to a place of its own after it. If it is still in the
//! target, the copy was left out. If it is not in its own place, the submission ended too early.

use super::context::Context;
use crate::error::Result;

/// The size of a nonce. Data that equal one by chance give an error, once in 2⁶⁴ copies.
pub(super) const NONCE_BYTES: usize = size_of::<u64>();

/// What a buffer must show once a copy to it has run.
#[must_use]
pub(super) struct Receipt {
    pub nonce: u64,
    /// The offset of the last bytes of the copy, which overwrite the nonce.
    pub tail_at: usize,
    /// The offset at which the nonce is written after the copy.
    pub nonce_at: usize,
}

impl Receipt {
    /// Fails unless the mapped buffer shows that the copy has run.
    pub(super) fn check(&self, context: &Context, mapped: &[u8]) -> Result<()> {
        let has_nonce = |at: usize| mapped[at..][..NONCE_BYTES] == self.nonce.to_le_bytes();
        if has_nonce(self.tail_at) || !has_nonce(self.nonce_at) {
            return Err(context.failed("it left out a copy to or from the host"));
        }
        Ok(())
    }
}
