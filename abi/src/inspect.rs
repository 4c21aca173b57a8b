//! Records that put names to what the host finds in guest memory.
//!
//! They hold only what the page tables and the frame table cannot tell. Residency, page sizes and
//! translations come from the host's own walk.

use alloc::{string::String, vec::Vec};

use serde::{Deserialize, Serialize};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

pub const VERSION: u32 = 1;

/// A process's page-table root, kept current so that walks work after a kernel panic.
#[derive(Clone, Copy, Debug, Default, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct RootSlot {
    /// 0 in a free slot.
    pub pid: u64,
    pub root: u64,
}

/// A description starts with `Machine`. Threads and mappings follow their process, and runs follow
/// their object.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Record {
    Machine(Machine),
    Process(Process),
    Thread(Thread),
    Mapping(Mapping),
    Object(Object),
    Run(Run),
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Machine {
    pub version: u32,
    /// 0 until the main program starts.
    pub main_pid: u32,
    /// Nanoseconds since boot.
    pub uptime: u64,
    /// The physical address of the shared page of zeroes.
    pub zero_page: u64,
    pub free_frames: u64,
    pub swap_slots: u64,
    pub used_swap_slots: u64,
    pub heap_bytes: u64,
    pub used_heap_bytes: u64,
    pub counters: Counters,
}

/// Since boot, over all CPUs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counters {
    pub calls: u64,
    /// Page faults that programs took.
    pub faults: u64,
    pub copy_on_write: u64,
    /// `invlpg` instructions.
    pub page_flushes: u64,
    /// CR3 reloads after an edit.
    pub full_flushes: u64,
    /// CR3 loads that changed the address space.
    pub switches: u64,
    pub shootdowns: u64,
    pub pages_read: u64,
    pub pages_written: u64,
    pub pages_dropped: u64,
    pub swap_ins: u64,
    pub swap_outs: u64,
    pub pages_moved: u64,
    pub large_pages: u64,
    pub large_splits: u64,
    pub oom_kills: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Process {
    pub pid: u32,
    pub parent: u32,
    pub group: u32,
    pub session: u32,
    pub uid: u32,
    pub gid: u32,
    pub name: String,
    /// The executable's path in the guest.
    pub exe: String,
    /// `running`, `sleeping`, `stopped` or `zombie`.
    pub state: String,
    pub personality: String,
    /// The address space's id in the frame table, and its top table. Both are 0 for a zombie. A
    /// `vfork` child shares them with its parent.
    pub space: u64,
    pub root: u64,
    /// The auxiliary vector the program was started with, as key and value pairs.
    pub auxv: Vec<(u64, u64)>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Thread {
    pub pid: u32,
    pub tid: u32,
    pub registers: Registers,
    /// The 512-byte FXSAVE image.
    pub fpu: Vec<u8>,
}

/// A program's general registers, up to `rflags` in the order of Linux's `sigcontext`. It runs with
/// CS 0x33 and SS 0x2b.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    FromBytes,
    IntoBytes,
    Immutable,
)]
#[repr(C)]
pub struct Registers {
    pub r8: u64,
    pub r9: u64,
    pub r10: u64,
    pub r11: u64,
    pub r12: u64,
    pub r13: u64,
    pub r14: u64,
    pub r15: u64,
    pub rdi: u64,
    pub rsi: u64,
    pub rbp: u64,
    pub rbx: u64,
    pub rdx: u64,
    pub rax: u64,
    pub rcx: u64,
    pub rsp: u64,
    pub rip: u64,
    pub rflags: u64,
    pub fs_base: u64,
    pub gs_base: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mapping {
    pub pid: u32,
    pub start: u64,
    pub end: u64,
    /// `PROT_READ`, `PROT_WRITE` and `PROT_EXEC`.
    pub prot: u8,
    pub shared: bool,
    pub locked: bool,
    /// The object's id; absent for private anonymous memory.
    pub object: Option<u64>,
    pub offset: u64,
    /// The object's name, `[heap]`, `[stack]` or nothing.
    pub name: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ObjectKind {
    /// A file in the guest's memory, outside `/dev/shm`.
    File,
    HostFile,
    PosixShm,
    SysvShm,
    Memfd,
    /// Shared anonymous memory.
    Anonymous,
    /// Made by `mmap_device_memory` or `MAP_PHYS`.
    Device,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Object {
    pub id: u64,
    pub kind: ObjectKind,
    /// The path in the guest, or a name as in `/proc/PID/maps`.
    pub name: String,
    /// The name has been removed.
    pub deleted: bool,
    pub size: u64,
    /// The `SHMCTL_*` flags it was given.
    pub shm_ctl: u32,
    pub swapped_pages: u64,
}

/// Resident pages of an object that are consecutive both in it and in physical memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Run {
    pub object: u64,
    pub offset: u64,
    pub phys: u64,
    pub len: u64,
}
