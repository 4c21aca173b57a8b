//! What is known about a machine beyond its [`super::Facts`]: where the pages are that its objects
//! do not have in memory, and the main program's last signal.

use std::{
    collections::BTreeMap,
    fs,
    os::{fd::AsRawFd, unix::ffi::OsStringExt},
};

use pagelab_abi::{
    host::Handle,
    layout::{MAX_SWAP, Span},
};
use pagelab_wire::Detail;
use serde::{Deserialize, Serialize};

use super::{ObjectEntry, source::Place};
use crate::VmHandle;

/// Empty in a dump of a release that did not record it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Backing {
    /// By object and offset in it: where a run of its pages is in swap.
    pub swapped: BTreeMap<u64, BTreeMap<u64, Span>>,
    /// By object.
    pub files: BTreeMap<u64, HostFile>,
    /// The start of a `siginfo_t`.
    pub signal: Option<[u64; 6]>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct HostFile {
    /// Good for as long as the machine stands still.
    pub handle: Handle,
    /// Its name on the host, if it still has one.
    pub path: Option<Vec<u8>>,
}

impl HostFile {
    fn new(vm: &VmHandle, handle: Handle) -> Self {
        let link =
            |file: fs::File| fs::read_link(format!("/proc/self/fd/{}", file.as_raw_fd())).ok();
        let path = vm.file(handle).and_then(link).filter(|path| path.exists());
        let path = path.map(|path| path.into_os_string().into_vec());
        Self { handle, path }
    }
}

impl Backing {
    pub fn new(vm: &VmHandle, details: Vec<Detail>) -> Self {
        let mut backing = Self::default();
        for detail in details {
            match detail {
                Detail::Swapped {
                    object,
                    offset,
                    swap,
                } => {
                    backing
                        .swapped
                        .entry(object)
                        .or_default()
                        .insert(offset, swap);
                }
                Detail::File { object, handle } => {
                    backing.files.insert(object, HostFile::new(vm, handle));
                }
                Detail::Signal(info) => backing.signal = Some(info),
            }
        }
        backing
    }

    /// Drops impossible runs, so that arithmetic on the rest cannot overflow.
    pub fn normalise(&mut self) {
        for runs in self.swapped.values_mut() {
            runs.retain(|offset, swap| {
                swap.addr.saturating_add(swap.len) <= MAX_SWAP
                    && offset.checked_add(swap.len).is_some()
            });
        }
    }

    /// Where a byte of an object is, if its page is in swap.
    pub fn swap_at(&self, object: u64, offset: u64) -> Option<Place> {
        let (start, swap) = self.swapped.get(&object)?.range(..=offset).next_back()?;
        (offset - start < swap.len).then(|| Place::Swap(swap.addr + (offset - start)))
    }

    /// Whether a page of an object in memory that is known neither there nor in swap is a hole.
    pub fn knows_all_pages(&self, entry: &ObjectEntry) -> bool {
        let runs = self.swapped.get(&entry.object.id);
        entry.object.swapped_pages == 0 || runs.is_some()
    }
}
