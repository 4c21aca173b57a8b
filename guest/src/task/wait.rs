//! Telling a parent what has become of its children.

use linux_raw_sys::general::*;
use pagelab_abi::error::{ECHILD, EINVAL, Error, Result};

use super::{INIT, Pid, Usage};
use crate::{
    kernel::Kernel,
    sched::Channel,
    signal::{Action, SignalInfo},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Exited(u8),
    Killed(u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    Ended(Status),
    Stopped(u8),
    Continued,
}

impl Change {
    pub fn wait_status(self) -> u32 {
        match self {
            Self::Ended(Status::Exited(code)) => u32::from(code) << 8,
            Self::Ended(Status::Killed(signal)) => signal.into(),
            Self::Stopped(signal) => u32::from(signal) << 8 | 0x7f,
            Self::Continued => 0xffff,
        }
    }

    /// The option of `waitid` that asks for it.
    fn option(self) -> u32 {
        match self {
            Self::Ended(_) => WEXITED,
            Self::Stopped(_) => WSTOPPED,
            Self::Continued => WCONTINUED,
        }
    }
}

#[derive(Clone, Copy)]
enum Selector {
    Any,
    Process(Pid),
    Group(Pid),
}

/// What a wait has found.
struct Found {
    pid: Pid,
    change: Change,
    info: SignalInfo,
    usage: Usage,
}

const COMMON_OPTIONS: u32 = WNOHANG | WSTOPPED | WCONTINUED | __WNOTHREAD | __WCLONE | __WALL;

impl Kernel {
    fn child_info(&self, pid: Pid, change: Change, signal: u32) -> SignalInfo {
        let (code, status) = match change {
            Change::Ended(Status::Exited(code)) => (CLD_EXITED, code),
            Change::Ended(Status::Killed(signal)) => (CLD_KILLED, signal),
            Change::Stopped(signal) => (CLD_STOPPED, signal),
            Change::Continued => (CLD_CONTINUED, SIGCONT as u8),
        };
        let child = &self.processes[&pid];
        SignalInfo::from_child(
            signal,
            code,
            pid,
            child.credentials.user.real,
            status.into(),
            child.usage.ticks(),
        )
    }

    /// Leaves a change for the parent to wait for, and signals it. A parent that has declined to
    /// wait gets no zombie.
    pub fn report_change(&mut self, pid: Pid, change: Change) {
        let (child, ended) = (self.process_of(pid), matches!(change, Change::Ended(_)));
        child.change = Some(change);
        let (parent, signal) = (
            child.parent,
            if ended { child.exit_signal } else { SIGCHLD },
        );
        let mut unwanted = true;
        if parent != INIT {
            let action = self.processes[&parent].action(SIGCHLD);
            let ignored = signal == SIGCHLD && action.handler == Action::IGNORE;
            unwanted = ignored || signal == SIGCHLD && action.has(SA_NOCLDWAIT);
            self.process_of(parent).changed_children.insert(pid);
            if signal != 0 && !ignored && (ended || !action.has(SA_NOCLDSTOP)) {
                self.signal_process(parent, self.child_info(pid, change, signal));
            }
            self.wake_all(Channel::Children(parent));
        }
        if ended && unwanted {
            self.reap(pid);
        }
    }

    fn reap(&mut self, pid: Pid) {
        let parent = self
            .processes
            .remove(&pid)
            .and_then(|child| self.processes.get_mut(&child.parent));
        if let Some(parent) = parent {
            parent.children.remove(&pid);
            parent.changed_children.remove(&pid);
        }
    }

    /// `None` under `WNOHANG`, if no child has changed.
    fn wait(&mut self, selector: Selector, options: u32) -> Result<Option<Found>> {
        let range = if let Selector::Process(pid) = selector {
            pid..=pid
        } else {
            0..=Pid::MAX
        };
        let eligible = |pid: &&Pid| {
            let child = &self.processes[*pid];
            let kind_suits = options & __WALL != 0
                || (child.exit_signal != SIGCHLD) == (options & __WCLONE != 0);
            kind_suits && !matches!(selector, Selector::Group(group) if group != child.group)
        };
        let changed = self
            .process()
            .changed_children
            .range(range.clone())
            .filter(eligible);
        let mut changes = changed.filter_map(|pid| Some((*pid, self.processes[pid].change?)));
        let Some((pid, change)) = changes.find(|(_, change)| options & change.option() != 0) else {
            ECHILD.unless(
                self.process()
                    .children
                    .range(range)
                    .any(|pid| eligible(&pid)),
                "no such child",
            )?;
            if options & WNOHANG != 0 {
                return Ok(None);
            }
            self.watch(Channel::Children(self.pid()));
            return Err(Error::BLOCK);
        };
        let usage = self.usage_of(pid).plus(self.processes[&pid].children_usage);
        let found = Found {
            pid,
            change,
            info: self.child_info(pid, change, SIGCHLD),
            usage,
        };
        if options & WNOWAIT == 0 {
            self.process_of(pid).change = None;
            let parent = self.process_mut();
            parent.changed_children.remove(&pid);
            if let Change::Ended(_) = change {
                parent.children_usage = parent.children_usage.plus(usage);
                self.reap(pid);
            }
        }
        Ok(Some(found))
    }

    pub fn wait4(&mut self, pid: i32, status: u64, options: u32, usage: u64) -> Result<u64> {
        EINVAL.when(options & !COMMON_OPTIONS != 0, "unknown options")?;
        let selector = match pid {
            -1 => Selector::Any,
            0 => Selector::Group(self.process().group),
            1.. => Selector::Process(pid as Pid),
            _ => Selector::Group(pid.unsigned_abs()),
        };
        let Some(found) = self.wait(selector, options | WEXITED)? else {
            return Ok(0);
        };
        self.write_optional(status, found.change.wait_status())?;
        self.write_optional(usage, found.usage.report())
            .map(|()| found.pid.into())
    }

    pub fn waitid(
        &mut self,
        kind: u32,
        id: i32,
        info: u64,
        options: u32,
        usage: u64,
    ) -> Result<u64> {
        EINVAL.when(
            options & !(COMMON_OPTIONS | WEXITED | WNOWAIT) != 0,
            "unknown options",
        )?;
        EINVAL.when(
            options & (WEXITED | WSTOPPED | WCONTINUED) == 0,
            "no kind of change is asked for",
        )?;
        let selector = match (kind, id) {
            (P_ALL, _) => Selector::Any,
            (P_PID, 1..) => Selector::Process(id as Pid),
            (P_PGID, 0) => Selector::Group(self.process().group),
            (P_PGID, 1..) => Selector::Group(id as Pid),
            _ => return Err(EINVAL.because("invalid choice of children")),
        };
        let found = self.wait(selector, options)?;
        if let Some(found) = &found {
            self.write_optional(usage, found.usage.report())?;
        }
        self.write_optional(
            info,
            found.map(|found| found.info).unwrap_or_default().padded(),
        )
        .map(|()| 0)
    }
}
