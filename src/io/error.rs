//! Why a file could not be read, used or written.
//!
//! The variant says what kind of remedy there is, and the message names the file, the place in it
//! and the remedy itself.

use std::fmt::Display;
use std::io;

/// The result of a fallible call in this module.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a file could not be read, used or written.
///
/// A message names the field of [`ReadOptions`](super::ReadOptions) or
/// [`Selection`](super::Selection) that can mend it. The `apcc` command names its flag instead.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The operating system refused to read or write.
    #[error("{message}")]
    #[non_exhaustive]
    System {
        /// What it refused, and why.
        message: String,
        /// The kind of its refusal.
        kind: io::ErrorKind,
    },
    /// The file is damaged, cut short, or of a format or version that can't be read.
    #[error("{0}")]
    Format(String),
    /// The file can be read in two ways, and an option must say which.
    #[error("{0}")]
    Ambiguous(String),
    /// A cell holds what its column can't.
    #[error("{0}")]
    Value(String),
    /// The columns or rows that were asked for are not there, or don't go together.
    #[error("{0}")]
    Selection(String),
    /// A size is past one of the stated limits, or past the free memory.
    #[error("{0}")]
    Limit(String),
    /// The files were read, and the computation failed.
    #[error(transparent)]
    Engine(#[from] crate::error::Error),
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::System {
            message: error.to_string(),
            kind: error.kind(),
        }
    }
}

impl Error {
    /// Fails with one error that lists all of `errors`, a line each, and has the variant of the
    /// first. Succeeds if there are none.
    pub(crate) fn join(errors: Vec<Self>) -> Result<()> {
        /// This many errors are enough to mend in one go, and few enough to read.
        const MAX_SHOWN: usize = 20;
        let mut lines: Vec<_> = errors.iter().take(MAX_SHOWN).map(Self::to_string).collect();
        if errors.len() > MAX_SHOWN {
            lines.push(format!("and {} more", errors.len() - MAX_SHOWN));
        }
        let number = errors.len();
        let Some(mut first) = errors.into_iter().next() else {
            return Ok(());
        };
        if let Some(message) = first.message_mut().filter(|_| number > 1) {
            *message = format!("{number} columns need attention:\n  {}", lines.join("\n  "));
        }
        Err(first)
    }

    /// Returns the same error, with what was being done put before its message.
    pub(crate) fn during(mut self, action: impl Display) -> Self {
        if let Some(message) = self.message_mut() {
            *message = format!("{action}: {message}");
        }
        self
    }

    fn message_mut(&mut self) -> Option<&mut String> {
        match self {
            Self::System { message, .. }
            | Self::Format(message)
            | Self::Ambiguous(message)
            | Self::Value(message)
            | Self::Selection(message)
            | Self::Limit(message) => Some(message),
            Self::Engine(_) => None,
        }
    }
}

/// Returns an error of this variant, with a formatted message.
macro_rules! bail {
    ($variant:ident, $($message:tt)+) => {
        return Err($crate::io::error::Error::$variant(format!($($message)+)))
    };
}

/// Returns an error as `bail!` does, unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($error:tt)+) => {
        if !$condition {
            $crate::io::error::bail!($($error)+);
        }
    };
}

pub(crate) use {bail, ensure};
