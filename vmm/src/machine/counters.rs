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

/// Adds the statistics of a VM or of an idle vCPU to `totals`. Histograms are left out.
pub(super) fn add(source: &impl AsRawFd, totals: &mut BTreeMap<String, u64>) -> io::Result<()> {
    let file = open(source)?;
    let header: Header = read(&file, 0)?;
    let mut name = vec![0; header.name_size as usize];
    let stride = (size_of::<Descriptor>() + name.len()) as u64;
    for index in 0..u64::from(header.descriptors) {
        let at = u64::from(header.descriptors_offset) + index * stride;
        let descriptor: Descriptor = read(&file, at)?;
        if descriptor.values != 1 {
            continue;
        }
        file.read_exact_at(&mut name, at + size_of::<Descriptor>() as u64)?;
        let name = CStr::from_bytes_until_nul(&name).map_err(io::Error::other)?;
        let value: u64 = read(&file, u64::from(header.data_offset + descriptor.offset))?;
        let total = totals.entry(name.to_string_lossy().into()).or_default();
        *total = total.saturating_add(value);
    }
    Ok(())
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
