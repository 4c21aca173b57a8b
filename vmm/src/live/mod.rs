//! A VM that runs in this process: its memory, and the means to stop it.

mod control;
pub(crate) mod guest;
mod hold;
mod witness;

pub(crate) use self::{
    control::Control,
    guest::Unheld,
    hold::{Hold, bare_facts},
    witness::Kvm,
};
