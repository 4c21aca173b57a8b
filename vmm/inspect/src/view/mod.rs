//! The views. Each is a value that prints as a table and serialises as JSON.

mod bytes;
mod check;
mod find;
mod frames;
mod layout;
mod maps;
mod ps;
mod request;
mod screen;
mod shm;
mod stats;
mod walk;
mod who;

pub use check::{Audit, Problem};
pub use find::{Found, Match};
pub use frames::{FrameRun, Frames, Owner, OwnerTotal, Zone};
pub use layout::{Layout, Region};
pub use maps::{MappingRow, Maps, Usage};
pub use ps::{ProcessRow, Processes};
pub use request::{Shown, View, render};
pub use screen::Screen;
pub use shm::{ObjectRun, ObjectUser, SharedObject, SharedObjects};
pub use stats::Stats;
pub use walk::{Level, Walk};
pub use who::{ObjectPlace, ProcessName, User, Who};
