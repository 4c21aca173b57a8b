//! Special objects, as QNX's `shm_ctl` makes them: bound to physical addresses, or placed with care.

use pagelab_abi::{
    calls::{
        SHMCTL_ANON, SHMCTL_GLOBAL, SHMCTL_HIGHUSAGE, SHMCTL_ISADMA, SHMCTL_LAZY, SHMCTL_LAZYWRITE,
        SHMCTL_NODEFRAG, SHMCTL_NOX64K, SHMCTL_PHYS, SHMCTL_PRIV, SHMCTL_REPEAT,
    },
    error::{EBADF, EINVAL, ENOMEM, ENXIO, EPERM, Result},
    frame::{FrameFlags, FrameKind},
    layout::{LARGE_PAGE_SIZE, PAGE_SIZE, VGA_WINDOW},
};

use crate::{
    Frame, Hardware, MapFlags, MapRequest, Memory, ObjectId, Placement, address::LARGE_FRAMES,
    object::Backing,
};

/// Runs of physical memory at even distances. All three are in pages.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Strides {
    base: u64,
    run: u64,
    pitch: u64,
}

impl Strides {
    fn page(self, index: u64) -> u64 {
        self.base + index / self.run * self.pitch + index % self.run
    }

    pub fn frame(self, index: u64) -> Frame {
        Frame(self.page(index) as u32)
    }
}

impl<H: Hardware> Memory<H> {
    /// Fails with ENXIO if nothing is behind a physical page, and with EPERM if the kernel is.
    fn check_physical(&self, page: u64) -> Result<()> {
        let addr = page.saturating_mul(PAGE_SIZE);
        let in_window = self
            .windows
            .iter()
            .any(|window| (window.addr..window.addr + window.len).contains(&addr));
        if in_window || VGA_WINDOW.contains(&addr) {
            return Ok(());
        }
        let frame = u32::try_from(page)
            .map(Frame)
            .ok()
            .filter(|frame| self.frames.is_ram(*frame));
        let info =
            self.frames[frame.ok_or(ENXIO.because("nothing is behind the physical address"))?];
        EPERM.when(
            info.is(FrameKind::Kernel) || info.is(FrameKind::PageTable),
            "the physical address is the kernel's",
        )
    }

    /// Pins the pages `indices` of `strides`, claiming those that are free; all of them or none.
    fn pin_strides(&mut self, strides: Strides, indices: core::ops::Range<u64>) -> Result<()> {
        indices
            .clone()
            .try_for_each(|index| self.check_physical(strides.page(index)))?;
        for frame in indices.map(|index| strides.frame(index)) {
            if self.frames.is_ram(frame) && self.frames.is_free(frame) {
                self.frames.take(frame, FrameKind::Claimed);
            }
            self.pin(frame);
        }
        Ok(())
    }

    /// Makes the object `size` bytes of physical memory at `addr`; both are page multiples. The
    /// memory is neither zeroed nor copied, and what the object held before is dropped.
    pub fn bind_physical(&mut self, id: ObjectId, flags: u32, addr: u64, size: u64) -> Result<()> {
        let pages = size / PAGE_SIZE;
        let strides = Strides {
            base: addr / PAGE_SIZE,
            run: pages,
            pitch: 0,
        };
        self.pin_strides(strides, 0..pages)?;
        self.set_size(id, 0);
        let object = self.object_mut(id);
        (object.backing, object.size, object.special) = (Backing::Physical(strides), size, flags);
        Ok(())
    }

    /// The physical address and the size of an object that has been bound and not yet repeated.
    pub fn first_run(&self, id: ObjectId) -> Result<(u64, u64)> {
        let object = self.object(id);
        EBADF.when(
            object.special & SHMCTL_REPEAT != 0,
            "the object is already strided",
        )?;
        match object.backing {
            Backing::Physical(strides) => Ok((strides.base * PAGE_SIZE, object.size)),
            _ if object.is_special() => {
                Err(EBADF.because("the object is already special, and not physical"))
            }
            _ => Err(EINVAL.because("SHMCTL_REPEAT must follow SHMCTL_PHYS")),
        }
    }

    /// Makes a bound object `count` runs, `pitch` bytes apart. The caller has ruled out overflow.
    pub fn repeat_physical(&mut self, id: ObjectId, pitch: u64, count: u64) -> Result<()> {
        let (addr, size) = self.first_run(id)?;
        let strides = Strides {
            base: addr / PAGE_SIZE,
            run: size / PAGE_SIZE,
            pitch: pitch / PAGE_SIZE,
        };
        let object = self.object(id);
        let regrown = object.global_address.filter(|_| count > 1);
        EBADF.when(
            regrown.is_some() && !object.mappers.is_empty(),
            "the object is mapped at its global address",
        )?;
        self.pin_strides(strides, strides.run..strides.run * count)?;
        if let Some(start) = regrown {
            self.global.remove(start);
        }
        let object = self.object_mut(id);
        (object.backing, object.size) = (Backing::Physical(strides), size * count);
        object.global_address = object.global_address.filter(|_| regrown.is_none());
        object.special |= SHMCTL_REPEAT;
        Ok(())
    }

