//! The `mlock` family.

use linux_raw_sys::general::*;
use pagelab_abi::{
    error::{EAGAIN, EINVAL, ENOMEM, EPERM, Result},
    layout::PAGE_SIZE,
};
use pagelab_mm::{LockMode, MapFlags, PageRange, VirtAddr};

use super::{HOLE, whole_pages};
use crate::{kernel::Kernel, task::Resource};

/// Any address will do, and stands for its page. The length wraps as it does on Linux.
fn lock_length(addr: u64, len: u64) -> u64 {
    whole_pages(len.wrapping_add(addr % PAGE_SIZE))
}

fn lock_range(addr: u64, len: u64) -> Result<PageRange> {
    PageRange::covering(VirtAddr(addr).page().0, lock_length(addr, len))
        .ok_or(EINVAL.because("the range wraps around"))
}

impl Kernel {
    pub(super) fn may_lock(&self) -> bool {
        self.process().limits.soft(Resource::LOCKED) != 0 || self.capable(CAP_IPC_LOCK)
    }

    /// The limit on locked bytes for the `mlock` family, which privilege lifts.
    pub(super) fn lock_limit(&self) -> u64 {
        if self.capable(CAP_IPC_LOCK) {
            u64::MAX
        } else {
            self.process().limits.soft(Resource::LOCKED)
        }
    }

    /// Fails if a new mapping of `len` bytes would be locked, as `requested` or by `MCL_FUTURE`, and
    /// may not be. As on Linux, it counts in full even where it replaces another.
    pub(super) fn check_new_lock(&self, len: u64, requested: bool) -> Result<()> {
        EPERM.when(requested && !self.may_lock(), "RLIMIT_MEMLOCK is 0")?;
        let space = self.space();
        let locked = requested || !space.future_lock.is_empty();
        let over = space.locked_bytes().saturating_add(len) > space.limits.locked;
        EAGAIN.when(locked && over, "over RLIMIT_MEMLOCK")
    }

    pub fn mlock(&mut self, addr: u64, len: u64, flags: u32) -> Result<u64> {
        EINVAL.when(flags & !MLOCK_ONFAULT != 0, "unknown flags")?;
        EPERM.unless(self.may_lock(), "RLIMIT_MEMLOCK is 0")?;
        let (range, space) = (lock_range(addr, len), self.space_id());
        // Holes count towards the limit, and the limit comes before a range that wraps.
        let parts = range.iter().flat_map(|range| self.space().mappings(*range));
        let locked = parts.filter(|part| part.has(MapFlags::LOCKED));
        let added = lock_length(addr, len) - locked.map(|part| part.range.len()).sum::<u64>();
        let wanted = self.space().locked_bytes().saturating_add(added);
        ENOMEM.when(wanted > self.lock_limit(), "over RLIMIT_MEMLOCK")?;
        let range = range?;
        let prefix = self.space().mapped_prefix(range);
        // As on Linux, what lies before a hole is locked, but not brought in.
        let mode = match () {
            () if flags == MLOCK_ONFAULT => LockMode::OnFault,
            () if prefix == range => LockMode::Required,
            () => LockMode::MarkOnly,
        };
        self.memory.lock(space, prefix, mode, |_| true)?;
        if prefix == range { Ok(0) } else { Err(HOLE) }
    }

    pub fn munlock(&mut self, addr: u64, len: u64) -> Result<u64> {
        let range = lock_range(addr, len)?;
        let prefix = self.space().mapped_prefix(range);
        self.memory.unlock(self.space_id(), prefix, |_| true)?;
        if prefix == range { Ok(0) } else { Err(HOLE) }
    }

    pub fn mlockall(&mut self, flags: u32) -> Result<u64> {
        let known = flags & !(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT) == 0;
        EINVAL.unless(
            known && flags & (MCL_CURRENT | MCL_FUTURE) != 0,
            "neither MCL_CURRENT nor MCL_FUTURE, or unknown flags",
        )?;
        EPERM.unless(self.may_lock(), "RLIMIT_MEMLOCK is 0")?;
        let on_fault = flags & MCL_ONFAULT != 0;
        if flags & MCL_CURRENT != 0 {
            ENOMEM.when(
                self.space().mapped_bytes() > self.lock_limit(),
                "over RLIMIT_MEMLOCK",
            )?;
            let mode = if on_fault {
                LockMode::OnFault
            } else {
                LockMode::Available
            };
            self.memory
                .lock(self.space_id(), PageRange::EVERYTHING, mode, |_| true)?;
        }
        let future = if on_fault {
            MapFlags::LOCKED | MapFlags::ON_FAULT
        } else {
            MapFlags::LOCKED
        };
        self.lock_future(
            if flags & MCL_FUTURE == 0 {
                MapFlags::empty()
            } else {
                future
            },
            false,
        );
        Ok(0)
    }

    pub fn munlockall(&mut self) -> Result<u64> {
        self.memory
            .unlock(self.space_id(), PageRange::EVERYTHING, |_| true)?;
        self.lock_future(MapFlags::empty(), false);
        self.image_mut().plocked = 0;
        Ok(0)
    }

    /// Sets the lock flags of new mappings, and whether the limit on them binds root too.
    pub(super) fn lock_future(&mut self, flags: MapFlags, strict: bool) {
        self.space_mut().future_lock = flags;
        self.image_mut().strict_lock_limit = strict;
        self.apply_limits(self.pid());
    }
}
