//! Writing a dump.
//!
//! The main program's pages come first, in the order of their virtual addresses, so that it needs
//! few segments. The rest of memory follows. Extents point into both, so a frame is stored once.

use std::{collections::BTreeMap, os::unix::fs::FileExt, path::Path};

use object::{
    LittleEndian as LE, U16, U32, U64, bytes_of, bytes_of_slice,
    elf::{self, FileHeader64, ProgramHeader64, SectionHeader64},
};
use pagelab_abi::{
    inspect::Mapping,
    layout::{PAGE_SIZE, Span},
};
use zerocopy::IntoBytes;

use super::{
    DUMP_MODE, Extent, NOTE_OWNER, NT_EXTENTS, NT_FACTS, NT_VERSION, VERSION, notes::Notes,
};
use crate::inspect::{
    Error, ProcessEntry, Result, Snapshot,
    output::AtomicFile,
    source::{CHUNK, Place, ZERO_PAGE, pieces},
};

type Segment = ProgramHeader64<LE>;

struct Writer<'a> {
    snapshot: &'a Snapshot,
    output: &'a AtomicFile,
    /// Where the next page goes.
    end: u64,
    /// The most pages that the main program's image may have.
    max_pages: usize,
    /// The file offset of each page stored, by [`Extent::key`].
    stored: BTreeMap<u64, u64>,
    segments: Vec<Segment>,
}

impl Snapshot {
    /// Writes a dump. The file appears only once it is complete.
    pub fn dump(&self, path: impl AsRef<Path>) -> Result<()> {
        self.dump_into(AtomicFile::create(path.as_ref(), DUMP_MODE)?)
    }

    pub(in crate::inspect) fn dump_into(&self, output: AtomicFile) -> Result<()> {
        let hardware = &self.facts().hardware;
        let backed: u64 = hardware.backed().iter().map(|at| at.end - at.start).sum();
        let mut writer = Writer {
            snapshot: self,
            output: &output,
            end: PAGE_SIZE,
            max_pages: (2 * (backed + hardware.swap) / PAGE_SIZE) as usize,
            stored: BTreeMap::new(),
            segments: Vec::new(),
        };
        let mut notes = Notes::default();
        if let Ok(main) = self.main_pid().and_then(|pid| self.process(pid))
            && main.process.root != 0
        {
            writer.store_process(main)?;
            notes.add_process(self, main);
        }
        writer.store_memory()?;
        writer.store_swap()?;
        writer.finish(notes)?;
        output.commit()
    }
}

