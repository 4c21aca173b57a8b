//! The calls from the kernel to the monitor that are theirs alone.
//!
//! The types of [`pagelab_abi::host`] are public API, so they cannot gain a variant or a field.
//! These can change freely: nothing exports them, and the kernel is built into the monitor. They
//! travel in the same mailbox, under the same rules, and are rung for on [`PORT`].
#![no_std]

extern crate alloc;

use alloc::vec::Vec;

use pagelab_abi::{
    error::Errno,
    host::{Handle, HostPath, Stat, Time},
    layout::Span,
};
use serde::{Deserialize, Serialize};

pub const PORT: u16 = 0xf008;

pub type Answer = Result<Reply, Errno>;

/// A symbolic link of the host's that the guest is to have too. A list of these follows the boot
/// record.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Link {
    pub path: Vec<u8>,
    pub target: Vec<u8>,
}

/// The reply is [`Reply::Done`] unless a variant says otherwise.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Request {
    /// Acts on a file that the monitor holds open, whatever has become of its name.
    File(Handle, FileAction),
    /// Swaps two names of one share.
    Exchange(HostPath, HostPath),
    /// [`Reply::Sabotage`].
    Sabotage,
    /// Under `--tlb-check`: the kernel is about to copy the frame at this address.
    Copy(u64),
    /// Part of the answer to [`pagelab_abi::host::Command::Describe`], beside its records.
    Details(Vec<Detail>),
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum FileAction {
    /// [`Reply::Looked`].
    Look,
    /// Writes at `offset` or, given none, at the end as it is at that moment; [`Reply::Written`].
    Write {
        offset: Option<u64>,
        from: Span,
    },
    /// Finds the next hole or the next data; [`Reply::Offset`].
    Seek {
        offset: u64,
        hole: bool,
    },
    /// Reserves disk space, and lengthens the file to its end if `extend`.
    Allocate {
        offset: u64,
        len: u64,
        extend: bool,
    },
    /// Makes a hole. The size stays.
    Punch {
        offset: u64,
        len: u64,
    },
    SetMode(u32),
    SetTimes {
        atime: Option<Time>,
        mtime: Option<Time>,
    },
    /// Opens the file once more, for writing; [`Reply::Opened`].
    Reopen,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Reply {
    Done,
    /// `changed` says that something other than this guest has changed the file since the last look.
    Looked {
        size: u64,
        changed: bool,
    },
    Written(Written),
    Offset(u64),
    Opened(Handle, Stat),
    Sabotage(Option<Sabotage>),
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Written {
    pub offset: u64,
    /// Short only if the rest failed, and never 0.
    pub len: u64,
    /// A look would find that others have changed the file.
    pub changed: bool,
}

/// What a description needs beyond [`pagelab_abi::inspect::Record`].
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Detail {
    /// Pages of an object that are consecutive both in it and in swap.
    Swapped {
        object: u64,
        offset: u64,
        swap: Span,
    },
    /// The host file behind an object.
    File { object: u64, handle: Handle },
    /// The start of the `siginfo_t` of the last signal that came to the main program.
    Signal([u64; 6]),
}

/// A way to break the kernel on purpose.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Sabotage {
    SkipFlush,
    SkipShootdown,
    WrongPage,
    EarlyFree,
    EarlyCopy,
    UntracedEdit,
    FakeFlush,
}
