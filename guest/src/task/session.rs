//! Process groups and sessions.

use pagelab_abi::error::{EACCES, EINVAL, EPERM, ESRCH, Result};

use super::Pid;
use crate::kernel::Kernel;

impl Kernel {
    pub fn setpgid(&mut self, pid: i32, group: i32) -> Result<u64> {
        EINVAL.when(group < 0, "a negative group")?;
        let pid = self.find_pid(pid)?;
        let group = if group == 0 { pid } else { group as Pid };
        let (target, session) = (&self.processes[&pid], self.process().session);
        if pid != self.pid() {
            ESRCH.unless(target.parent == self.pid(), "not a child of the caller")?;
            EPERM.unless(target.session == session, "the child is in another session")?;
            EACCES.when(target.has_executed, "the child has executed a program")?;
        }
        EPERM.when(target.session == pid, "the process leads a session")?;
        let exists = || {
            self.processes
                .values()
                .any(|member| member.group == group && member.session == session)
        };
        EPERM.unless(group == pid || exists(), "no such group in this session")?;
        self.process_of(pid).group = group;
        Ok(0)
    }

    pub fn setsid(&mut self) -> Result<u64> {
        let pid = self.pid();
        EPERM.when(
            self.processes.values().any(|member| member.group == pid),
            "the process leads a group",
        )?;
        let process = self.process_mut();
        (process.session, process.group) = (pid, pid);
        Ok(pid.into())
    }
}
