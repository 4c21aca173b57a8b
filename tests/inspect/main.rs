//! Inspection, dumps, traces, the flush checker and gdb, on real VMs.

#[path = "../harness/mod.rs"]
mod harness;

mod checker;
mod control;
mod debugger;
mod dumps;
mod formats;
mod report;
mod subject;
mod traces;
mod translations;
mod tutorial;
mod views;
