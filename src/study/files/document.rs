//! The files that travel in the clear, as JSON, and the digests that bind them.
//!
//! A digest is of a value as this crate serializes it, so a mailer may change a file's line ends.
//! The order and the names of stored fields must therefore never change.

use std::path::Path;

use ring::{digest, hmac};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::io::names::printable;
use crate::io::{atomic, source};
use crate::keys::{Key, to_hex};
use crate::study::error::{Error, Result, require};

pub(crate) const VERSION: u64 = 1;
/// The largest file that is read. This has room for some ten million ids.
const MAX_FILE_BYTES: u64 = 256 << 20;

/// The fields that are read first, so that a file of a later version gets a clear error.
#[derive(Deserialize)]
struct Head {
    format: String,
    version: u64,
}

/// Reads a file of this `format`, and has `check` turn its content into a checked value.
pub(crate) fn open<S: DeserializeOwned, T>(
    path: &Path,
    format: &str,
    check: impl FnOnce(S) -> Result<T>,
) -> Result<T> {
    let text = source::read(path, |source| source.into_text(MAX_FILE_BYTES))?;
    let path = path.display();
    let what = format.trim_start_matches("apcc-");
    let damaged = |cause: serde_json::Error| {
        let cause = printable(&cause.to_string());
        Error::File(format!("{path} is not a whole {what} file: {cause}"))
    };
    let head: Head = serde_json::from_str(&text).map_err(damaged)?;
    require!(head.format == format, File, "{path} is no {what} file");
    require!(
        head.version == VERSION,
        File,
        "{path} has version {}, and this apcc reads version {VERSION}: use a newer apcc",
        head.version
    );
    check(serde_json::from_str(&text).map_err(damaged)?)
        .map_err(|cause| Error::File(format!("{path} can't be used: {cause}")))
}

pub(crate) fn save(path: &Path, value: &impl Serialize) -> Result<()> {
    Ok(atomic::write(path, |out| {
        serde_json::to_writer_pretty(&mut *out, value)?;
        writeln!(out)
    })?)
}

/// Serializes a value in the one form that digests are taken of.
pub(crate) fn canonical(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("stored values have no maps, and so always serialize")
}

pub(crate) fn sha256(bytes: &[u8]) -> [u8; 32] {
    let digest = digest::digest(&digest::SHA256, bytes);
    digest.as_ref().try_into().expect("it has 32 bytes")
}

/// An HMAC that only this key's holder can make or test. `purpose` keeps its uses apart.
pub(crate) fn private_tag(key: &Key, purpose: &str, bytes: &[u8]) -> String {
    to_hex(&private_digest(key, purpose, bytes))
}

/// The bytes of [`private_tag`], for use as a secret.
pub(crate) fn private_digest(key: &Key, purpose: &str, bytes: &[u8]) -> [u8; 32] {
    hmac_sha256(&hmac_sha256(&key.secret, purpose.as_bytes()), bytes)
}

pub(crate) fn hmac_sha256(secret: &[u8; 32], bytes: &[u8]) -> [u8; 32] {
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, secret), bytes);
    tag.as_ref().try_into().expect("it has 32 bytes")
}
