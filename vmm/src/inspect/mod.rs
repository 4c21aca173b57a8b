//! Looking into a machine from the host.
//!
//! A [`Snapshot`] is a machine that stands still, and has a method for each view of
//! `pagelab inspect`. It comes from a [`Session`] that runs a VM in this process, from a
//! [`Remote`] VM's control socket, or from a dump ([`Snapshot::open_dump`]).
//!
//! ```no_run
//! use pagelab::{Config, Program, inspect::Session};
//!
//! # fn main() -> pagelab::inspect::Result<()> {
//! let session = Session::at_checkpoints(&Config::new(Program::new("./vga")))?;
//! session.run_to("shared")?;
//!
//! let snapshot = session.snapshot()?;
//! for user in snapshot.who(0xb8000)?.mappings {
//!     assert!(snapshot.walk(user.pid, user.addr)?.writable);
//! }
//! drop(snapshot);
//!
//! assert_eq!(session.finish().status(), 0);
//! # Ok(())
//! # }
//! ```

mod backing;
mod dump;
mod error;
mod facts;
#[cfg(test)]
pub(crate) mod fake;
pub(crate) mod live;
pub(crate) mod output;
mod report;
mod snapshot;
pub(crate) mod socket;
pub(crate) mod source;
pub(crate) mod tables;
#[cfg(test)]
mod tests;
pub(crate) mod text;
mod tlb;
pub mod view;

pub use error::{Error, Result};
pub use facts::{Description, Facts, Hardware, ObjectEntry, ProcessEntry, State};
pub use live::{PauseAt, Session, Watch};
pub use snapshot::{MAX_READ, Snapshot};
pub use socket::Remote;
