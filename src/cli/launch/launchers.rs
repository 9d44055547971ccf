//! Finds the MPI launcher, such as `mpirun` or `srun`, and adds the flags that make it keep a job
//! running when one of the job's processes, the ranks, dies.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result};

/// The families of launchers, each of which has flags of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum LauncherKind {
    /// Open MPI up to version 4.
    Orte,
    /// Open MPI from version 5.
    Prrte,
    /// MPICH, and the libraries that are built on it.
    Hydra,
    /// Slurm's `srun`.
    Slurm,
    /// Any other launcher. It is given only the user's flags.
    Unknown,
}

impl LauncherKind {
    /// Recognises a launcher by what it prints for `--version`.
    fn from_version(version: &str) -> Self {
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

    /// Returns the flags that this launcher needs, as pairs of a name and the arguments to pass. A
    /// user who passes a flag of that name overrides the pair.
    ///
    /// The flags make a launcher go on when a rank dies, let each rank use all of its host's cores,
    /// and give standard input to rank 0 alone, where it does not do so by default.
    fn default_flags(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::Orte => &[
                ("enable-recovery", "--enable-recovery"),
                ("bind-to", "--bind-to none"),
                // Open MPI's daemons form a tree, and this is its fan-out. A job has at most 2,000
                // workers, so the tree has one level: no worker's host relays the master's output,
                // and the loss of one host cuts off no other.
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
                // Zero lets the other ranks run on for any time after the first has ended.
                ("wait", "--wait=0"),
                ("cpu-bind", "--cpu-bind=none"),
                ("input", "--input=0"),
            ],
            Self::Unknown => &[],
        }
    }

    /// Returns the default flags that the user has not overridden, followed by the user's own.
    fn flags(self, user_flags: &[OsString]) -> Vec<OsString> {
        let names = user_flags
            .iter()
            .filter_map(|argument| argument.to_str()?.split('=').next());
        let is_given = |name| {
            names
                .clone()
                .any(|flag| flag.trim_start_matches('-') == name)
        };
        let default_flags = self
            .default_flags()
            .iter()
            .filter(|(name, _)| !is_given(*name));
        let arguments = default_flags.flat_map(|(_, arguments)| arguments.split(' '));
        arguments
            .map(OsString::from)
            .chain(user_flags.to_vec())
            .collect()
    }
}

/// Returns the command that runs the `chosen` launcher, or else the installed one, with all its
/// flags. The caller appends the program that the ranks run.
pub fn command(chosen: Option<&Path>, flags: &[OsString]) -> Result<Command> {
    let (program, kind) = match chosen {
        Some(program) => {
            let kind =
                detect_kind(program).with_context(|| format!("can't run {}", program.display()));
            (program.to_owned(), kind?)
        }
        None => find_installed()?,
    };
    let mut command = Command::new(program);
    command.args(kind.flags(flags));
    // These variables hold the whole command line, which workers must not see, and some launchers
    // pass the environment on to every rank.
    command.env_remove("SUDO_COMMAND");
    command.env_remove("SSH_ORIGINAL_COMMAND");
    Ok(command)
}

fn detect_kind(program: &Path) -> std::io::Result<LauncherKind> {
    let mut command = Command::new(program);
    let output = command.arg("--version").stdin(Stdio::null()).output()?;
    Ok(LauncherKind::from_version(&String::from_utf8_lossy(
        &output.stdout,
    )))
}

/// Finds the launcher on the `PATH` that belongs to the MPI library this program is linked with.
/// Under another library's launcher, each rank would act as a whole job of its own.
fn find_installed() -> Result<(PathBuf, LauncherKind)> {
    let library = mpi::environment::library_version().unwrap_or_default();
    // Debian can have both libraries installed, and tells their launchers apart by a suffix.
    let (kinds, debian_name) = match library.contains("Open MPI") {
        true => ([LauncherKind::Orte, LauncherKind::Prrte], "mpirun.openmpi"),
        false => (
            [LauncherKind::Hydra, LauncherKind::Unknown],
            "mpiexec.mpich",
        ),
    };
    let if_compatible = |name: &str| {
        let kind = detect_kind(name.as_ref()).ok();
        Some((name.into(), kind.filter(|kind| kinds.contains(kind))?))
    };
    let names = ["mpirun", "mpiexec", debian_name];
    names.into_iter().find_map(if_compatible).with_context(|| {
        let library = library.split([',', '\n']).next().unwrap_or_default();
        let library = Vec::from_iter(library.split_whitespace()).join(" ");
        format!("no launcher for {library} is on the PATH: install one, or name it with --via")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn flags(version: &str, user_flags: &str) -> String {
        let user_flags = Vec::from_iter(user_flags.split(' ').map(OsString::from));
        let flags = LauncherKind::from_version(version)
            .flags(&user_flags)
            .join(" ".as_ref());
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
