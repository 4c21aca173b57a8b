//! `maps`: a process's mappings, with what its page tables hold for each.

use std::fmt;

use pagelab_abi::{inspect::Mapping, layout::PAGE_SIZE, pte::Pte};
use serde::Serialize;

use crate::{
    ProcessEntry, Result, Snapshot,
    tables::{self, Leaf, Walker},
    text::{Columns, hex, size},
};

#[derive(Clone, Debug, Serialize)]
pub struct Maps {
    pub pid: u32,
    /// Ascending.
    pub mappings: Vec<MappingRow>,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct MappingRow {
    #[serde(serialize_with = "hex")]
    pub start: u64,
    #[serde(serialize_with = "hex")]
    pub end: u64,
    pub size: u64,
    /// Such as `rw-`.
    pub prot: String,
    pub shared: bool,
    /// The id of the object mapped, unless the memory is private and anonymous.
    pub object: Option<u64>,
    pub offset: u64,
    pub name: String,
    /// The largest page in use.
    pub page_size: u64,
    #[serde(flatten)]
    pub usage: Usage,
}

/// Bytes, counted in page tables.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Usage {
    /// With a frame, even if that is the shared page of zeroes.
    pub resident: u64,
    pub dirty: u64,
    pub locked: u64,
    pub swapped: u64,
    /// Resident in pages larger than 4 KiB.
    pub large: u64,
}

impl Usage {
    pub(super) fn add(&mut self, leaf: Leaf) {
        let bytes = |condition: bool| if condition { leaf.size() } else { 0 };
        if leaf.pte.is_resident() {
            self.resident += leaf.size();
            self.dirty += bytes(leaf.pte.has(Pte::DIRTY));
            self.locked += bytes(leaf.pte.has(Pte::LOCKED));
            self.large += bytes(leaf.level > 1);
        } else {
            self.swapped += bytes(leaf.pte.has(Pte::SWAPPED));
        }
    }
}

impl MappingRow {
    fn add(&mut self, leaf: Leaf) {
        self.usage.add(leaf);
        self.page_size = self.page_size.max(leaf.size());
    }
}

pub(super) fn protection(mapping: &Mapping) -> String {
    [
        (libc::PROT_READ, 'r'),
        (libc::PROT_WRITE, 'w'),
        (libc::PROT_EXEC, 'x'),
    ]
    .map(|(bit, letter)| match i32::from(mapping.prot) & bit {
        0 => '-',
        _ => letter,
    })
    .iter()
    .collect()
}

impl Snapshot {
    /// A process's mappings. Pages that the kernel lists in no mapping, as after a panic, appear
    /// as runs with equal rights.
    pub fn maps(&self, pid: u32) -> Result<Maps> {
        self.root(pid)?;
        self.maps_of(self.process(pid)?, &mut self.walker())
    }

    pub(crate) fn maps_of(&self, entry: &ProcessEntry, walker: &mut Walker<'_>) -> Result<Maps> {
        let mut mappings: Vec<_> = entry.mappings.iter().map(|each| self.row(each)).collect();
        let mut unlisted: Vec<MappingRow> = Vec::new();
        walker.leaves(entry.process.root, |leaf| {
            if let Some(index) = entry.mapping_index(leaf.addr) {
                return mappings[index].add(leaf);
            }
            let prot = tables::rights(leaf.pte);
            let continues = |last: &MappingRow| last.end == leaf.addr && last.prot == prot;
            if !unlisted.last().is_some_and(continues) {
                unlisted.push(MappingRow {
                    start: leaf.addr,
                    prot: prot.into(),
                    name: "[page tables only]".into(),
                    ..MappingRow::default()
                });
            }
            if let Some(row) = unlisted.last_mut() {
                row.end = leaf.addr.saturating_add(leaf.size());
                row.size += leaf.size();
                row.add(leaf);
            }
        })?;
        mappings.append(&mut unlisted);
        mappings.sort_by_key(|row| row.start);
        let pid = entry.process.pid;
        Ok(Maps { pid, mappings })
    }

    fn row(&self, mapping: &Mapping) -> MappingRow {
        let size = mapping.end - mapping.start;
        // Shared memory leaves no trace in page tables when it is swapped out, and its object has
        // only a total. That total is the mapping's if the mapping covers the object.
        let swapped = mapping
            .object
            .and_then(|id| self.description().objects.get(&id))
            .filter(|entry| mapping.shared && mapping.offset == 0 && size >= entry.object.size)
            .map_or(0, |entry| entry.object.swapped_pages.min(size / PAGE_SIZE));
        MappingRow {
            start: mapping.start,
            end: mapping.end,
            size,
            prot: protection(mapping),
            shared: mapping.shared,
            object: mapping.object,
            offset: mapping.offset,
            name: mapping.name.clone(),
            page_size: PAGE_SIZE,
            usage: Usage {
                swapped: swapped * PAGE_SIZE,
                ..Usage::default()
            },
        }
    }
}

impl fmt::Display for Maps {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Columns::new(&[
            ">START",
            ">END",
            "PROT",
            ">SIZE",
            ">RESIDENT",
            ">LOCKED",
            ">SWAPPED",
            ">PAGE",
            ">OFFSET",
            "NAME",
        ]);
        for row in &self.mappings {
            table.row(&[
                &format_args!("{:#x}", row.start),
                &format_args!("{:#x}", row.end),
                &format_args!("{}{}", row.prot, if row.shared { 's' } else { 'p' }),
                &size(row.size),
                &size(row.usage.resident),
                &size(row.usage.locked),
                &size(row.usage.swapped),
                &size(row.page_size),
                &row.object
                    .map_or(String::new(), |_| format!("{:#x}", row.offset)),
                &row.name,
            ]);
        }
        table.fmt(out)
    }
}
