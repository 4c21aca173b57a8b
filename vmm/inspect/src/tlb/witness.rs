//! What the checker learns about a machine without asking its kernel.

use crate::{Result, source::Memory};

/// Flushes of single pages, and of whole TLBs.
pub type Flushes = [u64; 2];

pub struct CpuReport {
    /// What is in CR3.
    pub root: u64,
    /// Since boot, where KVM counts them.
    pub flushes: Option<Flushes>,
}

/// A machine that stands still.
pub trait Witness: Memory {
    fn cpus(&self) -> Result<Vec<CpuReport>>;
    fn can_watch(&self, frame: u64) -> bool;
    /// Has [`Self::written`] report the guest's next write to each of `frames`.
    fn watch(&mut self, frames: &[u64]) -> Result<()>;
    fn written(&mut self) -> Result<Vec<u64>>;
}
