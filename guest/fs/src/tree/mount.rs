//! Mounts: where a part of the tree keeps its files.

use alloc::rc::Rc;
use core::cell::Cell;

use linux_raw_sys::general::{PROC_SUPER_MAGIC, SYSFS_MAGIC, TMPFS_MAGIC, V9FS_MAGIC};
use pagelab_abi::error::{EROFS, Result};

use crate::ledger::Ledger;

pub struct Mount {
    pub id: u32,
    pub kind: MountKind,
    /// A share learns its device when it is first used.
    pub device: Cell<u64>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MountKind {
    Memory,
    /// `/dev/shm`.
    SharedMemory,
    /// Pipes, memfds and the like.
    Unnamed,
    Share {
        index: u32,
        writable: bool,
    },
    Proc,
    Sys,
}

impl Mount {
    pub fn new(ledger: &Ledger, kind: MountKind) -> Rc<Self> {
        let id = new_minor(ledger);
        Rc::new(Self {
            id,
            kind,
            device: Cell::new(device_number(0, id)),
        })
    }

    pub fn share(&self) -> Option<u32> {
        match self.kind {
            MountKind::Share { index, .. } => Some(index),
            _ => None,
        }
    }

    pub fn is_synthetic(&self) -> bool {
        matches!(self.kind, MountKind::Proc | MountKind::Sys)
    }

    pub fn is_read_only(&self) -> bool {
        matches!(
            self.kind,
            MountKind::Share {
                writable: false,
                ..
            }
        )
    }

    pub fn check_writable(&self) -> Result<()> {
        EROFS.when(
            self.is_read_only(),
            "the share is read-only; add :rw to --share",
        )
    }

    /// The name and the magic number of the Linux file system that behaves most like this one.
    pub fn file_system(&self) -> (&'static str, u32) {
        match self.kind {
            MountKind::Memory | MountKind::SharedMemory | MountKind::Unnamed => {
                ("tmpfs", TMPFS_MAGIC)
            }
            MountKind::Share { .. } => ("9p", V9FS_MAGIC),
            MountKind::Proc => ("proc", PROC_SUPER_MAGIC),
            MountKind::Sys => ("sysfs", SYSFS_MAGIC),
        }
    }
}

/// Numbers a mount or one of the host's devices.
pub fn new_minor(ledger: &Ledger) -> u32 {
    ledger.last_device.set(ledger.last_device.get() + 1);
    ledger.last_device.get()
}

/// `makedev`.
pub const fn device_number(major: u32, minor: u32) -> u64 {
    (minor as u64 & 0xff) | (major as u64) << 8 | (minor as u64 & !0xff) << 12
}

/// `major` and `minor`.
pub const fn split_device(device: u64) -> (u32, u32) {
    (
        (device >> 8) as u32 & 0xfff,
        (device & 0xff | device >> 12 & 0xf_ff00) as u32,
    )
}
