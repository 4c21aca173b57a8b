//! How a run ended.

use std::time::Duration;

use pagelab_abi::{
    error::{ENOENT, Errno},
    host::{Ending, ExitReport},
};
use pagelab_messages::{escape, signal_name, status};

/// All that is left of a run.
#[derive(Clone, Debug)]
pub struct Outcome {
    /// Why it ended.
    pub end: End,
    /// The kernel's last word; absent if it panicked or had to be stopped by force.
    pub report: Option<ExitReport>,
    /// Standard output, if it was captured.
    pub stdout: Vec<u8>,
    /// Standard error, if it was captured.
    pub stderr: Vec<u8>,
    /// The VGA text screen: 80x25 cells, each a CP437 character and an attribute.
    pub screen: Vec<u8>,
    /// From the start of the vCPUs to their end.
    pub elapsed: Duration,
}

/// Why a run ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum End {
    /// The main program exited with this status.
    Exited(u8),
    /// The main program was killed by this signal.
    Killed(u8),
    /// The kernel could not start a program.
    NotStarted {
        /// In the guest.
        path: String,
        /// As `execve` would give it.
        errno: Errno,
        /// In the kernel's words.
        reason: String,
    },
    /// [`crate::Config::timeout`] passed.
    TimedOut,
    /// The monitor got this signal: see [`crate::catch_interrupts`].
    Interrupted(u8),
    /// The host asked for the end.
    Terminated,
    /// The kernel panicked, or a vCPU could not go on.
    Panicked(String),
    /// The monitor or an observer failed, or dirty pages could not be written back.
    Failed(String),
}

impl From<Ending> for End {
    fn from(ending: Ending) -> Self {
        match ending {
            Ending::Exited(status) => Self::Exited(status),
            Ending::Killed { signal } => Self::Killed(signal),
            Ending::NotStarted {
                path,
                errno,
                reason,
            } => Self::NotStarted {
                path,
                errno,
                reason,
            },
            Ending::Terminated => Self::Terminated,
        }
    }
}

impl Outcome {
    /// The status that `pagelab run` exits with.
    pub fn status(&self) -> u8 {
        match self.end {
            End::Exited(status) => status,
            End::Killed(signal) | End::Interrupted(signal) => status::killed_by(signal),
            End::NotStarted { errno: ENOENT, .. } => status::NOT_FOUND,
            End::NotStarted { .. } => status::NOT_RUNNABLE,
            End::TimedOut => status::TIMED_OUT,
            End::Terminated => status::killed_by(libc::SIGKILL as u8),
            End::Panicked(_) | End::Failed(_) => status::FAILED,
        }
    }

    /// What to tell the user, safe for a terminal; nothing if the program ended by itself.
    pub fn message(&self) -> Option<String> {
        Some(match &self.end {
            End::Exited(_) | End::Killed(_) => return None,
            End::NotStarted { path, reason, .. } => escape(&format!("cannot run {path}: {reason}")),
            End::TimedOut => format!("timed out after {:.1} s", self.elapsed.as_secs_f64()),
            End::Interrupted(signal) => format!("interrupted by {}", signal_name(*signal)),
            End::Terminated => "the run was ended from the host".into(),
            End::Panicked(message) => {
                format!("the guest kernel panicked: {}", escape_lines(message))
            }
            End::Failed(message) => escape_lines(message),
        })
    }
}

fn escape_lines(text: &str) -> String {
    text.lines().map(escape).collect::<Vec<_>>().join("\n")
}
