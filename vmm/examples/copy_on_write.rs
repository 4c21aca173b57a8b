//! A host test: boots a VM, waits for its checkpoints and asserts on its page tables.
//!
//! Run it with `cargo run --example copy_on_write`. `cargo test` runs it too.

use std::{error::Error, process::Command, time::Duration};

use pagelab::{Config, End, Program, inspect::Session};

/// Where images/examples/one-page.c maps its page.
const PAGE: u64 = 0x1000_0000;

fn main() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let program = folder.path().join("one-page");
    let compiled = Command::new("cc")
        .current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/.."))
        .args(["-static", "-isystem", "abi/include"])
        .args(["images/examples/one-page.c", "-o"])
        .arg(&program)
        .status()?;
    assert!(compiled.success());

    let mut config = Config::new(Program::new(program));
    config.timeout = Some(Duration::from_secs(60));
    let session = Session::at_checkpoints(&config)?;

    let parent = session.run_to("mapped")?;
    assert!(!session.snapshot()?.walk(parent, PAGE)?.present);

    let child = session.run_to("forked")?;
    let snapshot = session.snapshot()?;
    let (original, shared) = (snapshot.walk(parent, PAGE)?, snapshot.walk(child, PAGE)?);
    assert!(original.present && original.phys == shared.phys);
    assert!(!original.writable && !shared.writable);
    // The VM stands still for as long as a snapshot exists.
    drop(snapshot);

    session.run_to("copied")?;
    let snapshot = session.snapshot()?;
    let copy = snapshot.walk(child, PAGE)?;
    assert!(copy.writable && copy.dirty && copy.phys != original.phys);
    assert_eq!(snapshot.read(parent, PAGE, 21)?, b"written by the parent");
    assert!(snapshot.check()?.ok);
    println!("{copy}");
    drop(snapshot);

    assert_eq!(session.finish().end, End::Exited(0));
    Ok(())
}

#[test]
fn a_child_copies_a_page_when_it_writes_to_it() -> Result<(), Box<dyn Error>> {
    main()
}
