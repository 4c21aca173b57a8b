//! Finds the tests in files and folders.

use std::{
    collections::HashSet,
    fs::{self, File},
    io::{self, Read},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use crate::{compile::is_c_file, text::describe};

/// A path that could not be searched.
#[derive(Debug, thiserror::Error)]
#[error("cannot search {}: {}", path.display(), describe(source))]
pub struct DiscoverError {
    path: PathBuf,
    source: io::Error,
}

/// Each file that is named, and the C files and programs anywhere under each folder, once each.
pub fn discover(paths: &[PathBuf]) -> Result<Vec<PathBuf>, DiscoverError> {
    let mut tests = Vec::new();
    for path in paths {
        if fs::metadata(path).map_err(at(path))?.is_dir() {
            search(path, &mut tests)?;
        } else {
            tests.push(path.clone());
        }
    }
    let mut seen = HashSet::new();
    tests.retain(|test| seen.insert(test.clone()));
    Ok(tests)
}

/// Skips hidden names, and links to folders, which could form a cycle.
fn search(folder: &Path, tests: &mut Vec<PathBuf>) -> Result<(), DiscoverError> {
    let entries = fs::read_dir(folder).and_then(Iterator::collect::<io::Result<Vec<_>>>);
    let mut entries = entries.map_err(at(folder))?;
    entries.retain(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    entries.sort_by_key(fs::DirEntry::file_name);
    for entry in entries {
        let path = entry.path();
        if entry.file_type().map_err(at(&path))?.is_dir() {
            search(&path, tests)?;
        } else if is_test(&path) {
            tests.push(path);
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
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let is_library = name.ends_with(".so") || name.contains(".so.");
    if is_library || !fs::metadata(path).is_ok_and(|file| file.mode() & 0o111 != 0) {
        return false;
    }
    let mut magic = [0; 4];
    let read = File::open(path).and_then(|mut file| file.read_exact(&mut magic));
    let looks_runnable = read.is_ok() && (&magic == b"\x7fELF" || magic.starts_with(b"#!"));
    looks_runnable || path.extension().is_none()
}

fn at(path: &Path) -> impl FnOnce(io::Error) -> DiscoverError {
    move |source| DiscoverError {
        path: path.to_owned(),
        source,
    }
}
