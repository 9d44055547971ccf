//! The launchers, and the flags with which each lets a job outlive its ranks.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// Open MPI up to version 4.
    Orte,
    /// Open MPI from version 5.
    Prrte,
    /// MPICH, and the libraries that are built on it.
    Hydra,
    Slurm,
    Unknown,
}

impl Kind {
    /// From what a launcher prints for `--version`.
    fn of(version: &str) -> Self {
        let open_mpi = ["(Open MPI) ", "(OpenRTE) "].iter().find_map(|name| {
            let (_, number) = version.split_once(name)?;
            number.split('.').next()?.parse::<u32>().ok()
        });
        match open_mpi {
            Some(..5) => Self::Orte,
            Some(_) => Self::Prrte,
            None if version.contains("HYDRA") || version.contains("Intel(R) MPI") => Self::Hydra,
            None if version.starts_with("slurm") => Self::Slurm,
            None => Self::Unknown,
        }
    }

    /// Each is a name, with which the user overrides it, and the words to pass.
    ///
    /// Every launcher must go on when a rank dies, leave each rank all of its host's cores, and give
    /// standard input to rank 0 alone.
    fn defaults(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::Orte => &[
                ("enable-recovery", "--enable-recovery"),
                ("bind-to", "--bind-to none"),
                // Daemons form a tree. With one level, no worker's host relays the master's lines,
                // and a host's death cuts off no other. A job has at most 2,000 workers.
                ("routed_radix", "--mca routed_radix 2048"),
            ],
            Self::Prrte => &[
                ("with-ft", "--with-ft ulfm"),
                ("bind-to", "--bind-to none"),
                ("rml_base_radix", "--prtemca rml_base_radix 2048"),
            ],
            Self::Hydra => &[("disable-auto-cleanup", "-disable-auto-cleanup")],
            Self::Slurm => &[
                ("no-kill", "--no-kill"),
                ("kill-on-bad-exit", "--kill-on-bad-exit=0"),
                // Without a limit on how long the other tasks may outlast the first.
                ("wait", "--wait=0"),
                ("cpu-bind", "--cpu-bind=none"),
                ("input", "--input=0"),
            ],
            Self::Unknown => &[],
        }
    }

    fn flags(self, given: &[OsString]) -> Vec<OsString> {
        let names = given
            .iter()
            .filter_map(|word| word.to_str()?.split('=').next());
        let is_given = |name| names.clone().any(|it| it.trim_start_matches('-') == name);
        let defaults = self.defaults().iter().filter(|(name, _)| !is_given(*name));
        let words = defaults.flat_map(|(_, words)| words.split(' '));
        words.map(OsString::from).chain(given.to_vec()).collect()
    }
}

/// The launcher with all its flags. The program for the ranks is still to be added.
pub fn command(chosen: Option<&Path>, flags: &[OsString]) -> Result<Command> {
    let (program, kind) = match chosen {
        Some(program) => {
            let kind =
                ask_kind(program).with_context(|| format!("can't run {}", program.display()));
            (program.to_owned(), kind?)
        }
        None => installed()?,
    };
    let mut command = Command::new(program);
    command.args(kind.flags(flags));
    // These hold the whole command line, and some launchers pass the environment on to every rank.
    command.env_remove("SUDO_COMMAND");
    command.env_remove("SSH_ORIGINAL_COMMAND");
    Ok(command)
}

fn ask_kind(program: &Path) -> std::io::Result<Kind> {
    let mut command = Command::new(program);
    let answer = command.arg("--version").stdin(Stdio::null()).output()?;
    Ok(Kind::of(&String::from_utf8_lossy(&answer.stdout)))
}

/// The launcher of the library that this program is linked with. Under another library's, each rank
/// would take itself for a whole job.
fn installed() -> Result<(PathBuf, Kind)> {
    let library = mpi::environment::library_version().unwrap_or_default();
    // Debian can hold both libraries, and then tells their launchers apart by these endings.
    let (kinds, own_name) = match library.contains("Open MPI") {
        true => ([Kind::Orte, Kind::Prrte], "mpirun.openmpi"),
        false => ([Kind::Hydra, Kind::Unknown], "mpiexec.mpich"),
    };
    let fitting = |name: &str| {
        let kind = ask_kind(name.as_ref()).ok();
        Some((name.into(), kind.filter(|kind| kinds.contains(kind))?))
    };
    let names = ["mpirun", "mpiexec", own_name];
    names.into_iter().find_map(fitting).with_context(|| {
        let library = library.split([',', '\n']).next().unwrap_or_default();
        let library = Vec::from_iter(library.split_whitespace()).join(" ");
        format!("no launcher for {library} is on the PATH: install one, or name it with --via")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn flags(version: &str, given: &str) -> String {
        let given = Vec::from_iter(given.split(' ').map(OsString::from));
        let flags = Kind::of(version).flags(&given).join(" ".as_ref());
        flags.into_string().unwrap()
    }

    #[test]
    fn each_launcher_gets_its_own_flags_unless_the_user_gave_them() {
        let own = "--mca routed_radix 8 -bind-to core";
        for version in ["mpirun (Open MPI) 4.1.4\n", "mpiexec (OpenRTE) 4.1.4\n"] {
            assert_eq!(flags(version, own), format!("--enable-recovery {own}"));
        }
        assert!(flags("mpirun (Open MPI) 5.0.8", "-n 3").starts_with("--with-ft ulfm --bind-to"));
        assert_eq!(
            flags("HYDRA build details:", "-n 3"),
            "-disable-auto-cleanup -n 3"
        );
        assert_eq!(
            flags("slurm-wlm 22.05.8", "--cpu-bind=cores"),
            "--no-kill --kill-on-bad-exit=0 --wait=0 --input=0 --cpu-bind=cores"
        );
        assert_eq!(flags("jsrun 10.4", "-n 3"), "-n 3");
    }
}
