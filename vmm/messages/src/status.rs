//! The exit statuses that are pagelab's own.

pub const TIMED_OUT: u8 = 124;
pub const FAILED: u8 = 125;
pub const NOT_RUNNABLE: u8 = 126;
pub const NOT_FOUND: u8 = 127;

pub const fn killed_by(signal: u8) -> u8 {
    128 | signal
}
