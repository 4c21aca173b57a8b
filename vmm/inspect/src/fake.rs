//! A machine made by hand, for tests that need memory no kernel would leave.

use std::{cell::RefCell, collections::BTreeMap, rc::Rc};

use pagelab_abi::{
    frame::FrameInfo,
    host::KernelTables,
    layout::{MIN_MEMORY, PAGE_SIZE, Span},
    pte::{Pte, level_index},
};
use proptest::test_runner::{Config, RngSeed};

use crate::{
    Description, Error, Facts, Hardware, Result, Snapshot, State,
    source::{Memory, Page, Place, Source, ZERO_PAGE, extend, pieces},
};

pub const ROOT: u64 = 0x20_0000;
pub const FRAME_TABLE: u64 = 0x10_0000;
pub const FRAME_BYTES: u64 = size_of::<FrameInfo>() as u64;
pub const ROOT_TABLE: u64 = 0x1f_0000;
pub const OPEN: u64 = Pte::PRESENT | Pte::WRITABLE | Pte::USER;

/// The same cases on every run. `PROPTEST_CASES` and `PROPTEST_RNG_SEED` choose others.
pub fn seeded() -> Config {
    let mut config = Config {
        failure_persistence: None,
        ..Config::default()
    };
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(1);
    }
    config
}

/// Clones share their memory.
#[derive(Clone, Debug, Default)]
pub struct Fake(Rc<RefCell<BTreeMap<u64, Page>>>);

pub fn hardware(cpus: u32) -> Hardware {
    Hardware {
        memory: MIN_MEMORY,
        cpus,
        swap: 0,
        windows: Vec::new(),
    }
}

impl Fake {
    pub fn store(&self, addr: u64, bytes: &[u8]) {
        let mut pages = self.0.borrow_mut();
        for (at, byte) in (addr..).zip(bytes) {
            let page = pages.entry(at - at % PAGE_SIZE).or_insert(ZERO_PAGE);
            page[(at % PAGE_SIZE) as usize] = *byte;
        }
    }

    /// Sets the entry of `level` for `addr` under [`ROOT`], making tables as needed. Gives the old
    /// entry.
    pub fn set(&self, addr: u64, level: u8, entry: u64) -> u64 {
        let mut table = ROOT;
        for at in (level..=4).rev() {
            let (slot, mut old) = (table + 8 * level_index(addr, at), [0; 8]);
            self.read(Place::Phys(slot), &mut old).unwrap();
            table = u64::from_le_bytes(old);
            if at == level {
                self.store(slot, &entry.to_le_bytes());
                break;
            }
            if table == 0 {
                table = ROOT + (1 + self.0.borrow().len() as u64) * PAGE_SIZE;
                self.store(table, &[0]);
                self.store(slot, &(table | OPEN).to_le_bytes());
            }
            table &= Pte::ADDRESS;
        }
        table
    }

    pub fn snapshot(&self, description: Option<Description>) -> Snapshot {
        let span = |addr, len| Span { addr, len };
        let facts = Facts {
            hardware: hardware(1),
            state: State::Running,
            tables: KernelTables {
                frames: span(FRAME_TABLE, MIN_MEMORY / PAGE_SIZE * FRAME_BYTES),
                roots: span(ROOT_TABLE, PAGE_SIZE),
                trace: Span::default(),
            },
            description,
            kvm: BTreeMap::new(),
        };
        Snapshot::new(facts, Box::new(self.clone())).unwrap()
    }
}

impl Memory for Fake {
    fn read(&self, place: Place, into: &mut [u8]) -> Result<()> {
        let Place::Phys(start) = place else {
            return Err(Error::Corrupt("swap is missing".into()));
        };
        let len = into.len() as u64;
        if start.saturating_add(len) > MIN_MEMORY {
            return Err(Error::Unbacked(start));
        }
        let pages = self.0.borrow();
        for Span { addr, len } in pieces(Span { addr: start, len }, PAGE_SIZE) {
            let page = pages.get(&(addr - addr % PAGE_SIZE)).unwrap_or(&ZERO_PAGE);
            let part = &page[(addr % PAGE_SIZE) as usize..][..len as usize];
            into[(addr - start) as usize..][..part.len()].copy_from_slice(part);
        }
        Ok(())
    }
}

impl Source for Fake {
    fn populated(&self) -> Result<Vec<Span>> {
        let (mut spans, len) = (Vec::new(), PAGE_SIZE);
        for &addr in self.0.borrow().keys() {
            extend(&mut spans, Span { addr, len });
        }
        Ok(spans)
    }
}
