//! Sleeping and waking.

use alloc::collections::BTreeMap;

use super::FutexKey;
use crate::{
    kernel::Kernel,
    task::{Pid, State, Tid},
    time::TimerId,
};

/// Something that a blocked call waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Channel {
    /// Numbered by the file layer.
    File(u64),
    /// A child of this process changes state.
    Children(Pid),
    Futex(FutexKey),
}

/// A place in a channel's line. Lower tickets came first.
pub type Waiter = (Channel, u64);

#[derive(Default)]
pub(super) struct Waiters {
    line: BTreeMap<Waiter, Tid>,
    last_ticket: u64,
}

impl Kernel {
    /// If the caller's call blocks, a wake of `channel` runs it again.
    pub fn watch(&mut self, channel: Channel) {
        self.add_waiter(self.tid(), channel);
    }

    pub(super) fn add_waiter(&mut self, tid: Tid, channel: Channel) {
        let waiters = &mut self.sched.waiters;
        waiters.last_ticket += 1;
        let waiter = (channel, waiters.last_ticket);
        waiters.line.insert(waiter, tid);
        self.thread_of(tid).waits.push(waiter);
    }

    pub(super) fn leave_lines(&mut self, tid: Tid) {
        while let Some(waiter) = self.thread_of(tid).waits.pop() {
            self.sched.waiters.line.remove(&waiter);
        }
    }

    pub fn stop_watching(&mut self, tid: Tid) {
        self.leave_lines(tid);
        if let Some(deadline) = self.thread_of(tid).alarm.take() {
            self.timers.cancel(deadline, TimerId::Sleep(tid));
        }
    }

    /// The first in `channel`'s line with a ticket after `after`, and that ticket.
    pub(super) fn next_waiter(&self, channel: Channel, after: u64) -> Option<(u64, Tid)> {
        let mut line = self
            .sched
            .waiters
            .line
            .range((channel, after + 1)..=(channel, u64::MAX));
        line.next().map(|((_, ticket), tid)| (*ticket, *tid))
    }

    pub fn is_watched(&self, channel: Channel) -> bool {
        self.next_waiter(channel, 0).is_some()
    }

    pub fn wake_all(&mut self, channel: Channel) {
        while let Some((_, tid)) = self.next_waiter(channel, 0) {
            self.stop_watching(tid);
            self.wake_thread(tid);
        }
    }

    /// Makes a thread look at its call and its signals again, wherever it is.
    pub fn wake_thread(&mut self, tid: Tid) {
        match self.threads[&tid].state {
            State::Sleeping => {
                self.stop_watching(tid);
                self.thread_of(tid).state = State::Ready;
                self.sched.queue.push_back(tid);
            }
            State::Running(cpu) if cpu != self.cpu().index() => self.cpu().wake(cpu),
            State::Running(_) | State::Ready => {}
        }
    }

    /// Puts the caller to sleep until it is woken or, if `deadline` comes first, until then.
    pub fn sleep(&mut self, deadline: Option<u64>) {
        let tid = self.tid();
        if let Some(deadline) = deadline {
            self.timers.set(deadline, TimerId::Sleep(tid));
        }
        self.thread_mut().alarm = deadline;
        self.account(|usage| usage.voluntary_switches += 1);
        self.deschedule(State::Sleeping);
    }
}
