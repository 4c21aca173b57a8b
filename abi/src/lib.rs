//! What the monitor, the kernel and guest programs agree on.
//!
//! The kernel is embedded in the monitor, so the two always match and their messages may change
//! freely. [`calls`] and the C headers face programs and only ever grow. [`inspect`] and [`trace`]
//! records are stored in dumps and traces, and carry versions.
#![no_std]

extern crate alloc;

pub mod boot;
pub mod calls;
pub mod error;
pub mod frame;
pub mod host;
pub mod inspect;
pub mod layout;
pub mod pte;
pub mod trace;
