//! The built-in suite and examples, in the guest and on the host, and the kernel under failure.

mod demos;
mod failures;
#[path = "../harness/mod.rs"]
mod harness;
mod page_tables;
mod suite;
