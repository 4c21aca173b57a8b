//! Sending signals. A signal only marks and wakes its target, which acts on it when it next runs.

use alloc::vec::Vec;

use linux_raw_sys::general::*;
use pagelab_abi::error::{EAGAIN, EINVAL, EPERM, ESRCH, Result};

use super::{SignalInfo, SignalSet, is_signal};
use crate::{
    kernel::Kernel,
    task::{Change, INIT, Pid, Resource, Tid},
};

/// The most signals that can be queued for one process or one thread.
const MAX_QUEUED: u64 = 1024;

impl Kernel {
    pub fn signal_process(&mut self, pid: Pid, info: SignalInfo) {
        if self.prepare_signal(pid, None, info.signal) {
            self.process_of(pid).pending.add(info);
            self.wake_a_taker(pid, SignalSet::of(&[info.signal]));
        }
    }

    pub fn signal_thread(&mut self, tid: Tid, info: SignalInfo) {
        if self.prepare_signal(self.threads[&tid].pid, Some(tid), info.signal) {
            let thread = self.thread_of(tid);
            thread.pending.add(info);
            if thread.accepts().contains(info.signal) {
                self.wake_thread(tid);
            }
        }
    }

    /// Wakes one thread of the process that would take one of `signals`, if there is such a thread.
    pub fn wake_a_taker(&mut self, pid: Pid, signals: SignalSet) {
        let takes = |tid: &Tid| self.threads[tid].accepts().0 & signals.0 != 0;
        if let Some(tid) = self.processes[&pid].threads.iter().copied().find(takes) {
            self.wake_thread(tid);
        }
    }

    /// Does what a signal does on being sent. Returns whether it must also be queued.
    fn prepare_signal(&mut self, pid: Pid, tid: Option<Tid>, signal: u32) -> bool {
        if self.processes[&pid].threads.is_empty() {
            return false;
        }
        if SignalSet::STOPPING.contains(signal) {
            self.discard_signals(pid, SignalSet::of(&[SIGCONT]));
        } else if signal == SIGCONT {
            self.discard_signals(pid, SignalSet::STOPPING);
            if core::mem::take(&mut self.process_of(pid).stopped) {
                self.wake_process(pid);
                self.report_change(pid, Change::Continued);
            }
        }
        // A signal that is blocked is kept, since its action may yet change.
        let process = &self.processes[&pid];
        let receiver = tid.or(process.threads.first().copied());
        let blocked = receiver.is_some_and(|tid| self.threads[&tid].mask.contains(signal));
        blocked || !process.action(signal).ignores(signal)
    }

    pub(super) fn wake_process(&mut self, pid: Pid) {
        for tid in self.processes[&pid].threads.clone() {
            self.wake_thread(tid);
        }
    }

    pub(super) fn discard_signals(&mut self, pid: Pid, signals: SignalSet) {
        let process = self.process_of(pid);
        process.pending.discard(signals);
        for tid in process.threads.clone() {
            self.thread_of(tid).pending.discard(signals);
        }
    }

    /// Sends a signal on the caller's behalf, to a process or one of its threads. Signal 0 only checks.
    fn send(&mut self, pid: Pid, tid: Option<Tid>, info: SignalInfo) -> Result<u64> {
        EINVAL.unless(info.signal == 0 || is_signal(info.signal), "no such signal")?;
        let (sender, target) = (self.process(), &self.processes[&pid]);
        let (from, to) = (sender.credentials.user, target.credentials.user);
        let same_user = [from.real, from.effective]
            .iter()
            .any(|uid| [to.real, to.saved].contains(uid));
        let continues = info.signal == SIGCONT && sender.session == target.session;
        EPERM.unless(
            same_user || continues || self.capable(CAP_KILL),
            "the process belongs to another user",
        )?;
        if info.signal >= SIGRTMIN {
            let pending = tid.map_or(&target.pending, |tid| &self.threads[&tid].pending);
            let (queued, merges) = (pending.queue.len(), pending.set.contains(info.signal));
            if queued as u64
                >= target
                    .limits
                    .soft(Resource::PENDING_SIGNALS)
                    .min(MAX_QUEUED)
            {
                // `kill` never fails for want of room; the signal merges with one that is there.
                EAGAIN.unless(info.code == SI_USER as i32, "too many signals are queued")?;
                if merges {
                    return Ok(0);
                }
            }
            self.memory.admit(2 * queued * size_of::<SignalInfo>())?;
        }
        match tid {
            _ if info.signal == 0 => {}
            Some(tid) => self.signal_thread(tid, info),
            None => self.signal_process(pid, info),
        }
        Ok(0)
    }

    fn send_to_process(&mut self, pid: i32, info: SignalInfo) -> Result<u64> {
        if pid != INIT as i32 {
            return self.send(self.find_pid(pid)?, None, info);
        }
        // Like Linux's first process, the kernel's stand-in for it takes no signals.
        EPERM
            .unless(
                self.capable(CAP_KILL),
                "the process belongs to another user",
            )
            .map(|()| 0)
    }

    fn own_signal(&self, signal: u32, code: i32) -> SignalInfo {
        SignalInfo::from_process(
            signal,
            code,
            self.pid(),
            self.process().credentials.user.real,
        )
    }

    pub fn kill(&mut self, pid: i32, signal: u32) -> Result<u64> {
        let info = self.own_signal(signal, SI_USER as i32);
        if pid > 0 {
            return self.send_to_process(pid, info);
        }
        let group = if pid == 0 {
            self.process().group
        } else {
            pid.unsigned_abs()
        };
        let chosen = self.processes.iter().filter(|(id, process)| {
            if pid == -1 {
                **id != self.pid()
            } else {
                process.group == group
            }
        });
        let targets: Vec<Pid> = chosen.map(|(id, _)| *id).collect();
        let results = targets
            .into_iter()
            .map(|target| self.send(target, None, info));
        results
            .reduce(Result::or)
            .unwrap_or(Err(ESRCH.because("no process is in that group")))
    }

    /// What `sigqueue` gives. Only to itself may a thread pass for the kernel or for `kill`.
    fn read_signal_info(&mut self, addr: u64, signal: u32, target: i32) -> Result<SignalInfo> {
        let info = SignalInfo {
            signal,
            ..self.read(addr)?
        };
        let forged = info.code >= 0 || info.code == SI_TKILL;
        EPERM
            .when(
                forged && target as u32 != self.tid(),
                "that si_code is not the caller's to give",
            )
            .map(|()| info)
    }

    pub fn sigqueueinfo(&mut self, pid: i32, signal: u32, info: u64) -> Result<u64> {
        let info = self.read_signal_info(info, signal, pid)?;
        ESRCH.when(pid <= 0, "no such process")?;
        self.send_to_process(pid, info)
    }

    pub fn tgkill(
        &mut self,
        pid: Option<i32>,
        tid: i32,
        signal: u32,
        info: Option<u64>,
    ) -> Result<u64> {
        EINVAL.when(
            tid <= 0 || pid.is_some_and(|pid| pid <= 0),
            "an id is not positive",
        )?;
        let info = info
            .map(|addr| self.read_signal_info(addr, signal, tid))
            .transpose()?;
        let tid = self.find_thread(tid)?;
        let owner = self.threads[&tid].pid;
        ESRCH.when(
            pid.is_some_and(|pid| pid as Pid != owner),
            "the thread is not in that process",
        )?;
        self.send(
            owner,
            Some(tid),
            info.unwrap_or(self.own_signal(signal, SI_TKILL)),
        )
    }
}
