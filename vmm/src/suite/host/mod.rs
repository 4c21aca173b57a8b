//! Runs a test on the host's Linux, for comparison.
//!
//! The test gets its own System V IPC, `/tmp` and `/dev/shm`, as it would in a guest. That keeps
//! tests apart from each other. It is no sandbox: the rest of the host is as visible as ever.

mod namespace;

use std::{
    ffi::OsString,
    io::{self, PipeReader, Read},
    os::unix::process::{CommandExt, ExitStatusExt},
    path::{self, Path, PathBuf},
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use pagelab_messages::describe;
use rustix::{
    event::{PollFd, PollFlags, Timespec, poll},
    process::{Pid, PidfdFlags, Signal, kill_process_group, pidfd_open},
};

pub use self::namespace::is_private;
use super::{Capture, End};

/// How long a wait lasts before it checks the time and whether to give up.
const PATIENCE: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 50_000_000,
};

/// A program to run on the host.
#[derive(Clone, Debug, Default)]
pub struct HostRun {
    /// The executable.
    pub program: PathBuf,
    /// Its whole environment.
    pub env: Vec<(OsString, OsString)>,
    /// Its user and group, if this process may choose them.
    pub uid: u32,
    /// Host paths, each with the [private](is_private) path where it is to appear.
    pub mounts: Vec<(PathBuf, PathBuf)>,
    /// When to stop it.
    pub timeout: Option<Duration>,
}

impl HostRun {
    /// Fails if this host does not let the user make the namespaces.
    pub fn probe() -> io::Result<()> {
        let shell = Self {
            program: "/bin/sh".into(),
            ..Self::default()
        };
        let end = shell.run(&mut Capture::default(), || false);
        end.map(drop).map_err(|error| {
            io::Error::other(format!(
                "--against-host cannot make private mount and IPC namespaces: {}; \
                 it needs root or unprivileged user namespaces",
                describe(&error)
            ))
        })
    }

    /// Runs the program until it ends, its time is up or `give_up` says so, then kills its group.
    pub fn run(&self, output: &mut Capture, give_up: impl Fn() -> bool) -> io::Result<End> {
        self.run_in(Path::new("/tmp"), output, give_up)
    }

    pub(crate) fn run_in(
        &self,
        cwd: &Path,
        output: &mut Capture,
        give_up: impl Fn() -> bool,
    ) -> io::Result<End> {
        let (mut pipe, writer) = io::pipe()?;
        let mut child = self.spawn(cwd, writer)?;
        let deadline = self.timeout.and_then(|t| Instant::now().checked_add(t));
        let overdue = || give_up() || deadline.is_some_and(|end| Instant::now() >= end);
        let exited = watch(&child, &mut pipe, output, overdue);

        // The child is not yet reaped, so the group's id cannot have passed to others.
        let _ = kill_process_group(Pid::from_child(&child), Signal::KILL);
        let _ = child.kill();
        let status = child.wait()?;
        Ok(match (exited?, status.code(), status.signal()) {
            (true, Some(code), _) => End::Exited(code as u8),
            (true, None, Some(signal)) => End::Killed(signal as u8),
            _ => End::TimedOut,
        })
    }

    fn spawn(&self, cwd: &Path, output: io::PipeWriter) -> io::Result<Child> {
        let program = path::absolute(&self.program)?;
        let mut mounts = self.mounts.clone();
        let target = program.canonicalize()?;
        let mut command = Command::new(&target);
        if is_private(&target) {
            mounts.push((target.clone(), target));
        }
        command.arg0(program).env_clear().envs(self.env.clone());
        command.stdin(Stdio::null()).process_group(0);
        command.stdout(output.try_clone()?).stderr(output);
        namespace::isolate(&mut command, &mounts, cwd, self.uid)?;
        command.spawn()
    }
}

/// Copies the child's output until it exits, which gives true, or is `overdue`. The end of the
/// pipe would not do: the child's own children may hold it open.
fn watch(
    child: &Child,
    pipe: &mut PipeReader,
    output: &mut Capture,
    overdue: impl Fn() -> bool,
) -> io::Result<bool> {
    let process = pidfd_open(Pid::from_child(child), PidfdFlags::empty())?;
    // As large as the pipe, so that one read after the exit takes all that is left.
    let mut buffer = vec![0; 64 * 1024];
    let mut watched = 2;
    while !overdue() {
        let mut events = [
            PollFd::new(&process, PollFlags::IN),
            PollFd::new(pipe, PollFlags::IN),
        ];
        match poll(&mut events[..watched], Some(&PATIENCE)) {
            Ok(_) | Err(rustix::io::Errno::INTR) => {}
            Err(error) => return Err(error.into()),
        }
        let [exited, readable] = events.map(|event| !event.revents().is_empty());
        if readable {
            match pipe.read(&mut buffer)? {
                0 => watched = 1,
                count => output.push(&buffer[..count]),
            }
        }
        if exited {
            return Ok(true);
        }
    }
    Ok(false)
}
