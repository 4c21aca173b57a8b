//! Futexes. One in shared memory is named by its object, so it works across processes.

use core::sync::atomic::{AtomicU32, Ordering};

use linux_raw_sys::general::*;
use pagelab_abi::{
    error::{EAGAIN, EDEADLK, EFAULT, EINVAL, ENOSYS, EPERM, ESRCH, ETIMEDOUT, Error, Result},
    trace::Access,
};
use pagelab_mm::{ObjectId, SpaceId, VirtAddr};

use super::Channel;
use crate::{arch::physical, kernel::Kernel, task::Tid, time::Timespec};

/// The progress of a wait that a wake has ended.
const WOKEN: u64 = 1;
pub(super) const ANY: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum FutexKey {
    Private(SpaceId, VirtAddr),
    Shared(ObjectId, u64),
}

impl Kernel {
    /// A `private` futex is known by its address, whatever is mapped there. Any other needs a page.
    pub(super) fn futex_channel(
        &mut self,
        space: SpaceId,
        addr: u64,
        private: bool,
    ) -> Result<Channel> {
        EINVAL.unless(addr.is_multiple_of(4), "a futex must be aligned")?;
        let addr = VirtAddr(addr);
        EFAULT.unless(addr.is_mappable(), "the futex is not mapped")?;
        if !private {
            self.memory.translate(space, addr, Access::Read)?;
        }
        let mapping = self.memory.space(space).mapping_at(addr);
        let shared = mapping.filter(|mapping| mapping.is_shared() && !private);
        let key = shared
            .and_then(|mapping| Some(FutexKey::Shared(mapping.object?, mapping.offset_of(addr))));
        Ok(Channel::Futex(
            key.unwrap_or(FutexKey::Private(space, addr)),
        ))
    }

