//! A VM that runs in this process, and the ways to watch it.

mod control;
pub(crate) mod guest;
mod hold;
mod session;
mod watch;
mod watcher;

pub(crate) use control::Control;
pub(crate) use hold::Hold;
pub use session::Session;
pub use watch::{PauseAt, Watch};
