//! Why a machine could not be made or started.

use std::{io, path::PathBuf};

use crate::{describe, escape, status};

/// A failure before the guest runs. Its text is the whole message for the user.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The configuration describes no possible machine.
    #[error("{0}")]
    Config(String),
    /// A program does not exist.
    #[error("{}: {reason}", escape(&program.to_string_lossy()))]
    NotFound {
        /// As it was given.
        program: PathBuf,
        /// Where it was looked for.
        reason: &'static str,
    },
    /// A program exists but cannot be run.
    #[error("cannot run {}: {reason}", escape(&program.to_string_lossy()))]
    NotRunnable {
        /// As it was given.
        program: PathBuf,
        /// What is wrong with it.
        reason: String,
    },
    /// This host has no KVM that pagelab can use.
    #[error("{problem}; {advice}")]
    NoKvm {
        /// What is missing.
        problem: String,
        /// What the user can do about it.
        advice: &'static str,
    },
    /// The host refused something.
    #[error("cannot {action}: {}", describe(cause))]
    Host {
        /// What was tried, as a verb phrase.
        action: String,
        /// The host's answer.
        cause: io::Error,
    },
}

impl Error {
    /// The exit status for this failure: 127, 126 or 125.
    pub fn status(&self) -> u8 {
        match self {
            Self::NotFound { .. } => status::NOT_FOUND,
            Self::NotRunnable { .. } => status::NOT_RUNNABLE,
            _ => status::FAILED,
        }
    }
}

/// Says what was being tried when the host refused.
pub trait Trying<T> {
    fn trying(self, action: impl Into<String>) -> Result<T, Error>;
}

impl<T, E: Into<io::Error>> Trying<T> for Result<T, E> {
    fn trying(self, action: impl Into<String>) -> Result<T, Error> {
        self.map_err(|cause| Error::Host {
            action: action.into(),
            cause: cause.into(),
        })
    }
}
