//! Chooses entries by process, address and kind.

use std::{
    collections::{BTreeSet, HashSet},
    ops::RangeInclusive,
    str::FromStr,
};

use clap::ValueEnum;
use pagelab_abi::{
    layout::PAGE_SIZE,
    pte::{Pte, level_size},
    trace::{EventKind, FlushReason},
};
use serde::Serialize;

use super::{Entry, What, calls};
use crate::{numbers, tables::names_table};

/// The `event` of an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum EventName {
    Call,
    Return,
    Fault,
    Pte,
    Flush,
    Shootdown,
    Free,
    Spawn,
    Exec,
    Signal,
    Exit,
    Checkpoint,
}

impl Entry {
    pub fn name(&self) -> EventName {
        match &self.what {
            What::Call(_) | What::Other(EventKind::Enter { .. }) => EventName::Call,
            What::Return(_) | What::Other(EventKind::Return { .. }) => EventName::Return,
            What::Other(EventKind::Fault { .. }) => EventName::Fault,
            What::Other(EventKind::Pte { .. }) => EventName::Pte,
            What::Other(EventKind::Flush { .. }) => EventName::Flush,
            What::Other(EventKind::Shootdown { .. }) => EventName::Shootdown,
            What::Other(EventKind::Free { .. }) => EventName::Free,
            What::Other(EventKind::Spawn { .. }) => EventName::Spawn,
            What::Other(EventKind::Exec { .. }) => EventName::Exec,
            What::Other(EventKind::Signal { .. }) => EventName::Signal,
            What::Other(EventKind::Exit { .. }) => EventName::Exit,
            What::Other(EventKind::Checkpoint { .. }) => EventName::Checkpoint,
        }
    }
}

/// Whole pages: `ADDR`, `START-END` or `START+LEN`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AddressRange(RangeInclusive<u64>);

impl FromStr for AddressRange {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let start = numbers::address(text.split(['-', '+']).next().unwrap_or_default())?;
        let len = match (text.split_once('-'), text.split_once('+')) {
            (Some((_, end)), _) => numbers::address(end)?.saturating_sub(start),
            (_, Some((_, len))) => numbers::number(len)?,
            _ => 1,
        };
        if len == 0 {
            return Err("the range is empty".into());
        }
        let last = start.saturating_add(len - 1) | (PAGE_SIZE - 1);
        Ok(Self(start & !(PAGE_SIZE - 1)..=last))
    }
}

impl AddressRange {
    fn meets(&self, start: u64, len: u64) -> bool {
        start <= *self.0.end() && *self.0.start() <= start.saturating_add(len.max(1) - 1)
    }
}

/// An empty list lets everything pass.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    pub pids: Vec<u32>,
    pub ranges: Vec<AddressRange>,
    pub events: Vec<EventName>,
}

impl Filter {
    pub fn is_empty(&self) -> bool {
        self.pids.is_empty() && self.ranges.is_empty() && self.events.is_empty()
    }

    pub fn apply(&self, group: &mut Vec<Entry>) {
        if !self.ranges.is_empty() {
            self.keep_addresses(group);
        }
        group.retain(|entry| {
            let name = entry.name();
            let ends_a_call = name == EventName::Return && self.events.contains(&EventName::Call);
            (self.pids.is_empty() || self.pids.contains(&entry.pid))
                && (self.events.is_empty() || self.events.contains(&name) || ends_a_call)
        });
        if group.first().is_some_and(|first| first.nested) {
            group.iter_mut().for_each(|entry| entry.nested = false);
        }
    }

    fn meets(&self, start: u64, len: u64) -> bool {
        self.ranges.iter().any(|range| range.meets(start, len))
    }

    /// Keeps what names one of the addresses; the full flushes, shootdowns and frees that follow
    /// from an edit of one; and the call or fault behind any of these.
    fn keep_addresses(&self, group: &mut Vec<Entry>) {
        let (mut roots, mut frames) = (HashSet::new(), BTreeSet::new());
        let mut wanted = |entry: &Entry| match entry.what {
            What::Call(ref call) | What::Return(ref call) => {
                calls::ranges(call).any(|(start, len)| self.meets(start, len))
            }
            What::Other(EventKind::Pte {
                root,
                addr,
                level,
                old,
                new,
                ..
            }) => {
                let level = level.clamp(1, 4);
                let maps = |pte: u64| pte != 0 && !names_table(Pte(pte), level);
                let kept = (maps(old) || maps(new)) && self.meets(addr, level_size(level));
                if kept {
                    roots.insert(root);
                    frames.extend(Pte(old).is_resident().then_some(Pte(old).address()));
                }
                kept
            }
            What::Other(
                EventKind::Fault { addr, .. }
                | EventKind::Signal { addr, .. }
                | EventKind::Flush {
                    addr: Some(addr), ..
                },
            ) => self.meets(addr, 1),
            What::Other(EventKind::Flush {
                reason: FlushReason::Switch,
                ..
            }) => false,
            What::Other(EventKind::Flush { root, .. } | EventKind::Shootdown { root, .. }) => {
                roots.contains(&root)
            }
            What::Other(EventKind::Free {
                phys,
                frames: count,
            }) => {
                let freed = phys..phys.saturating_add(count.saturating_mul(PAGE_SIZE));
                frames.range(freed).next().is_some()
            }
            What::Other(_) => false,
        };
        let mut kept: Vec<bool> = group.iter().map(&mut wanted).collect();
        if group.get(1).is_some_and(|second| second.nested) {
            kept[0] = kept.contains(&true);
        }
        let mut kept = kept.into_iter();
        group.retain(|_| kept.next() == Some(true));
    }
}
