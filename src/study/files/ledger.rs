//! A worker's ledger of the runs that it has combined: `NAME.runs`, beside its key.
//!
//! A run is one owner's set of shares, its masked data, for a study. It comes with a blinding, a random
//! matrix that the worker adds to its result. Two different results with the same blinding could be
//! subtracted, which takes it off. So a run may go into one result only, though that result may be made
//! again.
//!
//! | line | words |
//! |---|---|
//! | heading, if the key was made with its ledger | `apcc-ledger`, `2`, the public key |
//! | entry | `1`, the study's digest, the owners' runs joined by commas, the result's digest |
//! | an entry that a crash cut short | as much of it as was written, and later the word `torn` |
//!
//! The result's digest is recorded because an owner could send new shares under an old run. Lines
//! are only ever added, and an entry is on the disk before its result is written.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use super::history;
use crate::keys::{Key, LEDGER_HEADING, private_file_options, to_hex};
use crate::study::error::{Error, Result, refuse, require, system};
use crate::study::terms::Study;

const ENTRY_VERSION: &str = "1";
const TORN_MARK: &str = " torn\n";
const IF_LOST: &str = "Restore it from where this key last worked, but not from an older backup. If \
    it is lost, make a new key, and ask the analyst for a new study with that";

/// The ledger of one key, as it bears on one combination of runs.
pub(crate) struct Ledger<'a> {
    study: &'a Study,
    key: &'a Key,
    /// One run for each owner, in hexadecimal.
    runs: Vec<String>,
}

/// A line of the ledger. The words of a torn one may be cut short, or be empty.
struct Entry<'a> {
    study: &'a str,
    runs: &'a str,
    result: &'a str,
    is_torn: bool,
}

impl<'a> Entry<'a> {
    /// Reads a line with its line end, and gives `None` if it is damaged.
    fn parse(line: &'a str) -> Option<Self> {
        let is_torn = line.ends_with(TORN_MARK) || !line.ends_with('\n');
        // After a power failure, a file may end in zeros where its last bytes should be.
        let text = line.trim_end_matches(TORN_MARK).trim_end_matches('\0');
        let words: Vec<_> = text.split_whitespace().collect();
        // A second crash may have left a part of the mark, which is no digest.
        let is_hex = |word: &&str| word.bytes().all(|it| it.is_ascii_hexdigit() || it == b',');
        let word = |at: usize| words.get(at).copied().filter(is_hex).unwrap_or_default();
        let is_whole = words.len() == 4 && words[0] == ENTRY_VERSION;
        (is_whole || is_torn).then(|| Self {
            study: word(1),
            runs: word(2),
            result: word(3),
            is_torn,
        })
    }
}

