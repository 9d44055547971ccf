//! The options with which a process joins its MPI job: a time-out, and the keys that authenticate
//! the master (rank 0) and the workers to each other.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::encryption::Keys;
use crate::error::{Error, Result};
use crate::keys::{Key, PublicKey};

/// How this process joins its MPI job, for programs that need more than the defaults of
/// [`serve_if_worker`](crate::serve_if_worker). Every rank calls [`join`](Self::join) first.
///
/// ```no_run
/// apcc::MpiOptions::new().keys("/etc/apcc").join()?;
/// if apcc::serve_if_worker()? {
///     return Ok(());
/// }
/// # Ok::<(), apcc::Error>(())
/// ```
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct MpiOptions {
    pub(super) timeout: Duration,
    keys: Option<PathBuf>,
}

/// Returns the path of a rank's key file, which is named `master` for rank 0, and `wN` for worker
/// N, which is rank N + 1.
fn key_file(folder: &Path, rank: usize, extension: &str) -> PathBuf {
    match rank {
        0 => folder.join(format!("master.{extension}")),
        _ => folder.join(format!("w{}.{extension}", rank - 1)),
    }
}

impl Default for MpiOptions {
    fn default() -> Self {
        Self::new()
    }
}

impl MpiOptions {
    /// Returns the default options: a time-out of 5 minutes, and no keys.
    pub fn new() -> Self {
        Self {
            timeout: Duration::from_secs(300),
            keys: None,
        }
    }

    /// Sets how long to wait for the other ranks to start. A worker also tolerates a silence of the
    /// master for this long, until the master's first engine sets its own time-out. The default is
    /// 5 minutes.
    #[must_use]
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// Sets a folder of keys from `apcc study key`, with which the master and each worker
    /// authenticate each other. Without keys, whoever can alter the traffic can pose as the
    /// workers.
    ///
    /// The master reads `master.key`, and `w0.pub`, `w1.pub` and so on. Worker 3, which is rank 4,
    /// reads `w3.key` and `master.pub`.
    #[must_use]
    pub fn keys(mut self, folder: impl Into<PathBuf>) -> Self {
        self.keys = Some(folder.into());
        self
    }

    /// Returns a warning for the user if others on this machine can read this rank's secret key.
    pub fn key_warning(&self, rank: usize) -> Option<String> {
        let path = key_file(self.keys.as_ref()?, rank, "key");
        Key::open(path).ok()?.permission_warning()
    }

    /// Reads the secret key of `rank` and the public keys of those it talks to, in a job of `ranks`
    /// processes. Returns `None` if no folder of keys is set.
    pub(super) fn read_keys(&self, rank: usize, ranks: usize) -> Result<Option<Keys>> {
        let Some(folder) = &self.keys else {
            return Ok(None);
        };
        let file = |rank, extension| key_file(folder, rank, extension);
        let secret = Key::open(file(rank, "key"))?.secret;
        let mut trusted = BTreeMap::new();
        let mut rank_of_key = HashMap::new();
        for peer in if rank == 0 { 1..ranks } else { 0..1 } {
            let key = PublicKey::open(file(peer, "pub"))?.bytes;
            if let Some(earlier) = rank_of_key.insert(key, peer) {
                return Err(Error::Transport(format!(
                    "{} and {} are the same key, whose holder could get the shares of both: make \
                     one for each worker",
                    file(earlier, "pub").display(),
                    file(peer, "pub").display()
                )));
            }
            trusted.insert(peer, key);
        }
        Ok(Some(Keys { secret, trusted }))
    }
}
