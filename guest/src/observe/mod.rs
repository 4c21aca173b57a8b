//! The kernel's side of watching from the host: stops, descriptions and debugging.

pub mod debug;
pub mod describe;
pub mod stop;
