//! Guest physical memory: RAM and device windows, as host mappings and as KVM's slots.

use std::{fs::OpenOptions, io, ops::Range, os::unix::fs::OpenOptionsExt, path::Path};

use kvm_bindings::{KVM_MEM_LOG_DIRTY_PAGES, KVMIO, kvm_userspace_memory_region};
use kvm_ioctls::VmFd;
use pagelab_abi::layout::{DEVICE_HOLE, LARGE_PAGE_SIZE, MAX_TASKS, MIB, PAGE_SIZE, memory_end};
use pagelab_messages::{Error, Trying};
use rustix::mm::{Advice, madvise};
use vm_memory::{
    FileOffset, GuestAddress, GuestMemoryBackend, GuestMemoryMmap, GuestMemoryRegion,
    GuestRegionMmap, MmapRegion,
};
use vmm_sys_util::{ioctl::ioctl_with_val, ioctl_io_nr};

use crate::Window;

ioctl_io_nr!(KVM_SET_NR_MMU_PAGES, KVMIO, 0x44);

/// Eight for each task that the kernel can hold. KVM makes them only as they are needed.
const SHADOW_TABLES: u64 = 8 * MAX_TASKS as u64;

/// A VM with its memory, which therefore stays mapped for as long as the VM can use it.
pub(crate) struct BackedVm {
    fd: VmFd,
    memory: GuestMemoryMmap,
    /// KVM logs the guest's writes.
    pub logged: bool,
}

impl BackedVm {
    /// A vCPU made from this must not run once `self` is dropped.
    pub fn fd(&self) -> &VmFd {
        &self.fd
    }

    pub fn memory(&self) -> &GuestMemoryMmap {
        &self.memory
    }
}

/// Maps `size` bytes of RAM and the windows, and touches none of it.
///
/// One region covers low RAM, the VGA window, the ROM hole and all RAM below the device hole,
/// because each slot makes KVM wait for a grace period.
pub(crate) fn allocate(size: u64, windows: &[Window]) -> Result<GuestMemoryMmap, Error> {
    let mut regions = Vec::new();
    let low = 0..size.min(DEVICE_HOLE.start);
    let high = DEVICE_HOLE.end..memory_end(size);
    for range in [low, high].into_iter().filter(|range| !range.is_empty()) {
        let region = map_ram(range).trying(format!("reserve {}M for the guest", size / MIB))?;
        regions.push(region);
    }
    for window in windows {
        let name = &window.name;
        regions.push(match &window.file {
            None => map_ram(window.addr..window.addr + window.size)
                .trying(format!("reserve memory for window '{name}'"))?,
            Some(path) => map_file(window, path)
                .trying(format!("use {} for window '{name}'", path.display()))?,
        });
    }
    regions.sort_by_key(GuestMemoryRegion::start_addr);
    GuestMemoryMmap::from_regions(regions)
        .map_err(io::Error::other)
        .trying("lay out guest memory")
}

/// Gives each region of `memory` a slot in the VM.
#[expect(unsafe_code)]
pub(crate) fn install(fd: VmFd, memory: GuestMemoryMmap, logged: bool) -> Result<BackedVm, Error> {
    let vm = BackedVm { fd, memory, logged };
    for (slot, region) in (0..).zip(vm.memory.iter()) {
        let description = kvm_userspace_memory_region {
            slot,
            flags: if logged { KVM_MEM_LOG_DIRTY_PAGES } else { 0 },
            guest_phys_addr: region.start_addr().0,
            memory_size: region.len(),
            userspace_addr: region.as_ptr() as u64,
        };
        // SAFETY: regions do not overlap, and `BackedVm` keeps them mapped while the VM lives.
        unsafe { vm.fd.set_user_memory_region(description) }.trying("give the guest its memory")?;
    }
    Ok(vm)
}

/// A shadow MMU keeps its own copy of each guest page table, by default at most one for every 50
/// pages of RAM. A thousand small processes need more, and without them every switch rebuilds one.
#[expect(unsafe_code)]
pub(crate) fn allow_many_shadow_tables(vm: &VmFd, memory: u64) {
    let tables = (memory / PAGE_SIZE / 50).max(SHADOW_TABLES);
    // SAFETY: the request takes a number and touches no memory of ours. A refusal costs only speed.
    unsafe { ioctl_with_val(vm, KVM_SET_NR_MMU_PAGES(), tables) };
}

/// Asks for huge pages, and keeps the RAM from child processes: a `fork` by the library's user
/// would otherwise make all of it copy-on-write.
#[expect(unsafe_code)]
fn map_ram(range: Range<u64>) -> io::Result<GuestRegionMmap> {
    let mapping = map_aligned((range.end - range.start) as usize)?;
    for advice in [Advice::LinuxHugepage, Advice::LinuxDontFork] {
        // SAFETY: the range is exactly this mapping, and the advice does not change its contents.
        // A refusal costs only speed.
        let _ = unsafe { madvise(mapping.as_ptr().cast(), mapping.size(), advice) };
    }
    place(mapping, range.start)
}

/// KVM can use a host huge page only if host and guest addresses agree modulo 2 MiB. Recent
/// kernels align such mappings unasked. On others, which fill the address space downwards, a
/// spacer of the right length pushes the next mapping onto a boundary.
fn map_aligned(len: usize) -> io::Result<MmapRegion> {
    const ALIGNMENT: usize = LARGE_PAGE_SIZE as usize;
    let map = |len: usize| MmapRegion::new(len).map_err(io::Error::other);

    let first = map(len)?;
    let excess = first.as_ptr() as usize % ALIGNMENT;
    if excess == 0 || len < ALIGNMENT {
        return Ok(first);
    }
    drop(first);
    let _spacer = map(len.next_multiple_of(ALIGNMENT) + excess)?;
    map(len)
}

fn map_file(window: &Window, path: &Path) -> io::Result<GuestRegionMmap> {
    let file = OpenOptions::new()
        .read(true)
        .write(true)
        .create(true)
        .truncate(false)
        .custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY)
        .open(path)?;
    let metadata = file.metadata()?;
    if !metadata.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    if metadata.len() < window.size {
        file.set_len(window.size)?;
    }
    let mapping = MmapRegion::from_file(FileOffset::new(file, 0), window.size as usize);
    place(mapping.map_err(io::Error::other)?, window.addr)
}

fn place(mapping: MmapRegion, addr: u64) -> io::Result<GuestRegionMmap> {
    GuestRegionMmap::new(mapping, GuestAddress(addr))
        .ok_or_else(|| io::Error::other("it passes the end of the address space"))
}
