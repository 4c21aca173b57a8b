//! The guest's files: the tree, descriptors, pipes, and their Linux system calls.
#![no_std]
#![forbid(unsafe_code)]
#![allow(unused)]

extern crate alloc;

pub mod synthetic;
mod system;

use alloc::{rc::Rc, vec::Vec};

use pagelab_abi::{
    boot::BootRecord,
    error::{ENOSYS, Result},
};
pub use synthetic::Synthetic;
pub use system::{Caller, Label, Objects, STDIN_CHANNEL, Sink, Source, System};

/// A thread's descriptor table, working folder and umask. Give it back with [`Files::release`].
pub struct Context(Rc<()>);

/// A file that is being executed, and so cannot be written. Give each clone back with
/// [`Files::release_executable`].
#[derive(Clone)]
pub struct Executable {
    /// Alive as long as this value is.
    pub object: u64,
    pub mode: u32,
    pub uid: u32,
    pub gid: u32,
    file: Rc<()>,
}

impl Executable {
    /// Absolute, without symbolic links.
    pub fn path(&self) -> Vec<u8> {
        Vec::new()
    }
}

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

/// All files.
pub struct Files(Rc<()>);

impl Files {
    /// Builds the tree. The context has stdin, stdout, stderr and the boot record's folder.
    pub fn new(sys: &mut dyn System, boot: &BootRecord) -> Result<(Self, Context)> {
        Ok((Self(Rc::new(())), Context(Rc::new(()))))
    }

    /// Makes a system call; `None` if `number` is not a file call.
    pub fn call(
        &mut self,
        sys: &mut dyn System,
        context: &Context,
        number: u32,
        args: [u64; 6],
    ) -> Option<Result<u64>> {
        None
    }

    /// A context for a new thread or process; `flags` may hold `CLONE_FILES` and `CLONE_FS`.
    pub fn fork(&mut self, sys: &mut dyn System, parent: &Context, flags: u64) -> Result<Context> {
        Ok(Context(Rc::new(())))
    }

    /// The first step of `execve`, which can fail: gives the context a table of its own.
    pub fn unshare_descriptors(&mut self, sys: &mut dyn System, context: &Context) -> Result<()> {
        Ok(())
    }

    pub fn close_on_exec(&mut self, sys: &mut dyn System, context: &Context) {}

    /// Thread `tid` has ended.
    pub fn release(&mut self, sys: &mut dyn System, context: Context, tid: u32) {}

    /// Opens a program as `execveat` does. `dirfd` may be `AT_FDCWD`.
    pub fn open_executable(
        &mut self,
        sys: &mut dyn System,
        context: &Context,
        dirfd: i32,
        path: &[u8],
        flags: u32,
    ) -> Result<Executable> {
        Err(ENOSYS.because("no files"))
    }

    pub fn release_executable(&mut self, sys: &mut dyn System, executable: Executable) {}

    /// EBADF if `fd` is closed or has `O_PATH`.
    pub fn mappable(
        &mut self,
        sys: &mut dyn System,
        context: &Context,
        fd: i32,
    ) -> Result<Mappable> {
        Err(ENOSYS.because("no files"))
    }

    /// Sets the access time of a file that has been mapped.
    pub fn mark_accessed(&mut self, sys: &mut dyn System, context: &Context, fd: i32) {}

    /// Releases every object. Contexts and executables have been given back.
    pub fn shut_down(&mut self, sys: &mut dyn System) {}
}

/// Which argument of a file call is a path, for the trace.
pub fn path_argument(number: u32) -> Option<usize> {
    None
}
