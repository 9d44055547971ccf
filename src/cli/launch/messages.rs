//! The messages that `apcc launch` and the job's processes, the ranks, exchange through the
//! standard streams of the MPI launcher.
//!
//! Launchers carry text line by line. They may put a tag before each line, mix in lines of their
//! own, and drop the last ones. So each report from a rank is one short line with a known prefix
//! and a closing full stop, and the master's last report gives the length of its output, which
//! reveals any loss. The reports about the master (rank 0) also carry a random token that only rank
//! 0 was sent, so that no worker can forge them.

use std::ffi::OsString;
use std::fmt::{self, Display, Write};
use std::os::unix::ffi::{OsStrExt, OsStringExt};

/// The most bytes of output that one line carries. In hexadecimal, and with the prefix and the
/// token, the line stays below the 1,024 bytes at which Slurm cuts lines.
pub const MAX_CHUNK_BYTES: usize = 448;
const MASTER_PREFIX: &str = "@apcc-master ";
const STARTUP_PREFIX: &str = "@apcc-start ";

/// The command that the master is to run. It is sent as the first line of rank 0's standard input.
#[derive(Debug, PartialEq)]
pub struct MasterCommand {
    /// The random number that rank 0 repeats in each [`MasterReport`].
    pub token: u128,
    /// The master's command line, without the program's name.
    pub arguments: Vec<OsString>,
}

impl MasterCommand {
    /// Encodes the command as one line. Arguments are in hexadecimal, since they may hold any
    /// bytes, and each follows a `=` so that an empty one is kept.
    pub fn to_line(&self) -> String {
        let arguments = self
            .arguments
            .iter()
            .map(|argument| format!(" ={}", to_hex(argument.as_bytes())));
        format!("{:x}{}\n", self.token, String::from_iter(arguments))
    }

    pub fn parse(line: &str) -> Option<Self> {
        let mut fields = line.split_whitespace();
        let token = u128::from_str_radix(fields.next()?, 16).ok()?;
        let arguments =
            fields.map(|field| Some(OsString::from_vec(from_hex(field.strip_prefix('=')?)?)));
        let arguments = arguments.collect::<Option<_>>()?;
        Some(Self { token, arguments })
    }
}

/// What rank 0 reports about the master's process, on standard output.
#[derive(Debug, PartialEq)]
pub enum MasterReport {
    /// The master is still running.
    Heartbeat,
    /// The master wrote these bytes to its standard output.
    Stdout(Vec<u8>),
    /// The master wrote these bytes to its standard error.
    Stderr(Vec<u8>),
    /// The master has ended. `status` is as `waitpid` returns it, and `bytes` is the total length
    /// of its standard output.
    End { status: i32, bytes: usize },
}

impl MasterReport {
    pub fn to_line(&self, token: u128) -> String {
        let report = match self {
            Self::Heartbeat => "pulse".to_owned(),
            Self::Stdout(bytes) => format!("out {}", to_hex(bytes)),
            Self::Stderr(bytes) => format!("err {}", to_hex(bytes)),
            Self::End { status, bytes } => format!("end {status} {bytes}"),
        };
        format!("{MASTER_PREFIX}{token:x} {report} .\n")
    }

    /// Returns the report in `line`, or `None` if it holds none, was cut short, or has another
    /// token.
    pub fn parse(line: &str, token: u128) -> Option<Self> {
        match fields(line, &format!("{MASTER_PREFIX}{token:x} "))?[..] {
            ["pulse"] => Some(Self::Heartbeat),
            ["out", bytes] => from_hex(bytes).map(Self::Stdout),
            ["err", bytes] => from_hex(bytes).map(Self::Stderr),
            ["end", status, bytes] => Some(Self::End {
                status: status.parse().ok()?,
                bytes: bytes.parse().ok()?,
            }),
            _ => None,
        }
    }
}

/// What a worker reports while MPI starts. It goes to standard error, where it can't break into the
/// master's lines.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum StartupReport {
    /// This rank, in a job of `ranks` in all, is waiting for the others to start.
    Waiting { rank: usize, ranks: usize },
    /// MPI has started, which it does only once every rank is there.
    Joined,
}

impl Display for StartupReport {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Waiting { rank, ranks } => {
                writeln!(out, "{STARTUP_PREFIX}waiting {rank} {ranks} .")
            }
            Self::Joined => writeln!(out, "{STARTUP_PREFIX}joined ."),
        }
    }
}

impl StartupReport {
    pub fn parse(line: &str) -> Option<Self> {
        match fields(line, STARTUP_PREFIX)?[..] {
            ["waiting", rank, ranks] => Some(Self::Waiting {
                rank: rank.parse().ok()?,
                // The missing ranks are listed from this number, so parsing it as `u16` keeps a
                // false one from making that list huge.
                ranks: ranks.parse::<u16>().ok()?.into(),
            }),
            ["joined"] => Some(Self::Joined),
            _ => None,
        }
    }
}

/// Returns the fields between the prefix and the closing full stop. Returns `None` if either is
/// missing, as in a line that was cut short.
fn fields<'a>(line: &'a str, prefix: &str) -> Option<Vec<&'a str>> {
    let (_, rest) = line.split_once(prefix)?;
    Some(rest.trim_end().strip_suffix(" .")?.split(' ').collect())
}

fn to_hex(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(2 * bytes.len());
    // Writing to a string can't fail.
    bytes.iter().for_each(|byte| _ = write!(text, "{byte:02x}"));
    text
}

fn from_hex(text: &str) -> Option<Vec<u8>> {
    let byte = |index| u8::from_str_radix(text.get(index..index + 2)?, 16).ok();
    (0..text.len()).step_by(2).map(byte).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_words_reach_the_master() {
        let arguments =
            [&b"fit"[..], b"", b"a b\n\xff.csv"].map(|bytes| OsString::from_vec(bytes.into()));
        let token = u128::MAX;
        let arguments = arguments.into();
        let command = MasterCommand { token, arguments };
        assert_eq!(MasterCommand::parse(&command.to_line()), Some(command));
    }

    #[test]
    fn news_survive_a_tag_but_not_a_cut_or_another_token() {
        let chunk = Vec::from_iter((0..MAX_CHUNK_BYTES).map(|index| index as u8));
        let status = 256;
        let bytes = 12;
        for report in [
            MasterReport::Heartbeat,
            MasterReport::Stdout(chunk),
            MasterReport::End { status, bytes },
        ] {
            let line = format!(
                "[1,0]<stdout>:{}",
                report.to_line(u128::MAX).replace('\n', "\r\n")
            );
            assert!(line.len() < 1024);
            assert_eq!(MasterReport::parse(&line, 7), None);
            for cut in 0..line.len() - 2 {
                assert_eq!(MasterReport::parse(&line[..cut], u128::MAX), None);
            }
            assert_eq!(MasterReport::parse(&line, u128::MAX), Some(report));
        }
    }
}
