//! What a thread's end does to futexes: its robust list, and the word that `pthread_join` waits on.

use core::sync::atomic::Ordering;

use linux_raw_sys::general::{FUTEX_OWNER_DIED, FUTEX_TID_MASK, FUTEX_WAITERS, ROBUST_LIST_LIMIT};
use pagelab_abi::{
    error::{EINVAL, EPERM, Result},
    trace::Access,
};
use pagelab_mm::SpaceId;
use zerocopy::IntoBytes;

use super::futex::ANY;
use crate::{kernel::Kernel, task::Tid};

/// The first entry, the offset from an entry to its futex, and the entry being changed.
type ListHead = [u64; 3];

impl Kernel {
    pub fn set_tid_address(&mut self, addr: u64) -> Result<u64> {
        self.thread_mut().clear_tid = addr;
        Ok(self.tid().into())
    }

    pub fn set_robust_list(&mut self, head: u64, len: u64) -> Result<u64> {
        EINVAL.unless(
            len == size_of::<ListHead>() as u64,
            "wrong size of a robust list's head",
        )?;
        self.thread_mut().robust_list = head;
        Ok(0)
    }

    pub fn get_robust_list(&mut self, tid: i32, head: u64, len: u64) -> Result<u64> {
        let thread = &self.threads[&self.find_thread(tid)?];
        EPERM.unless(
            self.may_control(thread.pid),
            "the thread belongs to another user",
        )?;
        let list = thread.robust_list;
        self.write(len, size_of::<ListHead>())?;
        self.write(head, list).map(|()| 0)
    }

    /// For a thread that ends or executes a new program. Its lists are its own affair, so a bad
    /// pointer only ends the walk.
    pub fn release_futexes(&mut self, tid: Tid, space: SpaceId) {
        let thread = self.thread_of(tid);
        let (list, clear_tid) = (
            core::mem::take(&mut thread.robust_list),
            core::mem::take(&mut thread.clear_tid),
        );
        let mut head = ListHead::default();
        if list != 0
            && self
                .memory
                .read_user(space, list, head.as_mut_bytes())
                .is_ok()
        {
            // The lowest bit of a pointer only marks a priority-inheriting futex.
            let [mut entry, offset, pending] = [head[0] & !1, head[1], head[2] & !1];
            for _ in 0..ROBUST_LIST_LIMIT {
                let mut next: u64 = 0;
                if entry == list
                    || self
                        .memory
                        .read_user(space, entry, next.as_mut_bytes())
                        .is_err()
                {
                    break;
                }
                if entry != pending {
                    let _ = self.abandon_futex(tid, space, entry.wrapping_add(offset));
                }
                entry = next & !1;
            }
            if pending != 0 {
                let _ = self.abandon_futex(tid, space, pending.wrapping_add(offset));
            }
        }
        // With nobody left in the address space, nobody can be waiting.
        let watched = self.images[&space].processes > 1
            || self.processes[&self.threads[&tid].pid].threads.len() > 1;
        if clear_tid != 0 && watched && self.memory.write_user(space, clear_tid, &[0; 4]).is_ok() {
            let _ = self
                .futex_channel(space, clear_tid, false)
                .map(|channel| self.wake_futex(channel, 1, ANY));
        }
    }

    fn abandon_futex(&mut self, tid: Tid, space: SpaceId, addr: u64) -> Result<()> {
        let channel = self.futex_channel(space, addr, false)?;
        let word = self.futex_word(space, addr, Access::Write)?;
        let mark = |value: u32| {
            (value & FUTEX_TID_MASK == tid).then_some(value & FUTEX_WAITERS | FUTEX_OWNER_DIED)
        };
        // A word of 0 means that the thread ended between unlocking and waking.
        if let Ok(_) | Err(0) = word.fetch_update(Ordering::SeqCst, Ordering::SeqCst, mark) {
            self.wake_futex(channel, 1, ANY);
        }
        Ok(())
    }
}
