//! The command line of `apcc launch`, checked before any rank starts.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::parser::ValueSource;

const EXAMPLE: &str = "as in `apcc launch --hostfile hosts -- fit data.npy`";

pub struct MpiJob {
    pub launcher: Option<PathBuf>,
    pub launcher_flags: Vec<OsString>,
    /// The master's command line, without the program.
    pub words: Vec<OsString>,
    pub timeout: Duration,
    pub keys: Option<PathBuf>,
}

impl MpiJob {
    /// `words` are all from the first that is not a flag of `launch` itself.
    pub fn read(
        via: Option<&Path>,
        keys: Option<&Path>,
        words: &[OsString],
        apcc: clap::Command,
    ) -> Result<Self> {
        let (flags, words) = match words.iter().position(|word| word == "--") {
            Some(at) => (&words[..at], &words[at + 1..]),
            // The parser keeps a `--` to itself if no launcher's flag comes before it.
            None if std::env::args_os().any(|word| word == "--") => (&[][..], words),
            None => bail!("put `--` between the launcher's flags and the command, {EXAMPLE}"),
        };
        let mut launcher_flags = flags.to_vec();
        let launcher = take_flag(&mut launcher_flags, "--via")?.or(via.map(Path::to_owned));
        let keys = take_flag(&mut launcher_flags, "--keys")?.or(keys.map(Path::to_owned));
        let (mut words, timeout) = check_command(words, apcc)?;
        if let Some(folder) = &keys {
            words.splice(1..1, ["--keys".into(), folder.into()]);
        }
        Ok(Self {
            launcher,
            launcher_flags,
            words,
            timeout,
            keys,
        })
    }

    /// Whether the master is to read a file from standard input. Else that is left alone, since it
    /// may be a terminal, or belong to the script around the job.
    pub fn reads_input(&self) -> bool {
        let values = self
            .words
            .iter()
            .filter_map(|word| word.to_str()?.rsplit('=').next());
        values
            .into_iter()
            .any(|value| ["-", "/dev/stdin", "/dev/fd/0"].contains(&value))
    }
}

/// Takes out a flag of our own that stands among the launcher's, and gives its value.
fn take_flag(flags: &mut Vec<OsString>, name: &str) -> Result<Option<PathBuf>> {
    for at in 0..flags.len() {
        let rest = flags[at].to_str().and_then(|word| word.strip_prefix(name));
        if let Some(value) = rest.and_then(|rest| rest.strip_prefix('=')) {
            let value = value.into();
            flags.remove(at);
            return Ok(Some(value));
        }
        if rest == Some("") {
            ensure!(at + 1 < flags.len(), "{name} needs a value");
            return Ok(flags.drain(at..at + 2).next_back().map(PathBuf::from));
        }
    }
    Ok(None)
}

/// The words with `--transport mpi` among them, and their time-out.
fn check_command(words: &[OsString], apcc: clap::Command) -> Result<(Vec<OsString>, Duration)> {
    let has_workers = |command: &&clap::Command| {
        (command.get_arguments()).any(|flag| flag.get_long() == Some("transport"))
    };
    let commands = apcc.get_subcommands().filter(has_workers);
    let names = Vec::from_iter(commands.map(clap::Command::get_name));
    ensure!(
        (words.first()).is_some_and(|first| names.iter().any(|name| first == name)),
        "after `--` comes one of the commands {}, {EXAMPLE}",
        names.join(", ")
    );
    // A mistake in the flags, or `--help`, ends the program here, as it would without `launch`.
    let matches = apcc.get_matches_from(std::iter::once(&"apcc".into()).chain(words));
    let (_, flags) = matches.subcommand().context("there is no command")?;
    ensure!(
        flags.value_source("keys").is_none(),
        "put --keys before `--`, since the workers need it too"
    );
    let mut words = words.to_vec();
    if flags.value_source("transport") == Some(ValueSource::CommandLine) {
        let mut given = flags.get_raw("transport").into_iter().flatten();
        ensure!(
            given.all(|transport| transport == "mpi"),
            "`apcc launch` starts real workers: leave out --transport"
        );
    } else {
        words.insert(1, "--transport=mpi".into());
    }
    let timeout = flags.try_get_one::<Duration>("timeout")?;
    Ok((words, *timeout.context("the command has no time-out")?))
}
