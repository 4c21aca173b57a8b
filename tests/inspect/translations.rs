//! The host's walks, against KVM's and across large pages and swap.

use pagelab::inspect::{Session, Snapshot};

use crate::subject::{Lab, config, session};

const RANGE: u64 = 0x1000_0000;
const MIB: u64 = 1 << 20;

/// Compares up to 64 pages of each mapping, and gives how many were present and absent.
fn compare_with_kvm(session: &Session, pid: u32) -> (usize, usize) {
    let snapshot = session.snapshot().unwrap();
    let frozen = session.vm().freeze();
    let loaded = frozen.cpu(0).unwrap().sregs.cr3 & !0xfff;
    assert_eq!(loaded, snapshot.process(pid).unwrap().process.root);
    let (mut present, mut absent) = (0, 0);
    for mapping in snapshot.maps(pid).unwrap().mappings {
        for addr in (mapping.start + 0x123..mapping.end + 4096)
            .step_by(4096)
            .take(64)
        {
            let ours = snapshot.walk(pid, addr).unwrap().phys;
            assert_eq!(ours, frozen.translate(0, addr).unwrap(), "{addr:#x}");
            *if ours.is_some() {
                &mut present
            } else {
                &mut absent
            } += 1;
        }
    }
    (present, absent)
}

#[test]
fn walks_agree_with_kvm_translate() {
    for (name, label) in [("scene", "set"), ("large", "large")] {
        let session = session(name);
        let (present, absent) = compare_with_kvm(&session, session.run_to(label).unwrap());
        assert!(present > 20 && absent > 20, "{present} and {absent}");
    }
}

#[test]
fn the_walk_shows_a_large_entry_after_advice_and_small_ones_after_a_split() {
    let session = session("large");
    let mut frames = Vec::new();
    for (label, page_size, levels) in [
        ("small", 4096, 4),
        ("large", 2 * MIB, 3),
        ("split", 4096, 4),
    ] {
        let pid = session.run_to(label).unwrap();
        let snapshot = session.snapshot().unwrap();
        let walk = snapshot.walk(pid, RANGE + MIB).unwrap();
        assert_eq!(
            (walk.page_size, walk.levels.len()),
            (Some(page_size), levels),
            "{label}"
        );
        assert_eq!(snapshot.read(pid, RANGE + MIB, 4).unwrap(), b"kept");
        assert_eq!(
            snapshot.who(walk.phys.unwrap()).unwrap().mappings[0].addr,
            RANGE + MIB
        );
        assert_eq!(
            snapshot.walk(pid, RANGE).unwrap().writable,
            label == "large"
        );
        let audit = snapshot.check().unwrap();
        assert!(audit.ok, "{audit}");
        frames.push(walk.phys);
    }
    assert_eq!(frames[1], frames[2]);
    assert_eq!(session.finish().status(), 0);
}

#[test]
fn swapped_pages_are_read_where_they_are() {
    let mut config = config("swapped");
    (config.memory, config.swap) = (32 * MIB, 64 * MIB);
    let session = Session::at_checkpoints(&config).unwrap();
    let pid = session.run_to("full").unwrap();
    let lab = Lab::new();
    session.snapshot().unwrap().dump(lab.path("core")).unwrap();

    let dump = Snapshot::open_dump(lab.path("core")).unwrap();
    for snapshot in [dump, session.snapshot().unwrap()] {
        let maps = snapshot.maps(pid).unwrap().mappings;
        let usage = maps.iter().find(|row| row.start == RANGE).unwrap().usage;
        assert!(usage.swapped >= 8 * MIB && usage.swapped + usage.resident == 40 * MIB);
        for page in (0..40 * 256).step_by(7) {
            let bytes = snapshot.read(pid, RANGE + page * 4096, 8).unwrap();
            assert_eq!(bytes, (page + 1).to_le_bytes());
        }
        let audit = snapshot.check().unwrap();
        assert!(audit.ok, "{audit}");
    }
}
