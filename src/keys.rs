//! A party's X25519 key pair, and the two files that hold it.
//!
//! Each file is one line of four words: its kind, the format's version, the party's name, and the
//! 32 bytes of the key in hexadecimal.
//!
//! ```text
//! apcc-public-key 1 clinic 5f0c…
//! ```
//!
//! A worker of a study keeps a *ledger*, `NAME.runs`, beside its secret key. It records which of the
//! owners' files the worker has combined. A secret key of version 2 was made together with its ledger,
//! so a missing one is known to be lost. A key of version 1 gets its ledger when it first works. Every
//! later release must read both.

use std::fmt;
use std::fs::{self, File, OpenOptions};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use snow::params::DHChoice;
use snow::resolvers::{CryptoResolver, DefaultResolver};
use snow::types::Dh;

use crate::error::{Error, Result};
use crate::field::Seed;

/// A key file's first word is this or [`PUBLIC`].
const SECRET: &str = "apcc-secret-key";
const PUBLIC: &str = "apcc-public-key";
const FIRST_VERSION: &str = "1";
const VERSION_WITH_LEDGER: &str = "2";
/// The first word of the line that names the key to which a ledger belongs.
pub(crate) const LEDGER_HEADING: &str = "apcc-ledger";
/// Two names go into the name of one file, which must stay within the system's limit.
const MAX_NAME_LETTERS: usize = 40;
/// No more than this is read of a key file. It is several times the longest valid one.
const MAX_FILE_BYTES: u64 = 1024;

/// A party's name and public key: the file `NAME.pub`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct PublicKey {
    name: String,
    pub(crate) bytes: [u8; 32],
}

/// A party's secret key: the file `NAME.key`.
pub struct Key {
    public: PublicKey,
    pub(crate) secret: [u8; 32],
    /// The file of the secret key. Its holder's records are kept beside it.
    pub(crate) path: PathBuf,
    /// Whether the file has version 2.
    pub(crate) was_made_with_ledger: bool,
}

/// What a key file holds.
struct KeyLine {
    name: String,
    bytes: [u8; 32],
    was_made_with_ledger: bool,
}

pub(crate) fn to_hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn from_hex(text: &str) -> Option<[u8; 32]> {
    let digits = text.chars().map(|it| it.to_digit(16));
    let digits: [u32; 64] = digits.collect::<Option<Vec<_>>>()?.try_into().ok()?;
    Some(std::array::from_fn(|at| {
        (digits[2 * at] << 4 | digits[2 * at + 1]) as u8
    }))
}

/// Names become parts of file names and messages, so they can hold no path and no escape.
fn check_name(name: &str) -> Result<(), String> {
    let is_plain = |it: u8| it.is_ascii_alphanumeric() || b"-_".contains(&it);
    let starts_well = name.starts_with(|it: char| it.is_ascii_alphanumeric());
    match starts_well && name.len() <= MAX_NAME_LETTERS && name.bytes().all(is_plain) {
        true => Ok(()),
        false => Err(format!(
            "a party's name has up to {MAX_NAME_LETTERS} ASCII letters, digits, - and _, and starts \
             with a letter or a digit"
        )),
    }
}

/// Parses a key file's line, whose first word must be `kind`.
fn parse(line: &str, kind: &str) -> Result<KeyLine, String> {
    let is_known =
        |version| version == FIRST_VERSION || (kind == SECRET && version == VERSION_WITH_LEDGER);
    match line.split_whitespace().collect::<Vec<_>>()[..] {
        [found, version, name, key] if found == kind && is_known(version) => {
            check_name(name)?;
            Ok(KeyLine {
                name: name.into(),
                bytes: from_hex(key).ok_or("its key is damaged")?,
                was_made_with_ledger: version == VERSION_WITH_LEDGER,
            })
        }
        [found, version, ..] if found == kind && !is_known(version) => {
            Err("it has a later format: use a newer apcc".into())
        }
        [SECRET, ..] if kind == PUBLIC => {
            Err("it is a secret key, which must stay with its holder: give the .pub file".into())
        }
        [PUBLIC, ..] if kind == SECRET => Err("it is a public key: give your .key file".into()),
        _ => Err("it is not a whole key file, as `apcc study key` writes".into()),
    }
}

/// Reads a key file and gives its text to `parse`. An error names the file.
fn read<T>(path: &Path, parse: impl FnOnce(String) -> Result<T, String>) -> Result<T> {
    let mut bytes = Vec::new();
    let outcome =
        File::open(path).and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes));
    (outcome.map_err(|error| error.to_string()))
        .and_then(|_| parse(String::from_utf8_lossy(&bytes).into_owned()))
        .map_err(|why| Error::Key(format!("can't read the key {}: {why}", path.display())))
}

