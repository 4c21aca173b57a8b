//! The lines in which blocked calls wait.

use pagelab_mm::{ObjectId, SpaceId, VirtAddr};

use super::{Scheduler, Standing};
use crate::{
    caller::{Pid, Tid},
    time::{TimerId, TimerQueue},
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum FutexKey {
    Private(SpaceId, VirtAddr),
    Shared(ObjectId, u64),
}

/// A place in a channel's line. Lower tickets came first.
pub(super) type Waiter = (Channel, u64);

impl Scheduler {
    pub fn join_line(&mut self, tid: Tid, standing: &mut Standing, channel: Channel) {
        self.last_ticket += 1;
        self.lines.insert((channel, self.last_ticket), tid);
        standing.waits.push((channel, self.last_ticket));
    }

    pub fn leave_lines(&mut self, standing: &mut Standing) {
        while let Some(waiter) = standing.waits.pop() {
            self.lines.remove(&waiter);
        }
    }

    /// Leaves the lines, and the timer queue too.
    pub fn stop_watching(&mut self, tid: Tid, standing: &mut Standing, timers: &mut TimerQueue) {
        self.leave_lines(standing);
        if let Some(deadline) = standing.alarm.take() {
            timers.cancel(deadline, TimerId::Sleep(tid));
        }
    }

    /// The first in `channel`'s line with a ticket after `after`, and that ticket.
    pub fn next_waiter(&self, channel: Channel, after: u64) -> Option<(u64, Tid)> {
        let mut line = self.lines.range((channel, after + 1)..=(channel, u64::MAX));
        line.next().map(|((_, ticket), tid)| (*ticket, *tid))
    }
}
