//! Permissions. Root has every capability, and nobody else has any.

use linux_raw_sys::general::{R_OK, S_ISGID, S_ISUID, S_ISVTX, S_IXGRP, W_OK, X_OK};
use pagelab_abi::error::{EACCES, EBUSY, EISDIR, ENOENT, ENOTDIR, EPERM, Result};

use super::{Attributes, Entry, Inode};
use crate::Call;

impl Entry {
    /// Can this folder gain a name, whoever asks?
    pub fn check_takes_names(&self) -> Result<()> {
        ENOENT.when(self.removed.get(), "the folder has been removed")?;
        ENOENT.when(
            self.mount.is_synthetic(),
            "nothing can be created in /proc or /sys",
        )?;
        self.mount.check_writable()
    }
}

impl Call<'_> {
    pub fn is_root(&self) -> bool {
        self.who.euid == 0
    }

    pub fn is_member(&self, gid: u32) -> bool {
        self.who.egid == gid || self.sys.in_group(gid)
    }

    /// Whether the caller may do what only an owner may.
    pub fn owns(&self, inode: &Inode) -> bool {
        self.is_root() || inode.attributes().uid == self.who.euid
    }

    /// `wanted` holds `R_OK`, `W_OK` and `X_OK`.
    pub fn check_access(&self, entry: &Entry, wanted: u32) -> Result<()> {
        let attributes = entry.inode.attributes();
        let owner_bits = attributes.mode >> 6;
        let granted = if self.is_root() {
            if entry.mount.is_synthetic() && !entry.inode.is_folder() {
                // Not even root can write a file that only reports.
                owner_bits
            } else if entry.inode.is_folder() || attributes.mode & 0o111 != 0 {
                0o7
            } else {
                0o6
            }
        } else if attributes.uid == self.who.euid {
            owner_bits
        } else if self.is_member(attributes.gid) {
            attributes.mode >> 3
        } else {
            attributes.mode
        };
        let reason = match wanted & !granted {
            0 => return Ok(()),
            X_OK if entry.inode.is_folder() => "no permission to search a folder",
            X_OK => "no permission to execute",
            missing if missing & W_OK != 0 => "no permission to write",
            _ => "no permission to read",
        };
        Err(EACCES.because(reason))
    }

    pub fn check_search(&self, folder: &Entry) -> Result<()> {
        ENOTDIR.unless(folder.inode.is_folder(), "part of the path is not a folder")?;
        self.check_access(folder, X_OK)
    }

    /// May the caller add a name to `folder`?
    pub fn check_create(&self, folder: &Entry) -> Result<()> {
        folder.check_takes_names()?;
        self.check_access(folder, W_OK | X_OK)
    }

    /// May the caller take `victim` out of `folder`, in a call that expects a folder or does not?
    pub fn check_remove(&self, folder: &Entry, victim: &Entry, as_folder: bool) -> Result<()> {
        self.check_access(folder, W_OK | X_OK)?;
        let sticky = folder.inode.attributes().mode & S_ISVTX != 0;
        let allowed = !sticky || self.owns(&folder.inode) || self.owns(&victim.inode);
        EPERM.unless(
            allowed,
            "only its owner may remove a file from a sticky folder",
        )?;
        ENOTDIR.when(as_folder && !victim.inode.is_folder(), "it is not a folder")?;
        EISDIR.when(!as_folder && victim.inode.is_folder(), "it is a folder")?;
        EPERM.when(
            folder.mount.is_synthetic(),
            "nothing can be removed from /proc or /sys",
        )?;
        EBUSY.when(
            victim.is_mount_root() || victim.pinned.get(),
            "it is a mount point",
        )
    }

    /// May the caller give `entry` another name? As under `fs.protected_hardlinks`, only its owner
    /// may, unless it is a harmless file that the caller can read and write.
    pub fn check_link(&self, entry: &Entry) -> Result<()> {
        let mode = entry.inode.attributes().mode;
        let is_set_id = mode & S_ISUID != 0 || mode & (S_ISGID | S_IXGRP) == S_ISGID | S_IXGRP;
        let harmless = entry.inode.regular().is_some() && !is_set_id;
        EPERM.unless(
            self.owns(&entry.inode) || harmless && self.check_access(entry, R_OK | W_OK).is_ok(),
            "only its owner may link to a file that the caller cannot read and write",
        )
    }

    /// A file's mode without the set-ID bits that a change of contents or owner makes unsafe.
    pub fn mode_without_set_id(&self, file: Attributes) -> u32 {
        let keeps_group = file.mode & S_IXGRP == 0 && (self.is_root() || self.is_member(file.gid));
        file.mode
            & !if keeps_group {
                S_ISUID
            } else {
                S_ISUID | S_ISGID
            }
    }
}
