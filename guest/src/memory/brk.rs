//! The program break.

use pagelab_abi::{
    error::{ENOMEM, Result},
    layout::{LARGE_PAGE_SIZE, PAGE_SIZE, USER_END},
    trace::FlushReason,
};
use pagelab_mm::{MapFlags, MapRequest, PageRange, Position, Prot, VirtAddr};

use crate::{kernel::Kernel, task::Image};

impl Image {
    /// Where the heap's mapping ends for a break at `brk`. With large pages it grows by whole ones.
    pub(super) fn heap_end(&self, brk: VirtAddr) -> VirtAddr {
        brk.align_up(if self.heap_flags.contains(MapFlags::LARGE) {
            LARGE_PAGE_SIZE
        } else {
            PAGE_SIZE
        })
    }
}

impl Kernel {
    /// Returns the break: the old one if it cannot be moved.
    pub fn brk(&mut self, addr: u64) -> u64 {
        let (image, brk) = (self.image_mut(), VirtAddr(addr));
        if image.brk_start <= brk && addr < USER_END {
            let (old_end, new_end) = (image.heap_end(image.brk), image.heap_end(brk));
            if self.move_heap_end(old_end, new_end).is_ok() {
                self.image_mut().brk = brk;
            }
        }
        self.image_mut().brk.0
    }

    pub(super) fn move_heap_end(&mut self, old: VirtAddr, new: VirtAddr) -> Result<()> {
        let space = self.space_id();
        if new < old {
            self.memory
                .unmap(space, PageRange::new(new, old), FlushReason::Brk)?;
        } else if new > old {
            // As on Linux, a page is left free above the heap.
            ENOMEM.unless(
                self.space().is_free(PageRange::new(old, new + PAGE_SIZE)),
                "a mapping is in the way",
            )?;
            let flags = MapFlags::HEAP | self.image_mut().heap_flags;
            self.memory.map(
                space,
                MapRequest::anonymous(Position::Exactly(old), new - old, Prot::READ_WRITE, flags),
            )?;
        }
        Ok(())
    }
}