    /// The word itself, for use before anything else is allocated.
    pub(super) fn futex_word(
        &mut self,
        space: SpaceId,
        addr: u64,
        access: Access,
    ) -> Result<&'static AtomicU32> {
        Ok(physical::half_word(self.memory.translate(
            space,
            VirtAddr(addr),
            access,
        )?))
    }

    /// Wakes up to `count` waiters whose bitset meets `bitset`, and returns how many.
    pub(super) fn wake_futex(&mut self, channel: Channel, count: u32, bitset: u32) -> u64 {
        let (mut woken, mut after) = (0, 0);
        while let Some((ticket, tid)) = self.next_waiter(channel, after).filter(|_| woken < count) {
            after = ticket;
            let thread = self.thread_of(tid);
            if let Some(call) = thread
                .call
                .as_mut()
                .filter(|_| thread.futex_bitset & bitset != 0)
            {
                call.progress = WOKEN;
                self.wake_thread(tid);
                woken += 1;
            }
        }
        woken.into()
    }

    pub fn futex(
        &mut self,
        addr: u64,
        op: u32,
        value: u32,
        timeout: u64,
        addr2: u64,
        value3: u32,
    ) -> Result<u64> {
        let (private, realtime) = (op & FUTEX_PRIVATE_FLAG != 0, op & FUTEX_CLOCK_REALTIME != 0);
        let command = op & !(FUTEX_PRIVATE_FLAG | FUTEX_CLOCK_REALTIME);
        ENOSYS.when(
            realtime && !matches!(command, FUTEX_WAIT_BITSET | FUTEX_LOCK_PI2),
            "no clock for that operation",
        )?;
        let waits = matches!(command, FUTEX_WAIT | FUTEX_WAIT_BITSET);
        if waits && self.call_mut().progress == WOKEN {
            return Ok(0);
        }
        if waits || matches!(command, FUTEX_LOCK_PI | FUTEX_LOCK_PI2) {
            self.set_futex_deadline(
                timeout,
                command == FUTEX_WAIT,
                realtime || command == FUTEX_LOCK_PI,
            )?;
        }
        let has_bitset = matches!(command, FUTEX_WAIT_BITSET | FUTEX_WAKE_BITSET);
        EINVAL.when(has_bitset && value3 == 0, "the bitset is empty")?;
        let (space, bitset) = (self.space_id(), if has_bitset { value3 } else { ANY });
        let channel = self.futex_channel(space, addr, private)?;
        // As on Linux, a count of 0 or less wakes one.
        let at_least_one = |count: u32| (count as i32).max(1) as u32;
        match command {
            FUTEX_WAIT | FUTEX_WAIT_BITSET => {
                self.expect_futex(addr, value)?;
                self.wait_for_futex(channel, bitset)
            }
            FUTEX_WAKE | FUTEX_WAKE_BITSET => {
                Ok(self.wake_futex(channel, at_least_one(value), bitset))
            }
            FUTEX_REQUEUE | FUTEX_CMP_REQUEUE => {
                EINVAL.when(
                    (value as i32) < 0 || (timeout as i32) < 0,
                    "a count is negative",
                )?;
                let target = self.futex_channel(space, addr2, private)?;
                if command == FUTEX_CMP_REQUEUE {
                    self.expect_futex(addr, value3)?;
                }
                Ok(self.wake_futex(channel, value, ANY)
                    + self.requeue(channel, target, timeout as u32))
            }
            FUTEX_WAKE_OP => {
                let second = self.futex_channel(space, addr2, private)?;
                let holds = self.apply_futex_operation(addr2, value3)?;
                let woken = self.wake_futex(channel, at_least_one(value), ANY);
                Ok(woken
                    + if holds {
                        self.wake_futex(second, at_least_one(timeout as u32), ANY)
                    } else {
                        0
                    })
            }
            FUTEX_LOCK_PI | FUTEX_LOCK_PI2 | FUTEX_TRYLOCK_PI => {
                self.lock_futex(channel, addr, command != FUTEX_TRYLOCK_PI)
            }
            FUTEX_UNLOCK_PI => self.unlock_futex(channel, addr),
            _ => Err(ENOSYS.because("unknown futex operation")),
        }
    }

    fn set_futex_deadline(&mut self, timeout: u64, relative: bool, realtime: bool) -> Result<()> {
        if self.call_mut().deadline.is_none()
            && let Some(timeout) = self.read_optional::<Timespec>(timeout)?
        {
            let (nanos, clock) = (timeout.nanos()?, &self.memory.hw.clock);
            let absolute = if realtime {
                clock.uptime_at(nanos)
            } else {
                nanos
            };
            self.call_mut().deadline = Some(if relative {
                clock.now().saturating_add(nanos)
            } else {
                absolute
            });
        }
        Ok(())
    }

    fn expect_futex(&mut self, addr: u64, value: u32) -> Result<()> {
        let word = self.futex_word(self.space_id(), addr, Access::Read)?;
        EAGAIN.unless(
            word.load(Ordering::SeqCst) == value,
            "the futex has changed",
        )
    }

    fn wait_for_futex(&mut self, channel: Channel, bitset: u32) -> Result<u64> {
        let (now, deadline) = (self.uptime(), self.call_mut().deadline);
        ETIMEDOUT.when(
            deadline.is_some_and(|deadline| deadline <= now),
            "nobody woke the futex in time",
        )?;
        self.thread_mut().futex_bitset = bitset;
        self.watch(channel);
        Err(if deadline.is_some() {
            Error::BLOCK_ONCE
        } else {
            Error::BLOCK
        })
    }

    fn requeue(&mut self, from: Channel, to: Channel, count: u32) -> u64 {
        let line = core::iter::successors(self.next_waiter(from, 0), |(ticket, _)| {
            self.next_waiter(from, *ticket)
        });
        let moved: alloc::vec::Vec<Tid> = line.take(count as usize).map(|(_, tid)| tid).collect();
        for tid in &moved {
            self.leave_lines(*tid);
            self.add_waiter(*tid, to);
        }
        moved.len() as u64
    }

    /// Performs the operation that `FUTEX_WAKE_OP` has encoded, and returns its comparison.
    fn apply_futex_operation(&mut self, addr: u64, encoded: u32) -> Result<bool> {
        let signed_field = |shift: u32| (encoded << (20 - shift)) as i32 >> 20;
        let (operation, comparison, reference) =
            (encoded >> 28 & 7, encoded >> 24 & 15, signed_field(0));
        let operand = if encoded >> 31 == 0 {
            signed_field(12) as u32
        } else {
            1 << (signed_field(12) & 31)
        };
        let word = self.futex_word(self.space_id(), addr, Access::Write)?;
        let old = match operation {
            FUTEX_OP_SET => word.swap(operand, Ordering::SeqCst),
            FUTEX_OP_ADD => word.fetch_add(operand, Ordering::SeqCst),
            FUTEX_OP_OR => word.fetch_or(operand, Ordering::SeqCst),
            FUTEX_OP_ANDN => word.fetch_and(!operand, Ordering::SeqCst),
            FUTEX_OP_XOR => word.fetch_xor(operand, Ordering::SeqCst),
            _ => return Err(ENOSYS.because("unknown operation")),
        } as i32;
        Ok(match comparison {
            FUTEX_OP_CMP_EQ => old == reference,
            FUTEX_OP_CMP_NE => old != reference,
            FUTEX_OP_CMP_LT => old < reference,
            FUTEX_OP_CMP_LE => old <= reference,
            FUTEX_OP_CMP_GT => old > reference,
            FUTEX_OP_CMP_GE => old >= reference,
            _ => return Err(ENOSYS.because("unknown comparison")),
        })
    }

    /// Takes a futex that holds its owner's id. All threads have one priority, so none is inherited.
    fn lock_futex(&mut self, channel: Channel, addr: u64, wait: bool) -> Result<u64> {
        let (tid, word) = (
            self.tid(),
            self.futex_word(self.space_id(), addr, Access::Write)?,
        );
        // The owner of a lock that has been waited for always unlocks through the kernel.
        let contended = self.call_mut().progress == WOKEN || self.next_waiter(channel, 0).is_some();
        let claim = |value: u32| match value & FUTEX_TID_MASK {
            0 => Some(tid | value & FUTEX_OWNER_DIED | if contended { FUTEX_WAITERS } else { 0 }),
            owner => (wait && owner != tid).then_some(value | FUTEX_WAITERS),
        };
        let (Ok(old) | Err(old)) = word.fetch_update(Ordering::SeqCst, Ordering::SeqCst, claim);
        match old & FUTEX_TID_MASK {
            0 => Ok(0),
            owner if owner == tid => Err(EDEADLK.because("the caller owns the futex")),
            owner if !self.threads.contains_key(&owner) => {
                Err(ESRCH.because("the futex's owner is gone"))
            }
            _ if !wait => Err(EAGAIN.because("the futex is taken")),
            _ => self.wait_for_futex(channel, ANY),
        }
    }

    fn unlock_futex(&mut self, channel: Channel, addr: u64) -> Result<u64> {
        let word = self.futex_word(self.space_id(), addr, Access::Write)?;
        EPERM.unless(
            word.load(Ordering::SeqCst) & FUTEX_TID_MASK == self.tid(),
            "the caller does not own the futex",
        )?;
        word.store(0, Ordering::SeqCst);
        self.wake_futex(channel, 1, ANY);
        Ok(0)
    }
}
