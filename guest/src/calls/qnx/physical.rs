//! QNX's other ways to physical memory: mapping it directly, and asking where a page is.

use alloc::format;

use linux_raw_sys::general::{MAP_FIXED, MAP_POPULATE};
use pagelab_abi::{
    calls::{PROCMGR_AID_MEM_PHYS, SHMCTL_PHYS},
    error::{EACCES, EINVAL, ENODEV, ENXIO, Result},
    inspect::ObjectKind,
    layout::PAGE_SIZE,
    trace::Access,
};
use pagelab_mm::{Fault, MapRequest, Page, PageRange, Placement, Prot, VirtAddr};

use super::abilities;
use crate::{calls::mapping, kernel::Kernel};

/// Always shared. The result keeps the offset of an unaligned `physical`.
pub fn mmap_device_memory(
    kernel: &mut Kernel,
    addr: u64,
    len: u64,
    prot: u32,
    flags: u32,
    physical: u64,
) -> Result<u64> {
    EINVAL.when(len == 0, "the length is 0")?;
    let pages =
        PageRange::covering(physical, len).ok_or(ENXIO.because("the range wraps around"))?;
    abilities::require_ability(
        kernel,
        PROCMGR_AID_MEM_PHYS,
        Some(physical..=physical + (len - 1)),
    )?;
    let (base, within) = (pages.start.0, physical % PAGE_SIZE);
    let addr = if flags & MAP_FIXED != 0 && addr % PAGE_SIZE == within {
        addr - within
    } else {
        addr
    };
    let request = mapping::decode_request(
        kernel,
        addr,
        pages.len(),
        prot,
        flags & !linux_raw_sys::general::MAP_GROWSDOWN,
    )?;
    let name = format!("[physical {base:#x}]");
    let start = mapping::map_new_object(
        kernel,
        request,
        ObjectKind::Device,
        name.as_bytes(),
        |kernel, object| {
            kernel
                .memory
                .bind_physical(object, SHMCTL_PHYS, base, request.len)
        },
    )?;
    if flags & MAP_POPULATE != 0 {
        kernel
            .memory
            .populate(kernel.space_id(), PageRange::at(start, request.len));
    }
    Ok(start.0 + within)
}

/// Anonymous memory in one physical piece. It stays where it is, so a child shares it.
pub fn map_contiguous(
    kernel: &mut Kernel,
    request: MapRequest,
    low: bool,
    no_64k_crossing: bool,
) -> Result<VirtAddr> {
    let placement = Placement {
        low,
        no_64k_crossing,
        ..Placement::default()
    };
    mapping::map_new_object(
        kernel,
        request,
        ObjectKind::Device,
        b"[contiguous]",
        |kernel, object| kernel.memory.bind_contiguous(object, placement),
    )
}

/// Faults a page in and returns its frame's address. A private page that may be written is made
/// the process's own first, or the answer would not last beyond the next write.
fn settle_page(kernel: &mut Kernel, addr: VirtAddr) -> core::result::Result<u64, Fault> {
    let mapping = kernel.space().mapping_at(addr);
    let write =
        mapping.is_some_and(|mapping| !mapping.is_shared() && mapping.prot.contains(Prot::WRITE));
    match mapping {
        Some(_) => kernel
            .memory
            .translate_forced(kernel.space_id(), addr, write),
        None => kernel
            .memory
            .translate(kernel.space_id(), addr, Access::Read),
    }
}

pub fn mem_offset(
    kernel: &mut Kernel,
    addr: u64,
    fd: i32,
    len: u64,
    offset: u64,
    contiguous: u64,
) -> Result<u64> {
    ENODEV.unless(fd == -1, "only NOFD is supported")?;
    let refused = |fault: Fault| {
        if fault == Fault::OutOfMemory {
            fault.into()
        } else {
            EACCES.because(fault.reason())
        }
    };
    let physical = settle_page(kernel, VirtAddr(addr)).map_err(refused)?;
    let mut length = PAGE_SIZE - addr % PAGE_SIZE;
    while length < len && continues_at(kernel, VirtAddr(addr + length), physical + length) {
        length += PAGE_SIZE;
    }
    kernel.write_optional(offset, physical)?;
    kernel
        .write_optional(contiguous, length.min(len))
        .map(|()| 0)
}

/// Whether `addr` already has the frame at `physical`, mapped or in its object, for keeps.
fn continues_at(kernel: &Kernel, addr: VirtAddr, physical: u64) -> bool {
    let Some(mapping) = kernel.space().mapping_at(addr) else {
        return false;
    };
    let private = !mapping.is_shared() && mapping.prot.contains(Prot::WRITE);
    let own = matches!(kernel.memory.page(kernel.space_id(), addr), Page::Resident { entry, .. } if entry.has(pagelab_abi::pte::Pte::WRITABLE));
    (own || !private)
        && kernel
            .memory
            .frame_behind(kernel.space_id(), &mapping, addr)
            .is_some_and(|frame| frame.addr() == physical)
}
