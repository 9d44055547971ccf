//! Why a step of a study failed.

use std::path::Path;

/// The result of a step of a study.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a step of a study failed. The message names the party and the cause.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file is altered or cut short, or is for another party or study.
    #[error("{0}")]
    File(String),
    /// The parties, their tables, their files or the settings don't go together.
    #[error("{0}")]
    Mismatch(String),
    /// The step could give away more than a study promises.
    #[error("{0}")]
    Guard(String),
    /// A result is wrong, and there are too few others to mend it.
    #[error("{0}")]
    WrongResult(String),
    /// A table or a file can't be read or written, or the computation failed.
    #[error(transparent)]
    Io(#[from] crate::io::Error),
}

impl From<crate::error::Error> for Error {
    fn from(error: crate::error::Error) -> Self {
        Self::Io(error.into())
    }
}

/// Gives a function that turns the system's refusal to `act` on a file into an error that names it.
pub(crate) fn system(act: &str, path: &Path) -> impl Fn(std::io::Error) -> Error {
    move |error| {
        let action = format!("can't {act} {}", path.display());
        crate::io::Error::from(error).during(action).into()
    }
}

/// Returns an error of this variant, with a formatted message.
macro_rules! refuse {
    ($variant:ident, $($message:tt)+) => {
        return Err($crate::study::error::Error::$variant(format!($($message)+)))
    };
}

/// Does as `refuse!` unless the condition holds.
macro_rules! require {
    ($holds:expr, $($refusal:tt)+) => {
        match $holds {
            true => {}
            false => $crate::study::error::refuse!($($refusal)+),
        }
    };
}

pub(crate) use {refuse, require};
