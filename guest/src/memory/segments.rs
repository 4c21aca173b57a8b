//! System V shared memory: the table of segments, and getting, attaching and detaching them.

use alloc::{collections::BTreeMap, format};

use linux_raw_sys::general::{CAP_IPC_OWNER, MAP_FIXED, MAP_FIXED_NOREPLACE};
use pagelab_abi::{
    error::*,
    inspect::ObjectKind,
    layout::{PAGE_SIZE, USER_END},
    trace::FlushReason,
};
use pagelab_mm::{
    Hardware, Label, MapFlags, MapRequest, ObjectId, PageRange, Position, Prot, VirtAddr,
};

use super::{Personality, page_aligned};
use crate::{kernel::Kernel, task::Pid};

pub(super) const IPC_PRIVATE: i32 = 0;
const IPC_CREAT: u32 = 0o1000;
const IPC_EXCL: u32 = 0o2000;
const SHM_HUGETLB: u32 = 0o4000;
const SHM_NORESERVE: u32 = 0o10000;
const SHM_RDONLY: u32 = 0o10000;
const SHM_RND: u32 = 0o20000;
const SHM_REMAP: u32 = 0o40000;
const SHM_EXEC: u32 = 0o100000;
/// In a segment's mode.
pub(super) const SHM_DEST: u32 = 0o1000;
pub(super) const SHM_LOCKED: u32 = 0o2000;

/// An id is a sequence number times this, plus the segment's index.
pub const MAX_SEGMENTS: u32 = 32768;
/// Where Linux 0.99 looks for room, from the top down.
const OLD_LINUX_RANGE: PageRange = PageRange::new(VirtAddr(0x4000_0000), VirtAddr(0x6000_0000));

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

pub struct Segments {
    /// `shmmax`, in bytes.
    pub max_size: u64,
    /// `shmall`.
    pub max_pages: u64,
    /// `shmmni`, which is no more than [`MAX_SEGMENTS`].
    pub max_count: u32,
    pub(super) by_index: BTreeMap<u32, Segment>,
    pub(super) by_key: BTreeMap<i32, u32>,
    pub(super) pages: u64,
    next_index: u32,
    sequence: u16,
}

impl Default for Segments {
    fn default() -> Self {
        const LINUX_LIMIT: u64 = u64::MAX - (1 << 24);
        let (by_index, by_key) = (BTreeMap::new(), BTreeMap::new());
        Self {
            max_size: LINUX_LIMIT,
            max_pages: LINUX_LIMIT,
            max_count: 4096,
            by_index,
            by_key,
            pages: 0,
            next_index: 0,
            sequence: 0,
        }
    }
}

impl Kernel {
    /// The segments that exist, by index, from index `first` on.
    pub fn live_segments(&self, first: u32) -> impl DoubleEndedIterator<Item = (u32, &Segment)> {
        let all = self
            .segments
            .by_index
            .range(first..)
            .map(|(index, segment)| (*index, segment));
        all.filter(|(_, segment)| self.memory.is_alive(segment.object))
    }

    pub(super) fn segment_at(&self, index: u32) -> Result<Segment> {
        let segment = self
            .segments
            .by_index
            .get(&index)
            .filter(|segment| self.memory.is_alive(segment.object));
        segment.copied().ok_or(EINVAL.because("no such segment"))
    }

    pub(super) fn segment(&self, id: i32) -> Result<Segment> {
        let segment = self.segment_at(id as u32 % MAX_SEGMENTS)?;
        EINVAL
            .unless(segment.id == id, "no such segment")
            .map(|()| segment)
    }

    /// `wanted` has the bits of any of the three classes.
    pub(super) fn check_segment_access(&self, segment: &Segment, wanted: u32) -> Result<()> {
        let credentials = &self.process().credentials;
        let granted = match () {
            () if [segment.uid, segment.creator_uid].contains(&credentials.user.effective) => {
                segment.mode >> 6
            }
            () if credentials.is_in_group(segment.gid)
                || credentials.is_in_group(segment.creator_gid) =>
            {
                segment.mode >> 3
            }
            () => segment.mode,
        };
        let missing = (wanted >> 6 | wanted >> 3 | wanted) & !granted & 0o7;
        EACCES.when(
            missing != 0 && !self.capable(CAP_IPC_OWNER),
            "the segment's mode forbids it",
        )
    }

