//! Whether a trace file is of a snapshot's own run.
//!
//! A file holds the ring's bytes exactly, nanosecond times and all, and a snapshot holds the ring.
//! So the two can be compared wherever they overlap.

use std::{fs::File, os::unix::fs::FileExt, path::Path};

use super::{Reader, file::HEADER_BYTES, ring::Ring};
use crate::{Error, Result, Snapshot, source::Memory};

/// How far a trace goes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    /// It ends before the snapshot's moment.
    Short,
    /// It ends just there, as the trace of a paused VM does.
    Exact,
    Beyond,
}

/// Refuses a trace that is known to be another run's.
pub(crate) fn compare(path: &Path, snapshot: &Snapshot, memory: &dyn Memory) -> Result<Reach> {
    Reader::open(path)?;
    let another = |how: &str| Error::format(path, format!("the trace is of another run: {how}"));
    let span = snapshot.facts().tables.trace;
    if span.len == 0 {
        return Err(another("this machine was not traced"));
    }
    let (start, kept) = Ring::new(span)?.latest(memory)?;
    let file = File::open(path).map_err(Error::file("open", path))?;
    let len = file.metadata().map_err(Error::file("read", path))?.len();
    let available = len.saturating_sub(HEADER_BYTES).saturating_sub(start);
    let mut recorded = vec![0; available.min(kept.len() as u64) as usize];
    if !recorded.is_empty() {
        let read = file.read_exact_at(&mut recorded, HEADER_BYTES + start);
        read.map_err(Error::file("read", path))?;
    }
    if !kept.starts_with(&recorded) {
        return Err(another(
            "its events are not those that this machine recorded",
        ));
    }
    Ok(match available.cmp(&(kept.len() as u64)) {
        std::cmp::Ordering::Less => Reach::Short,
        std::cmp::Ordering::Equal => Reach::Exact,
        std::cmp::Ordering::Greater => Reach::Beyond,
    })
}
