//! The calls that set actions and masks, and that wait for signals.

use linux_raw_sys::general::*;
use pagelab_abi::error::{EAGAIN, EINVAL, Error, Result};
use pagelab_fs::System;
use zerocopy::IntoBytes;

use super::{Action, SignalSet, is_signal};
use crate::{kernel::Kernel, time::Timespec};

fn check_set_size(size: u64) -> Result<()> {
    EINVAL.unless(
        size == size_of::<SignalSet>() as u64,
        "wrong size of a signal set",
    )
}

impl Kernel {
    pub fn sigaction(&mut self, signal: u32, new: u64, old: u64, set_size: u64) -> Result<u64> {
        check_set_size(set_size)?;
        let new = self.read_optional::<Action>(new)?;
        EINVAL.unless(is_signal(signal), "no such signal")?;
        let before = self.process().action(signal);
        if let Some(new) = new {
            EINVAL.when(
                SignalSet::UNBLOCKABLE.contains(signal),
                "that signal's action is fixed",
            )?;
            *self.process_mut().action_mut(signal) = Action {
                mask: new.mask.without(SignalSet::UNBLOCKABLE),
                ..new
            };
            if new.ignores(signal) {
                self.discard_signals(self.pid(), SignalSet::of(&[signal]));
            }
        }
        self.write_optional(old, before).map(|()| 0)
    }

    pub fn sigprocmask(&mut self, how: u32, set: u64, old: u64, set_size: u64) -> Result<u64> {
        check_set_size(set_size)?;
        let before = self.thread().mask;
        if let Some(set) = self.read_optional::<SignalSet>(set)? {
            self.set_mask(match how {
                SIG_BLOCK => before.with(set),
                SIG_UNBLOCK => before.without(set),
                SIG_SETMASK => set,
                _ => return Err(EINVAL.because("unknown way to change the mask")),
            });
        }
        self.write_optional(old, before).map(|()| 0)
    }

    pub fn sigpending(&mut self, into: u64, set_size: u64) -> Result<u64> {
        let pending =
            self.thread().pending.set.with(self.process().pending.set).0 & self.thread().mask.0;
        let bytes = pending
            .as_bytes()
            .get(..set_size as usize)
            .ok_or(EINVAL.because("wrong size of a signal set"))?;
        self.write_bytes(into, bytes).map(|()| 0)
    }

    pub fn sigsuspend(&mut self, mask: u64, set_size: u64) -> Result<u64> {
        check_set_size(set_size)?;
        let mask = self.read(mask)?;
        self.mask_for_call(mask);
        Err(Error::BLOCK_ONCE)
    }

    pub fn sigtimedwait(
        &mut self,
        set: u64,
        info: u64,
        timeout: u64,
        set_size: u64,
    ) -> Result<u64> {
        check_set_size(set_size)?;
        let wanted = self.read::<SignalSet>(set)?.without(SignalSet::UNBLOCKABLE);
        let timeout = self
            .read_optional::<Timespec>(timeout)?
            .map(Timespec::nanos)
            .transpose()?;
        if let Some(taken) = self.take_signal(wanted) {
            return self
                .write_optional(info, taken.padded())
                .map(|()| taken.signal.into());
        }
        EAGAIN.when(
            timeout.is_some_and(|timeout| self.time_left(timeout) == 0),
            "no signal came in time",
        )?;
        // Senders look here for what else wakes the thread.
        self.call_mut().progress = wanted.0;
        Err(Error::BLOCK_ONCE)
    }
}
