//! `find`: where some bytes are in memory.

use std::{collections::BTreeSet, fmt};

use memchr::memmem::Finder;
use pagelab_abi::layout::PAGE_SIZE;
use serde::Serialize;

use super::{User, frames::Owners};
use crate::{
    Error, Result, Snapshot,
    source::{CHUNK, pieces},
    tables::Leaf,
    text::{Columns, hex},
};

const MAX_MATCHES: usize = 1000;

#[derive(Clone, Debug, Serialize)]
pub struct Found {
    /// Ascending.
    pub matches: Vec<Match>,
    /// There are more than the 1,000 listed.
    pub truncated: bool,
}

#[derive(Clone, Debug, Serialize)]
pub struct Match {
    /// Of the first byte.
    #[serde(serialize_with = "hex")]
    pub phys: u64,
    /// What the frame is used for, in words.
    pub owner: String,
    /// Where processes map the first byte.
    pub mappings: Vec<User>,
}

impl Snapshot {
    /// Searches physical memory, free frames included. It also finds bytes that run from one page
    /// of a process into the next, wherever the two frames are.
    pub fn find(&self, needle: &[u8]) -> Result<Found> {
        if needle.len() as u64 > PAGE_SIZE || needle.iter().all(|byte| *byte == 0) {
            let rule = "search for 1 to 4096 bytes, not all of them zero";
            return Err(Error::Other(rule.into()));
        }
        let finder = Finder::new(needle);
        let mut found = BTreeSet::new();
        self.find_in_frames(&finder, &mut found)?;
        self.find_across_pages(&finder, &mut found)?;

        let addrs: Vec<_> = found.iter().copied().take(MAX_MATCHES).collect();
        let (frames, owners) = (self.frame_table()?, Owners::new(self));
        let mut regions = self.layout().regions;
        regions.retain(|region| region.kind != "ram");
        let describe = |phys: u64| {
            let mut devices = regions.iter();
            let device = devices.find(|region| (region.start..region.end).contains(&phys));
            let owner = owners.of(frames.get(phys));
            let in_ram = format!("{} {}", owner.kind, owner.label());
            device.map_or(in_ram.trim_end().into(), |region| region.name.clone())
        };
        let matches = addrs.iter().zip(self.users_of(&addrs)?);
        let matches = matches.map(|(&phys, mappings)| Match {
            phys,
            owner: describe(phys),
            mappings,
        });
        Ok(Found {
            matches: matches.collect(),
            truncated: found.len() > MAX_MATCHES,
        })
    }

    fn find_in_frames(&self, finder: &Finder<'_>, found: &mut BTreeSet<u64>) -> Result<()> {
        let overlap = finder.needle().len() as u64 - 1;
        let backed = self.facts().hardware.backed();
        for span in self.source.populated()? {
            for piece in pieces(span, CHUNK) {
                let Some(range) = backed.iter().find(|range| range.contains(&piece.addr)) else {
                    continue;
                };
                let start = piece.addr.saturating_sub(overlap).max(range.start);
                let end = (piece.addr + piece.len + overlap).min(range.end);
                let bytes = self.read_phys(start, end - start)?;
                for offset in finder.find_iter(&bytes) {
                    if found.len() > MAX_MATCHES {
                        return Ok(());
                    }
                    found.insert(start + offset as u64);
                }
            }
        }
        Ok(())
    }

    fn find_across_pages(&self, finder: &Finder<'_>, found: &mut BTreeSet<u64>) -> Result<()> {
        // Honest processes have few seams beyond one for each frame.
        let max_seams = (self.facts().hardware.memory / PAGE_SIZE * 2) as usize;
        let mut seams = BTreeSet::new();
        let mut walker = self.walker();
        for entry in self.distinct_spaces() {
            let mut previous: Option<Leaf> = None;
            walker.leaves(entry.process.root, |leaf| {
                if let Some(before) = previous.replace(leaf)
                    && before.addr.checked_add(before.size()) == Some(leaf.addr)
                    && let (Some(first), Some(second)) = (before.frame(), leaf.frame())
                    && first + before.size() != second
                    && seams.len() < max_seams
                {
                    seams.insert((first + before.size(), second));
                }
            })?;
        }
        let overlap = finder.needle().len() as u64 - 1;
        for (end, next) in seams {
            if found.len() > MAX_MATCHES || overlap == 0 {
                break;
            }
            let halves = [end - overlap, next].map(|addr| self.read_phys(addr, overlap));
            let bytes = match halves {
                [Ok(tail), Ok(head)] => [tail, head].concat(),
                [Err(Error::Unbacked(_)), _] | [_, Err(Error::Unbacked(_))] => continue,
                [Err(error), _] | [_, Err(error)] => return Err(error),
            };
            found.extend(finder.find(&bytes).map(|at| end - overlap + at as u64));
        }
        Ok(())
    }
}

impl fmt::Display for Found {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        const USERS_SHOWN: usize = 4;
        if self.matches.is_empty() {
            return writeln!(out, "not found");
        }
        let mut table = Columns::new(&[">PHYS", "MAPPED AT", "FRAME"]);
        for found in &self.matches {
            let shown = found.mappings.iter().take(USERS_SHOWN);
            let mut users: Vec<_> = shown
                .map(|user| format!("{:#x} in pid {}", user.addr, user.pid))
                .collect();
            if found.mappings.len() > USERS_SHOWN {
                users.push(format!("{} more", found.mappings.len() - USERS_SHOWN));
            }
            let phys = format!("{:#x}", found.phys);
            table.row(&[&phys, &users.join(", "), &found.owner]);
        }
        table.fmt(out)?;
        if self.truncated {
            writeln!(out, "(only the first {MAX_MATCHES} matches are listed)")?;
        }
        Ok(())
    }
}
