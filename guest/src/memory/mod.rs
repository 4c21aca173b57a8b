//! The memory calls: each decodes and checks its arguments, and has the memory manager act.

mod abilities;
mod advise;
mod brk;
mod fault;
mod lock;
mod map;
mod mapped_files;
mod memcntl;
mod page_sizes;
mod personality;
mod physical;
mod protect;
mod remap;
mod segments;
mod shm_ctl;
mod shmctl;
mod sync;

pub use abilities::Abilities;
pub use mapped_files::MappedFiles;
use pagelab_abi::{
    error::{EINVAL, ENOMEM, Error, Result},
    layout::PAGE_SIZE,
};
use pagelab_mm::{PageRange, VirtAddr};
pub use personality::Personality;
pub use segments::{MAX_SEGMENTS, Segments};

use crate::kernel::Kernel;

/// Linux's `mmap_min_addr`: below it only privilege may map, so that null pointers fault.
pub const LOWEST_ADDRESS: VirtAddr = VirtAddr(0x1_0000);

const HOLE: Error = ENOMEM.because("part of the range is not mapped");

fn page_aligned(addr: u64) -> Result<VirtAddr> {
    EINVAL
        .unless(
            addr.is_multiple_of(PAGE_SIZE),
            "the address is not page-aligned",
        )
        .map(|()| VirtAddr(addr))
}

/// Rounds a length up to whole pages, as Linux does: one that overflows becomes 0.
fn whole_pages(len: u64) -> u64 {
    len.checked_next_multiple_of(PAGE_SIZE).unwrap_or(0)
}

impl Kernel {
    fn require_mapped(&self, range: PageRange) -> Result<()> {
        if self.space().is_mapped(range) {
            Ok(())
        } else {
            Err(HOLE)
        }
    }

    /// Calls `act` with each part of a mapping in `range`, up to the first that fails.
    fn each_mapping(
        &mut self,
        range: PageRange,
        mut act: impl FnMut(&mut Self, pagelab_mm::Mapping) -> Result<()>,
    ) -> Result<()> {
        let mut rest = range;
        loop {
            let Some(part) = self.space().mappings(rest).next() else {
                return Ok(());
            };
            rest.start = part.range.end;
            act(self, part)?;
        }
    }
}
