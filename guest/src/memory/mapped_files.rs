//! The open files that mappings hold.

use alloc::collections::BTreeMap;

use pagelab_fs::MappedFile;
use pagelab_mm::{FileId, Mapping};

use crate::kernel::Kernel;

#[derive(Default)]
pub struct MappedFiles(BTreeMap<FileId, MappedFile>);

impl MappedFiles {
    pub fn of(&self, mapping: &Mapping) -> Option<&MappedFile> {
        self.0.get(&mapping.file?)
    }
}

impl Kernel {
    /// Lets `map` make mappings of `file`, which then stays open until the last of them has gone.
    pub fn map_file<T>(
        &mut self,
        file: &MappedFile,
        map: impl FnOnce(&mut Self, FileId) -> T,
    ) -> T {
        let id = FileId(file.id());
        let outcome = map(self, id);
        if self.memory.maps_file(id) {
            self.mapped_files.0.insert(id, file.clone());
        }
        outcome
    }

    /// Lets go of the files whose last mapping has gone. That can end locks, and so wake threads.
    pub fn close_unmapped_files(&mut self) {
        while let Some(id) = self.memory.take_unmapped_file() {
            if let Some(file) = self.mapped_files.0.remove(&id) {
                self.with_files(|files, kernel| files.release_mapped(kernel, file));
            }
        }
    }
}
