//! What can go wrong while looking at a machine.

use std::{
    io,
    path::{Path, PathBuf},
};

use pagelab_messages::describe;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The text of an error is the whole message for the user.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error(transparent)]
    Machine(#[from] pagelab_messages::Error),
    #[error("cannot {action} {}: {}", path.display(), describe(source))]
    File {
        action: &'static str,
        path: PathBuf,
        source: io::Error,
    },
    #[error("cannot write the output: {0}")]
    Output(io::Error),
    /// A dump or a trace that is damaged, too new or something else altogether.
    #[error("{}: {problem}", path.display())]
    Format { path: PathBuf, problem: String },
    #[error("the guest's {0}")]
    Corrupt(String),
    #[error("there is no memory at physical address {0:#x}")]
    Unbacked(u64),
    #[error("there is no process {0}; the ps view lists them")]
    NoProcess(u32),
    #[error("cannot {action} {addr:#x} in process {pid}: {reason}")]
    Address {
        action: &'static str,
        pid: u32,
        addr: u64,
        reason: String,
    },
    #[error("{0} needs a live VM, and this is a dump")]
    NeedsLiveVm(&'static str),
    #[error("this needs the kernel's help, and {0}")]
    NeedsKernel(String),
    #[error("the kernel refused the request with {0}")]
    Refused(&'static str),
    #[error("the VM has ended")]
    Ended,
    #[error("the VM did not pause in time")]
    NotPaused,
    /// A request that makes no sense, or an error that the monitor sent over its socket.
    #[error("{0}")]
    Other(String),
}

impl Error {
    /// The exit status that `pagelab` gives this error.
    pub fn status(&self) -> u8 {
        match self {
            Self::Machine(error) => error.status(),
            Self::NotPaused => 124,
            _ => 125,
        }
    }

    /// For `map_err`: "cannot `action` `path`: ...".
    #[doc(hidden)]
    pub fn file<E: Into<io::Error>>(action: &'static str, path: &Path) -> impl Fn(E) -> Self {
        move |source| Self::File {
            action,
            path: path.into(),
            source: source.into(),
        }
    }

    #[doc(hidden)]
    pub fn format(path: &Path, problem: impl Into<String>) -> Self {
        Self::Format {
            path: path.into(),
            problem: problem.into(),
        }
    }
}
