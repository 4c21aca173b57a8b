//! Linux's calls, but for those on files, which `pagelab_fs` serves.

pub mod brk;
pub mod capabilities;
pub mod clocks;
pub mod clone;
pub mod exec;
pub mod futex;
pub mod ids;
pub mod kill;
pub mod madvise;
pub mod mlock;
pub mod mmap;
pub mod mprotect;
pub mod mremap;
pub mod msync;
pub mod prctl;
pub mod resources;
pub mod scheduling;
pub mod session;
pub mod shm;
pub mod shmctl;
pub mod sigframe;
pub mod signal;
pub mod system;
pub mod timer;
pub mod wait;
