//! `mmap` and `munmap`.

use linux_raw_sys::general::*;
use pagelab_abi::{
    calls::{MAP_BELOW16M, MAP_LAZY, MAP_NOX64K, MAP_PHYS},
    error::*,
    inspect::ObjectKind,
    layout::PAGE_SIZE,
    trace::FlushReason,
};
use pagelab_fs::{Backing, Mappable};
use pagelab_mm::{MapFlags, MapRequest, ObjectId, PageRange, Prot};

use crate::{
    calls::{
        mapping::{self, apply_seals, page_aligned},
        qnx::physical,
    },
    kernel::Kernel,
    personality::{CONTIGUOUS, LINUX_FLAGS, is_from_mmap},
    services::open_files,
};

pub fn mmap(
    kernel: &mut Kernel,
    addr: u64,
    len: u64,
    prot: u32,
    mut flags: u32,
    fd: i32,
    offset: u64,
) -> Result<u64> {
    let personality = kernel.process().personality;
    let validated = flags & MAP_TYPE == MAP_SHARED_VALIDATE;
    if flags & MAP_PHYS != 0 && flags & MAP_TYPE == 0 {
        flags |= MAP_SHARED;
    }
    flags = (personality.check_mmap)(prot, flags, fd, offset)?;
    EINVAL.unless(
        offset.is_multiple_of(PAGE_SIZE),
        "the offset is not page-aligned",
    )?;
    let has = |flag: u32| flags & flag != 0;
    if has(MAP_PHYS) && !has(MAP_ANONYMOUS) && fd == -1 {
        return physical::mmap_device_memory(kernel, addr, len, prot, flags, offset);
    }
    let file = (!has(MAP_ANONYMOUS))
        .then(|| mapping::mappable(kernel, fd))
        .transpose()?;
    if has(MAP_HUGETLB) {
        EINVAL.when(
            file.is_some() || len == 0,
            "MAP_HUGETLB needs anonymous memory",
        )?;
        let size = flags & MAP_HUGE_MASK << MAP_HUGE_SHIFT;
        EINVAL.unless(
            matches!(size, 0 | MAP_HUGE_2MB | MAP_HUGE_1GB),
            "no such page size",
        )?;
        return Err(ENOMEM.because("there is no pool of huge pages; use MADV_HUGEPAGE or memcntl"));
    }
    let mut request = mapping::decode_request(kernel, addr, len, prot, flags)?;
    EOVERFLOW.when(
        file.is_some() && offset.saturating_add(request.len) > i64::MAX as u64,
        "the range ends past the largest offset",
    )?;
    match flags & MAP_TYPE {
        MAP_PRIVATE => {}
        MAP_SHARED => request.flags |= MapFlags::SHARED,
        MAP_SHARED_VALIDATE if file.is_some() => request.flags |= MapFlags::SHARED,
        _ => return Err(EINVAL.because("neither MAP_SHARED nor MAP_PRIVATE")),
    }
    EOPNOTSUPP.when(
        validated && has(!LINUX_FLAGS),
        "MAP_SHARED_VALIDATE with a flag that is not supported",
    )?;
    let shared = request.flags.contains(MapFlags::SHARED);
    EINVAL.when(
        has(MAP_GROWSDOWN) && (shared || file.is_some()),
        "only private anonymous memory grows down",
    )?;
    if let Some(file) = &file {
        attach_file(kernel, &mut request, file, offset)?;
    }

    let start = match &file {
        None if has(CONTIGUOUS) => {
            EINVAL.when(has(MAP_LAZY), "memory in one piece cannot be lazy")?;
            physical::map_contiguous(kernel, request, has(MAP_BELOW16M), has(MAP_NOX64K))?
        }
        _ if shared && request.object.is_none() => {
            kernel
                .memory
                .check_commit(request.len, has(MAP_NORESERVE | MAP_LAZY))?;
            mapping::map_new_object(
                kernel,
                request,
                ObjectKind::Anonymous,
                b"/dev/zero",
                |_, _| Ok(()),
            )?
        }
        Some(file) if request.object.is_some() => {
            open_files::map_file(kernel, &file.file, |kernel, id| {
                request.file = Some(id);
                mapping::map_request(kernel, request)
            })?
        }
        _ => mapping::map_request(kernel, request)?,
    };
    if file.is_some() && personality.mmap_sets_access_time {
        kernel.with_context(|files, kernel, context| files.mark_accessed(kernel, context, fd));
    }
    if has(MAP_POPULATE) && !has(MAP_NONBLOCK) {
        kernel
            .memory
            .populate(kernel.space_id(), PageRange::at(start, request.len));
    }
    Ok(start.0)
}

/// Checks that a file allows a request, and makes it the request's object.
fn attach_file(
    kernel: &Kernel,
    request: &mut MapRequest,
    file: &Mappable,
    offset: u64,
) -> Result<()> {
    let (personality, shared) = (
        kernel.process().personality,
        request.flags.contains(MapFlags::SHARED),
    );
    let writes = shared && request.prot.contains(Prot::WRITE);
    EACCES.when(writes && !file.writable, "the file is not open for writing")?;
    EACCES.unless(file.readable, "the file is not open for reading")?;
    if shared && !file.writable {
        request.max_prot -= Prot::WRITE;
    }
    apply_seals(request, &file.file)?;
    match file.backing {
        Backing::Object(object) => {
            (request.object, request.offset) = (Some(ObjectId(object)), offset)
        }
        Backing::Zero if personality.maps_dev_zero => {}
        _ => return Err(ENODEV.because("this kind of file cannot be mapped")),
    }
    (personality.check_mapped_file)(file, offset + request.len)?;
    request.flags |= personality.file_mapping_flags;
    Ok(())
}

pub fn munmap(kernel: &mut Kernel, addr: u64, len: u64) -> Result<u64> {
    let (start, personality) = (page_aligned(addr)?, kernel.process().personality);
    if len == 0 {
        return EINVAL
            .unless(personality.unmaps_nothing, "the length is 0")
            .map(|()| 0);
    }
    let range = PageRange::covering(start.0, len).filter(|range| range.is_mappable());
    let (range, space) = (
        range.ok_or(EINVAL.because("the range lies outside the address space"))?,
        kernel.space_id(),
    );
    if personality.unmaps_any_memory {
        return kernel
            .memory
            .unmap(space, range, FlushReason::Munmap)
            .map(|()| 0);
    }
    mapping::each_mapping(kernel, range, |kernel, part| {
        if is_from_mmap(&part) {
            kernel.memory.unmap(space, part.range, FlushReason::Munmap)
        } else {
            Ok(())
        }
    })?;
    Ok(0)
}
