//! The memory manager beside a model that knows only pages and the one word each holds.

use std::{collections::BTreeMap, ops::Range};

use pagelab_abi::{
    frame::FrameInfo,
    host::Handle,
    inspect::ObjectKind,
    layout::{DIRECT_MAP, MIB, PAGE_SIZE, Span},
    pte::{Pte, level_index},
    trace::Access,
};
use pagelab_mm::{
    Config, Fault, Frame, Limits, MapFlags, Memory, ObjectId, Page, PageRange, Prot, SpaceId,
    VirtAddr,
};

use crate::hardware::Simulated;

/// Mappings lie in this many pages, across a boundary of every level of table.
pub const ARENA: u64 = 2048;
const ARENA_START: u64 = (1 << 39) - ARENA / 2 * PAGE_SIZE;
pub const OBJECT_PAGES: u64 = 1024;
/// The object that is backed by a host file, and that file.
pub const HOST_OBJECT: usize = 0;
pub const HOST_FILE: Handle = Handle(1);
const SWAP_FILE: Handle = Handle(0);

pub fn address(page: u64) -> VirtAddr {
    VirtAddr(ARENA_START + page * PAGE_SIZE)
}

pub fn addresses(pages: &Range<u64>) -> PageRange {
    PageRange::new(address(pages.start), address(pages.end))
}

#[derive(Clone, Copy, Debug)]
pub struct ModelPage {
    pub prot: Prot,
    pub shared: bool,
    pub locked: bool,
    /// An object, and a page of it.
    pub source: Option<(usize, u64)>,
    /// What a private mapping has written.
    pub own: Option<u64>,
}

#[derive(Clone)]
pub struct ModelSpace {
    pub id: SpaceId,
    pub pages: BTreeMap<u64, ModelPage>,
}

pub struct ModelObject {
    pub id: ObjectId,
    pub words: Vec<u64>,
}

/// An object from `shm_ctl`, and the frames and words that it must keep.
pub struct Special {
    pub id: ObjectId,
    pub frames: Vec<Frame>,
    pub words: Option<Vec<u64>>,
}

pub struct World {
    pub memory: Memory<Simulated>,
    pub spaces: Vec<ModelSpace>,
    pub objects: Vec<ModelObject>,
    pub specials: Vec<Special>,
    pub last_word: u64,
}

impl World {
    /// About 3,000 frames, a third of them in the low zones: a few processes fill it.
    pub fn new(swap: bool, fault_around: bool) -> Self {
        const MEMORY: u64 = 26 * MIB;
        let frames = Config::frame_count(MEMORY);
        let config = Config {
            memory: MEMORY,
            frame_table: vec![FrameInfo::default(); frames].leak(),
            frame_bitmap: vec![0; frames / 64].leak(),
            kernel: vec![
                Span {
                    addr: MIB,
                    len: 12 * MIB,
                },
                Span {
                    addr: 16 * MIB,
                    len: MIB,
                },
            ],
            windows: Vec::new(),
            swap: swap.then_some((SWAP_FILE, 24 * MIB)),
            kernel_root: Frame::at(16 * MIB),
            fault_around,
        };
        let mut machine = Simulated::new(MEMORY);
        machine.set_word(16 * MIB + 8 * level_index(DIRECT_MAP, 4), Pte::PRESENT);
        let mut memory = Memory::new(machine, config);
        let objects = [ObjectKind::HostFile, ObjectKind::PosixShm].map(|kind| {
            let id = memory.create_object(kind, 0).unwrap();
            if kind == ObjectKind::HostFile {
                memory.set_host_file(id, HOST_FILE);
            }
            memory.resize_object(id, OBJECT_PAGES * PAGE_SIZE).unwrap();
            ModelObject {
                id,
                words: vec![0; OBJECT_PAGES as usize],
            }
        });
        let first = ModelSpace {
            id: memory.create_space(1, Limits::NONE).unwrap(),
            pages: BTreeMap::new(),
        };
        Self {
            memory,
            spaces: vec![first],
            objects: objects.into(),
            specials: Vec::new(),
            last_word: 0,
        }
    }

