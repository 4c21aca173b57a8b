//! Files that appear whole or not at all.

use std::{
    fs::{self, File, Permissions},
    io::{self, Write},
    os::{
        fd::AsRawFd,
        unix::fs::{MetadataExt, PermissionsExt},
    },
    path::{Path, PathBuf},
};

use rustix::fs::{AtFlags, CWD, Mode, OFlags};
use tempfile::TempPath;

use super::{Error, Result};

/// A file under construction. It has no name until it is complete, so even SIGKILL leaves nothing
/// behind, except on a file system without `O_TMPFILE`.
pub(crate) struct AtomicFile {
    pub file: File,
    pub path: PathBuf,
    temporary_name: Option<TempPath>,
}

impl AtomicFile {
    pub fn create(path: &Path, mode: u32) -> Result<Self> {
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
    let mut output = AtomicFile::create(path, 0o666)?;
    let written = output.file.write_all(bytes);
    written.map_err(Error::file("write", path))?;
    output.commit()
}

/// Refuses an output that would replace one of the inputs.
pub(crate) fn protect_input(input: &Path, output: &Path) -> Result<()> {
    let identity = |path: &Path| fs::metadata(path).map(|found| (found.dev(), found.ino()));
    match (identity(input), identity(output)) {
        (Ok(input), Ok(same)) if input == same => Err(Error::Other(format!(
            "{} is an input: name another file for the output",
            output.display()
        ))),
        _ => Ok(()),
    }
}

pub(crate) fn folder_of(path: &Path) -> &Path {
    let parent = path.parent().filter(|name| !name.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
}
