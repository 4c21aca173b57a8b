//! What `mmap` and `shm_ctl` need to know about a descriptor.

use linux_raw_sys::general::{S_ISGID, S_IXGRP};
use pagelab_abi::error::Result;

use crate::{
    Context, Files, System,
    open_file::Stream,
    streams::device::Device,
    tree::{MountKind, Regular},
};

/// What a descriptor offers to `mmap` and `shm_ctl`.
#[derive(Clone, Copy, Debug)]
pub struct Mappable {
    pub backing: Backing,
    pub readable: bool,
    pub writable: bool,
    /// `F_SEAL_WRITE` or `F_SEAL_FUTURE_WRITE`: a new shared mapping may never write (EPERM).
    pub write_sealed: bool,
    /// The file is in `/dev/shm` or came from `memfd_create`.
    pub shared_memory: bool,
    /// Set-group-ID without group execute, and another process holds a record lock on it.
    pub enforced_lock: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backing {
    Object(u64),
    /// `/dev/zero`.
    Zero,
    /// A folder, a pipe or another device.
    Unmappable,
}

impl Files {
    /// EBADF if `fd` is closed or has `O_PATH`.
    pub fn mappable(
        &mut self,
        sys: &mut dyn System,
        context: &Context,
        fd: i32,
    ) -> Result<Mappable> {
        self.run(sys, context, |call| {
            let file = call.file(fd)?;
            let inode = file.inode();
            let in_shared_memory = matches!(
                file.entry.mount.kind,
                MountKind::SharedMemory | MountKind::Unnamed
            );
            Ok(Mappable {
                backing: match file.stream {
                    Stream::Object(object) => Backing::Object(object),
                    Stream::Device(Device::Zero) => Backing::Zero,
                    _ => Backing::Unmappable,
                },
                readable: file.is_readable(),
                writable: file.is_writable(),
                write_sealed: inode.regular().is_some_and(Regular::is_write_sealed),
                shared_memory: in_shared_memory && file.object().is_some(),
                enforced_lock: inode.attributes().mode & (S_ISGID | S_IXGRP) == S_ISGID
                    && inode.locks.has_record_lock_of_other_than(call.who.pid),
            })
        })
    }

    /// Sets the access time of a file that has been mapped.
    pub fn mark_accessed(&mut self, sys: &mut dyn System, context: &Context, fd: i32) {
        self.run(sys, context, |call| {
            if let Ok(file) = call.file(fd) {
                call.mark_accessed(&file);
            }
        });
    }
}
