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

pub use pagelab_inspect::trace::{Access, Event, EventKind, FlushReason, Reader, Resolution};
