//! Moves a child into mount and IPC namespaces of its own, between `fork` and `exec`.
#![allow(unsafe_code)]

use std::{
    ffi::{CStr, CString},
    io,
    os::{
        fd::OwnedFd,
        unix::{ffi::OsStrExt, process::CommandExt},
    },
    path::{Path, PathBuf},
    process::Command,
};

use rustix::{
    fs::{self, CWD, Gid, Mode, OFlags, Uid},
    mount::{self, MountFlags, MountPropagationFlags, MoveMountFlags, OpenTreeFlags},
    process,
    thread::{self, UnshareFlags},
};

/// The folders that start empty.
const PRIVATE: [&str; 2] = ["/tmp", "/dev/shm"];

/// Whether a path is in one of the folders that a test on the host has to itself.
pub fn is_private(path: &Path) -> bool {
    PRIVATE.iter().any(|folder| path.starts_with(folder))
}

/// All that the child needs, made beforehand because it may not allocate.
struct Plan {
    /// Without root, a user namespace in which the user is still themselves grants the others.
    id_maps: Option<[(&'static CStr, String); 3]>,
    mounts: Vec<Mount>,
    cwd: CString,
    uid: u32,
}

struct Mount {
    source: CString,
    /// The source, held while the private folders cover it.
    tree: Option<OwnedFd>,
    /// Outermost first, and with the target if it is a folder.
    folders: Vec<CString>,
    target: CString,
}

/// Makes `command` start in `cwd`, with each `(source, target)` of `mounts` bound.
pub(super) fn isolate(
    command: &mut Command,
    mounts: &[(PathBuf, PathBuf)],
    cwd: &Path,
    uid: u32,
) -> io::Result<()> {
    let (user, group) = (process::geteuid().as_raw(), process::getegid().as_raw());
    let mounts = mounts.iter().map(|(from, to)| Mount::new(from, to));
    let mut plan = Plan {
        id_maps: (user != 0).then(|| {
            [
                (c"/proc/self/setgroups", "deny".into()),
                (c"/proc/self/uid_map", format!("{user} {user} 1")),
                (c"/proc/self/gid_map", format!("{group} {group} 1")),
            ]
        }),
        mounts: mounts.collect::<io::Result<_>>()?,
        cwd: CString::new(cwd.as_os_str().as_bytes())?,
        uid,
    };
    // SAFETY: `enter` only makes system calls, on strings that exist already or fit rustix's
    // buffer on the stack. It takes no lock and does not allocate.
    unsafe { command.pre_exec(move || Ok(plan.enter()?)) };
    Ok(())
}

impl Plan {
    fn enter(&mut self) -> rustix::io::Result<()> {
        let mut namespaces = UnshareFlags::NEWNS | UnshareFlags::NEWIPC;
        namespaces.set(UnshareFlags::NEWUSER, self.id_maps.is_some());
        // SAFETY: only unsharing the descriptor table is unsafe, and these flags leave it alone.
        unsafe { thread::unshare_unsafe(namespaces) }?;
        for (file, text) in self.id_maps.iter().flatten() {
            let file = fs::open(*file, OFlags::WRONLY, Mode::empty())?;
            rustix::io::write(file, text.as_bytes())?;
        }

        let unshared = MountPropagationFlags::PRIVATE | MountPropagationFlags::REC;
        mount::mount_change(c"/", unshared)?;
        self.mounts.iter_mut().try_for_each(Mount::detach)?;
        for folder in PRIVATE {
            mount::mount(c"tmpfs", folder, c"tmpfs", MountFlags::empty(), None)?;
        }
        process::umask(Mode::from(0o022));
        self.mounts.iter_mut().try_for_each(Mount::attach)?;
        process::chdir(&self.cwd)?;

        if self.id_maps.is_none() && self.uid != 0 {
            thread::set_thread_groups(&[])?;
            thread::set_thread_gid(Gid::from_raw(self.uid))?;
            thread::set_thread_uid(Uid::from_raw(self.uid))?;
        }
        process::set_parent_process_death_signal(Some(process::Signal::KILL))
    }
}

impl Mount {
    fn new(source: &Path, target: &Path) -> io::Result<Self> {
        let c_string = |path: &Path| CString::new(path.as_os_str().as_bytes());
        let folders = target.ancestors().skip(usize::from(!source.is_dir()));
        let mut folders = folders.map(c_string).collect::<Result<Vec<_>, _>>()?;
        folders.reverse();
        Ok(Self {
            source: c_string(source)?,
            tree: None,
            folders,
            target: c_string(target)?,
        })
    }

    fn detach(&mut self) -> rustix::io::Result<()> {
        let flags = OpenTreeFlags::OPEN_TREE_CLONE | OpenTreeFlags::AT_RECURSIVE;
        self.tree = Some(mount::open_tree(CWD, &self.source, flags)?);
        Ok(())
    }

    fn attach(&mut self) -> rustix::io::Result<()> {
        // Most of these exist already. If one that is needed cannot be made, the mount fails.
        for folder in &self.folders {
            let _ = fs::mkdir(folder, Mode::from(0o755));
        }
        let _ = fs::open(&self.target, OFlags::CREATE | OFlags::EXCL, Mode::empty());
        self.tree.take().map_or(Ok(()), |tree| {
            let flags = MoveMountFlags::MOVE_MOUNT_F_EMPTY_PATH;
            mount::move_mount(tree, c"", CWD, &self.target, flags)
        })
    }
}
