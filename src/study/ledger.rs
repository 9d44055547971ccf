//! A worker's record of the runs that it has combined: `NAME.runs`, beside its key.
//!
//! An owner's blinding covers one result. Two different results that share it could be subtracted,
//! which takes the blinding off. So a run may go into one result only, though that one may be made
//! again. The result's digest is recorded too, since an owner could send new shares under an old run.
//!
//! A line has the format's version, the study's digest, the owners' runs, and the result's digest.

use std::fs::File;
use std::io::{Read, Write};
use std::path::PathBuf;

use super::agreement::Study;
use super::error::{Result, refuse, system};
use crate::keys::{Key, to_hex};

const VERSION: &str = "1";

pub(super) struct Ledger<'a> {
    study: &'a Study,
    pub path: PathBuf,
    /// One for each owner, in hexadecimal.
    runs: Vec<String>,
}

impl<'a> Ledger<'a> {
    /// Fails at once, before any work, if these runs may not be combined.
    pub(super) fn open<'r>(
        study: &'a Study,
        key: &Key,
        runs: impl Iterator<Item = &'r [u8]>,
    ) -> Result<Self> {
        let ledger = Self {
            study,
            path: key.path.with_extension("runs"),
            runs: runs.map(to_hex).collect(),
        };
        ledger.consult(None)?;
        Ok(ledger)
    }

    /// Enters a result for good, or fails if it may not leave.
    pub(super) fn enter(&self, result_digest: &[u8]) -> Result<()> {
        self.consult(Some(&to_hex(result_digest)))
    }

    fn consult(&self, result: Option<&str>) -> Result<()> {
        let failed = system("keep the record of runs in", &self.path);
        let file = File::options()
            .read(true)
            .append(true)
            .create(true)
            .open(&self.path);
        let (mut file, mut text) = (file.map_err(&failed)?, String::new());
        // The lock lasts until the file is closed, so two processes can't both find a run unused.
        file.lock().map_err(&failed)?;
        file.read_to_string(&mut text).map_err(&failed)?;
        let (study, mut is_entered) = (self.study.fingerprint(), false);
        for (number, line) in (1..).zip(text.split_inclusive('\n')) {
            let words: Vec<_> = line.split_whitespace().collect();
            let ([VERSION, of_study, runs, made], true) = (&words[..], line.ends_with('\n')) else {
                let path = self.path.display();
                refuse!(
                    File,
                    "line {number} of {path} is damaged: restore the file, or make a new key"
                );
            };
            let is_same: Vec<_> = runs
                .split(',')
                .zip(&self.runs)
                .map(|(a, b)| a == b)
                .collect();
            let Some(kept) = is_same.iter().position(|&it| it && *of_study == study) else {
                continue;
            };
            let owners = self.study.owners();
            if let Some(other) = is_same.iter().position(|&it| !it) {
                refuse!(
                    Guard,
                    "the share from {} was already combined with another run of {}, and the two \
                     results together would give its data away. If one owner shares again, all must",
                    owners[kept].name(),
                    owners[other].name()
                );
            }
            if result.is_some_and(|result| result != *made) {
                refuse!(
                    Guard,
                    "these runs were already combined, and gave another result: an owner has sent \
                     new shares under an old run. All owners must share again"
                );
            }
            is_entered = true;
        }
        if let Some(result) = result.filter(|_| !is_entered) {
            let line = format!("{VERSION} {study} {} {result}\n", self.runs.join(","));
            file.write_all(line.as_bytes())
                .and_then(|()| file.sync_all())
                .map_err(failed)?;
        }
        Ok(())
    }
}
