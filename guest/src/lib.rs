//! pagelab's guest kernel.
#![no_std]
#![cfg_attr(feature = "image", no_main)]
#![allow(dead_code, unused_imports)]

extern crate alloc;

mod arch;
mod boot;
mod host;
