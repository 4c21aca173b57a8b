//! Reading clocks, and sleeping.

use linux_raw_sys::general::*;
use pagelab_abi::error::{EINVAL, EOPNOTSUPP, Error, Result};

use super::{SECOND, Timespec, Timeval};
use crate::{
    kernel::Kernel,
    task::{Pid, Tid},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClockId {
    Wall,
    Uptime,
    Process(Pid),
    /// A process's time outside the kernel.
    Program(Pid),
    Thread(Tid),
}

impl Kernel {
    pub(super) fn clock(&self, id: i32) -> Result<ClockId> {
        const PER_THREAD: i32 = 4;
        let unknown = EINVAL.because("no such clock");
        // A negative id holds a process's or a thread's, above three bits for the kind.
        if id < 0 {
            let owner = !(id >> 3);
            return match id & PER_THREAD {
                0 => self.find_pid(owner).map(ClockId::Process),
                _ => self.find_thread(owner).map(ClockId::Thread),
            }
            .map_err(|_| unknown);
        }
        match id as u32 {
            CLOCK_REALTIME | CLOCK_REALTIME_COARSE | CLOCK_TAI => Ok(ClockId::Wall),
            CLOCK_MONOTONIC | CLOCK_MONOTONIC_RAW | CLOCK_MONOTONIC_COARSE | CLOCK_BOOTTIME => {
                Ok(ClockId::Uptime)
            }
            CLOCK_PROCESS_CPUTIME_ID => Ok(ClockId::Process(self.pid())),
            CLOCK_THREAD_CPUTIME_ID => Ok(ClockId::Thread(self.tid())),
            _ => Err(unknown),
        }
    }

    /// The clock of a process or thread that has ended reads 0.
    pub(super) fn read_clock(&self, clock: ClockId) -> u64 {
        match clock {
            ClockId::Wall => self.memory.hw.clock.wall(),
            ClockId::Uptime => self.uptime(),
            ClockId::Process(pid) => self
                .processes
                .get(&pid)
                .map_or(0, |process| process.usage.cpu_time()),
            ClockId::Program(pid) => self
                .processes
                .get(&pid)
                .map_or(0, |process| process.usage.user_time),
            ClockId::Thread(tid) => self
                .threads
                .get(&tid)
                .map_or(0, |thread| thread.usage.cpu_time()),
        }
    }

    pub fn time(&mut self, into: u64) -> Result<u64> {
        let seconds = self.read_clock(ClockId::Wall) / SECOND;
        self.write_optional(into, seconds).map(|()| seconds)
    }

    pub fn gettimeofday(&mut self, time: u64, zone: u64) -> Result<u64> {
        self.write_optional(time, Timeval::new(self.read_clock(ClockId::Wall)))?;
        self.write_optional(zone, [0_i32; 2]).map(|()| 0)
    }

    pub fn clock_gettime(&mut self, id: i32, into: u64) -> Result<u64> {
        self.write(into, Timespec::new(self.read_clock(self.clock(id)?)))
            .map(|()| 0)
    }

    pub fn clock_getres(&mut self, id: i32, into: u64) -> Result<u64> {
        self.clock(id)?;
        self.write_optional(into, Timespec::new(1)).map(|()| 0)
    }

    pub fn clock_nanosleep(
        &mut self,
        id: i32,
        flags: u32,
        request: u64,
        remaining: u64,
    ) -> Result<u64> {
        let (now, absolute) = (self.uptime(), flags & TIMER_ABSTIME != 0);
        let deadline = match self.call_mut().deadline {
            Some(deadline) => deadline,
            None => {
                let clock = self.clock(id)?;
                EOPNOTSUPP.unless(
                    matches!(clock, ClockId::Wall | ClockId::Uptime),
                    "cannot sleep on a CPU clock",
                )?;
                let nanos = self.read::<Timespec>(request)?.nanos()?;
                match (absolute, clock) {
                    (false, _) => now.saturating_add(nanos),
                    (true, ClockId::Wall) => self.memory.hw.clock.uptime_at(nanos),
                    (true, _) => nanos,
                }
            }
        };
        if deadline <= now {
            return Ok(0);
        }
        self.call_mut().deadline = Some(deadline);
        if !absolute && !self.deliverable().is_empty() {
            self.write_optional(remaining, Timespec::new(deadline - now))?;
        }
        Err(Error::BLOCK_ONCE)
    }
}
