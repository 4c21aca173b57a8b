//! Getting, attaching and detaching System V segments.

use alloc::format;

use linux_raw_sys::general::{CAP_IPC_OWNER, MAP_FIXED, MAP_FIXED_NOREPLACE};
use pagelab_abi::{
    error::*,
    inspect::ObjectKind,
    layout::{PAGE_SIZE, USER_END},
    trace::FlushReason,
};
use pagelab_mm::{Label, MapFlags, MapRequest, PageRange, Position, Prot, VirtAddr};

use crate::{
    calls::mapping::{self, page_aligned},
    ipc::{IPC_PRIVATE, Segment},
    kernel::Kernel,
};

const IPC_CREAT: u32 = 0o1000;
const IPC_EXCL: u32 = 0o2000;
const SHM_HUGETLB: u32 = 0o4000;
const SHM_NORESERVE: u32 = 0o10000;
const SHM_RDONLY: u32 = 0o10000;
const SHM_RND: u32 = 0o20000;
const SHM_REMAP: u32 = 0o40000;
const SHM_EXEC: u32 = 0o100000;

/// `wanted` has the bits of any of the three classes.
pub fn check_segment_access(kernel: &Kernel, segment: &Segment, wanted: u32) -> Result<()> {
    let credentials = &kernel.process().credentials;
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
        missing != 0 && !kernel.capable(CAP_IPC_OWNER),
        "the segment's mode forbids it",
    )
}

pub fn shmget(kernel: &mut Kernel, key: i32, size: u64, flags: u32) -> Result<u64> {
    let Some(index) = kernel.segments.index_of(key) else {
        ENOENT.unless(
            key == IPC_PRIVATE || flags & IPC_CREAT != 0,
            "no segment has that key",
        )?;
        return create_segment(kernel, key, size, flags);
    };
    let segment = kernel.segments.at(&kernel.memory, index)?;
    EEXIST.when(
        flags & (IPC_CREAT | IPC_EXCL) == IPC_CREAT | IPC_EXCL,
        "a segment has that key",
    )?;
    EINVAL.when(size > segment.size, "the segment is smaller than that")?;
    check_segment_access(kernel, &segment, flags & 0o777).map(|()| segment.id as u64)
}

fn create_segment(kernel: &mut Kernel, key: i32, size: u64, flags: u32) -> Result<u64> {
    EINVAL.when(
        size == 0 || size > kernel.segments.limits.max_size,
        "the size is 0 or above shmmax",
    )?;
    let pages = size.div_ceil(PAGE_SIZE);
    ENOSPC.unless(
        kernel.segments.make_room(&kernel.memory, pages),
        "over shmmni or shmall",
    )?;
    ENOMEM.when(
        flags & SHM_HUGETLB != 0,
        "there is no pool of huge pages; use memcntl",
    )?;
    EINVAL.when(size > i64::MAX as u64, "larger than the largest offset")?;
    kernel
        .memory
        .check_commit(size, flags & SHM_NORESERVE != 0)?;
    let object = kernel.memory.create_object(ObjectKind::SysvShm, size)?;
    let id = kernel.segments.free_id(&kernel.memory);
    let path = format!("/SYSV{key:08x}").into();
    kernel.memory.object_mut(object).label = Label {
        path,
        deleted: true,
        device: 1,
        inode: id as u64,
    };
    let credentials = &kernel.process().credentials;
    let (uid, gid) = (credentials.user.effective, credentials.group.effective);
    let (creator, changed_at) = (kernel.pid(), kernel.clock.wall_time().seconds);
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
    kernel.segments.add(segment);
    Ok(id as u64)
}

pub fn shmat(kernel: &mut Kernel, id: i32, addr: u64, flags: u32) -> Result<u64> {
    let has = |flag: u32| flags & flag != 0;
    EINVAL.when(id < 0, "no such segment")?;
    let start = if has(SHM_RND) {
        VirtAddr(addr).page()
    } else {
        page_aligned(addr)?
    };
    EINVAL.when(has(SHM_REMAP) && start.0 == 0, "SHM_REMAP needs an address")?;
    let segment = kernel.segments.get(&kernel.memory, id)?;
    let (mut prot, mut max_prot) = (Prot::READ_WRITE, Prot::all());
    if has(SHM_RDONLY) {
        (prot, max_prot) = (Prot::READ, Prot::READ | Prot::EXEC);
    }
    prot.set(Prot::EXEC, has(SHM_EXEC));
    check_segment_access(
        kernel,
        &segment,
        0o4 | if has(SHM_RDONLY) { 0 } else { 0o2 } | u32::from(has(SHM_EXEC)),
    )?;

    let (len, personality) = (
        segment.size.next_multiple_of(PAGE_SIZE),
        kernel.process().personality,
    );
    let position = if let (0, Some(bounds)) = (addr, personality.attach_range) {
        Position::Anywhere {
            hint: None,
            bounds,
            highest: true,
        }
    } else if addr == 0 {
        mapping::decode_position(kernel, 0, len, 0)?
    } else {
        let range =
            PageRange::covering(start.0, len).ok_or(EINVAL.because("the range wraps around"))?;
        EINVAL.unless(
            has(SHM_REMAP) || kernel.space().is_free(range),
            "the range is already mapped",
        )?;
        (personality.check_attachment)(range, kernel.image_mut().brk)?;
        mapping::decode_position(
            kernel,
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
    flags.set(MapFlags::NO_LARGE, personality.attach_range.is_some());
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
    Ok(kernel.memory.map(kernel.space_id(), request)?.0)
}

/// Detaches every piece that is left of the attachment at `addr`.
pub fn shmdt(kernel: &mut Kernel, addr: u64) -> Result<u64> {
    let (start, space) = (page_aligned(addr)?, kernel.space_id());
    let belongs = |part: &pagelab_mm::Mapping| {
        part.has(MapFlags::SEGMENT) && part.offset == part.range.start - start
    };
    let first = kernel
        .space()
        .mappings(PageRange::USER.from(start))
        .find(belongs);
    let object = first
        .and_then(|first| first.object)
        .ok_or(EINVAL.because("no segment is attached there"))?;
    let end = start
        .0
        .saturating_add(kernel.memory.object(object).page_count() * PAGE_SIZE)
        .min(USER_END);
    let end = VirtAddr(end).max(first.map_or(start, |first| first.range.end));
    mapping::each_mapping(kernel, PageRange::new(start, end), |kernel, part| {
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
