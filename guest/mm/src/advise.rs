//! The advice that acts on pages. Advice that only marks a mapping goes through `update`.

use core::ops::Range;

use pagelab_abi::{
    error::Result,
    frame::{FrameFlags, FrameKind},
    pte::Pte,
    trace::FlushReason,
};

use crate::{Hardware, Mapping, Memory, ObjectId, PageRange, SpaceId};

impl<H: Hardware> Memory<H> {
    /// Clears the entries in `range`: private pages are lost, and shared ones stay in their object.
    pub fn discard(&mut self, id: SpaceId, range: PageRange) {
        let root = self.space(id).root;
        self.edit(FlushReason::Madvise, |memory, edit| {
            memory.rewrite(edit, root, range, |_, _, _| Pte(0))
        });
    }

    /// Lets reclaim drop the anonymous pages in `range`, unless they are written first.
    pub fn discard_lazily(&mut self, id: SpaceId, range: PageRange) -> Result<()> {
        let root = self.space(id).root;
        self.in_batches(id, range, |memory, mut frames| {
            frames.retain(|frame| {
                memory.frames[*frame].is(FrameKind::Anonymous) && memory.frames[*frame].maps == 1
            });
            memory.freeze(&frames, FlushReason::Madvise);
            for frame in frames {
                memory.forget_swap_copy(frame);
                memory.frames[frame].set(FrameFlags::DIRTY, false);
                memory.frames[frame].set(FrameFlags::DISCARDABLE, true);
            }
            Ok(())
        })?;
        self.edit(FlushReason::Madvise, |memory, edit| {
            memory.rewrite(edit, root, range, |_, _, entry| {
                if entry.has(Pte::SWAPPED) {
                    Pte(0)
                } else {
                    entry
                }
            });
        });
        Ok(())
    }

    /// Makes the pages in `range` the first that reclaim takes.
    pub fn deactivate(&mut self, id: SpaceId, range: PageRange) -> Result<()> {
        self.in_batches(id, range, |memory, frames| {
            memory.edit(FlushReason::Madvise, |memory, edit| {
                for frame in frames {
                    memory.take_accessed(edit, frame);
                }
            });
            Ok(())
        })
    }

    /// Evicts the pages in `range` that can be, and that only this mapping uses.
    pub fn page_out(&mut self, id: SpaceId, range: PageRange) -> Result<()> {
        self.in_batches(id, range, |memory, mut frames| {
            frames.retain(|frame| memory.is_evictable(*frame) && memory.frames[*frame].maps == 1);
            memory.evict(&frames, FlushReason::Madvise);
            Ok(())
        })
    }

    /// Frees the pages among `indices` of a host file that are clean and that nothing uses.
    pub fn drop_unused(&mut self, id: ObjectId, mut indices: Range<u64>) {
        if self.object(id).host_handle().is_none() {
            return;
        }
        loop {
            let Some((index, frame)) = self.object(id).frames(indices.clone()).next() else {
                return;
            };
            indices.start = index + 1;
            let info = self.frames[frame];
            if info.maps == 0 && info.pins == 0 && !info.has(FrameFlags::DIRTY) {
                self.free_pages(id, index..index + 1);
            }
        }
    }

    /// Brings back what `part` has in swap or in a host file, as far as free memory goes.
    pub fn prefetch(&mut self, id: SpaceId, part: &Mapping) {
        let root = self.space(id).root;
        let mut rest = part.range;
        while let Some((slot, entry)) = self.next_leaf(root, &mut rest) {
            if entry.has(Pte::SWAPPED)
                && (self.spare_frames() == 0 || self.resolve(root, part, slot.addr, false).is_err())
            {
                return;
            }
        }
        let Some(object) = part.object else { return };
        let mut indices = part.indices();
        self.read_ahead(object, indices.clone());
        while let Some(index) = self
            .object(object)
            .next_stored(indices.start)
            .filter(|index| *index < indices.end)
        {
            if self.spare_frames() == 0 || self.object_page(object, index).is_err() {
                return;
            }
            indices.start = index + 1;
        }
    }
}
