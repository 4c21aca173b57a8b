//! The checker against a kernel played by the test.

use std::{cell::Cell, collections::BTreeSet};

use pagelab_abi::{
    layout::{LARGE_PAGE_SIZE, PAGE_SIZE, Span},
    pte::Pte,
    trace::{Event, EventKind, FlushReason},
};
use proptest::{collection::vec, prelude::*};

use super::{
    Checker,
    witness::{CpuReport, Flushes, Witness},
};
use crate::{
    Result,
    fake::{self, Fake, OPEN, ROOT, seeded},
    source::{Memory, Place},
};

const ADDR: u64 = 0x40_0000;
const FRAME: u64 = 0x100_0000;
const MAPPED: u64 = FRAME | OPEN | Pte::DIRTY;
const OTHER_ROOT: u64 = 0x80_0000;

/// What KVM would know.
#[derive(Default)]
struct Truth {
    memory: Fake,
    cpus: Vec<(u64, Flushes)>,
    watched: BTreeSet<u64>,
    written: Vec<u64>,
    reads: Cell<u64>,
}

impl Memory for Truth {
    fn read(&self, place: Place, into: &mut [u8]) -> Result<()> {
        self.reads.update(|count| count + 1);
        self.memory.read(place, into)
    }
}

impl Witness for Truth {
    fn cpus(&self) -> Result<Vec<CpuReport>> {
        let report = |&(root, flushes)| CpuReport {
            root,
            flushes: Some(flushes),
        };
        Ok(self.cpus.iter().map(report).collect())
    }

    fn can_watch(&self, _: u64) -> bool {
        true
    }

    fn watch(&mut self, frames: &[u64]) -> Result<()> {
        self.watched.extend(frames);
        Ok(())
    }

    fn written(&mut self) -> Result<Vec<u64>> {
        Ok(std::mem::take(&mut self.written))
    }
}

struct Kernel {
    memory: Fake,
    truth: Truth,
    checker: Checker,
}

impl Kernel {
    /// In `munmap`, on a machine whose CPUs have these roots, with one page mapped.
    fn new(roots: &[u64]) -> Self {
        let truth = Truth {
            cpus: vec![Default::default(); roots.len()],
            ..Truth::default()
        };
        let mut kernel = Self {
            memory: truth.memory.clone(),
            truth,
            checker: Checker::new(&fake::hardware(roots.len() as u32)),
        };
        kernel.memory.set(ADDR, 1, MAPPED);
        for (cpu, &root) in (0..).zip(roots) {
            kernel.flush(cpu, root, None);
        }
        kernel.check().unwrap();
        let args = [ADDR, 4096, 0, 0, 0, 0];
        kernel.emit(0, EventKind::Enter { number: 11, args });
        kernel
    }

    fn check(&mut self) -> Result<()> {
        self.checker.check(&mut self.truth)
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
        let (loaded, flushes) = &mut self.truth.cpus[usize::from(cpu)];
        *loaded = root;
        flushes[usize::from(addr.is_none())] += 1;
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
        self.check().unwrap();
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
fn a_page_may_be_copied_only_once_nothing_can_write_to_it() {
    for (old, early, found) in [
        (MAPPED, true, true),
        (MAPPED, false, false),
        (MAPPED & !Pte::DIRTY, true, false),
    ] {
        let mut kernel = Kernel::new(&[ROOT]);
        kernel.edit(1, old);
        kernel.flush(0, ROOT, Some(ADDR));
        let page = [Span {
            addr: FRAME,
            len: PAGE_SIZE,
        }];
        kernel.edit(1, FRAME | Pte::HIDDEN);
        if early {
            kernel.checker.observe_copy(&page).unwrap();
        }
        kernel.flush(0, ROOT, Some(ADDR));
        kernel.checker.observe_copy(&page).unwrap();
        assert_eq!(
            kernel.findings().contains("0x1000000 was copied out"),
            found
        );
    }
}

#[test]
fn a_traced_edit_does_not_cover_for_an_untraced_one() {
    let mut kernel = Kernel::new(&[ROOT]);
    kernel.memory.set(ADDR, 1, 0);
    kernel.edit(1, MAPPED);
    assert!(kernel.findings().contains("was removed"));
}

#[test]
fn a_later_call_s_flush_comes_too_late_even_without_a_check_between() {
    let mut kernel = Kernel::new(&[ROOT]);
    kernel.edit(1, 0);
    let (result, reason, text) = Default::default();
    kernel.emit(
        0,
        EventKind::Return {
            result,
            reason,
            text,
        },
    );
    kernel.flush(0, ROOT, None);
    assert!(kernel.findings().contains("munmap(0x400000, 4096)"));
}

#[test]
fn cr3_and_the_count_of_flushes_are_kvm_s_and_not_the_trace_s() {
    let mut kernel = Kernel::new(&[ROOT, ROOT]);
    let untouched = kernel.truth.cpus[1];
    kernel.flush(1, OTHER_ROOT, None);
    kernel.truth.cpus[1] = untouched;
    kernel.check().unwrap();
    kernel.edit(1, 0);
    kernel.flush(0, ROOT, Some(ADDR));
    let findings = kernel.findings();
    for text in [
        "found 1 stale translation and 2 false claims",
        "CPU 1 has 0x200000 in CR3, and not 0x800000",
        "KVM counted 0 full flushes on CPU 1, and not 1",
        "left a stale TLB entry on CPU 1",
    ] {
        assert!(findings.contains(text), "{findings}");
    }
}

#[test]
fn of_many_tables_only_those_written_are_read_but_all_after_a_stop() {
    let far = |index: u64| ADDR + index * LARGE_PAGE_SIZE;
    let mut kernel = Kernel::new(&[ROOT]);
    for index in 1..100 {
        kernel.memory.set(far(index), 1, MAPPED);
    }
    kernel.check().unwrap();
    let directory_entry = kernel.memory.set(far(50), 2, 0);
    kernel.memory.set(far(50), 2, directory_entry);
    let table = Pte(directory_entry).address();
    assert!(kernel.truth.watched.contains(&table));

    kernel.memory.set(far(50), 1, 0);
    kernel.truth.written.push(table);
    kernel.truth.reads.set(0);
    kernel.check().unwrap();
    assert_eq!(kernel.truth.reads.get(), 1);

    kernel.memory.set(far(60), 1, 0);
    kernel.checker.observe_stop();
    assert!(kernel.findings().contains("found 2 stale"));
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
    let error = kernel.check().unwrap_err();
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
                kernel.check().unwrap();
            }
        }
        prop_assert!(!kernel.findings().contains('\x1b'));
    }
}
