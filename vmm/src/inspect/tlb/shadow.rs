//! The checker's copy of one address space's tables, and how it differs from the real ones.

use std::collections::BTreeMap;

use pagelab_abi::{
    layout::PAGE_SIZE,
    pte::{ENTRIES, Pte, level_size},
};

use super::MAX_STEPS;
use crate::inspect::{
    Error, Result,
    source::Memory,
    tables::{ROOT_LEVEL, Table, entry_addr, names_table, read_table},
};

const EMPTY: Table = [0; ENTRIES as usize];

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

/// A table as it was, with the tables below it by index.
pub(super) struct Shadow {
    phys: u64,
    entries: Box<Table>,
    below: BTreeMap<usize, Shadow>,
}

/// The state of one comparison.
struct Comparison<'a> {
    memory: &'a dyn Memory,
    /// Cyclic tables run out of this.
    tables_left: u64,
    changes: Vec<Change>,
}

impl Shadow {
    fn empty(phys: u64) -> Self {
        Self {
            phys,
            entries: Box::new(EMPTY),
            below: BTreeMap::new(),
        }
    }

    pub fn copy(memory: &dyn Memory, root: u64, max_tables: u64) -> Result<Self> {
        let mut shadow = Self::empty(root & Pte::ADDRESS);
        shadow.refresh(memory, max_tables)?;
        Ok(shadow)
    }

    /// Catches up with guest memory, and gives the changes that need a flush.
    pub fn refresh(&mut self, memory: &dyn Memory, max_tables: u64) -> Result<Vec<Change>> {
        let mut comparison = Comparison {
            memory,
            tables_left: max_tables,
            changes: Vec::new(),
        };
        self.compare(ROOT_LEVEL, 0, &mut comparison)?;
        Ok(comparison.changes)
    }

    fn compare(&mut self, level: u8, base: u64, with: &mut Comparison<'_>) -> Result<()> {
        if with.tables_left == 0 || with.changes.len() >= MAX_STEPS {
            return Err(Error::Corrupt("page tables are too many to check".into()));
        }
        with.tables_left -= 1;
        let now = read_table(with.memory, self.phys)?.unwrap_or(EMPTY);
        // Most tables are as they were, and most of a table that is not.
        const BLOCK: usize = 32;
        for first in (0..now.len()).step_by(BLOCK) {
            let block = first..first + BLOCK;
            if now[block.clone()] != self.entries[block.clone()] {
                for index in block {
                    self.replace(level, base, index, Pte(now[index]), &mut with.changes);
                }
            }
        }
        for (&index, table) in &mut self.below {
            if let Some(addr) = entry_addr(base, level, index) {
                table.compare(level - 1, addr, with)?;
            }
        }
        Ok(())
    }

    fn replace(&mut self, level: u8, base: u64, index: usize, new: Pte, changes: &mut Vec<Change>) {
        let old = Pte(std::mem::replace(&mut self.entries[index], new.0));
        let Some(addr) = entry_addr(base, level, index).filter(|_| old != new) else {
            return;
        };
        let change = Change::new(addr, level, old, new);
        if change.needs_flush() && changes.len() < MAX_STEPS {
            changes.push(change);
            // Whatever was reached through the old entry goes with it.
            if let Some(mut table) = self.below.remove(&index) {
                for index in 0..EMPTY.len() {
                    table.replace(level - 1, addr, index, Pte(0), changes);
                }
            }
        }
        if names_table(new, level) {
            let table = self.below.entry(index);
            table.or_insert_with(|| Self::empty(new.address()));
        }
    }
}
