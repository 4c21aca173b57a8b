//! Timers: the queue of deadlines, interval timers and POSIX timers.

use alloc::{
    collections::{BTreeMap, BTreeSet},
    vec::Vec,
};

use linux_raw_sys::general::*;
use pagelab_abi::error::{EAGAIN, EINVAL, Result};
use zerocopy::{FromBytes, IntoBytes};

use super::{SECOND, SplitTime, Timespec, Timeval, calls::ClockId};
use crate::{
    kernel::Kernel,
    signal::{SignalInfo, is_signal},
    task::{Pid, Process, Resource, Tid},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TimerId {
    /// The deadline of a blocked call.
    Sleep(Tid),
    Process(Pid, i32),
}

/// What is due when, by the time since boot.
#[derive(Default)]
pub struct TimerQueue(BTreeSet<(u64, TimerId)>);

impl TimerQueue {
    pub fn next(&self) -> Option<u64> {
        self.0.first().map(|(due, _)| *due)
    }

    pub fn set(&mut self, due: u64, id: TimerId) {
        self.0.insert((due, id));
    }

    pub fn cancel(&mut self, due: u64, id: TimerId) {
        self.0.remove(&(due, id));
    }
}

#[derive(Clone, Copy, Debug)]
struct Timer {
    clock: ClockId,
    /// By the time since boot, or by its CPU clock.
    due: Option<u64>,
    interval: u64,
    /// 0 for none.
    signal: u32,
    value: u64,
    /// The thread to signal, in place of the process.
    thread: Option<Tid>,
    overrun: u32,
}

impl Timer {
    fn counts_cpu_time(&self) -> bool {
        !matches!(self.clock, ClockId::Wall | ClockId::Uptime)
    }
}

/// A process's timers. Interval timer `which` has id `!which`, below those of POSIX timers.
#[derive(Default)]
pub struct Timers {
    all: BTreeMap<i32, Timer>,
    /// How many of those that run count CPU time.
    on_cpu: usize,
}

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct SignalEvent {
    value: u64,
    signal: u32,
    notify: u32,
    tid: u32,
    unused: [u32; 11],
}

impl Process {
    pub fn watches_cpu_time(&self) -> bool {
        self.timers.on_cpu != 0 || self.limits.soft(Resource::CPU) != u64::MAX
    }
}

impl Kernel {
    pub fn expire_timers(&mut self, now: u64) {
        while let Some(&(due, id)) = self.timers.0.first().filter(|(due, _)| *due <= now) {
            self.timers.cancel(due, id);
            match id {
                TimerId::Sleep(tid) => self.wake_thread(tid),
                TimerId::Process(pid, id) => self.fire(pid, id, now),
            }
        }
    }

    /// Checks the timers and the limit on the caller's CPU time.
    pub fn expire_cpu_timers(&mut self) {
        let pid = self.pid();
        let running = self
            .process()
            .timers
            .all
            .iter()
            .filter(|(_, timer)| timer.counts_cpu_time());
        let read = running.map(|(id, timer)| (*id, timer.due, self.read_clock(timer.clock)));
        let expired: Vec<_> = read
            .filter(|(_, due, now)| due.is_some_and(|due| due <= *now))
            .collect();
        expired
            .into_iter()
            .for_each(|(id, _, now)| self.fire(pid, id, now));

        let process = self.process_mut();
        let (seconds, limit) = (
            process.usage.cpu_time() / SECOND,
            process.limits.get_mut(Resource::CPU),
        );
        if seconds >= limit.soft {
            // The warning comes again each second, up to the hard limit.
            let signal = if seconds >= limit.hard {
                SIGKILL
            } else {
                SIGXCPU
            };
            limit.soft = (seconds + 1).min(limit.hard);
            self.signal_process(pid, SignalInfo::from_kernel(signal));
        }
    }

    fn fire(&mut self, pid: Pid, id: i32, now: u64) {
        // A short interval would leave no time for the program between its signals.
        const MIN_INTERVAL: u64 = 100_000;
        let mut timer = self.processes[&pid].timers.all[&id];
        let late = now - timer.due.unwrap_or(now);
        let periods = (timer.interval != 0)
            .then(|| (late + MIN_INTERVAL.saturating_sub(timer.interval)) / timer.interval + 1);
        timer.due = timer
            .due
            .zip(periods)
            .map(|(due, periods)| due.saturating_add(periods.saturating_mul(timer.interval)));
        let missed = periods.map_or(0, |periods| (periods - 1).min(i32::MAX as u64) as u32);
        let thread = timer
            .thread
            .filter(|tid| self.processes[&pid].threads.contains(tid));
        let pending = match thread {
            Some(tid) => &mut self.thread_of(tid).pending,
            None => &mut self.process_of(pid).pending,
        };
        // A POSIX timer has one signal queued at most, which counts the expiries after it.
        if let Some(queued) = pending.of_timer(id) {
            timer.overrun = queued.add_overrun(missed + 1);
        } else if timer.signal != 0 {
            timer.overrun = missed;
            let info = match id {
                0.. => SignalInfo::from_timer(timer.signal, id, missed, timer.value),
                _ => SignalInfo::from_kernel(timer.signal),
            };
            match thread {
                Some(tid) => self.signal_thread(tid, info),
                None => self.signal_process(pid, info),
            };
        }
        self.put_timer(pid, id, Some(timer));
    }

    /// Replaces a timer, or removes it.
    fn put_timer(&mut self, pid: Pid, id: i32, timer: Option<Timer>) {
        let timers = &mut self.process_of(pid).timers;
        let old = match timer {
            Some(timer) => timers.all.insert(id, timer),
            None => timers.all.remove(&id),
        };
        for (timer, new) in [(old, false), (timer, true)] {
            let Some((timer, due)) = timer.and_then(|timer| Some((timer, timer.due?))) else {
                continue;
            };
            match (timer.counts_cpu_time(), new) {
                (true, true) => self.process_of(pid).timers.on_cpu += 1,
                (true, false) => self.process_of(pid).timers.on_cpu -= 1,
                (false, true) => self.timers.set(due, TimerId::Process(pid, id)),
                (false, false) => self.timers.cancel(due, TimerId::Process(pid, id)),
            }
        }
    }

    /// Removes a process's POSIX timers and, unless it only executes a new program, all others.
    pub fn delete_timers(&mut self, pid: Pid, keep_interval_timers: bool) {
        let first = if keep_interval_timers { 0 } else { i32::MIN };
        while let Some((&id, _)) = self.processes[&pid].timers.all.range(first..).next() {
            self.put_timer(pid, id, None);
        }
    }

    fn timer_now(&self, timer: &Timer) -> u64 {
        if timer.counts_cpu_time() {
            self.read_clock(timer.clock)
        } else {
            self.uptime()
        }
    }

    /// The interval and the time left, which is not 0 while the timer runs.
    fn setting<const UNIT: u64>(&self, timer: &Timer) -> [SplitTime<UNIT>; 2] {
        let left = timer
            .due
            .map_or(0, |due| due.saturating_sub(self.timer_now(timer)).max(UNIT));
        [SplitTime::new(timer.interval), SplitTime::new(left)]
    }

    /// Starts one of the caller's timers, or stops it if `value` is 0.
    fn start_timer(&mut self, id: i32, timer: Timer, interval: u64, value: u64, absolute: bool) {
        let due = match (absolute, timer.clock) {
            (false, _) => self.timer_now(&timer).saturating_add(value),
            (true, ClockId::Wall) => self.memory.hw.clock.uptime_at(value),
            (true, _) => value,
        };
        let (due, interval) = if value == 0 {
            (None, 0)
        } else {
            (Some(due), interval)
        };
        self.put_timer(
            self.pid(),
            id,
            Some(Timer {
                due,
                interval,
                overrun: 0,
                ..timer
            }),
        );
    }

    fn interval_timer(&self, which: u32) -> Result<(i32, Timer)> {
        let (clock, signal) = match which {
            ITIMER_REAL => (ClockId::Uptime, SIGALRM),
            ITIMER_VIRTUAL => (ClockId::Program(self.pid()), SIGVTALRM),
            ITIMER_PROF => (ClockId::Process(self.pid()), SIGPROF),
            _ => return Err(EINVAL.because("no such interval timer")),
        };
        let (id, idle) = (
            !(which as i32),
            Timer {
                clock,
                due: None,
                interval: 0,
                signal,
                value: 0,
                thread: None,
                overrun: 0,
            },
        );
        Ok((
            id,
            self.process().timers.all.get(&id).copied().unwrap_or(idle),
        ))
    }

    pub fn alarm(&mut self, seconds: u32) -> Result<u64> {
        let (id, timer) = self.interval_timer(ITIMER_REAL)?;
        let left = timer.due.map(|due| due.saturating_sub(self.uptime()));
        self.start_timer(id, timer, 0, u64::from(seconds) * SECOND, false);
        Ok(left.map_or(0, |left| (left.saturating_add(SECOND / 2) / SECOND).max(1)))
    }

    pub fn getitimer(&mut self, which: u32, into: u64) -> Result<u64> {
        let setting: [Timeval; 2] = self.setting(&self.interval_timer(which)?.1);
        self.write(into, setting).map(|()| 0)
    }

    pub fn setitimer(&mut self, which: u32, new: u64, old: u64) -> Result<u64> {
        let [interval, value] = self.read_optional::<[Timeval; 2]>(new)?.unwrap_or_default();
        let (id, timer) = self.interval_timer(which)?;
        let before: [Timeval; 2] = self.setting(&timer);
        self.start_timer(id, timer, interval.nanos()?, value.nanos()?, false);
        self.write_optional(old, before).map(|()| 0)
    }

    pub fn timer_create(&mut self, clock: i32, event: u64, into: u64) -> Result<u64> {
        const MAX_TIMERS: i32 = 1024;
        let (event, clock) = (
            self.read_optional::<SignalEvent>(event)?,
            self.clock(clock)?,
        );
        let id = (0..MAX_TIMERS).find(|id| !self.process().timers.all.contains_key(id));
        let id = id.ok_or(EAGAIN.because("the process has too many timers"))?;
        let mut timer = Timer {
            clock,
            due: None,
            interval: 0,
            signal: SIGALRM,
            value: id as u64,
            thread: None,
            overrun: 0,
        };
        if let Some(event) = event {
            let known = matches!(
                event.notify,
                SIGEV_NONE | SIGEV_SIGNAL | SIGEV_THREAD | SIGEV_THREAD_ID
            );
            EINVAL.unless(
                known && (event.notify == SIGEV_NONE || is_signal(event.signal)),
                "invalid notification",
            )?;
            timer.thread = (event.notify == SIGEV_THREAD_ID).then_some(event.tid);
            EINVAL.when(
                timer
                    .thread
                    .is_some_and(|tid| !self.process().threads.contains(&tid)),
                "not a thread of the caller",
            )?;
            (timer.signal, timer.value) = (
                if event.notify == SIGEV_NONE {
                    0
                } else {
                    event.signal
                },
                event.value,
            );
        }
        self.memory.admit(0)?;
        self.write(into, id)?;
        self.put_timer(self.pid(), id, Some(timer));
        Ok(0)
    }

    fn posix_timer(&self, id: i32) -> Result<Timer> {
        self.process()
            .timers
            .all
            .get(&id)
            .filter(|_| id >= 0)
            .copied()
            .ok_or(EINVAL.because("no such timer"))
    }

    pub fn timer_settime(&mut self, id: i32, flags: u32, new: u64, old: u64) -> Result<u64> {
        let [interval, value] = self
            .read_optional::<[Timespec; 2]>(new)?
            .ok_or(EINVAL.because("no setting"))?;
        let timer = self.posix_timer(id)?;
        let before: [Timespec; 2] = self.setting(&timer);
        self.start_timer(
            id,
            timer,
            interval.nanos()?,
            value.nanos()?,
            flags & TIMER_ABSTIME != 0,
        );
        self.write_optional(old, before).map(|()| 0)
    }

    pub fn timer_gettime(&mut self, id: i32, into: u64) -> Result<u64> {
        let setting: [Timespec; 2] = self.setting(&self.posix_timer(id)?);
        self.write(into, setting).map(|()| 0)
    }

    pub fn timer_getoverrun(&mut self, id: i32) -> Result<u64> {
        Ok(self.posix_timer(id)?.overrun.into())
    }

    pub fn timer_delete(&mut self, id: i32) -> Result<u64> {
        self.posix_timer(id)?;
        self.put_timer(self.pid(), id, None);
        Ok(0)
    }
}
