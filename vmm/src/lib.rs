//! Runs a program in a fresh KVM guest whose memory, page tables and TLB flushes you can watch.
//!
//! Describe the machine with a [`Config`], make a [`Vm`] from it, and run it to its [`Outcome`]:
//!
//! ```
//! use pagelab::{Config, End, Program, Vm};
//!
//! let config = Config::new(Program::new("echo").args(["hello"]));
//! let outcome = Vm::new(&config)?.run()?;
//! assert_eq!(outcome.end, End::Exited(0));
//! assert_eq!(outcome.stdout, b"hello\n");
//! # Ok::<(), pagelab::Error>(())
//! ```
//!
//! A [`VmHandle`] reaches a running machine from any thread, and an [`Observer`] takes part in its
//! stops. One process may run many machines at once. The library takes the first real-time signal
//! (`SIGRTMIN`) to interrupt its own threads.

pub mod cli;
pub mod compile;
mod config;
mod devices;
mod error;
pub mod gdb;
mod host;
pub mod inspect;
pub mod kvm;
mod machine;
mod numbers;
mod observer;
mod outcome;
mod program;
pub mod screen;
pub mod suite;
mod text;
pub mod trace;

pub use pagelab_abi as abi;

pub use crate::{
    config::{Config, Input, Output, Program, Share, Window},
    error::Error,
    machine::{CpuState, Frozen, Running, Vm, VmHandle, catch_interrupts, interrupted},
    observer::{Observer, ObserverResult},
    outcome::{End, Outcome},
    program::find_program,
    text::{call_name, escape, signal_name},
};
