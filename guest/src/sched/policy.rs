//! The calls that steer the scheduler. There is one policy, and niceness scales a time slice.

use alloc::vec::Vec;

use linux_raw_sys::general::*;
use pagelab_abi::error::{EACCES, EINVAL, EPERM, ESRCH, Result};
use zerocopy::IntoBytes;

use crate::{
    kernel::Kernel,
    task::{Pid, Thread, Tid},
};

/// In nanoseconds, at niceness 0.
const SLICE: u64 = 4_000_000;

impl Thread {
    pub(super) fn slice(&self) -> u64 {
        SLICE * (21 - self.nice) as u64 / 21
    }
}

pub fn priority_range(policy: u32) -> Result<(u64, u64)> {
    match policy {
        SCHED_FIFO | SCHED_RR => Ok((1, 99)),
        SCHED_NORMAL | SCHED_BATCH | SCHED_IDLE | SCHED_DEADLINE => Ok((0, 0)),
        _ => Err(EINVAL.because("unknown policy")),
    }
}

impl Kernel {
    pub fn all_cpus(&self) -> u64 {
        (1 << self.sched.cpus()) - 1
    }

    pub fn sched_yield(&mut self) -> Result<u64> {
        if !self.sched.queue.is_empty() {
            self.processor().slice_end = 0;
        }
        Ok(0)
    }

    pub fn getcpu(&mut self, cpu: u64, node: u64) -> Result<u64> {
        self.write_optional(cpu, self.cpu().index() as u32)?;
        self.write_optional(node, 0_u32).map(|()| 0)
    }

    pub fn sched_getaffinity(&mut self, tid: i32, len: u32, mask: u64) -> Result<u64> {
        EINVAL.unless(
            len != 0 && len.is_multiple_of(8),
            "the mask's size is not a multiple of 8",
        )?;
        let affinity = self.threads[&self.find_thread(tid)?].affinity;
        self.write(mask, affinity).map(|()| 8)
    }

    pub fn sched_setaffinity(&mut self, tid: i32, len: u32, mask: u64) -> Result<u64> {
        let mut affinity: u64 = 0;
        self.read_bytes(mask, &mut affinity.as_mut_bytes()[..len.min(8) as usize])?;
        let tid = self.find_thread(tid)?;
        EPERM.unless(
            self.may_control(self.threads[&tid].pid),
            "the thread belongs to another user",
        )?;
        affinity &= self.all_cpus();
        EINVAL.when(affinity == 0, "the mask names no CPU")?;
        self.thread_of(tid).affinity = affinity;
        self.wake_thread(tid);
        Ok(0)
    }

    pub fn sched_setscheduler(&mut self, tid: i32, policy: u32, parameters: u64) -> Result<u64> {
        EINVAL.when(parameters == 0, "no parameters")?;
        let priority: u32 = self.read(parameters)?;
        self.find_thread(tid)?;
        let (min, max) = priority_range(policy)?;
        EINVAL.unless(
            (min..=max).contains(&priority.into()),
            "the priority does not suit the policy",
        )?;
        EPERM
            .unless(policy == SCHED_NORMAL, "only SCHED_OTHER is available")
            .map(|()| 0)
    }

    fn threads_named(&self, which: u32, who: i32) -> Result<Vec<Tid>> {
        let caller = self.process();
        let or_own = |own: u32| if who == 0 { own } else { who as u32 };
        let members = |test: &dyn Fn(Pid) -> bool| -> Vec<Tid> {
            self.threads
                .iter()
                .filter(|(_, thread)| test(thread.pid))
                .map(|(tid, _)| *tid)
                .collect()
        };
        let tids = match which {
            PRIO_PROCESS => alloc::vec![self.find_thread(who)?],
            PRIO_PGRP => members(&|pid| self.processes[&pid].group == or_own(caller.group)),
            PRIO_USER => members(&|pid| {
                self.processes[&pid].credentials.user.real == or_own(caller.credentials.user.real)
            }),
            _ => return Err(EINVAL.because("unknown kind of target")),
        };
        ESRCH
            .when(tids.is_empty(), "no such process")
            .map(|()| tids)
    }

    pub fn getpriority(&mut self, which: u32, who: i32) -> Result<u64> {
        let nice = self
            .threads_named(which, who)?
            .iter()
            .map(|tid| self.threads[tid].nice)
            .min();
        Ok((20 - nice.unwrap_or(0)) as u64)
    }

    pub fn setpriority(&mut self, which: u32, who: i32, nice: i32) -> Result<u64> {
        let nice = nice.clamp(-20, 19);
        for tid in self.threads_named(which, who)? {
            let thread = &self.threads[&tid];
            EPERM.unless(
                self.may_control(thread.pid),
                "the process belongs to another user",
            )?;
            EACCES.when(
                nice < thread.nice && !self.capable(CAP_SYS_NICE),
                "lowering niceness needs privilege",
            )?;
            self.thread_of(tid).nice = nice;
        }
        Ok(0)
    }
}
