//! A Unix socket that only its owner can use, and that cleans up after itself.

use std::{
    fs, io,
    os::{
        fd::AsRawFd,
        unix::{
            fs::{FileTypeExt, MetadataExt},
            net::{UnixListener, UnixStream},
        },
    },
    path::{Path, PathBuf},
    sync::Arc,
};

use pagelab_inspect::{Error, Result, output::folder_of};
use rustix::{
    fs::{Mode, OFlags},
    net::{self, AddressFamily, Shutdown, SocketAddrUnix, SocketFlags, SocketType},
};

/// Dropping it removes the socket and makes `accept` fail in other threads.
pub(crate) struct Listener {
    pub socket: Arc<UnixListener>,
    path: PathBuf,
    /// Tells our socket from a file that has since taken its name.
    identity: (u64, u64),
}

impl Listener {
    /// Replaces nothing but the dead socket of a process that was killed.
    pub fn bind(path: &Path) -> Result<Self> {
        Self::try_bind(path).map_err(Error::file("listen on", path))
    }

    fn try_bind(path: &Path) -> io::Result<Self> {
        if let Ok(found) = fs::symlink_metadata(path) {
            if !found.file_type().is_socket() {
                return Err(io::Error::other("it exists, and is not a socket"));
            }
            match connect(path) {
                Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => {
                    fs::remove_file(path)?;
                }
                _ => return Err(io::Error::other("another program is using it")),
            }
        }
        let (family, flags) = (AddressFamily::UNIX, SocketFlags::CLOEXEC);
        let socket = net::socket_with(family, SocketType::STREAM, flags, None)?;
        // Linux gives the new file the socket's own mode, so it is never open to others.
        rustix::fs::fchmod(&socket, Mode::RUSR | Mode::WUSR)?;
        with_short_path(path, |path| {
            Ok(net::bind(&socket, &SocketAddrUnix::new(path)?)?)
        })?;
        let listener = Self {
            socket: Arc::new(socket.into()),
            path: std::path::absolute(path)?,
            identity: identity(path)?,
        };
        net::listen(&*listener.socket, 64)?;
        Ok(listener)
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        // Neither failure leaves anything to do.
        if identity(&self.path).is_ok_and(|found| found == self.identity) {
            let _ = fs::remove_file(&self.path);
        }
        let _ = net::shutdown(&*self.socket, Shutdown::Both);
    }
}

fn identity(path: &Path) -> io::Result<(u64, u64)> {
    fs::symlink_metadata(path).map(|found| (found.dev(), found.ino()))
}

pub(super) fn connect(path: &Path) -> io::Result<UnixStream> {
    with_short_path(path, |path| UnixStream::connect(path))
}

/// A socket's address holds 107 bytes, so a longer path is reached through its open folder.
fn with_short_path<T>(path: &Path, act: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    match path.file_name() {
        Some(name) if path.as_os_str().len() > 107 => {
            let flags = OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC;
            let folder = rustix::fs::open(folder_of(path), flags, Mode::empty())?;
            act(&Path::new(&format!("/proc/self/fd/{}", folder.as_raw_fd())).join(name))
        }
        _ => act(path),
    }
}
