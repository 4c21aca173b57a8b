//! Traces: the ring that the kernel writes, the file that keeps it, and the ways to print one.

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
pub use file::{Reader, Recorder};
pub use filter::{AddressRange, EventName, Filter};
pub use group::{Entry, Groups, What};
pub use pagelab_abi::trace::{Access, Event, EventKind, FlushReason, Resolution};
pub use perfetto::Perfetto;
pub use ring::Ring;
pub use text::write_briefly;
