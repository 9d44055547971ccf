//! Writes files so that they appear whole or not at all.
//!
//! A file is written in a hidden scratch folder beside its place, and renamed once it is complete.
//! The scratch folders are listed in one place, so that an interrupted program can remove them.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, Once, OnceLock, PoisonError};

use super::error::{Error, Result};

/// The scratch folders to remove if the process is interrupted.
static PENDING: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn pending() -> MutexGuard<'static, Vec<PathBuf>> {
    PENDING.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The hook that `before_first_scratch` has set.
static BEFORE_FIRST: OnceLock<fn()> = OnceLock::new();

/// Has `hook` run before the first scratch folder is made, so that a program can watch for signals.
pub fn before_first_scratch(hook: fn()) {
    BEFORE_FIRST.get_or_init(|| hook);
}

/// Removes every scratch folder, and then calls `exit`, which should end the process.
pub fn remove_scratch_folders_then(exit: impl FnOnce()) {
    // The lock is held to the end, so that no file is created or published behind the sweep.
    let folders = pending();
    for folder in folders.iter() {
        let _ = fs::remove_dir_all(folder);
    }
    exit();
}

/// Fails with `reason` unless the path is `usable`.
fn require(usable: bool, reason: &str) -> io::Result<()> {
    let refusal = || io::Error::new(io::ErrorKind::InvalidInput, reason);
    usable.then_some(()).ok_or_else(refusal)
}

/// Adds the path that could not be written to an error.
fn with_path(path: &Path, outcome: io::Result<()>) -> Result<()> {
    outcome.map_err(|error| Error::from(error).during(format!("can't write {}", path.display())))
}

/// A hidden folder for unfinished files, removed on drop and by [`remove_scratch_folders_then`].
pub struct Scratch(tempfile::TempDir);

impl Scratch {
    /// Makes a scratch folder inside `folder`, since a rename is atomic only within a file system.
    pub fn new(folder: &Path) -> io::Result<Self> {
        static FIRST: Once = Once::new();
        FIRST.call_once(|| BEFORE_FIRST.get().map_or((), |hook| hook()));
        let mut folders = pending();
        let scratch = tempfile::Builder::new().prefix(".apcc-").tempdir_in(folder);
        // The full error would name a temporary path that means nothing to the user.
        let scratch = scratch.map_err(|error| io::Error::from(error.kind()))?;
        folders.push(scratch.path().to_owned());
        Ok(Self(scratch))
    }

    /// Runs `step` on the folder, and holds off an interruption until it has ended.
    pub fn with<T>(&self, step: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
        let _folders = pending();
        step(self.0.path())
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let mut folders = pending();
        let _ = fs::remove_dir_all(self.0.path());
        folders.retain(|folder| folder != self.0.path());
    }
}

/// Writes to a temporary file beside `path`, and renames it once `fill` has succeeded.
pub fn write(path: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let fill = |file: File| -> io::Result<File> {
        let mut writer = BufWriter::new(file);
        fill(&mut writer)?;
        writer.into_inner().map_err(|error| error.into_error())
    };
    let attempt = || -> io::Result<()> {
        let Some((target, scratch)) = prepare(path)? else {
            return fill(File::options().append(true).open(path)?).map(drop);
        };
        let file = fill(scratch.with(|folder| File::create(folder.join("part")))?)?;
        if let Ok(old) = fs::metadata(&target) {
            file.set_permissions(old.permissions())?;
        }
        // Some file systems report a full disk only here.
        file.sync_all()?;
        drop(file);
        scratch.with(|folder| fs::rename(folder.join("part"), &target))
    };
    with_path(path, attempt())
}

/// Fails now, before a long job, if `path` can't be written or is one of the job's `others`.
pub fn check(path: &Path, others: &[&Path]) -> Result<()> {
    let attempt = || -> io::Result<()> {
        if let Some((target, _)) = prepare(path)? {
            let is_target = |other: &&Path| resolve(other).is_ok_and(|it| it == target);
            require(
                !others.iter().any(is_target),
                "it is already an input or an output of this job",
            )?;
        }
        Ok(())
    };
    with_path(path, attempt())
}

/// Returns the absolute path, with links followed if the file exists.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    fs::canonicalize(path).or_else(|_| std::path::absolute(path))
}

/// Returns the file to replace, behind any links, and a scratch folder beside it.
///
/// `None` stands for a device or a pipe, which must be written in place.
fn prepare(path: &Path) -> io::Result<Option<(PathBuf, Scratch)>> {
    require(path != Path::new("-"), "name a file, or /dev/stdout")?;
    // These may lead to a file that the shell holds open, and that a rename would replace.
    let streams = ["/dev/stdout", "/dev/stderr", "/dev/fd"];
    if streams.iter().any(|stream| path.starts_with(stream)) {
        return Ok(None);
    }
    if let Ok(old) = fs::metadata(path) {
        require(!old.is_dir(), "it is a folder: give a file name")?;
        if !old.is_file() {
            return Ok(None);
        }
        require(!old.permissions().readonly(), "it is read-only")?;
    }
    let target = resolve(path)?;
    let folder = target.parent().unwrap_or(&target);
    require(folder.is_dir(), "its folder does not exist")?;
    let scratch = Scratch::new(folder)?;
    Ok(Some((target, scratch)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_write_keeps_the_old_file_and_leaves_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("model.json");
        write(&path, |out| out.write_all(b"old")).unwrap();
        let failure = write(&path, |out| {
            out.write_all(&[0; 100_000])?;
            Err(io::Error::from(io::ErrorKind::StorageFull))
        });
        assert!(failure.is_err());
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[cfg(unix)]
    #[test]
    fn permissions_and_links_are_as_after_an_ordinary_write() {
        use std::os::unix::fs::{PermissionsExt, symlink};

        let folder = tempfile::tempdir().unwrap();
        let [plain, new, link] = ["plain", "new", "link"].map(|name| folder.path().join(name));
        let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
        fs::write(&plain, "").unwrap();
        write(&new, |_| Ok(())).unwrap();
        assert_eq!(mode(&new), mode(&plain));

        fs::set_permissions(&plain, fs::Permissions::from_mode(0o640)).unwrap();
        symlink(&plain, &link).unwrap();
        write(&link, |out| out.write_all(b"through")).unwrap();
        assert!(link.is_symlink());
        assert_eq!(fs::read(&plain).unwrap(), b"through");
        assert_eq!(mode(&plain), 0o640);
    }
}
