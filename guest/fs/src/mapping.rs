//! What the memory calls need of a descriptor, and of the open file that a mapping holds.

use alloc::{rc::Rc, vec::Vec};
use core::{num::NonZeroU64, ops::Range};

use linux_raw_sys::general::{F_SEAL_GROW, F_SEAL_SHRINK, S_ISGID, S_IXGRP};
use pagelab_abi::error::Result;

use crate::{
    Context, Files, System,
    open_file::{OpenFile, Stream},
    streams::device::Device,
    tree::MountKind,
};

/// What a descriptor offers to `mmap` and `shm_ctl`.
pub struct Mappable {
    pub file: MappedFile,
    pub backing: Backing,
    pub readable: bool,
    pub writable: bool,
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

/// An open file, which keeps its locks and its name while this lasts. One that may outlive its
/// descriptor is given back with [`Files::release_mapped`].
#[derive(Clone)]
pub struct MappedFile(pub(crate) Rc<OpenFile>);

impl MappedFile {
    pub fn id(&self) -> NonZeroU64 {
        NonZeroU64::new(self.0.id).expect("ids start at 1")
    }

    /// The name that it was opened by, as that is now.
    pub fn path(&self) -> Vec<u8> {
        self.0.entry.label()
    }

    pub fn is_deleted(&self) -> bool {
        self.0.entry.removed.get()
    }

    /// `F_SEAL_WRITE` or `F_SEAL_FUTURE_WRITE`: a new shared mapping may never write (EPERM).
    pub fn is_write_sealed(&self) -> bool {
        self.0.entry.check_not_write_sealed().is_err()
    }

    /// Whether any seal guards the contents or the size.
    pub fn is_sealed(&self) -> bool {
        self.is_write_sealed() || self.0.entry.has_seal(F_SEAL_GROW | F_SEAL_SHRINK)
    }
}

impl Files {
    pub fn release_mapped(&mut self, sys: &mut dyn System, file: MappedFile) {
        drop(file);
        self.ledger.settle(sys);
    }

    /// Makes a hole in a mapped file, as `fallocate` does.
    pub fn punch_mapped(
        &mut self,
        sys: &mut dyn System,
        context: &Context,
        MappedFile(file): &MappedFile,
        bytes: Range<u64>,
    ) -> Result<()> {
        let object = file.object();
        self.run(sys, context, |call| {
            object.map_or(Ok(()), |object| call.punch(&file.entry, object, bytes))
        })
    }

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
                shared_memory: in_shared_memory && file.object().is_some(),
                enforced_lock: inode.attributes().mode & (S_ISGID | S_IXGRP) == S_ISGID
                    && inode.locks.has_record_lock_of_other_than(call.who.pid),
                file: MappedFile(file.clone()),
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