    /// Gives the object `size` bytes of zeroed memory, placed as the valid `SHMCTL_*` `flags` say.
    /// If that fails the object is as it was.
    pub fn bind_anonymous(&mut self, id: ObjectId, flags: u32, size: u64) -> Result<()> {
        // The new pages are collected in an object of their own until all of them are there.
        let staging = self.create_object(self.object(id).kind, size)?;
        self.object_mut(staging).unevictable = true;
        let filled = if flags & SHMCTL_LAZY == 0 {
            self.fill(staging, flags)
        } else {
            Ok(())
        };
        if filled.is_ok() {
            self.set_size(id, 0);
            let pages = core::mem::take(&mut self.object_mut(staging).pages);
            for page in pages.values() {
                if let crate::object::Stored::Resident(frame) = page {
                    self.frames[*frame].owner = id.0;
                }
            }
            let object = self.object_mut(id);
            (object.pages, object.size, object.special) = (pages, size, flags);
            object.unevictable = flags & SHMCTL_LAZY == 0;
        }
        self.release_object(staging);
        filled
    }

    fn fill(&mut self, id: ObjectId, flags: u32) -> Result<()> {
        let pages = self.object(id).page_count();
        ENOMEM.when(pages > self.frames.total(), "larger than RAM")?;
        let count = pages as u32;
        let placement = Placement {
            low: flags & SHMCTL_ISADMA != 0,
            no_64k_crossing: flags & (SHMCTL_ISADMA | SHMCTL_NOX64K) != 0,
            large: false,
            immediate: flags & SHMCTL_NODEFRAG != 0,
        };
        self.fill_placed(
            id,
            count,
            flags & (SHMCTL_PHYS | SHMCTL_ISADMA | SHMCTL_NOX64K) != 0,
            placement,
            flags,
        )
    }

    fn fill_placed(
        &mut self,
        id: ObjectId,
        count: u32,
        contiguous: bool,
        placement: Placement,
        flags: u32,
    ) -> Result<()> {
        if !contiguous {
            return (0..count.into()).try_for_each(|index| self.object_page(id, index).map(drop));
        }
        let large = flags & SHMCTL_HIGHUSAGE != 0 && count >= LARGE_FRAMES;
        let aligned = large
            .then(|| {
                self.allocate_run(count, Placement { large, ..placement }, true)
                    .ok()
            })
            .flatten();
        let first = aligned.map_or_else(|| self.allocate_run(count, placement, true), Ok)?;
        let mut result = Ok(());
        for (index, frame) in (0..).zip(first.run(count)) {
            result = result.and_then(|()| self.admit(0));
            if result.is_ok() {
                self.adopt(id, index, frame);
                self.frames[frame].set(FrameFlags::WIRED, true);
            } else {
                self.free(frame);
            }
        }
        result
    }

    /// Gives the object `size` contiguous bytes for `mmap`'s QNX flags.
    pub fn bind_contiguous(&mut self, id: ObjectId, placement: Placement) -> Result<()> {
        let pages = self.object(id).page_count();
        ENOMEM.when(pages > self.frames.total(), "larger than RAM")?;
        self.object_mut(id).special = SHMCTL_ANON | SHMCTL_PHYS;
        self.fill_placed(id, pages as u32, true, placement, 0)
    }

    /// Gives up what a dying object has pinned, and its global address.
    pub(crate) fn unbind(&mut self, id: ObjectId) {
        let object = self.object(id);
        let (backing, pages, address) =
            (object.backing, object.page_count(), object.global_address);
        if let Backing::Physical(strides) = backing {
            (0..pages).for_each(|index| self.unpin(strides.frame(index)));
        }
        if let Some(start) = address {
            self.global.remove(start);
        }
    }

    /// Checks a request to map a special object, and adds the flags that the object calls for.
    pub(crate) fn apply_special(&self, request: &mut MapRequest) -> Result<()> {
        let Some(object) = request
            .object
            .map(|id| self.object(id))
            .filter(|object| object.is_special())
        else {
            return Ok(());
        };
        let has = |flags: u32| object.special & flags != 0;
        let size = object.page_count() * PAGE_SIZE;
        let physical = matches!(object.backing, Backing::Physical(_));
        let whole = request.offset == 0 && request.len == size;
        EINVAL.when(
            has(SHMCTL_GLOBAL) && !physical && !whole,
            "a global anonymous object is mapped whole",
        )?;
        ENXIO.when(
            request.offset + request.len > size,
            "the range passes the end of the object",
        )?;
        for (flag, on) in [
            (MapFlags::RANDOM, has(SHMCTL_LAZY)),
            (MapFlags::PRIVILEGED, has(SHMCTL_PRIV)),
            (MapFlags::WRITE_COMBINING, has(SHMCTL_LAZYWRITE)),
            (
                MapFlags::LARGE,
                has(SHMCTL_HIGHUSAGE) && size >= LARGE_PAGE_SIZE,
            ),
            (
                MapFlags::UNCACHED,
                self.is_in_global_window(object) && !has(SHMCTL_GLOBAL | SHMCTL_LAZYWRITE),
            ),
        ] {
            if on {
                request.flags |= flag;
            }
        }
        Ok(())
    }
}
