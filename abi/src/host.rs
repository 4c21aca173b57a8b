//! Calls from the kernel to the monitor.
//!
//! The kernel puts a postcard-encoded [`Request`] in its mailbox and writes the mailbox's physical
//! address, as 32 bits, to [`CALL_PORT`]. A mailbox is a little-endian `u32` length followed by up
//! to [`MAILBOX_CAPACITY`] bytes. The monitor overwrites it with an encoded [`Answer`]. Bulk data
//! travels in [`Span`]s. Calls are made under the kernel lock, so they never overlap.
//!
//! Any program can forge all of this: the monitor checks every field.

use alloc::{string::String, vec::Vec};

use serde::{Deserialize, Serialize};

use crate::{
    error::Errno,
    inspect::{Record, Registers},
    layout::Span,
    trace::Access,
};

pub const CALL_PORT: u16 = 0xf000;
/// A 32-bit write says that this vCPU waits for another, which should get the host's CPU.
pub const YIELD_PORT: u16 = 0xf004;
pub const MAILBOX_CAPACITY: usize = 32 * 1024;
/// The most spans in one request.
pub const MAX_SPANS: usize = 512;
/// The most bytes in one [`Command::Read`] or [`Command::Write`].
pub const MAX_COMMAND_BYTES: usize = 4096;
/// The monitor sends this vector to CPU 0, as an MSI, to make the kernel ask
/// [`Request::Attention`]. The kernel also asks once before it starts any program.
pub const ATTENTION_VECTOR: u8 = 0x22;

pub type Answer = Result<Reply, Errno>;

/// A file that the monitor holds open.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Handle(pub u32);

/// The reply is [`Reply::Done`] unless a variant says otherwise.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Request {
    /// Writes the encoded [`crate::boot::BootRecord`] if it fits; [`Reply::Count`] is its size.
    Boot {
        into: Span,
    },
    /// The kernel's tables exist.
    Ready(KernelTables),
    /// [`Reply::Attention`].
    Attention,
    /// Writes all of it to stdout (1) or stderr (2); [`Reply::Count`].
    Write {
        stream: u8,
        from: Span,
    },
    /// Reads stdin; [`Reply::Count`], 0 at its end. With `into` empty it only tests for input.
    /// EAGAIN promises an attention interrupt once there is input.
    Read {
        into: Span,
    },
    File(FileRequest),
    /// One line for the user, which the monitor prints on stderr.
    Log(String),
    /// A program made a call that the kernel lacks. Sent once for each number.
    UnknownCall {
        pid: u32,
        number: u64,
    },
    /// A process is about to die of a fault.
    Fault(FaultReport),
    /// The trace ring is full.
    DrainTrace,
    /// A call or fault is complete, with its flushes: drain the trace and check the page tables.
    CheckTlb,
    /// No CPU runs a program, and the kernel's state is consistent; [`Reply::Command`]. The kernel
    /// reports each command's outcome with [`Request::Outcome`] until one ends the stop.
    Stopped(Stop),
    /// What the last command gave: the bytes read, or nothing; [`Reply::Command`].
    Outcome(Result<Vec<u8>, Errno>),
    /// Part of the answer to [`Command::Describe`], sent before its outcome.
    Records(Vec<Record>),
    /// The run is over, and dirty pages are written back. Does not return.
    Exit(ExitReport),
    /// Does not return.
    Panic(String),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Reply {
    Done,
    Count(u64),
    Bytes(Vec<u8>),
    Stat(Stat),
    Opened(Handle, Stat),
    /// Empty at the end of the folder.
    Entries(Vec<DirEntry>),
    Space(FileSystemSpace),
    /// The kernel also wakes those who wait for stdin.
    Attention {
        stop: bool,
        terminate: bool,
    },
    Command(Command),
}

/// Where the host finds what it reads without the kernel's help, even after a panic.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct KernelTables {
    /// A [`crate::frame::FrameInfo`] for each page up to the end of RAM.
    pub frames: Span,
    /// An array of [`crate::inspect::RootSlot`].
    pub roots: Span,
    /// A [`crate::trace::RingHeader`] and its data; empty when nothing is traced.
    pub trace: Span,
}

