//! What the memory manager needs from the machine.

use pagelab_abi::{
    host::{Answer, FileRequest, Handle, Time},
    layout::Span,
    pte::Pte,
    trace::{EventKind, FlushReason},
};
use pagelab_wire::{self as wire, FileAction};

use crate::{Frame, SpaceId};

/// An address space as the hardware and the trace know it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Root {
    pub space: SpaceId,
    /// The top table.
    pub frame: Frame,
    /// The process it was made for.
    pub owner: u32,
}

/// Addresses are physical.
pub trait Hardware {
    fn read(&self, addr: u64, into: &mut [u8]);
    fn write(&mut self, addr: u64, from: &[u8]);
    fn zero(&mut self, addr: u64, len: u64);
    fn copy_page(&mut self, to: Frame, from: Frame);

    fn entry(&self, addr: u64) -> Pte;
    /// Atomically, because the MMU may be setting the accessed and dirty bits.
    fn replace_entry(&mut self, addr: u64, new: Pte) -> Pte;
    /// Returns once no CPU holds a translation of `pages` under `root`; given none, of any page.
    fn flush(&mut self, root: Root, pages: Option<&[u64]>, reason: FlushReason);
    /// Returns once no CPU has `root` loaded.
    fn unload(&mut self, root: Root);

    fn file(&mut self, request: FileRequest) -> Answer;
    fn act_on_file(&mut self, handle: Handle, action: FileAction) -> wire::Answer;
    /// The wall clock.
    fn now(&self) -> Time;
    /// The process on whose behalf the kernel runs.
    fn caller(&self) -> u32;
    /// Records an event, which is only made if events are wanted.
    fn trace(&mut self, event: impl FnOnce() -> EventKind);

    /// Whether allocations of `bytes` in all are sure to succeed.
    fn heap_has_room(&self, bytes: usize) -> bool;
    /// Gives memory to the heap for good.
    fn grow_heap(&mut self, span: Span);
}