    /// Drops the entries of marked segments whose last attachment has gone.
    fn sweep_segments(&mut self) {
        let Segments {
            by_index, pages, ..
        } = &mut self.segments;
        by_index.retain(|_, segment| {
            let alive = self.memory.is_alive(segment.object);
            *pages -= if alive {
                0
            } else {
                segment.size.div_ceil(PAGE_SIZE)
            };
            alive
        });
    }

    fn has_room_for_segment(&self, pages: u64) -> bool {
        let Segments {
            by_index,
            max_count,
            max_pages,
            ..
        } = &self.segments;
        by_index.len() < *max_count as usize
            && self
                .segments
                .pages
                .checked_add(pages)
                .is_some_and(|sum| sum <= *max_pages)
    }

    /// As on Linux, indices go round within half as many again as are in use, so that an id is not
    /// soon used twice and `SHM_STAT` has few gaps to try.
    fn free_segment_index(&mut self) -> u32 {
        loop {
            if self.segments.next_index
                >= (self.segments.by_index.len() as u32 * 3 / 2).clamp(64, MAX_SEGMENTS)
            {
                self.sweep_segments();
                (self.segments.next_index, self.segments.sequence) =
                    (0, self.segments.sequence.wrapping_add(1));
            }
            let index = self.segments.next_index;
            self.segments.next_index += 1;
            if !self.segments.by_index.contains_key(&index) {
                return index;
            }
        }
    }

    pub fn shmget(&mut self, key: i32, size: u64, flags: u32) -> Result<u64> {
        let Some(&index) = self.segments.by_key.get(&key) else {
            ENOENT.unless(
                key == IPC_PRIVATE || flags & IPC_CREAT != 0,
                "no segment has that key",
            )?;
            return self.create_segment(key, size, flags);
        };
        let segment = self.segment_at(index)?;
        EEXIST.when(
            flags & (IPC_CREAT | IPC_EXCL) == IPC_CREAT | IPC_EXCL,
            "a segment has that key",
        )?;
        EINVAL.when(size > segment.size, "the segment is smaller than that")?;
        self.check_segment_access(&segment, flags & 0o777)
            .map(|()| segment.id as u64)
    }

    fn create_segment(&mut self, key: i32, size: u64, flags: u32) -> Result<u64> {
        EINVAL.when(
            size == 0 || size > self.segments.max_size,
            "the size is 0 or above shmmax",
        )?;
        let pages = size.div_ceil(PAGE_SIZE);
        if !self.has_room_for_segment(pages) {
            self.sweep_segments();
            ENOSPC.unless(self.has_room_for_segment(pages), "over shmmni or shmall")?;
        }
        ENOMEM.when(
            flags & SHM_HUGETLB != 0,
            "there is no pool of huge pages; use memcntl",
        )?;
        EINVAL.when(size > i64::MAX as u64, "larger than the largest offset")?;
        self.memory.check_commit(size, flags & SHM_NORESERVE != 0)?;
        let object = self.memory.create_object(ObjectKind::SysvShm, size)?;
        let index = self.free_segment_index();
        let id = (u32::from(self.segments.sequence) * MAX_SEGMENTS + index) as i32;
        let path = format!("/SYSV{key:08x}").into();
        self.memory.object_mut(object).label = Label {
            path,
            deleted: true,
            device: 1,
            inode: id as u64,
        };
        let credentials = &self.process().credentials;
        let (uid, gid) = (credentials.user.effective, credentials.group.effective);
        let (creator, changed_at) = (self.pid(), self.memory.hw.now().seconds);
        let segment = Segment {
            id,
            key,
            object,
            size,
            mode: flags & 0o777,
            uid,
            gid,
            creator_uid: uid,
            creator_gid: gid,
            creator,
            changed_at,
        };
        self.segments.by_index.insert(index, segment);
        self.segments.pages += pages;
        if key != IPC_PRIVATE {
            self.segments.by_key.insert(key, index);
        }
        Ok(id as u64)
    }

    /// Marks a segment for deletion. Its key is free at once; it goes with its last attachment.
    pub(super) fn remove_segment(&mut self, index: u32) {
        let Some(segment) = self
            .segments
            .by_index
            .get_mut(&index)
            .filter(|segment| segment.mode & SHM_DEST == 0)
        else {
            return;
        };
        segment.mode |= SHM_DEST;
        self.segments
            .by_key
            .remove(&core::mem::replace(&mut segment.key, IPC_PRIVATE));
        self.memory.release_object(segment.object);
    }

