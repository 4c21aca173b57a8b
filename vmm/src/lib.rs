//! The pagelab monitor.
