//! The main program's memory, as a dump gives it to a debugger.

use std::collections::{BTreeMap, HashSet};

use pagelab_abi::{
    host::Handle,
    inspect::Mapping,
    layout::{MIB, PAGE_SIZE},
};

use crate::{ObjectEntry, ProcessEntry, Result, Snapshot, source::Place};

/// The most that is taken from host files for pages that are not in memory.
const MAX_FROM_FILES: u64 = 256 * MIB;

/// Where a page's contents are.
#[derive(Clone, Copy)]
pub(super) enum Origin {
    Memory(Place),
    File(Handle, u64),
}

pub(super) struct Image {
    /// By virtual address.
    pub pages: BTreeMap<u64, Origin>,
    /// Hostile tables can name more pages than any machine has.
    steps_left: usize,
    max_pages: usize,
}

impl Image {
    /// What the process's tables hold, and then the pages of its objects that it has not touched.
    pub fn of(snapshot: &Snapshot, entry: &ProcessEntry, max_pages: usize) -> Result<Self> {
        let max_pages = max_pages + (MAX_FROM_FILES / PAGE_SIZE) as usize;
        let mut image = Self {
            pages: BTreeMap::new(),
            steps_left: 4 * max_pages,
            max_pages,
        };
        let zeroes = Place::Phys(snapshot.description().machine.zero_page);
        snapshot.walker().leaves(entry.process.root, |leaf| {
            let mapping = entry.mapping_at(leaf.addr);
            if let Some((place, mapping)) = leaf.place().zip(mapping)
                && (place != zeroes || mapping.object.is_some())
            {
                image.add(leaf.addr, Origin::Memory(place), leaf.size());
            }
        })?;
        for mapping in &entry.mappings {
            if let Some(object) = object_of(snapshot, mapping) {
                image.add_object(snapshot, mapping, object);
            }
        }
        image.add_files(snapshot, entry);
        Ok(image)
    }

    /// Up to which address `mapping` holds zeroes wherever the image has no page.
    pub fn zeroes_end(&self, snapshot: &Snapshot, mapping: &Mapping) -> u64 {
        let is_whole = self.steps_left != 0 && self.pages.len() < self.max_pages;
        let len = match mapping.object {
            _ if !is_whole => 0,
            None => u64::MAX,
            Some(_) => object_of(snapshot, mapping).map_or(0, |object| {
                snapshot.holes_end(object).saturating_sub(mapping.offset)
            }),
        };
        mapping.start.saturating_add(len).min(mapping.end)
    }

    /// Adds pages where there are none yet.
    fn add(&mut self, addr: u64, origin: Origin, len: u64) {
        let most = self.steps_left.min(self.max_pages - self.pages.len());
        for offset in (0..len).step_by(PAGE_SIZE as usize).take(most) {
            self.steps_left -= 1;
            self.pages.entry(addr + offset).or_insert(match origin {
                Origin::Memory(place) => Origin::Memory(place.offset(offset)),
                Origin::File(handle, start) => Origin::File(handle, start + offset),
            });
        }
    }

    fn add_object(&mut self, snapshot: &Snapshot, mapping: &Mapping, entry: &ObjectEntry) {
        let (start, end) = (
            mapping.offset,
            mapping.offset + (mapping.end - mapping.start),
        );
        let first = entry
            .runs
            .partition_point(|run| run.offset + run.len <= start);
        let resident = entry.runs[first..]
            .iter()
            .take_while(|run| run.offset < end);
        let resident = resident.map(|run| (run.offset, Place::Phys(run.phys), run.len));
        let swapped = snapshot
            .backing
            .swapped
            .get(&entry.object.id)
            .into_iter()
            .flat_map(|runs| {
                let lower = runs.range(..end).rev();
                lower.take_while(|(offset, swap)| *offset + swap.len > start)
            });
        let swapped = swapped.map(|(offset, swap)| (*offset, Place::Swap(swap.addr), swap.len));
        for (offset, place, len) in resident.chain(swapped) {
            let from = offset.max(start);
            let origin = Origin::Memory(place.offset(from - offset));
            self.add(
                mapping.start + (from - start),
                origin,
                end.min(offset + len).saturating_sub(from),
            );
        }
    }

    /// A debugger finds programs and libraries by their names. Data files change and go away, so
    /// their pages are kept, from the shortest mapping up.
    fn add_files(&mut self, snapshot: &Snapshot, entry: &ProcessEntry) {
        let is_code = |mapping: &&Mapping| i32::from(mapping.prot) & libc::PROT_EXEC != 0;
        let code: HashSet<_> = entry
            .mappings
            .iter()
            .filter(is_code)
            .map(|mapping| mapping.object)
            .collect();
        let mut parts: Vec<_> = (entry.mappings.iter())
            .filter_map(|mapping| {
                let object = &object_of(snapshot, mapping)?.object;
                let file = snapshot.backing.files.get(&object.id)?;
                let len = object
                    .size
                    .saturating_sub(mapping.offset)
                    .min(mapping.end - mapping.start);
                let kept = file.path.is_none() || !code.contains(&mapping.object);
                kept.then_some((len, mapping, file.handle))
            })
            .collect();
        parts.sort_by_key(|(len, ..)| *len);
        let mut left = MAX_FROM_FILES;
        for (len, mapping, handle) in parts {
            let Some(rest) = left.checked_sub(len.next_multiple_of(PAGE_SIZE)) else {
                return;
            };
            left = rest;
            self.add(mapping.start, Origin::File(handle, mapping.offset), len);
        }
    }
}

fn object_of<'a>(snapshot: &'a Snapshot, mapping: &Mapping) -> Option<&'a ObjectEntry> {
    snapshot.description().objects.get(&mapping.object?)
}
