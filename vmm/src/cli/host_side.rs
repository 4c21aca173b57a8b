//! The half of a built-in example that runs on the host.

use std::{
    process::{Child, Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use super::{
    directives,
    failure::{Failure, check_interrupt},
    launch::Launch,
};

/// How long it may outlast the guest.
const GRACE: Duration = Duration::from_secs(10);

/// A process that is killed when this is dropped.
pub struct HostSide(Child);

impl HostSide {
    /// Starts the main program on the host too, if it has a `pagelab-host:` line.
    pub fn start(launch: &Launch) -> Result<Option<Self>, Failure> {
        let Some(args) = &launch.directives.host else {
            return Ok(None);
        };
        let program = &launch.config.main.path;
        let mut command = Command::new(program);
        command.args(directives::expand(args, &launch.dir));
        let child = command.stdin(Stdio::null()).spawn();
        Ok(Some(Self(child.map_err(Failure::file("start", program))?)))
    }

    /// Waits for it to succeed.
    pub fn finish(mut self) -> Result<(), Failure> {
        let failure = |why: String| Failure::own(format!("the example's host side {why}"));
        let began = Instant::now();
        while began.elapsed() < GRACE {
            check_interrupt()?;
            match self.0.try_wait() {
                Ok(None) => thread::sleep(Duration::from_millis(2)),
                Ok(Some(status)) if status.success() => return Ok(()),
                Ok(Some(status)) => return Err(failure(format!("ended with {status}"))),
                Err(error) => return Err(failure(format!("was lost: {error}"))),
            }
        }
        Err(failure("did not end".into()))
    }
}

impl Drop for HostSide {
    fn drop(&mut self) {
        // Both are harmless once it has been waited for.
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