    pub fn remove_all_segments(&mut self) {
        while let Some(&index) = self.segments.by_index.keys().next() {
            self.remove_segment(index);
            self.segments.by_index.remove(&index);
        }
    }

    pub fn shmat(&mut self, id: i32, addr: u64, flags: u32) -> Result<u64> {
        let has = |flag: u32| flags & flag != 0;
        EINVAL.when(id < 0, "no such segment")?;
        let start = if has(SHM_RND) {
            VirtAddr(addr).page()
        } else {
            page_aligned(addr)?
        };
        EINVAL.when(has(SHM_REMAP) && start.0 == 0, "SHM_REMAP needs an address")?;
        let segment = self.segment(id)?;
        let (mut prot, mut max_prot) = (Prot::READ_WRITE, Prot::all());
        if has(SHM_RDONLY) {
            (prot, max_prot) = (Prot::READ, Prot::READ | Prot::EXEC);
        }
        prot.set(Prot::EXEC, has(SHM_EXEC));
        self.check_segment_access(
            &segment,
            0o4 | if has(SHM_RDONLY) { 0 } else { 0o2 } | u32::from(has(SHM_EXEC)),
        )?;

        let (len, old_rules) = (
            segment.size.next_multiple_of(PAGE_SIZE),
            self.personality() == Personality::OldLinux,
        );
        let position = if addr == 0 && old_rules {
            Position::Anywhere {
                hint: None,
                bounds: OLD_LINUX_RANGE,
                highest: true,
            }
        } else if addr == 0 {
            self.decode_position(0, len, 0)?
        } else {
            let range = PageRange::covering(start.0, len)
                .ok_or(EINVAL.because("the range wraps around"))?;
            EINVAL.unless(
                has(SHM_REMAP) || self.space().is_free(range),
                "the range is already mapped",
            )?;
            let brk = self.image_mut().brk;
            EINVAL.when(
                old_rules && range.start <= brk.align_up(PAGE_SIZE) && brk < range.end,
                "the range holds the program break",
            )?;
            EINVAL.when(
                old_rules && range.end.0 > USER_END,
                "the range lies outside the address space",
            )?;
            self.decode_position(
                start.0,
                len,
                if has(SHM_REMAP) {
                    MAP_FIXED
                } else {
                    MAP_FIXED_NOREPLACE
                },
            )?
        };
        let mut flags = MapFlags::SHARED | MapFlags::SEGMENT;
        // Or the search would pass over the highest address for an aligned one.
        flags.set(MapFlags::NO_LARGE, old_rules);
        let request = MapRequest {
            position,
            len,
            prot,
            max_prot,
            flags,
            object: Some(segment.object),
            offset: 0,
            file: None,
        };
        Ok(self.memory.map(self.space_id(), request)?.0)
    }

    /// Detaches every piece that is left of the attachment at `addr`.
    pub fn shmdt(&mut self, addr: u64) -> Result<u64> {
        let (start, space) = (page_aligned(addr)?, self.space_id());
        let belongs = |part: &pagelab_mm::Mapping| {
            part.has(MapFlags::SEGMENT) && part.offset == part.range.start - start
        };
        let first = self
            .space()
            .mappings(PageRange::USER.from(start))
            .find(belongs);
        let object = first
            .and_then(|first| first.object)
            .ok_or(EINVAL.because("no segment is attached there"))?;
        let end = start
            .0
            .saturating_add(self.memory.object(object).page_count() * PAGE_SIZE)
            .min(USER_END);
        let end = VirtAddr(end).max(first.map_or(start, |first| first.range.end));
        self.each_mapping(PageRange::new(start, end), |kernel, part| {
            // As on Linux, a later piece that `mremap` has grown past the segment's end stays.
            let whole = kernel.space().mapping_at(part.range.start);
            let inside = whole.is_some_and(|whole| whole.range.end <= end);
            let own = inside && belongs(&part) && part.object == Some(object);
            if own {
                kernel.memory.unmap(space, part.range, FlushReason::Shmdt)
            } else {
                Ok(())
            }
        })?;
        Ok(0)
    }
}