/// Sets up X25519 with this secret, to derive its public key or a shared secret.
fn curve(secret: &[u8; 32]) -> Box<dyn Dh> {
    let curve = DefaultResolver.resolve_dh(&DHChoice::Curve25519);
    let mut curve = curve.expect("the manifest asks snow for this curve");
    curve.set(secret);
    curve
}

impl TryFrom<String> for PublicKey {
    type Error = String;

    fn try_from(line: String) -> Result<Self, String> {
        let KeyLine { name, bytes, .. } = parse(&line, PUBLIC)?;
        // A point of small order gives zero with every secret, so anyone could read its mail.
        let mut shared = [0; 32];
        match curve(&[1; 32]).dh(&bytes, &mut shared) {
            Ok(()) if shared != [0; 32] => Ok(Self { name, bytes }),
            _ => Err(format!("the key of {name} is one that keeps no secret")),
        }
    }
}

impl From<PublicKey> for String {
    fn from(key: PublicKey) -> Self {
        format!(
            "{PUBLIC} {FIRST_VERSION} {} {}",
            key.name,
            to_hex(&key.bytes)
        )
    }
}

impl PublicKey {
    /// Reads a file `NAME.pub`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        read(path.as_ref(), Self::try_from)
    }

    /// Reads every `.pub` file of a folder.
    pub fn open_all(folder: impl AsRef<Path>) -> Result<Vec<Self>> {
        let folder = folder.as_ref();
        let paths = fs::read_dir(folder).and_then(|all| all.map(|it| Ok(it?.path())).collect());
        let mut paths: Vec<PathBuf> = paths.map_err(|why| {
            Error::Key(format!("can't read keys from {}: {why}", folder.display()))
        })?;
        paths.retain(|path| path.extension().is_some_and(|it| it == "pub"));
        paths.sort();
        paths.iter().map(Self::open).collect()
    }

    /// Returns the name that its holder gave it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Returns the key in hexadecimal. Whoever receives the file can compare this with its holder
    /// over another channel, such as a call.
    pub fn fingerprint(&self) -> String {
        to_hex(&self.bytes)
    }
}

impl Key {
    fn new(line: KeyLine, path: &Path) -> Self {
        let mut bytes = [0; 32];
        bytes.copy_from_slice(curve(&line.bytes).pubkey());
        let name = line.name;
        Self {
            public: PublicKey { name, bytes },
            secret: line.bytes,
            was_made_with_ledger: line.was_made_with_ledger,
            path: fs::canonicalize(path).unwrap_or_else(|_| path.to_owned()),
        }
    }

    /// Makes a key pair, and writes `NAME.key`, `NAME.pub` and the empty ledger `NAME.runs`. A folder
    /// may stand before the name.
    ///
    /// It overwrites nothing, and adds to a ledger that an earlier key of this name has left. On Unix
    /// only the user can read the secret key.
    pub fn create(name: impl AsRef<Path>) -> Result<Self> {
        let stem = name.as_ref();
        let name = stem.file_name().unwrap_or_default().to_string_lossy();
        check_name(&name).map_err(Error::Key)?;
        let [secret_path, public_path] = ["key", "pub"].map(|it| stem.with_extension(it));
        let secret = to_hex(&Seed::fresh()?.to_bytes());
        let line = format!("{SECRET} {VERSION_WITH_LEDGER} {name} {secret}");
        write_new(&secret_path, &line, private_file_options())?;
        let write_others = || {
            let key = Self::new(parse(&line, SECRET).map_err(Error::Key)?, &secret_path);
            let public = String::from(key.public.clone());
            write_new(&public_path, &public, File::options())?;
            let ledger = key.start_ledger();
            ledger.inspect_err(|_| drop(fs::remove_file(&public_path)))?;
            Ok(key)
        };
        write_others().inspect_err(|_| drop(fs::remove_file(&secret_path)))
    }

