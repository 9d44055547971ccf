//! What a rank must be told before it joins its job.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::secure::Keys;
use crate::error::{Error, Result};
use crate::keys::{Key, PublicKey};

/// How this process joins its MPI job, for programs that need more than the defaults of
/// [`serve_if_worker`](crate::serve_if_worker). Every rank calls [`join`](Self::join) before that.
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

fn key_file(folder: &Path, rank: usize, ending: &str) -> PathBuf {
    match rank {
        0 => folder.join(format!("master.{ending}")),
        _ => folder.join(format!("w{}.{ending}", rank - 1)),
    }
}

impl Default for MpiOptions {
    fn default() -> Self {
        Self::new()
    }
}

impl MpiOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self {
            timeout: Duration::from_secs(300),
            keys: None,
        }
    }

    /// How long to wait for the other ranks to start, and for the master's first engine to set a
    /// time-out of its own. The default is 5 minutes.
    #[must_use]
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// A folder of keys from `apcc study key`, with which the master and each worker make sure of
    /// each other. Without keys, whoever can alter the traffic can pose as the workers.
    ///
    /// The master reads `master.key`, and `w0.pub`, `w1.pub` and so on. Worker 3, which is rank 4,
    /// reads `w3.key` and `master.pub`.
    #[must_use]
    pub fn keys(mut self, folder: impl Into<PathBuf>) -> Self {
        self.keys = Some(folder.into());
        self
    }

    /// A warning for the user, if others on this machine may read the secret key of this rank.
    pub fn key_warning(&self, rank: usize) -> Option<String> {
        let path = key_file(self.keys.as_ref()?, rank, "key");
        Key::open(path).ok()?.permission_warning()
    }

    /// The keys of one rank of a job of so many, if there is a folder of them.
    pub(super) fn read_keys(&self, rank: usize, ranks: usize) -> Result<Option<Keys>> {
        let Some(folder) = &self.keys else {
            return Ok(None);
        };
        let file = |rank, ending| key_file(folder, rank, ending);
        let secret = Key::open(file(rank, "key"))?.secret;
        let mut trusted = BTreeMap::new();
        let mut holders = HashMap::new();
        for other in if rank == 0 { 1..ranks } else { 0..1 } {
            let key = PublicKey::open(file(other, "pub"))?.bytes;
            if let Some(earlier) = holders.insert(key, other) {
                return Err(Error::Transport(format!(
                    "{} and {} are the same key, whose holder could get the shares of both: make \
                     one for each worker",
                    file(earlier, "pub").display(),
                    file(other, "pub").display()
                )));
            }
            trusted.insert(other, key);
        }
        Ok(Some(Keys { secret, trusted }))
    }
}
