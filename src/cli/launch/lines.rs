//! What `apcc launch` and its ranks tell each other through the launcher.
//!
//! Launchers carry text line by line. They may put a tag before each line, mix in their own, and
//! drop the last ones. So all travels in short marked lines, and the last gives the count of bytes.
//! The master's lines carry a token that only it was sent, so that no worker can speak for it.

use std::ffi::OsString;
use std::fmt::{self, Display, Write};
use std::os::unix::ffi::{OsStrExt, OsStringExt};

/// The bytes of output in one line. In hexadecimal and with its head, that stays below the 1,024
/// at which Slurm cuts lines.
pub const PART_BYTES: usize = 448;
const MASTER_MARK: &str = "@apcc-master ";
const START_MARK: &str = "@apcc-start ";

/// The first line of rank 0's input.
#[derive(Debug, PartialEq)]
pub struct Orders {
    pub token: u128,
    pub words: Vec<OsString>,
}

impl Orders {
    pub fn line(&self) -> String {
        let words = self
            .words
            .iter()
            .map(|word| format!(" ={}", hex(word.as_bytes())));
        format!("{:x}{}\n", self.token, String::from_iter(words))
    }

    pub fn parse(line: &str) -> Option<Self> {
        let mut fields = line.split_whitespace();
        let token = u128::from_str_radix(fields.next()?, 16).ok()?;
        let words = fields.map(|field| Some(OsString::from_vec(unhex(field.strip_prefix('=')?)?)));
        let words = words.collect::<Option<_>>()?;
        Some(Self { token, words })
    }
}

/// From rank 0, on standard output.
#[derive(Debug, PartialEq)]
pub enum News {
    /// The master runs.
    Pulse,
    Out(Vec<u8>),
    Err(Vec<u8>),
    /// The master has ended with this status, as `waitpid` gives it, after so many bytes of output.
    End {
        status: i32,
        bytes: usize,
    },
}

impl News {
    pub fn line(&self, token: u128) -> String {
        let news = match self {
            Self::Pulse => "pulse".to_owned(),
            Self::Out(bytes) => format!("out {}", hex(bytes)),
            Self::Err(bytes) => format!("err {}", hex(bytes)),
            Self::End { status, bytes } => format!("end {status} {bytes}"),
        };
        format!("{MASTER_MARK}{token:x} {news} .\n")
    }

    pub fn parse(line: &str, token: u128) -> Option<Self> {
        match fields(line, &format!("{MASTER_MARK}{token:x} "))?[..] {
            ["pulse"] => Some(Self::Pulse),
            ["out", bytes] => unhex(bytes).map(Self::Out),
            ["err", bytes] => unhex(bytes).map(Self::Err),
            ["end", status, bytes] => Some(Self::End {
                status: status.parse().ok()?,
                bytes: bytes.parse().ok()?,
            }),
            _ => None,
        }
    }
}

/// From a worker while MPI starts, on standard error, where it can't break into the master's lines.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Start {
    Waiting { rank: usize, ranks: usize },
    Joined,
}

impl Display for Start {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Waiting { rank, ranks } => writeln!(out, "{START_MARK}waiting {rank} {ranks} ."),
            Self::Joined => writeln!(out, "{START_MARK}joined ."),
        }
    }
}

impl Start {
    pub fn parse(line: &str) -> Option<Self> {
        match fields(line, START_MARK)?[..] {
            ["waiting", rank, ranks] => Some(Self::Waiting {
                rank: rank.parse().ok()?,
                // The size is used to list the missing ranks, so it must not be absurd.
                ranks: ranks.parse::<u16>().ok()?.into(),
            }),
            ["joined"] => Some(Self::Joined),
            _ => None,
        }
    }
}

/// The fields between the mark and the full stop, which a line that was cut short lacks.
fn fields<'a>(line: &'a str, mark: &str) -> Option<Vec<&'a str>> {
    let (_, rest) = line.split_once(mark)?;
    Some(rest.trim_end().strip_suffix(" .")?.split(' ').collect())
}

fn hex(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(2 * bytes.len());
    // Writing to a string can't fail.
    bytes.iter().for_each(|byte| _ = write!(text, "{byte:02x}"));
    text
}

fn unhex(text: &str) -> Option<Vec<u8>> {
    let byte = |at| u8::from_str_radix(text.get(at..at + 2)?, 16).ok();
    (0..text.len()).step_by(2).map(byte).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_words_reach_the_master() {
        let words = [&b"fit"[..], b"", b"a b\n\xff.csv"].map(|it| OsString::from_vec(it.into()));
        let token = u128::MAX;
        let words = words.into();
        let orders = Orders { token, words };
        assert_eq!(Orders::parse(&orders.line()), Some(orders));
    }

    #[test]
    fn news_survive_a_tag_but_not_a_cut_or_another_token() {
        let part = Vec::from_iter((0..PART_BYTES).map(|index| index as u8));
        let status = 256;
        let bytes = 12;
        for news in [News::Pulse, News::Out(part), News::End { status, bytes }] {
            let line = format!(
                "[1,0]<stdout>:{}",
                news.line(u128::MAX).replace('\n', "\r\n")
            );
            assert!(line.len() < 1024);
            assert_eq!(News::parse(&line, 7), None);
            for cut in 0..line.len() - 2 {
                assert_eq!(News::parse(&line[..cut], u128::MAX), None);
            }
            assert_eq!(News::parse(&line, u128::MAX), Some(news));
        }
    }
}
