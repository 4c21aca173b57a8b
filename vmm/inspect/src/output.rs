//! Files that appear whole or not at all, and never in place of one that would be missed.

use std::{
    fs::{self, File, Permissions},
    io::{self, Read, Write},
    os::{
        fd::AsRawFd,
        unix::fs::{MetadataExt, PermissionsExt},
    },
    path::{Path, PathBuf},
};

use object::elf::{ELFMAG, ET_CORE};
use rustix::fs::{AtFlags, CWD, Mode, OFlags};
use tempfile::TempPath;

use crate::{Error, Result};

pub(crate) const TRACE_MAGIC: &[u8; 12] = b"pagelabtrace";
const SOURCE_EXTENSIONS: [&str; 15] = [
    "c", "h", "cc", "cpp", "cxx", "hh", "hpp", "s", "S", "rs", "py", "sh", "go", "java", "zig",
];

/// What an output is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Product {
    Dump,
    Trace,
    Other,
}

impl Product {
    /// Refuses to write over a source or a program, and over a dump or a trace unless with another
    /// of its kind. An option whose FILE was left out takes the next word, which is often one.
    pub fn check(self, path: &Path) -> Result<()> {
        let Some(found) = fs::metadata(path)
            .ok()
            .filter(|found| found.is_file() && found.len() != 0)
        else {
            return Ok(());
        };
        let mut start = Vec::new();
        // A file that cannot be read is judged by its name and its mode.
        let _ = File::open(path).and_then(|file| file.take(32).read_to_end(&mut start));
        let is_elf = start.starts_with(&ELFMAG);
        let extension = path.extension();
        let (kind, what) = match () {
            () if is_elf && start.get(16) == Some(&(ET_CORE as u8)) => (Some(Self::Dump), "a dump"),
            () if start.starts_with(TRACE_MAGIC) => (Some(Self::Trace), "a trace"),
            () if SOURCE_EXTENSIONS
                .iter()
                .any(|known| extension == Some(known.as_ref())) =>
            {
                (None, "a source file")
            }
            () if is_elf
                || start.starts_with(b"#!")
                || extension.is_none() && found.mode() & 0o111 != 0 =>
            {
                (None, "a program")
            }
            () => return Ok(()),
        };
        if kind == Some(self) {
            return Ok(());
        }
        let path = path.display();
        Err(Error::Other(format!(
            "{path} is {what}: name another file for the output, or remove it first"
        )))
    }
}

/// A file under construction. It has no name until it is complete, so even SIGKILL leaves nothing
/// behind, except on a file system without `O_TMPFILE`.
pub struct AtomicFile {
    pub file: File,
    pub path: PathBuf,
    temporary_name: Option<TempPath>,
}

impl AtomicFile {
    pub fn create(path: &Path, product: Product) -> Result<Self> {
        product.check(path)?;
        // A dump holds whatever the programs had in memory.
        let mode = if product == Product::Dump {
            0o600
        } else {
            0o666
        };
        Self::try_create(path, mode).map_err(Error::file("write", path))
    }

    fn try_create(path: &Path, mode: u32) -> io::Result<Self> {
        if fs::metadata(path).is_ok_and(|found| !found.is_file()) {
            return Err(io::Error::other("it is not a regular file"));
        }
        let path = fs::canonicalize(path).unwrap_or_else(|_| path.into());
        let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
        let (file, temporary_name) =
            match rustix::fs::open(folder_of(&path), flags, Mode::from_raw_mode(mode)) {
                Ok(unnamed) => (unnamed.into(), None),
                Err(rustix::io::Errno::OPNOTSUPP) => {
                    let (file, name) = tempfile::Builder::new()
                        .permissions(Permissions::from_mode(mode))
                        .tempfile_in(folder_of(&path))?
                        .into_parts();
                    (file, Some(name))
                }
                Err(error) => return Err(error.into()),
            };
        Ok(Self {
            file,
            path,
            temporary_name,
        })
    }

    /// Puts the file in place of whatever had its name.
    pub fn commit(self) -> Result<()> {
        let path = self.path.clone();
        self.try_commit().map_err(Error::file("write", &path))
    }

    fn try_commit(self) -> io::Result<()> {
        self.file.sync_all()?;
        let unnamed = format!("/proc/self/fd/{}", self.file.as_raw_fd());
        let link = |name: &Path| -> io::Result<()> {
            rustix::fs::linkat(CWD, &unnamed, CWD, name, AtFlags::SYMLINK_FOLLOW)?;
            Ok(())
        };
        let name = match self.temporary_name {
            Some(name) => name,
            None => tempfile::Builder::new()
                .make_in(folder_of(&self.path), link)?
                .into_temp_path(),
        };
        Ok(name.persist(&self.path)?)
    }
}

pub(crate) fn write_whole(path: &Path, bytes: &[u8]) -> Result<()> {
    let mut output = AtomicFile::create(path, Product::Other)?;
    let written = output.file.write_all(bytes);
    written.map_err(Error::file("write", path))?;
    output.commit()
}

/// Refuses an output that would replace one of the inputs.
pub fn protect_input(input: &Path, output: &Path) -> Result<()> {
    let identity = |path: &Path| fs::metadata(path).map(|found| (found.dev(), found.ino()));
    match (identity(input), identity(output)) {
        (Ok(input), Ok(same)) if input == same => Err(Error::Other(format!(
            "{} is an input: name another file for the output",
            output.display()
        ))),
        _ => Ok(()),
    }
}

pub fn folder_of(path: &Path) -> &Path {
    let parent = path.parent().filter(|name| !name.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
}
