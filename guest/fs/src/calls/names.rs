//! Calls that add and remove names.

use alloc::rc::Rc;

use linux_raw_sys::general::{
    AT_EMPTY_PATH, AT_REMOVEDIR, AT_SYMLINK_FOLLOW, AT_SYMLINK_NOFOLLOW, S_IFBLK, S_IFCHR, S_IFDIR,
    S_IFIFO, S_IFMT, S_IFREG, S_IFSOCK,
};
use pagelab_abi::{
    error::{EBUSY, EEXIST, EINVAL, EISDIR, ENOENT, ENOTDIR, ENOTEMPTY, EPERM, EXDEV, Result},
    host::FileRequest,
};

use crate::{
    Call, RECORD_BYTES,
    tree::{Entry, Leaf, NewNode},
};

impl Call<'_> {
    pub fn mkdirat(&mut self, dirfd: i32, path: u64, mode: u32) -> Result<()> {
        self.create_at(dirfd, path, NewNode::Folder, mode & 0o1777)
    }

    pub fn mknodat(&mut self, dirfd: i32, path: u64, mode: u32, device: u32) -> Result<()> {
        let node = match mode & S_IFMT {
            0 | S_IFREG => NewNode::File,
            S_IFIFO => NewNode::Fifo,
            S_IFSOCK => NewNode::Socket,
            file_type @ (S_IFCHR | S_IFBLK) => NewNode::Device(file_type, device.into()),
            S_IFDIR => return Err(EPERM.because("mknod cannot make a folder")),
            _ => return Err(EINVAL.because("unknown type of file")),
        };
        self.create_at(dirfd, path, node, mode & 0o7777)
    }

    pub fn symlinkat(&mut self, target: u64, dirfd: i32, path: u64) -> Result<()> {
        let target = self.load_path(target)?;
        ENOENT.when(target.is_empty(), "the target is empty")?;
        self.create_at(dirfd, path, NewNode::Symlink(&target), 0o777)
    }

    pub fn readlinkat(&mut self, dirfd: i32, path: u64, addr: u64, len: i32) -> Result<u64> {
        EINVAL.when(len <= 0, "the buffer's size is not positive")?;
        let path = self.load_path(path)?;
        let entry = self.resolve(dirfd, &path, AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW)?;
        ENOENT.when(
            path.is_empty() && !entry.inode.is_symlink(),
            "the path is empty",
        )?;
        let target = self.link_text(&entry)?;
        let target = &target[..target.len().min(len as usize)];
        self.copy_out(addr, target)?;
        Ok(target.len() as u64)
    }

    pub fn linkat(&mut self, old: (i32, u64), new: (i32, u64), flags: u32) -> Result<()> {
        EINVAL.when(
            flags & !(AT_SYMLINK_FOLLOW | AT_EMPTY_PATH) != 0,
            "unknown flags",
        )?;
        let follow = if flags & AT_SYMLINK_FOLLOW != 0 {
            0
        } else {
            AT_SYMLINK_NOFOLLOW
        };
        let old = self.resolve_user(old.0, old.1, flags & AT_EMPTY_PATH | follow)?;
        let Leaf { folder, name, .. } = self.vacant_leaf(new.0, new.1, false)?;
        EXDEV.unless(
            Rc::ptr_eq(&old.mount, &folder.mount),
            "the names are on different mounts",
        )?;
        self.check_link(&old)?;
        self.check_create(&folder)?;
        EPERM.when(old.inode.is_folder(), "a folder cannot be linked")?;
        if folder.is_on_host() {
            let request = FileRequest::Link {
                from: old.host_path()?,
                to: folder.host_path_of(&name)?,
            };
            return self.sys.host(request).map(drop);
        }
        self.sys.admit(RECORD_BYTES)?;
        let first_name = old
            .inode
            .regular()
            .is_some_and(|regular| regular.linkable.take());
        ENOENT.when(
            old.inode.attributes().links == 0 && !first_name,
            "the file has been removed",
        )?;
        let entry = Entry::new(Some(&folder), &name, old.inode.clone(), &folder.mount);
        entry.attach();
        entry.inode.update(|attributes| attributes.links += 1);
        self.mark_changed(&entry);
        self.note_arrival(&folder, &entry);
        Ok(())
    }

    pub fn unlinkat(&mut self, dirfd: i32, path: u64, flags: u32) -> Result<()> {
        EINVAL.when(flags & !AT_REMOVEDIR != 0, "unknown flags")?;
        let as_folder = flags != 0;
        let leaf = self.resolve_leaf(dirfd, path)?;
        if !leaf.is_ordinary() {
            return Err(match &*leaf.name {
                _ if !as_folder => EISDIR.because("it is a folder"),
                b"" => EBUSY.because("it is the root"),
                b"." => EINVAL.because("the path ends in a dot"),
                _ => ENOTEMPTY.because("the path ends in two dots"),
            });
        }
        let folder = &leaf.folder;
        folder.mount.check_writable()?;
        let victim = self.existing(&leaf)?;
        if leaf.trailing_slash && !as_folder {
            EISDIR.when(victim.inode.is_folder(), "it is a folder")?;
            return Err(ENOTDIR.because("the path ends in a slash and is not a folder"));
        }
        self.check_remove(folder, &victim, as_folder)?;
        if folder.is_on_host() {
            self.sys.host(FileRequest::Remove {
                path: victim.host_path()?,
                directory: as_folder,
            })?;
        } else {
            ENOTEMPTY.when(victim.child_count() > 0, "the folder is not empty")?;
        }
        self.remove_name(folder, &victim);
        Ok(())
    }

    /// Takes `victim` out of `folder`. In a share, the host has done so already.
    pub fn remove_name(&mut self, folder: &Entry, victim: &Rc<Entry>) {
        victim.detach();
        let is_folder = victim.inode.is_folder();
        victim.inode.update(|attributes| {
            attributes.links = if is_folder {
                0
            } else {
                attributes.links.saturating_sub(1)
            };
        });
        self.mark_changed(victim);
        self.note_departure(folder, victim);
        self.relabel(victim);
        if victim.is_on_host() {
            self.close_removed_host_files();
        }
    }

    fn create_at(
        &mut self,
        dirfd: i32,
        path: u64,
        node: NewNode<'_>,
        permissions: u32,
    ) -> Result<()> {
        let leaf = self.vacant_leaf(dirfd, path, matches!(node, NewNode::Folder))?;
        let entry = self.create(&leaf.folder, &leaf.name, node, permissions)?;
        self.relabel(&entry);
        Ok(())
    }

    /// Resolves a path whose last name must not exist.
    fn vacant_leaf(&mut self, dirfd: i32, path: u64, for_folder: bool) -> Result<Leaf> {
        let leaf = self.resolve_leaf(dirfd, path)?;
        EEXIST.when(
            self.lookup(&leaf.folder, &leaf.name)?.is_some(),
            "the name exists",
        )?;
        ENOENT.when(
            leaf.trailing_slash && !for_folder,
            "the path ends in a slash",
        )?;
        leaf.folder.check_takes_names()?;
        Ok(leaf)
    }
}
