//! How a command gives up: one message on stderr, and a status.

use std::{
    fmt::Display,
    io::{self, Write},
    path::Path,
};

use crate::compile;

/// The program ran out of time.
pub const TIMED_OUT: u8 = 124;
/// pagelab itself failed, or was given a bad command line.
pub const OWN_FAILURE: u8 = 125;
/// The program exists, but cannot be run.
pub const CANNOT_RUN: u8 = 126;
/// The program does not exist.
pub const NOT_FOUND: u8 = 127;

/// The status that shells give to a death by `signal`.
pub const fn by_signal(signal: u8) -> u8 {
    128 | signal
}

#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Failure {
    pub status: u8,
    pub message: String,
}

impl Failure {
    pub fn new(status: u8, message: impl Display) -> Self {
        let message = message.to_string();
        Self { status, message }
    }

    /// A failure of pagelab itself.
    pub fn own(message: impl Display) -> Self {
        Self::new(OWN_FAILURE, message)
    }

    /// For `map_err`: pagelab could not `verb` the file.
    pub fn file(verb: &str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |error| Self::own(format!("cannot {verb} {}: {error}", path.display()))
    }
}

impl From<crate::inspect::Error> for Failure {
    fn from(error: crate::inspect::Error) -> Self {
        Self::new(error.status(), error)
    }
}

impl From<compile::Error> for Failure {
    fn from(error: compile::Error) -> Self {
        let status = match &error {
            compile::Error::File { source, .. } if source.kind() == io::ErrorKind::NotFound => {
                NOT_FOUND
            }
            compile::Error::File { .. }
            | compile::Error::Encoding(..)
            | compile::Error::Rejected { .. } => CANNOT_RUN,
            _ => OWN_FAILURE,
        };
        Self::new(status, error)
    }
}

/// Writes to stdout, which unlike `print!` may fail without a panic.
pub fn print(text: impl AsRef<[u8]>) -> Result<(), Failure> {
    let mut stdout = io::stdout().lock();
    let written = stdout.write_all(text.as_ref());
    written.and_then(|()| stdout.flush()).map_err(|error| {
        let status = match error.kind() {
            io::ErrorKind::BrokenPipe => by_signal(libc::SIGPIPE as u8),
            _ => OWN_FAILURE,
        };
        Failure::new(status, format!("cannot write to stdout: {error}"))
    })
}

/// Prints a message of pagelab's own on stderr.
pub fn say(message: impl Display) {
    // There is nowhere left to report that stderr is closed.
    let _ = io::stderr().write_all(format!("pagelab: {message}\n").as_bytes());
}
