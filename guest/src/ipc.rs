//! The table of System V segments.

use alloc::collections::BTreeMap;

use pagelab_abi::{error::*, layout::PAGE_SIZE};
use pagelab_mm::ObjectId;

use crate::{caller::Pid, platform::Memory};

pub const IPC_PRIVATE: i32 = 0;
/// In a segment's mode.
const SHM_DEST: u32 = 0o1000;
pub const SHM_LOCKED: u32 = 0o2000;
/// An id is a sequence number times this, plus the segment's index.
pub const MAX_SEGMENTS: u32 = 32768;

#[derive(Clone, Copy, Debug)]
pub struct Segment {
    pub id: i32,
    pub key: i32,
    /// The table holds a reference to it until the segment is marked for deletion. After that the
    /// segment is gone when the object is.
    pub object: ObjectId,
    pub size: u64,
    pub mode: u32,
    pub uid: u32,
    pub gid: u32,
    pub creator_uid: u32,
    pub creator_gid: u32,
    pub creator: Pid,
    pub changed_at: i64,
}

pub struct SegmentLimits {
    /// `shmmax`, in bytes.
    pub max_size: u64,
    /// `shmall`.
    pub max_pages: u64,
    /// `shmmni`, which is no more than [`MAX_SEGMENTS`].
    pub max_count: u32,
}

impl Default for SegmentLimits {
    fn default() -> Self {
        const LINUX_LIMIT: u64 = u64::MAX - (1 << 24);
        Self {
            max_size: LINUX_LIMIT,
            max_pages: LINUX_LIMIT,
            max_count: 4096,
        }
    }
}

#[derive(Default)]
pub struct Segments {
    pub limits: SegmentLimits,
    by_index: BTreeMap<u32, Segment>,
    by_key: BTreeMap<i32, u32>,
    pages: u64,
    next_index: u32,
    sequence: u16,
}

impl Segments {
    /// The segments that exist, by index, from index `first` on.
    pub fn live(
        &self,
        memory: &Memory,
        first: u32,
    ) -> impl DoubleEndedIterator<Item = (u32, &Segment)> {
        let all = self
            .by_index
            .range(first..)
            .map(|(index, segment)| (*index, segment));
        all.filter(|(_, segment)| memory.is_alive(segment.object))
    }

    pub fn at(&self, memory: &Memory, index: u32) -> Result<Segment> {
        let segment = self
            .by_index
            .get(&index)
            .filter(|segment| memory.is_alive(segment.object));
        segment.copied().ok_or(EINVAL.because("no such segment"))
    }

    pub fn get(&self, memory: &Memory, id: i32) -> Result<Segment> {
        let segment = self.at(memory, id as u32 % MAX_SEGMENTS)?;
        EINVAL
            .unless(segment.id == id, "no such segment")
            .map(|()| segment)
    }

    pub fn index_of(&self, key: i32) -> Option<u32> {
        self.by_key.get(&key).copied()
    }

    /// Whether one more segment of this size stays within the limits.
    pub fn make_room(&mut self, memory: &Memory, pages: u64) -> bool {
        if !self.has_room(pages) {
            self.sweep(memory);
        }
        self.has_room(pages)
    }

    /// As on Linux, indices go round within half as many again as are in use, so that an id is not
    /// soon used twice and `SHM_STAT` has few gaps to try.
    pub fn free_id(&mut self, memory: &Memory) -> i32 {
        loop {
            if self.next_index >= (self.by_index.len() as u32 * 3 / 2).clamp(64, MAX_SEGMENTS) {
                self.sweep(memory);
                (self.next_index, self.sequence) = (0, self.sequence.wrapping_add(1));
            }
            let index = self.next_index;
            self.next_index += 1;
            if !self.by_index.contains_key(&index) {
                return (u32::from(self.sequence) * MAX_SEGMENTS + index) as i32;
            }
        }
    }

    pub fn add(&mut self, segment: Segment) {
        self.update(segment);
        self.pages += segment.size.div_ceil(PAGE_SIZE);
        if segment.key != IPC_PRIVATE {
            self.by_key
                .insert(segment.key, segment.id as u32 % MAX_SEGMENTS);
        }
    }

    /// Stores a segment's new owner, mode or time.
    pub fn update(&mut self, segment: Segment) {
        self.by_index
            .insert(segment.id as u32 % MAX_SEGMENTS, segment);
    }

    /// Marks a segment for deletion. Its key is free at once; it goes with its last attachment.
    pub fn remove(&mut self, memory: &mut Memory, index: u32) {
        let segment = self.by_index.get_mut(&index);
        if let Some(segment) = segment.filter(|segment| segment.mode & SHM_DEST == 0) {
            segment.mode |= SHM_DEST;
            self.by_key
                .remove(&core::mem::replace(&mut segment.key, IPC_PRIVATE));
            memory.release_object(segment.object);
        }
    }

    pub fn remove_all(&mut self, memory: &mut Memory) {
        while let Some(&index) = self.by_index.keys().next() {
            self.remove(memory, index);
            self.by_index.remove(&index);
        }
    }

    /// Drops the entries of marked segments whose last attachment has gone.
    fn sweep(&mut self, memory: &Memory) {
        self.by_index.retain(|_, segment| {
            let alive = memory.is_alive(segment.object);
            if !alive {
                self.pages -= segment.size.div_ceil(PAGE_SIZE);
            }
            alive
        });
    }

    fn has_room(&self, pages: u64) -> bool {
        let total = self.pages.checked_add(pages);
        self.by_index.len() < self.limits.max_count as usize
            && total.is_some_and(|total| total <= self.limits.max_pages)
    }
}
