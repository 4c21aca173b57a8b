//! Where a snapshot's bytes come from: a VM in this process, a control socket or a dump.

use pagelab_abi::{
    host::Handle,
    layout::{PAGE_SIZE, Span},
};
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

pub(crate) type Page = [u8; PAGE_SIZE as usize];
pub(crate) const ZERO_PAGE: Page = [0; PAGE_SIZE as usize];
/// The most bytes asked of a source at a time.
pub const CHUNK: u64 = 1 << 20;

/// Where a byte of guest memory is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Place {
    Phys(u64),
    /// An offset in the swap file.
    Swap(u64),
}

impl Place {
    pub fn offset(self, bytes: u64) -> Self {
        match self {
            Self::Phys(addr) => Self::Phys(addr.saturating_add(bytes)),
            Self::Swap(offset) => Self::Swap(offset.saturating_add(bytes)),
        }
    }
}

/// Guest memory. None of its contents can be trusted.
pub trait Memory {
    /// Fails with [`Error::Unbacked`] if part of a physical range does not exist.
    fn read(&self, place: Place, into: &mut [u8]) -> Result<()>;
}

/// A machine that stands still. The defaults suit one that cannot be changed.
pub trait Source: Memory {
    /// Whole physical pages, ascending, outside which memory holds only zeroes.
    fn populated(&self) -> Result<Vec<Span>>;

    /// Reads a host file that the guest has open, with zeroes past its end.
    fn read_file(&self, _handle: Handle, _offset: u64, _into: &mut [u8]) -> Result<()> {
        Err(Error::NeedsLiveVm("reading a shared file"))
    }

    fn write(&self, _phys: u64, _bytes: &[u8]) -> Result<()> {
        Err(Error::NeedsLiveVm("writing"))
    }

    /// Has the kernel page in and read up to one page of a process.
    fn read_process(&self, pid: u32, addr: u64, _len: u32) -> Result<Vec<u8>> {
        Err(left_out(pid, addr))
    }

    /// Has the kernel write up to one page of a process, copying a private page first.
    fn write_process(&self, _pid: u32, _addr: u64, _bytes: &[u8]) -> Result<()> {
        Err(Error::NeedsLiveVm("writing"))
    }
}

/// The error for a page that a dump does not hold.
pub(crate) fn left_out(pid: u32, addr: u64) -> Error {
    Error::Address {
        action: "read",
        pid,
        addr,
        reason: "the page was in a file or in swap when the dump was taken".into(),
    }
}

/// Cuts a range at every multiple of `size`.
pub fn pieces(span: Span, size: u64) -> impl Iterator<Item = Span> {
    let end = span.addr.saturating_add(span.len);
    let mut addr = span.addr;
    std::iter::from_fn(move || {
        let len = (size - addr % size).min(end - addr);
        let piece = Span { addr, len };
        addr += len;
        (len > 0).then_some(piece)
    })
}

/// Appends a range to ascending ranges, joining it to the last if they touch.
pub fn extend(spans: &mut Vec<Span>, span: Span) {
    match spans.last_mut() {
        Some(last) if last.addr.checked_add(last.len) == Some(span.addr) => last.len += span.len,
        _ => spans.push(span),
    }
}
