//! What spans several parts, and is needed by calls, faults and observers alike.

pub mod exit;
pub mod futexes;
pub mod open_files;
pub mod signals;
pub mod timers;
