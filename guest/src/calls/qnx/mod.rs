//! QNX's calls.

pub mod abilities;
pub mod physical;
pub mod shm_ctl;
