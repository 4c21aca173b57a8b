//! The stale translations that a CPU may hold.

use std::collections::BTreeMap;

use pagelab_abi::{layout::Span, pte::level_size};

use super::change::Change;

/// What one CPU may hold.
#[derive(Default)]
pub(super) struct Tlb {
    pub root: Option<u64>,
    /// By address and level: the change that made the entry stale.
    stale: BTreeMap<(u64, u8), Change>,
    /// The keys of stale entries that name tables. Any flush drops those.
    stale_tables: Vec<(u64, u8)>,
    /// For each frame that a stale entry holds, the keys of such entries.
    frames: BTreeMap<u64, Vec<(u64, u8)>>,
}

impl Tlb {
    pub fn make_stale(&mut self, change: Change) {
        let key = (change.addr, change.level);
        self.stale.entry(key).or_insert(change);
        self.frames.entry(change.frame()).or_default().push(key);
        if change.is_table() {
            self.stale_tables.push(key);
        }
    }

    pub fn flush_page(&mut self, addr: u64) {
        for level in 1..=3 {
            self.stale.remove(&(addr & !(level_size(level) - 1), level));
        }
        for key in self.stale_tables.drain(..) {
            self.stale.remove(&key);
        }
    }

    pub fn load(root: Option<u64>) -> Self {
        Self {
            root,
            ..Self::default()
        }
    }

    /// Takes out every stale entry.
    pub fn take_stale(&mut self) -> impl Iterator<Item = Change> + use<> {
        std::mem::replace(self, Self::load(self.root))
            .stale
            .into_values()
    }

    /// Takes out the stale entries that hold any of these frames, and that `matters` picks.
    pub fn take_holders(
        &mut self,
        Span { addr: phys, len }: Span,
        matters: fn(Change) -> bool,
    ) -> Vec<Change> {
        let mut holders = Vec::new();
        if self.stale.is_empty() {
            return holders;
        }
        // A large page that starts lower down may reach the first frame.
        let below = phys & !(level_size(2) - 1);
        let large = self.frames.get_key_value(&below).filter(|_| below < phys);
        for (_, keys) in self
            .frames
            .range(phys..phys.saturating_add(len))
            .chain(large)
        {
            for key in keys {
                let holds = |change: &Change| change.holds(phys, len) && matters(*change);
                if self.stale.get(key).is_some_and(holds) {
                    holders.extend(self.stale.remove(key));
                }
            }
        }
        holders
    }
}
