//! Finds the tests in files and folders.

use std::{
    collections::HashSet,
    fs::{self, File},
    io::{self, Read},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use object::elf::{ELFMAG, ET_CORE, ET_REL};
use pagelab_messages::describe;

use crate::compile::is_c_file;

/// A path that could not be searched.
#[derive(Debug, thiserror::Error)]
#[error("cannot search {}: {}", path.display(), describe(source))]
pub struct DiscoverError {
    path: PathBuf,
    source: io::Error,
}

/// What a search found.
#[derive(Default)]
pub(crate) struct Survey {
    pub tests: Vec<PathBuf>,
    /// What may have been meant as a test, and why it is none.
    pub passed_over: Vec<(PathBuf, &'static str)>,
}

/// Each file that is named, and the C files and programs anywhere under each folder, once each.
pub fn discover(paths: &[PathBuf]) -> Result<Vec<PathBuf>, DiscoverError> {
    Ok(survey(paths)?.tests)
}

pub(crate) fn survey(paths: &[PathBuf]) -> Result<Survey, DiscoverError> {
    let mut found = Survey::default();
    for path in paths {
        if fs::metadata(path).map_err(at(path))?.is_dir() {
            search(path, &mut found)?;
        } else {
            found.tests.push(path.clone());
        }
    }
    let mut seen = HashSet::new();
    found.tests.retain(|test| seen.insert(test.clone()));
    Ok(found)
}

/// Skips hidden names, and links to folders, which could form a cycle.
fn search(folder: &Path, found: &mut Survey) -> Result<(), DiscoverError> {
    let entries = fs::read_dir(folder).and_then(Iterator::collect::<io::Result<Vec<_>>>);
    let mut entries = entries.map_err(at(folder))?;
    entries.retain(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    entries.sort_by_key(fs::DirEntry::file_name);
    for entry in entries {
        let path = entry.path();
        if entry.file_type().map_err(at(&path))?.is_dir() {
            search(&path, found)?;
        } else if is_test(&path) {
            found.tests.push(path);
        } else if !path.exists() {
            found
                .passed_over
                .push((path, "it is a link that leads nowhere"));
        } else if path.is_dir() {
            found
                .passed_over
                .push((path, "it is a link to a folder; name it to search it"));
        } else if path.is_file() && !is_library(&path) && looks_runnable(&path) {
            found
                .passed_over
                .push((path, "it is not marked executable"));
        }
    }
    Ok(())
}

/// Whether this is a C file or a program.
pub fn is_test(path: &Path) -> bool {
    path.is_file() && (is_c_file(path) || is_program(path))
}

/// Libraries are executable too, and so is every file on some file systems. A file that has no
/// extension is taken whatever it holds, so that a damaged program fails and does not vanish.
fn is_program(path: &Path) -> bool {
    let executable = fs::metadata(path).is_ok_and(|file| file.mode() & 0o111 != 0);
    executable && !is_library(path) && (looks_runnable(path) || path.extension().is_none())
}

fn is_library(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.ends_with(".so") || name.contains(".so.")
}

/// A script, or an ELF file other than an object file or a core dump.
fn looks_runnable(path: &Path) -> bool {
    let mut start = Vec::new();
    let read = File::open(path).and_then(|file| file.take(17).read_to_end(&mut start));
    let kind = start.get(16).copied().map(u16::from);
    let is_elf = start.starts_with(&ELFMAG) && !matches!(kind, Some(ET_REL | ET_CORE));
    read.is_ok() && (is_elf || start.starts_with(b"#!"))
}

fn at(path: &Path) -> impl FnOnce(io::Error) -> DiscoverError {
    move |source| DiscoverError {
        path: path.to_owned(),
        source,
    }
}
