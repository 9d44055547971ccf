//! Parses and checks the command line of `apcc launch`, so that a mistake is reported once, before
//! any MPI process starts.
//!
//! The line has the form `apcc launch [the launcher's flags] -- COMMAND [its flags]`. Only the
//! master, which is rank 0, runs the command.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::parser::ValueSource;

/// The ending of the error messages that show a correct command line.
const EXAMPLE: &str = "as in `apcc launch --hostfile hosts -- fit data.npy`";

/// Everything that is needed to start an MPI job.
pub struct MpiJob {
    /// The launcher that `--via` names, or `None` to look for one on the `PATH`.
    pub launcher: Option<PathBuf>,
    /// The user's flags for the launcher, such as `-n 11`.
    pub launcher_flags: Vec<OsString>,
    /// The master's command line, without the program's name.
    pub arguments: Vec<OsString>,
    /// The command's `--timeout`, which also limits how long the master may be silent.
    pub timeout: Duration,
    /// The folder of keys with which the ranks authenticate each other.
    pub keys: Option<PathBuf>,
}

impl MpiJob {
    /// Separates the launcher's flags from the command, and checks the command.
    ///
    /// clap stops at the first argument that is not a flag of `launch` itself. `via` and `keys` are
    /// what it found before that, and `arguments` is the rest, which may still hold those two
    /// flags.
    pub fn parse(
        via: Option<&Path>,
        keys: Option<&Path>,
        arguments: &[OsString],
        parser: clap::Command,
    ) -> Result<Self> {
        let (flags, arguments) = match arguments.iter().position(|argument| argument == "--") {
            Some(index) => (&arguments[..index], &arguments[index + 1..]),
            // clap removes the `--` if none of the launcher's flags comes before it.
            None if std::env::args_os().any(|argument| argument == "--") => (&[][..], arguments),
            None => bail!("put `--` between the launcher's flags and the command, {EXAMPLE}"),
        };
        let mut launcher_flags = flags.to_vec();
        let launcher = remove_flag(&mut launcher_flags, "--via")?.or(via.map(Path::to_owned));
        let keys = remove_flag(&mut launcher_flags, "--keys")?.or(keys.map(Path::to_owned));
        let (mut arguments, timeout) = check_command(arguments, parser)?;
        if let Some(folder) = &keys {
            arguments.splice(1..1, ["--keys".into(), folder.into()]);
        }
        Ok(Self {
            launcher,
            launcher_flags,
            arguments,
            timeout,
            keys,
        })
    }

    /// Returns whether the command names standard input as one of its files.
    ///
    /// Standard input is forwarded to the master only then, since it may otherwise be a terminal,
    /// or belong to the script that runs the job.
    pub fn reads_stdin(&self) -> bool {
        let values = self
            .arguments
            .iter()
            .filter_map(|argument| argument.to_str()?.rsplit('=').next());
        values
            .into_iter()
            .any(|value| ["-", "/dev/stdin", "/dev/fd/0"].contains(&value))
    }
}

/// Removes `name VALUE` or `name=VALUE` from the launcher's flags, and returns the value.
fn remove_flag(flags: &mut Vec<OsString>, name: &str) -> Result<Option<PathBuf>> {
    for index in 0..flags.len() {
        let rest = flags[index]
            .to_str()
            .and_then(|argument| argument.strip_prefix(name));
        if let Some(value) = rest.and_then(|rest| rest.strip_prefix('=')) {
            let value = value.into();
            flags.remove(index);
            return Ok(Some(value));
        }
        if rest == Some("") {
            ensure!(index + 1 < flags.len(), "{name} needs a value");
            return Ok(flags.drain(index..index + 2).next_back().map(PathBuf::from));
        }
    }
    Ok(None)
}

/// Checks that the command can run on MPI workers. Returns its arguments, with `--transport=mpi`
/// added if that is missing, and its time-out.
fn check_command(
    arguments: &[OsString],
    parser: clap::Command,
) -> Result<(Vec<OsString>, Duration)> {
    let takes_transport = |command: &&clap::Command| {
        (command.get_arguments()).any(|flag| flag.get_long() == Some("transport"))
    };
    let commands = parser.get_subcommands().filter(takes_transport);
    let names = Vec::from_iter(commands.map(clap::Command::get_name));
    ensure!(
        (arguments.first()).is_some_and(|first| names.iter().any(|name| first == name)),
        "`--` must be followed by one of the commands {}, {EXAMPLE}",
        names.join(", ")
    );
    // A mistake in the flags, or `--help`, ends the program here, as it would without `launch`.
    let matches = parser.get_matches_from(std::iter::once(&"apcc".into()).chain(arguments));
    let (_, flags) = matches.subcommand().context("there is no command")?;
    ensure!(
        flags.value_source("keys").is_none(),
        "put --keys before `--`, since the workers need it too"
    );
    let mut arguments = arguments.to_vec();
    if flags.value_source("transport") == Some(ValueSource::CommandLine) {
        let mut transports = flags.get_raw("transport").into_iter().flatten();
        ensure!(
            transports.all(|transport| transport == "mpi"),
            "`apcc launch` starts real workers: leave out --transport"
        );
    } else {
        arguments.insert(1, "--transport=mpi".into());
    }
    let timeout = flags.try_get_one::<Duration>("timeout")?;
    Ok((arguments, *timeout.context("the command has no time-out")?))
}
