//! `layout`: the physical map.

use std::{fmt, ops::Range};

use pagelab_abi::layout::{
    DEVICE_HOLE, DEVICE_WINDOWS, ISA_DMA_ZONE, KERNEL_IMAGE, ROM_HOLE, VGA_WINDOW, memory_end,
};
use serde::Serialize;

use crate::{
    Snapshot,
    text::{Columns, count, hex, size},
};

#[derive(Clone, Debug, Serialize)]
pub struct Layout {
    pub memory: u64,
    pub cpus: u32,
    pub swap: u64,
    /// Ascending.
    pub regions: Vec<Region>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Region {
    #[serde(serialize_with = "hex")]
    pub start: u64,
    /// One past its last byte.
    #[serde(serialize_with = "hex")]
    pub end: u64,
    pub size: u64,
    /// `ram`, `vga`, `hole`, `window` or `apic`.
    pub kind: &'static str,
    pub name: String,
}

impl Snapshot {
    /// The physical map.
    pub fn layout(&self) -> Layout {
        let hardware = &self.facts().hardware;
        let region = |range: Range<u64>, kind: &'static str, name: &str| Region {
            start: range.start,
            end: range.end,
            size: range.end.saturating_sub(range.start),
            kind,
            name: name.into(),
        };
        let normal_end = hardware.memory.min(DEVICE_HOLE.start);
        let high_end = memory_end(hardware.memory);
        let mut regions = vec![
            region(0..VGA_WINDOW.start, "ram", "low RAM"),
            region(VGA_WINDOW, "vga", "VGA window"),
            region(ROM_HOLE, "hole", "ROM hole"),
            region(ISA_DMA_ZONE, "ram", "ISA DMA zone"),
            region(KERNEL_IMAGE, "ram", "kernel image"),
            region(KERNEL_IMAGE.end..normal_end, "ram", "normal RAM"),
            region(DEVICE_WINDOWS.end..DEVICE_HOLE.end, "apic", "APIC and KVM"),
            region(DEVICE_HOLE.end..high_end, "ram", "high RAM"),
        ];
        for (name, span) in &hardware.windows {
            regions.push(region(span.addr..span.addr + span.len, "window", name));
        }
        regions.retain(|region| region.size > 0);
        regions.sort_by_key(|region| region.start);
        Layout {
            memory: hardware.memory,
            cpus: hardware.cpus,
            swap: hardware.swap,
            regions,
        }
    }
}

impl fmt::Display for Layout {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Columns::new(&[">START", ">END", ">SIZE", "KIND", "NAME"]);
        for region in &self.regions {
            table.row(&[
                &format_args!("{:#x}", region.start),
                &format_args!("{:#x}", region.end),
                &size(region.size),
                &region.kind,
                &region.name,
            ]);
        }
        let cpus = count(self.cpus.into(), "vCPU");
        let (memory, swap) = (size(self.memory), size(self.swap));
        writeln!(out, "{table}\n{memory} of memory, {swap} of swap, {cpus}")
    }
}
