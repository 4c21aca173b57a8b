//! Traces: calls, faults, page-table edits and flushes, in the order they happened.
//!
//! [`Reader`] gives the kernel's own events from a file that `--trace` wrote.
//!
//! ```no_run
//! use pagelab::trace::{EventKind, Reader};
//!
//! # fn main() -> pagelab::inspect::Result<()> {
//! for event in Reader::open("run.trace")? {
//!     if let EventKind::Flush { addr: Some(addr), reason, .. } = event?.kind {
//!         println!("invlpg {addr:#x} for {reason:?}");
//!     }
//! }
//! # Ok(())
//! # }
//! ```

mod calls;
mod file;
mod filter;
mod flags;
mod group;
mod json;
mod perfetto;
pub(crate) mod provenance;
mod ring;
#[cfg(test)]
pub(crate) mod tests;
mod text;

pub(crate) use calls::call_text;
pub use file::Reader;
pub(crate) use file::{MAGIC, Recorder};
pub(crate) use filter::{AddressRange, EventName, Filter};
pub(crate) use group::{Entry, Groups, What};
pub use pagelab_abi::trace::{Access, Event, EventKind, FlushReason, Resolution};
pub(crate) use perfetto::Perfetto;
pub(crate) use ring::Ring;
pub(crate) use text::write_briefly;
