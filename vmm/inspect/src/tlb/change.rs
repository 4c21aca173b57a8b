//! A change to one entry, and whether it needs a flush.

use pagelab_abi::{
    layout::PAGE_SIZE,
    pte::{Pte, level_size},
};

use crate::tables::names_table;

/// An entry before and after.
#[derive(Clone, Copy, Debug)]
pub(super) struct Change {
    pub addr: u64,
    pub level: u8,
    pub old: Pte,
    pub new: Pte,
}

impl Change {
    pub fn new(addr: u64, level: u8, old: Pte, new: Pte) -> Self {
        Self {
            addr: addr & !(level_size(level) - 1),
            level,
            old,
            new,
        }
    }

    /// How the old entry would let a program do what the new one does not, if it would. Accessed
    /// bits, spare bits and wider rights need no flush.
    pub fn harm(self) -> Option<&'static str> {
        let Self { old, new, .. } = self;
        let differs = |bits: u64| (old.0 ^ new.0) & bits != 0;
        let lost = |bits: u64| old.0 & !new.0 & bits != 0;
        if !old.has(Pte::PRESENT) {
            None
        } else if lost(Pte::PRESENT) {
            Some("removed")
        } else if differs(Pte::ADDRESS | Pte::LARGE) {
            Some("redirected")
        } else if lost(Pte::WRITABLE | Pte::USER) || new.0 & !old.0 & Pte::NO_EXECUTE != 0 {
            Some("narrowed")
        } else if differs(Pte::WRITE_THROUGH | Pte::NO_CACHE) {
            Some("given another memory type")
        } else if lost(Pte::DIRTY) && old.has(Pte::WRITABLE) && !self.is_table() {
            // Through a cached entry that is already dirty, later writes would go unrecorded.
            Some("marked clean")
        } else {
            None
        }
    }

    pub fn needs_flush(self) -> bool {
        self.harm().is_some()
    }

    /// Whether the old entry named a table.
    pub fn is_table(self) -> bool {
        names_table(self.old, self.level)
    }

    /// Whether a CPU that still has the old entry can write through it without a look at the table.
    pub fn lets_write(self) -> bool {
        self.old.has(Pte::WRITABLE) && self.old.has(Pte::DIRTY) && !self.is_table()
    }

    fn frame_len(self) -> u64 {
        if self.is_table() {
            PAGE_SIZE
        } else {
            level_size(self.level)
        }
    }

    /// The frame or table that the old entry named.
    pub fn frame(self) -> u64 {
        self.old.address() & !(self.frame_len() - 1)
    }

    pub fn holds(self, phys: u64, len: u64) -> bool {
        self.frame() < phys.saturating_add(len) && phys < self.frame() + self.frame_len()
    }
}
