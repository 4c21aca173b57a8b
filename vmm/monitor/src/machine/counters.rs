//! KVM's own statistics, in the format of `KVM_GET_STATS_FD`.

use std::{
    collections::BTreeMap,
    ffi::CStr,
    fs::File,
    io,
    os::{
        fd::{AsRawFd, FromRawFd},
        unix::fs::FileExt,
    },
};

use kvm_bindings::KVMIO;
use vmm_sys_util::{ioctl::ioctl, ioctl_io_nr};
use zerocopy::{FromBytes, IntoBytes};

use super::VmHandle;
use crate::{kvm::Kind, lock};

ioctl_io_nr!(KVM_GET_STATS_FD, KVMIO, 0xce);

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Header {
    flags: u32,
    name_size: u32,
    descriptors: u32,
    id_offset: u32,
    descriptors_offset: u32,
    data_offset: u32,
}

/// Followed by its name.
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Descriptor {
    flags: u32,
    exponent: i16,
    values: u16,
    offset: u32,
    bucket_size: u32,
}

/// Adds the statistics of a VM or of an idle vCPU to `totals`.
pub(super) fn add(source: &impl AsRawFd, totals: &mut BTreeMap<String, u64>) -> io::Result<()> {
    let file = open(source)?;
    for (name, offset) in offsets(&file)? {
        let total = totals.entry(name).or_default();
        *total = total.saturating_add(read(&file, offset)?);
    }
    Ok(())
}

/// Where in the file each statistic is. Histograms are left out.
fn offsets(file: &File) -> io::Result<BTreeMap<String, u64>> {
    let header: Header = read(file, 0)?;
    let mut name = vec![0; header.name_size as usize];
    let stride = (size_of::<Descriptor>() + name.len()) as u64;
    let mut offsets = BTreeMap::new();
    for index in 0..u64::from(header.descriptors) {
        let at = u64::from(header.descriptors_offset) + index * stride;
        let descriptor: Descriptor = read(file, at)?;
        if descriptor.values != 1 {
            continue;
        }
        file.read_exact_at(&mut name, at + size_of::<Descriptor>() as u64)?;
        let name = CStr::from_bytes_until_nul(&name).map_err(io::Error::other)?;
        let offset = u64::from(header.data_offset + descriptor.offset);
        offsets.insert(name.to_string_lossy().into(), offset);
    }
    Ok(offsets)
}

/// How often a vCPU has executed `invlpg`, and how often its whole TLB has been flushed.
pub struct FlushCounters {
    file: File,
    offsets: [u64; 2],
}

impl FlushCounters {
    /// `None` unless KVM sees every flush. With nested paging the CPU carries them out by itself.
    pub fn open(vm: &VmHandle, cpu: usize) -> Option<Self> {
        if Kind::detect() != Kind::Pvm {
            return None;
        }
        let file = open(&*lock(vm.0.vcpus.get(cpu)?)).ok()?;
        let all = offsets(&file).ok()?;
        let offsets = [*all.get("invlpg")?, *all.get("tlb_flush")?];
        Some(Self { file, offsets })
    }

    pub fn read(&self) -> io::Result<[u64; 2]> {
        let [pages, whole] = self.offsets;
        Ok([read(&self.file, pages)?, read(&self.file, whole)?])
    }
}

#[expect(unsafe_code)]
fn open(source: &impl AsRawFd) -> io::Result<File> {
    // SAFETY: the request takes no argument and touches no memory of ours.
    let fd = unsafe { ioctl(source, KVM_GET_STATS_FD()) };
    if fd < 0 {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: the descriptor is new, and nothing else owns it.
    Ok(unsafe { File::from_raw_fd(fd) })
}

fn read<T: FromBytes + IntoBytes>(file: &File, offset: u64) -> io::Result<T> {
    let mut value = T::new_zeroed();
    file.read_exact_at(value.as_mut_bytes(), offset)?;
    Ok(value)
}