impl<'a> Ledger<'a> {
    /// Fails at once, before any work, if these runs may not be combined. It adds no entry.
    pub(crate) fn open<'r>(
        study: &'a Study,
        key: &'a Key,
        runs: impl Iterator<Item = &'r [u8]>,
    ) -> Result<Self> {
        let runs = runs.map(to_hex).collect();
        let ledger = Self { study, key, runs };
        if key.was_made_with_ledger || key.ledger_path().exists() {
            let (_lock, text) = ledger.lock_and_read()?;
            ledger.check(&text, None)?;
        }
        Ok(ledger)
    }

    /// Enters a result for good, or fails if it may not be sent.
    pub(crate) fn enter(&self, result_digest: &[u8]) -> Result<()> {
        let result = to_hex(result_digest);
        // Another process may have made an entry since `open`, so the check is made again. The lock
        // lasts until the file is closed, so two processes can't both find a run unused.
        let (mut file, text) = self.lock_and_read()?;
        let is_entered = self.check(&text, Some(&result))?;
        let mut added = String::new();
        if !text.is_empty() && !text.ends_with('\n') {
            added += TORN_MARK;
        }
        if !is_entered {
            let study = self.study.fingerprint();
            added += &format!("{ENTRY_VERSION} {study} {} {result}\n", self.runs.join(","));
        }
        let path = self.key.ledger_path();
        // An entry that is already there is synced too: its writer may have died before doing so.
        let written = file.write_all(added.as_bytes());
        let synced = written.and_then(|()| file.sync_all());
        synced.map_err(system("write to the ledger", &path))?;
        sync_folder_of(&path);
        Ok(())
    }

    /// Gives the locked file, and the lines that belong to this key.
    fn lock_and_read(&self) -> Result<(File, String)> {
        let path = self.key.ledger_path();
        let attempt = || -> io::Result<_> {
            let mut options = private_file_options();
            options.read(true).append(true);
            let mut file = options.create(!self.key.was_made_with_ledger).open(&path)?;
            file.lock()?;
            let mut bytes = Vec::new();
            file.read_to_end(&mut bytes)?;
            Ok((file, String::from_utf8_lossy(&bytes).replace("\r\n", "\n")))
        };
        let lost = |how: &str| {
            Error::File(format!(
                "the ledger {} {how}. Without it this worker could combine a share twice, and give \
                 an owner's data away. {IF_LOST}",
                path.display()
            ))
        };
        let (file, text) = attempt().map_err(|error| match error.kind() {
            ErrorKind::NotFound => lost("is missing"),
            _ => system("open the ledger", &path)(error),
        })?;
        if !self.key.was_made_with_ledger {
            return Ok((file, text));
        }
        match text.split_once(&self.key.ledger_heading()) {
            Some((_, entries)) => Ok((file, entries.to_owned())),
            None => Err(lost("was emptied, or belongs to another key")),
        }
    }

    /// Fails if an entry forbids these runs, or this result of them. Tells whether they are entered.
    ///
    /// `result` is the result's digest, or `None` before it has been computed.
    fn check(&self, text: &str, result: Option<&str>) -> Result<bool> {
        let study = self.study.fingerprint();
        let mut is_entered = false;
        for line in text.split_inclusive('\n') {
            // If a key is replaced by a new one of its name, that adds an empty line and a heading.
            if line.trim().is_empty() || line.starts_with(LEDGER_HEADING) {
                continue;
            }
            let Some(entry) = Entry::parse(line) else {
                let path = self.key.ledger_path();
                refuse!(File, "the ledger {} is damaged. {IF_LOST}", path.display());
            };
            if entry.study == study && self.has_same_runs(&entry)? {
                require!(
                    result.is_none_or(|result| result.starts_with(entry.result)),
                    Guard,
                    "these runs were already combined, and gave another result: an owner has sent \
                     new shares under an old run. Send the first result, and tell the other owners"
                );
                is_entered |= !entry.is_torn;
            }
        }
        Ok(is_entered)
    }

    /// Gives true if an entry has all of these runs and false if none. It fails if it has only some.
    fn has_same_runs(&self, entry: &Entry) -> Result<bool> {
        // What a torn entry no longer shows of a run is taken to match, which is the cautious reading.
        let entered = entry.runs.split(',').chain(std::iter::repeat(""));
        let pairs = self.runs.iter().zip(entered);
        let is_same: Vec<_> = pairs
            .map(|(run, entered)| run.starts_with(entered))
            .collect();
        let Some(same) = is_same.iter().position(|&it| it) else {
            return Ok(false);
        };
        if let Some(other) = is_same.iter().position(|&it| !it) {
            let owners = self.study.owners();
            refuse!(
                Guard,
                "the share from {} was already combined with another run of {}, and the two \
                 results together would give its data away. Use the shares that you combined \
                 before, or ask the analyst for a new study",
                owners[same].name(),
                owners[other].name()
            );
        }
        Ok(true)
    }
}

/// Makes a new file's name last through a crash. Some systems can't sync a folder, and need not.
fn sync_folder_of(path: &Path) {
    if let Some(Ok(folder)) = path.parent().map(File::open) {
        let _ = folder.sync_all();
    }
}

impl Key {
    /// A warning for a worker, if its key has no ledger and has format version 1. Such a key starts
    /// a ledger when it works, since it can't tell a lost one from none.
    pub fn ledger_warning(&self) -> Option<String> {
        let path = self.ledger_path();
        (!self.was_made_with_ledger && !path.exists()).then(|| {
            format!(
                "this key had no ledger {}, and is of a format that can't tell whether one was \
                 lost. If it has worked on this study before, don't send the result. Make a new \
                 key for your next study",
                path.display()
            )
        })
    }

    /// The paths of the secret key and of the records beside it, which no output may replace.
    pub fn own_files(&self) -> Vec<PathBuf> {
        vec![self.path.clone(), self.ledger_path(), history::path(self)]
    }
}
