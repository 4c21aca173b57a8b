//! Solaris's calls.

pub mod memcntl;
pub mod page_sizes;
