//! Events, and the ring in guest memory that carries them.
//!
//! The ring is a [`RingHeader`] followed by data. Each record is a little-endian `u16` length and a
//! postcard-encoded [`Event`], and may wrap. The kernel writes under its lock, so the order is the
//! true one. When a record does not fit it calls [`crate::host::Request::DrainTrace`]: nothing is lost.
//!
//! Postcard stores variants by position. Add them at the end, or raise [`VERSION`].

use alloc::borrow::Cow;

use serde::{Deserialize, Serialize};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

pub const VERSION: u32 = 1;
pub const MAX_EVENT_BYTES: usize = 1024;

/// Both count bytes since boot; a position in the data is a count modulo its size.
#[derive(Clone, Copy, Debug, Default, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct RingHeader {
    /// Advanced by the kernel.
    pub written: u64,
    /// Advanced by the monitor, during a host call.
    pub read: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Event {
    /// Nanoseconds since boot.
    pub time: u64,
    /// For a flush, the CPU that flushed; otherwise the one that ran the kernel.
    pub cpu: u8,
    /// On whose behalf the kernel ran; 0 for its own.
    pub pid: u32,
    pub tid: u32,
    pub kind: EventKind,
}

/// `root` names an address space by the physical address of its top table, and `owner` is the
/// process it belongs to.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum EventKind {
    /// A call begins. One that sleeps begins once, however often it is woken.
    Enter {
        number: u64,
        args: [u64; 6],
    },
    /// The thread's call ends. `exit` and `exit_group` do not. `reason` explains an error, and
    /// `text` is the call's path or name argument, if it has one.
    Return {
        result: i64,
        reason: Cow<'static, str>,
        text: Cow<'static, str>,
    },
    /// A page fault, after the edits and flushes that resolved it.
    Fault {
        addr: u64,
        rip: u64,
        access: Access,
        resolution: Resolution,
    },
    Pte {
        root: u64,
        owner: u32,
        addr: u64,
        level: u8,
        old: u64,
        new: u64,
    },
    /// `invlpg` of `addr`, or a reload of CR3 if there is none. With [`FlushReason::Switch`] the
    /// CPU loads `root` in place of another address space.
    Flush {
        root: u64,
        owner: u32,
        addr: Option<u64>,
        reason: FlushReason,
    },
    /// IPIs to the CPUs in the mask `targets`, whose flushes follow. No `pages` means all.
    Shootdown {
        root: u64,
        owner: u32,
        targets: u64,
        pages: Option<u32>,
    },
    /// Frames that were mapped, or were page tables, go back to the allocator.
    Free {
        phys: u64,
        frames: u64,
    },
    /// A new process or thread.
    Spawn {
        pid: u32,
        tid: u32,
    },
    Exec {
        path: Cow<'static, str>,
    },
    /// A signal is taken.
    Signal {
        signal: u8,
        code: i32,
        addr: u64,
    },
    /// A process ends with this `wait` status.
    Exit {
        pid: u32,
        status: u32,
    },
    Checkpoint {
        label: Cow<'static, str>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Access {
    Read,
    Write,
    Execute,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Resolution {
    /// A new frame of zeroes.
    DemandZero,
    /// The shared, read-only page of zeroes.
    ZeroPage,
    /// A page of a file or of shared memory that was in memory.
    Cached,
    /// A page read from a host file.
    FileRead,
    SwapIn,
    CopyOnWrite,
    /// The last user of a copy-on-write page keeps it.
    Reuse,
    /// Memory named by its physical address.
    Physical,
    LargePage,
    StackGrowth,
    /// The entry already allowed the access.
    Spurious,
    Sigsegv,
    Sigbus,
    OutOfMemory,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum FlushReason {
    Switch,
    Munmap,
    /// `MAP_FIXED` and its like replaced a mapping.
    Mmap,
    Mprotect,
    Mremap,
    Madvise,
    Msync,
    Brk,
    Shmdt,
    Fork,
    Exit,
    CopyOnWrite,
    Fault,
    Truncate,
    Reclaim,
    Compaction,
    Promote,
    Split,
    Mlock,
}
