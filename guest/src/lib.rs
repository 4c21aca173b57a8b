//! pagelab's guest kernel: processes, signals, time and system calls, around the memory manager and
//! the file layer.
//!
//! All state is in one [`kernel::Kernel`] under one lock. Each CPU has one stack, and loops: run a
//! program, take the lock, handle its trap, pick what runs next. Nothing sleeps on that stack: a call
//! that must wait says what for, returns `Error::BLOCK`, and runs again from its start when woken.
#![no_std]
#![cfg_attr(feature = "image", no_main)]

extern crate alloc;

mod arch;
mod boot;
mod call;
mod files;
mod host;
mod kernel;
mod machine;
mod memory;
mod observe;
mod procfs;
mod sched;
mod shutdown;
mod signal;
mod system;
mod task;
mod time;
mod user;
