//! The kernel's side of watching from the host: the trace, stops, descriptions and debugging.

mod debug;
mod describe;
mod stop;
mod tracer;

use alloc::{
    collections::{BTreeMap, VecDeque},
    vec::Vec,
};

use pagelab_abi::{host::Stop, inspect::RootSlot};
use pagelab_mm::VirtAddr;
pub use tracer::Tracer;

use crate::{kernel::Kernel, signal::SignalInfo, task::Pid};

pub struct Observation {
    /// While there are any, no program runs.
    pub stops: VecDeque<Stop>,
    /// A debugger is attached to the main program.
    pub debugging: bool,
    /// The last signal that came to the main program, for its dump.
    pub last_signal: Option<SignalInfo>,
    /// The bytes that breakpoints have replaced.
    breakpoints: BTreeMap<VirtAddr, u8>,
    roots: &'static mut [RootSlot],
    /// The slots that have been used and are free again. All from `unused_slots` on are free too.
    free_slots: Vec<u16>,
    unused_slots: usize,
}

impl Observation {
    pub fn new(roots: &'static mut [RootSlot], debugging: bool) -> Self {
        Self {
            stops: VecDeque::new(),
            debugging,
            last_signal: None,
            breakpoints: BTreeMap::new(),
            roots,
            free_slots: Vec::new(),
            unused_slots: 0,
        }
    }
}

impl Kernel {
    /// Keeps a process's entry current in the table that the host can read even after a panic.
    pub fn publish_root(&mut self, pid: Pid) {
        let root = self.processes[&pid]
            .space
            .map(|space| self.memory.space(space).root.frame.addr());
        let held = self.process_of(pid).root_slot.take();
        let observation = &mut self.observation;
        let slot = held
            .or_else(|| observation.free_slots.pop().map(usize::from))
            .unwrap_or_else(|| {
                observation.unused_slots += 1;
                observation.unused_slots - 1
            });
        observation.roots[slot] = root
            .map(|root| RootSlot {
                pid: pid.into(),
                root,
            })
            .unwrap_or_default();
        match root {
            Some(_) => self.process_of(pid).root_slot = Some(slot),
            None => observation.free_slots.push(slot as u16),
        }
    }
}