    /// Touches a page as a program would, and compares the outcome with the model's.
    pub fn touch(&mut self, space: usize, page: u64, write: bool) {
        let (id, addr) = (self.spaces[space].id, address(page));
        let (root, access) = (
            self.memory.space(id).root.frame,
            if write { Access::Write } else { Access::Read },
        );
        let outcome = self.memory.hw.translate(root, addr.0, write).map_or_else(
            || {
                self.memory.fault(id, addr, access).map(|_| {
                    self.memory
                        .hw
                        .translate(root, addr.0, write)
                        .expect("the fault is resolved")
                })
            },
            Ok,
        );
        let Some(model) = self.spaces[space].pages.get_mut(&page) else {
            return assert!(
                matches!(outcome, Err(Fault::Unmapped(_))),
                "page {page}: {outcome:?}"
            );
        };
        if !model.prot.allows(access) {
            return assert!(
                matches!(outcome, Err(Fault::Forbidden(_))),
                "page {page}: {outcome:?}"
            );
        }
        let mut zero = 0;
        let behind = model.source.map_or(Some(&mut zero), |(object, index)| {
            self.objects[object].words.get_mut(index as usize)
        });
        let Some(behind) = behind else {
            return assert!(
                matches!(outcome, Err(Fault::Bus(_))),
                "page {page}: {outcome:?}"
            );
        };
        if outcome == Err(Fault::OutOfMemory) {
            return;
        }
        let phys = outcome.unwrap();
        assert_eq!(
            self.memory.hw.word(phys),
            model.own.unwrap_or(*behind),
            "page {page} of space {space}"
        );
        if write {
            self.last_word += 1;
            self.memory.hw.set_word(phys, self.last_word);
            *if model.shared {
                behind
            } else {
                model.own.insert(0)
            } = self.last_word;
        }
    }

    pub fn frame_at(&self, space: usize, page: u64) -> Option<Frame> {
        match self.memory.page(self.spaces[space].id, address(page)) {
            Page::Resident { frame, .. } => Some(frame),
            _ => None,
        }
    }

    /// Compares the mappings and the special objects with the model.
    pub fn compare(&self) {
        for model in &self.spaces {
            let space = self.memory.space(model.id);
            assert_eq!(space.mapped_bytes(), model.pages.len() as u64 * PAGE_SIZE);
            assert_eq!(
                space.locked_bytes(),
                model.pages.values().filter(|page| page.locked).count() as u64 * PAGE_SIZE
            );
            for (page, expected) in &model.pages {
                let mapping = space.mapping_at(address(*page)).unwrap();
                let source = mapping
                    .object
                    .map(|object| (object, mapping.index_of(address(*page))));
                assert_eq!(
                    (
                        mapping.prot,
                        mapping.is_shared(),
                        mapping.has(MapFlags::LOCKED),
                        source
                    ),
                    (
                        expected.prot,
                        expected.shared,
                        expected.locked,
                        expected
                            .source
                            .map(|(object, index)| (self.objects[object].id, index))
                    ),
                    "page {page}"
                );
            }
        }
        for special in &self.specials {
            let frames: Vec<Frame> = self
                .memory
                .object(special.id)
                .frames(0..u64::MAX)
                .map(|(_, frame)| frame)
                .collect();
            assert_eq!(frames, special.frames, "a special object has moved");
            let words = frames.iter().map(|frame| self.memory.hw.word(frame.addr()));
            assert!(
                special
                    .words
                    .as_ref()
                    .is_none_or(|expected| words.eq(expected.iter().copied()))
            );
        }
    }

    /// Reads everything once more, releases it all, and checks that nothing is left.
    pub fn finish(mut self) {
        self.memory.hw.disk_full = false;
        for space in 0..self.spaces.len() {
            (0..ARENA).for_each(|page| self.touch(space, page, false));
        }
        self.spaces
            .iter()
            .for_each(|space| self.memory.destroy_space(space.id));
        let ids = self
            .objects
            .iter()
            .map(|object| object.id)
            .chain(self.specials.iter().map(|special| special.id));
        ids.for_each(|id| self.memory.release_object(id));
        assert_eq!(
            (self.memory.pages_in_use(), self.memory.objects().count()),
            (0, 0)
        );

        let file = self.memory.hw.files[&HOST_FILE.0].chunks(PAGE_SIZE as usize);
        let written: Vec<u64> = file
            .map(|page| u64::from_le_bytes(page[..8].try_into().unwrap()))
            .collect();
        assert_eq!(written, self.objects[HOST_OBJECT].words);
    }
}
