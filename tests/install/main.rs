//! The ways to install pagelab, and to put it behind a build tool.

#[path = "../harness/mod.rs"]
mod harness;

mod routes;
mod runners;
