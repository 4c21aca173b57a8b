//! The pagelab monitor.

pub mod cli;
pub mod compile;
pub mod screen;