    /// Reads a file `NAME.key`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        match read(path, |line| parse(&line, SECRET)) {
            Ok(line) => Ok(Self::new(line, path)),
            Err(Error::Key(why)) if !path.exists() => Err(Error::Key(format!(
                "{why}. A lost key can't be recovered: make a new one and send out its public \
                 half. A study that needs the lost key must then be created anew"
            ))),
            Err(error) => Err(error),
        }
    }

    /// Returns a warning if other users of this machine may read the key's file. Only Unix can tell.
    pub fn permission_warning(&self) -> Option<String> {
        can_others_read(&self.path).then(|| {
            format!(
                "other users of this machine may read the secret key {}. Allow only yourself, with \
                 `chmod 600`, and make a new key if anyone may have copied it",
                self.path.display()
            )
        })
    }

    pub(crate) fn ledger_path(&self) -> PathBuf {
        self.path.with_extension("runs")
    }

    /// Returns the line after which this key's entries stand in its ledger. It tells the ledger from
    /// an emptied file, and from that of another key.
    pub(crate) fn ledger_heading(&self) -> String {
        let fingerprint = self.public.fingerprint();
        format!("{LEDGER_HEADING} {VERSION_WITH_LEDGER} {fingerprint}\n")
    }

    /// Writes the heading. An earlier key of this name may have left a ledger, which is kept.
    fn start_ledger(&self) -> Result<()> {
        let path = self.ledger_path();
        let attempt = || {
            let mut options = private_file_options();
            let mut file = options.append(true).create(true).open(&path)?;
            // The earlier ledger may end in the middle of a line.
            if file.metadata()?.len() > 0 {
                writeln!(file)?;
            }
            file.write_all(self.ledger_heading().as_bytes())?;
            file.sync_all()
        };
        attempt().map_err(|why| Error::Key(format!("can't write {}: {why}", path.display())))
    }

    /// Returns the public key, which is the half that other parties get.
    pub fn public(&self) -> &PublicKey {
        &self.public
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut shown = f.debug_struct("Key");
        shown.field("public", &self.public);
        shown.field("path", &self.path).finish_non_exhaustive()
    }
}

/// Returns options under which, on Unix, a new file is readable by its user alone from the start.
pub(crate) fn private_file_options() -> OpenOptions {
    #[cfg_attr(not(unix), expect(unused_mut))]
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options
}

#[cfg(unix)]
fn can_others_read(path: &Path) -> bool {
    use std::os::unix::fs::PermissionsExt;
    const GROUP_OR_OTHERS_READ: u32 = 0o044;
    fs::metadata(path)
        .is_ok_and(|file| file.is_file() && file.permissions().mode() & GROUP_OR_OTHERS_READ != 0)
}

/// Other systems keep access lists, which the standard library can't read.
#[cfg(not(unix))]
fn can_others_read(_: &Path) -> bool {
    false
}

/// Writes a line to a file that does not exist yet.
fn write_new(path: &Path, line: &str, mut options: OpenOptions) -> Result<()> {
    options.write(true).create_new(true);
    let outcome = options.open(path).and_then(|mut file| {
        let written = writeln!(file, "{line}").and_then(|()| file.sync_all());
        written.inspect_err(|_| drop(fs::remove_file(path)))
    });
    outcome.map_err(|why| {
        Error::Key(match why.kind() {
            std::io::ErrorKind::AlreadyExists => format!(
                "{} already exists, and a key is never overwritten: choose another name",
                path.display()
            ),
            _ => format!("can't write {}: {why}", path.display()),
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pair_is_read_back_and_never_overwritten() {
        let folder = tempfile::tempdir().unwrap();
        let path = |name: &str| folder.path().join(name);
        let made = Key::create(path("clinic")).unwrap();
        assert!(Key::create(path("clinic")).is_err());
        assert_eq!(Key::open(path("clinic.key")).unwrap().secret, made.secret);
        assert_eq!(PublicKey::open_all(&folder).unwrap(), [made.public]);
        assert!(PublicKey::open(path("clinic.key")).is_err());
        #[cfg(unix)]
        {
            use std::os::unix::fs::MetadataExt;
            assert_eq!(path("clinic.key").metadata().unwrap().mode() & 0o077, 0);
        }

        fs::remove_file(path("clinic.key")).unwrap();
        assert!(Key::create(path("clinic")).is_err());
        assert!(!path("clinic.key").exists());

        // A ledger whose key is gone keeps its lines, and does not block the name.
        let old_ledger = fs::read_to_string(path("clinic.runs")).unwrap();
        fs::remove_file(path("clinic.pub")).unwrap();
        let second = Key::create(path("clinic")).unwrap();
        let ledger = fs::read_to_string(path("clinic.runs")).unwrap();
        assert!(ledger.starts_with(&old_ledger) && ledger.ends_with(&second.ledger_heading()));
    }

    #[test]
    fn names_that_are_paths_and_keys_of_small_order_are_refused() {
        let open = |name: &str, first: u8| {
            PublicKey::try_from(format!("{PUBLIC} 1 {name} {first:02x}{}", "0".repeat(62)))
        };
        assert!(open("w-0", 9).is_ok());
        for name in ["../w", "a/b", "-w", "w\x1b[2J", "w.0", &"w".repeat(41)] {
            assert!(open(name, 9).is_err(), "{name}");
        }
        assert!(open("w", 0).is_err() && open("w", 1).is_err());
    }
}