impl Writer<'_> {
    fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        let written = self.output.file.write_all_at(bytes, offset);
        written.map_err(Error::file("write", &self.output.path))
    }

    /// Appends a page. One of zeroes becomes a hole in the file.
    fn append(&mut self, place: Place, page: &[u8]) -> Result<()> {
        if page != ZERO_PAGE {
            self.write_at(self.end, page)?;
            self.stored.entry(Extent::key(place)).or_insert(self.end);
        }
        self.end += PAGE_SIZE;
        Ok(())
    }

    fn read_page(&self, place: Place) -> Result<[u8; PAGE_SIZE as usize]> {
        let mut page = ZERO_PAGE;
        match self.snapshot.source.read(place, &mut page) {
            // A damaged entry must not cost the dump that would explain it.
            Err(Error::Unbacked(_) | Error::Corrupt(_)) => Ok(ZERO_PAGE),
            other => other.map(|()| page),
        }
    }

    /// Where each page of a process is: what its tables hold, and then the pages of its objects
    /// that it has not touched.
    fn pages_of(&self, entry: &ProcessEntry) -> Result<BTreeMap<u64, Place>> {
        let description = self.snapshot.description();
        let zeroes = Place::Phys(description.machine.zero_page);
        let mut pages = BTreeMap::new();
        let mut steps_left = 4 * self.max_pages;
        let mut add = |addr: u64, place: Place, len: u64| {
            let offsets = (0..len).step_by(PAGE_SIZE as usize);
            for offset in offsets.take(steps_left.min(self.max_pages - pages.len())) {
                steps_left -= 1;
                pages.entry(addr + offset).or_insert(place.offset(offset));
            }
        };
        self.snapshot.walker().leaves(entry.process.root, |leaf| {
            let mapping = entry.mapping_at(leaf.addr);
            if let Some((place, mapping)) = leaf.place().zip(mapping)
                && (place != zeroes || mapping.object.is_some())
            {
                add(leaf.addr, place, leaf.size());
            }
        })?;
        for mapping in &entry.mappings {
            let object = mapping.object.and_then(|id| description.objects.get(&id));
            let runs = object.map_or(&[][..], |object| &object.runs);
            let end = mapping.offset + (mapping.end - mapping.start);
            let first = runs.partition_point(|run| run.offset + run.len <= mapping.offset);
            for run in runs[first..].iter().take_while(|run| run.offset < end) {
                let from = run.offset.max(mapping.offset);
                let len = end.min(run.offset + run.len).saturating_sub(from);
                let place = Place::Phys(run.phys).offset(from - run.offset);
                add(mapping.start + (from - mapping.offset), place, len);
            }
        }
        Ok(pages)
    }

    fn store_process(&mut self, entry: &ProcessEntry) -> Result<()> {
        let mut pages = self.pages_of(entry)?.into_iter().peekable();
        for mapping in &entry.mappings {
            // A segment is some stored pages, and then the gap up to the next stored page.
            let (mut start, mut filled, mut offset) = (mapping.start, mapping.start, self.end);
            while let Some((addr, place)) = pages.next_if(|(addr, _)| *addr < mapping.end) {
                if addr < filled || addr % PAGE_SIZE != 0 {
                    continue;
                }
                if addr != filled {
                    self.segments
                        .push(load(mapping, start, filled, addr, offset));
                    (start, offset) = (addr, self.end);
                }
                self.append(place, &self.read_page(place)?)?;
                filled = addr + PAGE_SIZE;
            }
            let last = load(mapping, start, filled, mapping.end, offset);
            self.segments.push(last);
        }
        Ok(())
    }

    fn store_memory(&mut self) -> Result<()> {
        for span in self.snapshot.source.populated()? {
            for Span { addr, len } in pieces(span, CHUNK) {
                let bytes = self.snapshot.read_phys(addr, len)?;
                let addrs = (addr..).step_by(ZERO_PAGE.len());
                for (phys, page) in addrs.zip(bytes.chunks(ZERO_PAGE.len())) {
                    if page != ZERO_PAGE && !self.stored.contains_key(&phys) {
                        self.append(Place::Phys(phys), page)?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Stores the slots of swap that some page table names.
    fn store_swap(&mut self) -> Result<()> {
        let swap = self.snapshot.facts().hardware.swap;
        let mut named = vec![false; (swap / PAGE_SIZE) as usize];
        let mut walker = self.snapshot.walker();
        for entry in self.snapshot.distinct_spaces().filter(|_| swap > 0) {
            walker.leaves(entry.process.root, |leaf| {
                if let Some(Place::Swap(offset)) = leaf.place()
                    && let Some(slot) = named.get_mut((offset / PAGE_SIZE) as usize)
                {
                    *slot = true;
                }
            })?;
        }
        for (slot, _) in (0..).zip(named).filter(|(_, named)| *named) {
            let place = Place::Swap(slot * PAGE_SIZE);
            if !self.stored.contains_key(&Extent::key(place)) {
                self.append(place, &self.read_page(place)?)?;
            }
        }
        Ok(())
    }

    fn extents(&self) -> Vec<Extent> {
        let mut extents: Vec<Extent> = Vec::new();
        for (&start, &file_offset) in &self.stored {
            match extents.last_mut() {
                Some(last)
                    if (last.start + last.len, last.file_offset + last.len)
                        == (start, file_offset) =>
                {
                    last.len += PAGE_SIZE;
                }
                _ => extents.push(Extent {
                    start,
                    len: PAGE_SIZE,
                    file_offset,
                }),
            }
        }
        extents
    }

    /// Writes the notes and the headers. They come last, so a dump that is cut short has none.
    fn finish(mut self, mut notes: Notes) -> Result<()> {
        let facts = serde_json::to_vec(self.snapshot.facts());
        let facts = facts.map_err(|error| Error::Output(error.into()))?;
        notes.add(NOTE_OWNER, NT_VERSION, VERSION.as_bytes());
        notes.add(NOTE_OWNER, NT_FACTS, &facts);
        notes.add(NOTE_OWNER, NT_EXTENTS, self.extents().as_bytes());
        self.write_at(self.end, &notes.0)?;

        let mut segment = blank_segment(elf::PT_NOTE, self.end, notes.0.len() as u64);
        segment.p_align = U64::new(LE, 4);
        self.segments.insert(0, segment);
        let table = (self.end + notes.0.len() as u64).next_multiple_of(8);
        self.write_at(table, bytes_of_slice(&self.segments))?;
        self.write_at(0, &file_header(table, self.segments.len() as u32))
    }
}

fn blank_segment(kind: u32, offset: u64, stored: u64) -> Segment {
    Segment {
        p_type: U32::new(LE, kind),
        p_flags: U32::default(),
        p_offset: U64::new(LE, offset),
        p_vaddr: U64::default(),
        p_paddr: U64::default(),
        p_filesz: U64::new(LE, stored),
        p_memsz: U64::default(),
        p_align: U64::new(LE, PAGE_SIZE),
    }
}

/// The part `start..end` of a mapping, of which the file holds `start..filled`.
fn load(mapping: &Mapping, start: u64, filled: u64, end: u64, offset: u64) -> Segment {
    let rights = [
        (libc::PROT_READ, elf::PF_R),
        (libc::PROT_WRITE, elf::PF_W),
        (libc::PROT_EXEC, elf::PF_X),
    ];
    let granted = rights
        .iter()
        .filter(|(prot, _)| i32::from(mapping.prot) & prot != 0);
    Segment {
        p_flags: U32::new(LE, granted.map(|(_, flag)| flag).sum()),
        p_vaddr: U64::new(LE, start),
        p_memsz: U64::new(LE, end - start),
        ..blank_segment(elf::PT_LOAD, offset, filled - start)
    }
}

/// The ELF header. If it cannot count the segments, a section header follows that does.
fn file_header(table: u64, segments: u32) -> Vec<u8> {
    let half = |value: usize| U16::new(LE, value as u16);
    let mut header = FileHeader64::<LE> {
        e_ident: elf::Ident {
            magic: elf::ELFMAG,
            class: elf::ELFCLASS64,
            data: elf::ELFDATA2LSB,
            version: elf::EV_CURRENT,
            os_abi: elf::ELFOSABI_NONE,
            abi_version: 0,
            padding: [0; 7],
        },
        e_type: U16::new(LE, elf::ET_CORE),
        e_machine: U16::new(LE, elf::EM_X86_64),
        e_version: U32::new(LE, elf::EV_CURRENT.into()),
        e_entry: U64::default(),
        e_phoff: U64::new(LE, table),
        e_shoff: U64::default(),
        e_flags: U32::default(),
        e_ehsize: half(size_of::<FileHeader64<LE>>()),
        e_phentsize: half(size_of::<Segment>()),
        e_phnum: half(segments.min(elf::PN_XNUM.into()) as usize),
        e_shentsize: U16::default(),
        e_shnum: U16::default(),
        e_shstrndx: U16::default(),
    };
    if segments < elf::PN_XNUM.into() {
        return bytes_of(&header).into();
    }
    header.e_shoff = U64::new(LE, size_of::<FileHeader64<LE>>() as u64);
    header.e_shentsize = half(size_of::<SectionHeader64<LE>>());
    header.e_shnum = half(1);
    let mut section = [0; size_of::<SectionHeader64<LE>>()];
    let info = std::mem::offset_of!(SectionHeader64<LE>, sh_info);
    section[info..][..4].copy_from_slice(&segments.to_le_bytes());
    [bytes_of(&header), &section].concat()
}
