//! The checker's copies of the page tables, and how they differ from the real ones.
//!
//! A copy follows the traced edits, so whatever else differs was not traced. Comparing every table
//! at every check would take time in proportion to all memory. So once there are many, KVM is asked
//! to watch them, and only those that have been written since are compared.

use std::collections::{BTreeSet, HashMap};

use pagelab_abi::pte::{ENTRIES, Pte, level_index, level_size};

use super::{MAX_STEPS, change::Change, witness::Witness};
use crate::{
    Error, Result,
    tables::{ROOT_LEVEL, Table, entry_addr, names_table, read_table},
};

const EMPTY: Table = [0; ENTRIES as usize];
/// Comparing this many tables costs about as much as asking KVM which have changed.
const MOST_COMPARED: usize = 32;
/// Once KVM is asked anyway, it is given the other tables too, after this many checks.
const CHECKS_BETWEEN_WATCHES: u64 = 256;

/// A table's place in an address space.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Key {
    root: u64,
    level: u8,
    /// The first address that it translates.
    base: u64,
}

impl Key {
    /// The table of `level` that translates `addr`.
    fn new(root: u64, level: u8, addr: u64) -> Self {
        let base = match level {
            ROOT_LEVEL => 0,
            _ => addr & !(level_size(level + 1) - 1),
        };
        Self { root, level, base }
    }
}

struct Copy {
    frame: u64,
    entries: Box<Table>,
}

/// The tables of each address space that a CPU has loaded, until its root is freed.
pub(super) struct Shadows {
    tables: HashMap<Key, Copy>,
    /// Those that may have changed.
    unwatched: BTreeSet<Key>,
    /// The others, by frame.
    watched: HashMap<u64, Vec<Key>>,
    /// Cyclic tables run into this.
    max_tables: usize,
    checks: u64,
}

impl Shadows {
    pub fn new(max_tables: u64) -> Self {
        Self {
            tables: HashMap::new(),
            unwatched: BTreeSet::new(),
            watched: HashMap::new(),
            max_tables: max_tables as usize,
            checks: 0,
        }
    }

    /// Follows a traced edit. Gives the changes that need a flush: those that must have come
    /// before it unseen, and its own.
    pub fn edit(&mut self, root: u64, edit: Change) -> Result<[Vec<Change>; 2]> {
        let key = Key::new(root, edit.level, edit.addr);
        let index = level_index(edit.addr, edit.level) as usize;
        let [mut unseen, mut own] = [Vec::new(), Vec::new()];
        if self.tables.contains_key(&key) {
            self.replace(key, index, edit.old, &mut unseen)?;
            self.replace(key, index, edit.new, &mut own)?;
        } else if edit.needs_flush() {
            own.push(edit);
        }
        Ok([unseen, own])
    }

    pub fn has(&self, root: u64) -> bool {
        self.tables.contains_key(&Key::new(root, ROOT_LEVEL, 0))
    }

    pub fn forget(&mut self, root: u64) -> Result<()> {
        self.remove(Key::new(root, ROOT_LEVEL, 0), &mut Vec::new())
    }

    /// The host may have written to any table, which KVM does not see.
    pub fn unwatch_all(&mut self) {
        self.unwatched
            .extend(self.watched.drain().flat_map(|(_, keys)| keys));
    }

    /// Catches up with the tables of `roots`, and gives the changes that need a flush.
    pub fn refresh(
        &mut self,
        witness: &mut dyn Witness,
        roots: &BTreeSet<u64>,
    ) -> Result<Vec<(u64, Change)>> {
        if !self.watched.is_empty() {
            for frame in witness.written()? {
                self.unwatched
                    .extend(self.watched.remove(&frame).unwrap_or_default());
            }
        }
        let (mut compared, mut found) = (Vec::new(), Vec::new());
        for &root in roots {
            self.add(Key::new(root, ROOT_LEVEL, 0), root)?;
            let mut changes = Vec::new();
            // Each level may add tables to the next.
            for level in (1..=ROOT_LEVEL).rev() {
                let key = |base: u64| Key { root, level, base };
                let first = compared.len();
                compared.extend(self.unwatched.range(key(0)..=key(u64::MAX)));
                for &key in &compared[first..] {
                    self.compare(witness, key, &mut changes)?;
                }
            }
            found.extend(changes.into_iter().map(|change| (root, change)));
        }
        self.checks += 1;
        let is_due = !self.watched.is_empty() && self.checks.is_multiple_of(CHECKS_BETWEEN_WATCHES);
        if compared.len() > MOST_COMPARED || is_due {
            self.watch(witness, compared)?;
        }
        Ok(found)
    }