/// A name inside a share. The monitor follows no symbolic link and no `..`: the kernel resolves
/// both in the guest's own tree.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HostPath {
    pub share: u32,
    /// Relative; empty for the shared file or folder itself.
    pub path: Vec<u8>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum FileRequest {
    /// [`Reply::Stat`], as `lstat`.
    Stat(HostPath),
    /// [`Reply::Bytes`].
    ReadLink(HostPath),
    /// [`Reply::Entries`]: as many as fit, in byte order, after the name `after`. No `.` or `..`.
    ReadDir {
        path: HostPath,
        after: Vec<u8>,
    },
    /// [`Reply::Opened`]. Regular files only. `create` gives the mode of a file that must be new.
    Open {
        path: HostPath,
        write: bool,
        create: Option<u32>,
    },
    MakeDir {
        path: HostPath,
        mode: u32,
    },
    Remove {
        path: HostPath,
        directory: bool,
    },
    Rename {
        from: HostPath,
        to: HostPath,
    },
    Link {
        from: HostPath,
        to: HostPath,
    },
    Symlink {
        path: HostPath,
        target: Vec<u8>,
    },
    SetMode {
        path: HostPath,
        mode: u32,
    },
    SetTimes {
        path: HostPath,
        atime: Option<Time>,
        mtime: Option<Time>,
    },
    /// [`Reply::Space`].
    Space {
        share: u32,
    },
    /// [`Reply::Stat`].
    StatHandle(Handle),
    /// [`Reply::Count`], short only at the end of the file.
    ReadAt {
        handle: Handle,
        offset: u64,
        into: Vec<Span>,
    },
    /// Writes all of it, or fails.
    WriteAt {
        handle: Handle,
        offset: u64,
        from: Vec<Span>,
    },
    Truncate {
        handle: Handle,
        size: u64,
    },
    /// Returns once what was written is durable.
    Sync(Handle),
    Close(Handle),
}

/// Seconds and nanoseconds since 1970.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Time {
    pub seconds: i64,
    pub nanos: u32,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Stat {
    pub device: u64,
    pub inode: u64,
    pub mode: u32,
    pub links: u32,
    pub uid: u32,
    pub gid: u32,
    pub size: u64,
    pub blocks: u64,
    pub atime: Time,
    pub mtime: Time,
    pub ctime: Time,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DirEntry {
    pub name: Vec<u8>,
    pub inode: u64,
    /// A `DT_*` value.
    pub kind: u8,
}

/// In bytes.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct FileSystemSpace {
    pub total: u64,
    pub available: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FaultReport {
    pub pid: u32,
    pub name: String,
    pub signal: u8,
    pub rip: u64,
    /// What was tried; absent for a fault that is not a page fault.
    pub access: Option<(Access, u64)>,
    /// Why it was refused, such as "the mapping does not allow writing".
    pub cause: String,
    /// The mapping that holds the address, or else the nearest one.
    pub mapping: Option<crate::inspect::Mapping>,
    /// The host file mapped at `rip`, and the offset of `rip` in it.
    pub code: Option<(Handle, u64)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Stop {
    /// The monitor asked for it.
    Requested,
    Checkpoint {
        pid: u32,
        tid: u32,
        label: String,
    },
    /// A process is about to die of a fault.
    FatalFault {
        pid: u32,
        tid: u32,
        signal: u8,
    },
    /// The main program exits, is killed or is terminated by the monitor. Its memory is intact.
    Exit {
        pid: u32,
        tid: u32,
        ending: Ending,
    },
    /// For a debugger: the main program has been loaded and has not run.
    Entry {
        pid: u32,
    },
    /// For a debugger: a thread of the main program is about to take a signal, which is dropped
    /// unless [`Command::Signal`] passes it on. After an `int3`, `rip` is past the instruction.
    Signal {
        pid: u32,
        tid: u32,
        signal: u8,
        stepped: bool,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Command {
    /// Ends the stop.
    Resume,
    /// Ends the stop and the run.
    Terminate,
    /// Sends [`Request::Records`] for the whole machine.
    Describe,
    /// Reads a process's memory whatever its protection, paging it in if need be.
    Read {
        pid: u32,
        addr: u64,
        len: u32,
    },
    /// Writes a process's memory whatever its protection; a private page is copied first.
    Write {
        pid: u32,
        addr: u64,
        bytes: Vec<u8>,
    },
    SetRegisters {
        tid: u32,
        registers: Registers,
    },
    /// Replaces the 512-byte FXSAVE image.
    SetFpu {
        tid: u32,
        image: Vec<u8>,
    },
    /// After the stop, the thread runs one instruction and stops again.
    Step {
        tid: u32,
    },
    /// After the stop, and until the next, only these threads of the main program run.
    RunOnly {
        tids: Vec<u32>,
    },
    /// After the stop, the thread takes this signal without stopping for it.
    Signal {
        tid: u32,
        signal: u8,
    },
    /// Plants an `int3` in the main program, or puts the byte back. The kernel hides the
    /// breakpoints from `Read`, and removes them from forked children.
    Breakpoint {
        addr: u64,
        set: bool,
    },
    /// Removes all breakpoints and makes no more stops for a debugger.
    Detach,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Ending {
    Exited(u8),
    Killed {
        signal: u8,
    },
    /// A program could not be started.
    NotStarted {
        path: String,
        errno: Errno,
        reason: String,
    },
    /// The monitor asked for the end.
    Terminated,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ExitReport {
    pub ending: Ending,
    /// Frames and swap slots still in use after every process, file and segment was released.
    pub leaked_frames: u64,
    /// Files whose dirty pages could not be written back.
    pub unwritten: Vec<String>,
    /// How many memory-acquiring calls the main program made.
    pub acquiring_calls: u64,
    /// How many allocations the kernel could have failed since the main program started.
    pub kernel_allocations: u64,
    pub counters: crate::inspect::Counters,
}
