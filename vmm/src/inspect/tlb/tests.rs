//! The checker against a kernel played by the test.

use pagelab_abi::{
    pte::Pte,
    trace::{Event, EventKind, FlushReason},
};
use proptest::{collection::vec, prelude::*};

use super::Checker;
use crate::inspect::fake::{self, Fake, OPEN, ROOT, seeded};

const ADDR: u64 = 0x40_0000;
const FRAME: u64 = 0x100_0000;
const MAPPED: u64 = FRAME | OPEN | Pte::DIRTY;
const OTHER_ROOT: u64 = 0x80_0000;

struct Kernel {
    memory: Fake,
    checker: Checker,
}

impl Kernel {
    /// In `munmap`, on a machine whose CPUs have these roots, with one page mapped.
    fn new(roots: &[u64]) -> Self {
        let mut kernel = Self {
            memory: Fake::default(),
            checker: Checker::new(&fake::hardware(roots.len() as u32)),
        };
        kernel.memory.set(ADDR, 1, MAPPED);
        for (cpu, &root) in (0..).zip(roots) {
            kernel.flush(cpu, root, None);
        }
        kernel.checker.check(&kernel.memory).unwrap();
        let args = [ADDR, 4096, 0, 0, 0, 0];
        kernel.emit(0, EventKind::Enter { number: 11, args });
        kernel
    }

    fn emit(&mut self, cpu: u8, kind: EventKind) {
        let event = Event {
            time: 0,
            cpu,
            pid: 1,
            tid: 1,
            kind,
        };
        self.checker.observe(&event).unwrap();
    }

    fn edit(&mut self, level: u8, new: u64) {
        let old = self.memory.set(ADDR, level, new);
        self.emit(
            0,
            EventKind::Pte {
                root: ROOT,
                owner: 1,
                addr: ADDR,
                level,
                old,
                new,
            },
        );
    }

    fn flush(&mut self, cpu: u8, root: u64, addr: Option<u64>) {
        let reason = FlushReason::Munmap;
        self.emit(
            cpu,
            EventKind::Flush {
                root,
                owner: 1,
                addr,
                reason,
            },
        );
    }

    fn findings(mut self) -> String {
        let (reason, text) = Default::default();
        self.emit(
            0,
            EventKind::Return {
                result: 0,
                reason,
                text,
            },
        );
        self.checker.check(&self.memory).unwrap();
        self.checker
            .verdict()
            .err()
            .map_or(String::new(), |error| error.to_string())
    }
}

#[test]
fn each_harmful_edit_is_found_whether_or_not_it_is_traced() {
    for (new, harm) in [
        (0, "removed"),
        (MAPPED + 0x1000, "redirected"),
        (MAPPED & !Pte::WRITABLE, "narrowed"),
        (MAPPED | Pte::NO_EXECUTE, "narrowed"),
        (MAPPED | Pte::NO_CACHE, "given another memory type"),
        (MAPPED & !Pte::DIRTY, "marked clean"),
    ] {
        for (traced, flushed) in [(true, true), (true, false), (false, true), (false, false)] {
            let mut kernel = Kernel::new(&[ROOT]);
            if traced {
                kernel.edit(1, new);
            } else {
                kernel.memory.set(ADDR, 1, new);
            }
            kernel.flush(0, ROOT, Some(if flushed { ADDR } else { ADDR + 0x1000 }));
            let findings = kernel.findings();
            assert_eq!(findings.is_empty(), flushed, "{findings}");
            let details = format!("0x400000 was {harm} without a flush: level 1 PTE {MAPPED:#x}");
            assert_eq!(findings.contains(&details), !flushed, "{findings}");
            assert_eq!(
                findings.contains("munmap(0x400000, 4096) in process 1"),
                !flushed
            );
        }
    }
}

#[test]
fn accessed_bits_spare_bits_and_wider_rights_need_no_flush() {
    let mut kernel = Kernel::new(&[ROOT]);
    kernel.edit(1, MAPPED | Pte::LOCKED | Pte::ACCESSED);
    kernel.edit(1, MAPPED);
    kernel.memory.set(ADDR + 0x1000, 1, MAPPED);
    assert_eq!(kernel.findings(), "");
}

#[test]
fn only_cpus_that_have_the_root_must_flush() {
    let mut kernel = Kernel::new(&[ROOT, OTHER_ROOT, ROOT, ROOT]);
    kernel.edit(1, 0);
    kernel.flush(0, ROOT, Some(ADDR));
    kernel.flush(3, OTHER_ROOT, None);
    let findings = kernel.findings();
    assert!(
        findings.contains("found 1 stale") && findings.contains("on CPU 2"),
        "{findings}"
    );
}

#[test]
fn a_flush_before_the_edit_does_not_count() {
    let mut kernel = Kernel::new(&[ROOT]);
    kernel.flush(0, ROOT, None);
    kernel.edit(1, 0);
    assert!(kernel.findings().contains("was removed"));
}

#[test]
fn a_frame_may_be_freed_only_after_its_flush() {
    for early in [false, true] {
        let mut kernel = Kernel::new(&[ROOT]);
        let free = EventKind::Free {
            phys: FRAME - 0x1000,
            frames: 2,
        };
        kernel.edit(1, 0);
        if early {
            kernel.emit(0, free.clone());
        }
        kernel.flush(0, ROOT, Some(ADDR));
        kernel.emit(0, free);
        assert_eq!(
            kernel.findings().contains("frame 0x1000000 was freed"),
            early
        );
    }
}

#[test]
fn removing_a_table_makes_its_pages_stale() {
    let mut kernel = Kernel::new(&[ROOT]);
    kernel.edit(2, FRAME | OPEN | Pte::LARGE);
    kernel.flush(0, ROOT, Some(ADDR + 0x1000));
    let findings = kernel.findings();
    assert!(
        findings.contains("found 1 stale") && findings.contains("level 1"),
        "{findings}"
    );
}

#[test]
fn cyclic_tables_end_in_an_error() {
    let mut kernel = Kernel::new(&[ROOT]);
    kernel
        .memory
        .store(ROOT, &(ROOT | OPEN).to_le_bytes().repeat(512));
    let error = kernel.checker.check(&kernel.memory).unwrap_err();
    assert!(error.to_string().contains("too many to check"));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_events_can_be_checked(events in vec(crate::trace::tests::event(), 0..60)) {
        let mut kernel = Kernel::new(&[ROOT, ROOT]);
        for event in events {
            prop_assert_eq!(kernel.checker.observe(&event).is_ok(), event.cpu < 2);
            if event.time % 8 == 0 {
                kernel.checker.check(&kernel.memory).unwrap();
            }
        }
        prop_assert!(!kernel.findings().contains('\x1b'));
    }
}