    fn watch(&mut self, witness: &mut dyn Witness, keys: Vec<Key>) -> Result<()> {
        let mut frames = Vec::new();
        for key in keys {
            let frame = self.tables[&key].frame;
            if witness.can_watch(frame) {
                self.unwatched.remove(&key);
                self.watched.entry(frame).or_default().push(key);
                frames.push(frame);
            }
        }
        witness.watch(&frames)
    }

    fn compare(
        &mut self,
        witness: &dyn Witness,
        key: Key,
        changes: &mut Vec<Change>,
    ) -> Result<()> {
        // Most tables are as they were, and most of a table that is not.
        const BLOCK: usize = 32;
        let copy = &self.tables[&key];
        let now = read_table(witness, copy.frame)?.unwrap_or(EMPTY);
        if now == *copy.entries {
            return Ok(());
        }
        let before = *copy.entries;
        for first in (0..now.len()).step_by(BLOCK) {
            let block = first..first + BLOCK;
            if now[block.clone()] != before[block.clone()] {
                for index in block.filter(|index| now[*index] != before[*index]) {
                    self.replace(key, index, Pte(now[index]), changes)?;
                }
            }
        }
        Ok(())
    }

    fn replace(
        &mut self,
        key: Key,
        index: usize,
        new: Pte,
        changes: &mut Vec<Change>,
    ) -> Result<()> {
        let Some(copy) = self.tables.get_mut(&key) else {
            return Ok(());
        };
        let old = Pte(std::mem::replace(&mut copy.entries[index], new.0));
        let Some(addr) = entry_addr(key.base, key.level, index).filter(|_| old != new) else {
            return Ok(());
        };
        let change = Change::new(addr, key.level, old, new);
        let below = || Key::new(key.root, key.level - 1, addr);
        if change.needs_flush() {
            if changes.len() >= MAX_STEPS {
                return Err(too_many());
            }
            changes.push(change);
            if change.is_table() {
                // Whatever was reached through the old entry goes with it.
                self.remove(below(), changes)?;
            }
        }
        if names_table(new, key.level) {
            self.add(below(), new.address())?;
        }
        Ok(())
    }

    /// Starts a copy, empty until its first comparison.
    fn add(&mut self, key: Key, frame: u64) -> Result<()> {
        if self.tables.contains_key(&key) {
            return Ok(());
        }
        if self.tables.len() >= self.max_tables {
            return Err(too_many());
        }
        let entries = Box::new(EMPTY);
        self.tables.insert(key, Copy { frame, entries });
        self.unwatched.insert(key);
        Ok(())
    }

    fn remove(&mut self, key: Key, changes: &mut Vec<Change>) -> Result<()> {
        let Some(copy) = self.tables.get(&key) else {
            return Ok(());
        };
        let (frame, entries) = (copy.frame, *copy.entries);
        if entries != EMPTY {
            for index in (0..entries.len()).filter(|index| entries[*index] != 0) {
                self.replace(key, index, Pte(0), changes)?;
            }
        }
        self.tables.remove(&key);
        self.unwatched.remove(&key);
        if let Some(keys) = self.watched.get_mut(&frame) {
            keys.retain(|other| *other != key);
            if keys.is_empty() {
                self.watched.remove(&frame);
            }
        }
        Ok(())
    }
}

fn too_many() -> Error {
    Error::Corrupt("page tables are too many to check".into())
}
