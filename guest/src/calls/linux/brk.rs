//! The program break.

use pagelab_abi::{
    error::{ENOMEM, Result},
    layout::{PAGE_SIZE, USER_END},
    trace::FlushReason,
};
use pagelab_mm::{MapFlags, MapRequest, PageRange, Position, Prot, VirtAddr};

use crate::kernel::Kernel;

/// Returns the break: the old one if it cannot be moved.
pub fn move_break(kernel: &mut Kernel, addr: u64) -> u64 {
    let (image, brk) = (kernel.image_mut(), VirtAddr(addr));
    if image.brk_start <= brk && addr < USER_END {
        let (old_end, new_end) = (image.heap_end(image.brk), image.heap_end(brk));
        if move_heap_end(kernel, old_end, new_end).is_ok() {
            kernel.image_mut().brk = brk;
        }
    }
    kernel.image_mut().brk.0
}

pub fn move_heap_end(kernel: &mut Kernel, old: VirtAddr, new: VirtAddr) -> Result<()> {
    let space = kernel.space_id();
    if new < old {
        kernel
            .memory
            .unmap(space, PageRange::new(new, old), FlushReason::Brk)?;
    } else if new > old {
        // As on Linux, a page is left free above the heap.
        ENOMEM.unless(
            kernel.space().is_free(PageRange::new(old, new + PAGE_SIZE)),
            "a mapping is in the way",
        )?;
        let flags = MapFlags::HEAP | kernel.image_mut().heap_flags;
        kernel.memory.map(
            space,
            MapRequest::anonymous(Position::Exactly(old), new - old, Prot::READ_WRITE, flags),
        )?;
    }
    Ok(())
}
