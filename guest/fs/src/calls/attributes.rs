//! Calls that test and change permissions, owners and times.

use alloc::rc::Rc;

use linux_raw_sys::general::{
    AT_EACCESS, AT_EMPTY_PATH, AT_FDCWD, AT_SYMLINK_NOFOLLOW, F_SEAL_EXEC, R_OK, S_IFMT, S_ISGID,
    UTIME_NOW, UTIME_OMIT, W_OK, X_OK,
};
use pagelab_abi::{
    error::{EINVAL, EOPNOTSUPP, EPERM, Result},
    host::{FileRequest, Time},
};
use pagelab_wire::FileAction;

use crate::{
    Call,
    tree::Entry,
    user::{NANOS_PER_SECOND, TimeValue},
};

const LOOKUP_FLAGS: u32 = AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH;
/// An id of -1 leaves the owner or the group as it is.
const UNCHANGED: u32 = u32::MAX;
const NOW: i64 = UTIME_NOW as i64;
const OMIT: i64 = UTIME_OMIT as i64;

impl Call<'_> {
    pub fn faccessat(&mut self, dirfd: i32, path: u64, wanted: u32, flags: u32) -> Result<()> {
        EINVAL.when(
            wanted & !(R_OK | W_OK | X_OK) != 0,
            "unknown bits in the mode",
        )?;
        EINVAL.when(flags & !(LOOKUP_FLAGS | AT_EACCESS) != 0, "unknown flags")?;
        if flags & AT_EACCESS == 0 {
            (self.who.euid, self.who.egid) = (self.who.uid, self.who.gid);
        }
        let entry = self.resolve_user(dirfd, path, flags)?;
        if wanted & W_OK != 0 {
            entry.mount.check_writable()?;
        }
        self.check_access(&entry, wanted)
    }

    pub fn fchmod(&mut self, fd: i32, mode: u32) -> Result<()> {
        self.change_mode(&self.file(fd)?.entry, mode)
    }

    pub fn fchmodat(&mut self, dirfd: i32, path: u64, mode: u32, flags: u32) -> Result<()> {
        EINVAL.when(flags & !LOOKUP_FLAGS != 0, "unknown flags")?;
        let entry = self.resolve_user(dirfd, path, flags)?;
        self.change_mode(&entry, mode)
    }

    pub fn fchown(&mut self, fd: i32, uid: u32, gid: u32) -> Result<()> {
        self.change_owner(&self.file(fd)?.entry, uid, gid)
    }

    pub fn fchownat(
        &mut self,
        dirfd: i32,
        path: u64,
        uid: u32,
        gid: u32,
        flags: u32,
    ) -> Result<()> {
        EINVAL.when(flags & !LOOKUP_FLAGS != 0, "unknown flags")?;
        let entry = self.resolve_user(dirfd, path, flags)?;
        self.change_owner(&entry, uid, gid)
    }

    pub fn utime(&mut self, path: u64, times: u64) -> Result<()> {
        let seconds: Option<[i64; 2]> = self.load_optional(times)?;
        let times = seconds.map(|both| {
            both.map(|seconds| TimeValue {
                seconds,
                fraction: 0,
            })
        });
        self.set_times_at(AT_FDCWD, path, times, 0)
    }

    pub fn futimesat(&mut self, dirfd: i32, path: u64, times: u64) -> Result<()> {
        let mut times: Option<[TimeValue; 2]> = self.load_optional(times)?;
        for time in times.iter_mut().flatten() {
            EINVAL.unless(
                (0..1_000_000).contains(&time.fraction),
                "the microseconds are out of range",
            )?;
            time.fraction *= 1000;
        }
        self.set_times_at(dirfd, path, times, 0)
    }

    pub fn utimensat(&mut self, dirfd: i32, path: u64, times: u64, flags: u32) -> Result<()> {
        let times: Option<[TimeValue; 2]> = self.load_optional(times)?;
        if times.is_some_and(|both| both.iter().all(|time| time.fraction == OMIT)) {
            return Ok(());
        }
        self.set_times_at(dirfd, path, times, flags)
    }

    fn change_mode(&mut self, entry: &Rc<Entry>, mode: u32) -> Result<()> {
        check_changeable(entry)?;
        EOPNOTSUPP.when(
            entry.inode.is_symlink(),
            "a symbolic link has no mode of its own",
        )?;
        EPERM.unless(
            self.owns(&entry.inode),
            "only its owner may change a file's mode",
        )?;
        let old = entry.inode.attributes();
        let mut mode = mode & 0o7777;
        if !self.is_root() && !self.is_member(old.gid) {
            mode &= !S_ISGID;
        }
        let changes_exec = (old.mode ^ mode) & 0o111 != 0;
        EPERM.when(
            changes_exec && entry.has_seal(F_SEAL_EXEC),
            "the execute bits are sealed",
        )?;
        if entry.is_on_host() {
            let by_name = |path| FileRequest::SetMode { path, mode };
            self.change_on_host(entry, FileAction::SetMode(mode), by_name)?;
        }
        entry
            .inode
            .update(|attributes| attributes.mode = old.mode & S_IFMT | mode);
        self.mark_changed(entry);
        Ok(())
    }

    fn change_owner(&mut self, entry: &Entry, uid: u32, gid: u32) -> Result<()> {
        check_changeable(entry)?;
        let inode = &entry.inode;
        let old = inode.attributes();
        let new_uid = if uid == UNCHANGED { old.uid } else { uid };
        let new_gid = if gid == UNCHANGED { old.gid } else { gid };
        if !self.is_root() && (uid, gid) != (UNCHANGED, UNCHANGED) {
            EPERM.unless(
                self.owns(inode) && new_uid == old.uid,
                "only root gives files away",
            )?;
            EPERM.unless(
                new_gid == old.gid || self.is_member(new_gid),
                "the caller is not in the group",
            )?;
        }
        if entry.is_on_host() {
            return EPERM.unless(
                (new_uid, new_gid) == (old.uid, old.gid),
                "a share's files keep their owner",
            );
        }
        let mode = if inode.is_folder() {
            old.mode
        } else {
            self.mode_without_set_id(old)
        };
        EPERM.unless(
            mode == old.mode || self.owns(inode),
            "only its owner may change a file's mode",
        )?;
        inode.update(|attributes| {
            (attributes.uid, attributes.gid, attributes.mode) = (new_uid, new_gid, mode)
        });
        self.mark_changed(entry);
        Ok(())
    }

    /// `times` holds the access time and the modification time; without it both become now.
    fn set_times_at(
        &mut self,
        dirfd: i32,
        path: u64,
        times: Option<[TimeValue; 2]>,
        flags: u32,
    ) -> Result<()> {
        let entry = if path == 0 && dirfd != AT_FDCWD {
            EINVAL.when(flags != 0, "flags need a path")?;
            self.file(dirfd)?.entry.clone()
        } else {
            EINVAL.when(flags & !LOOKUP_FLAGS != 0, "unknown flags")?;
            self.resolve_user(dirfd, path, flags)?
        };
        let times = times.unwrap_or(
            [TimeValue {
                seconds: 0,
                fraction: NOW,
            }; 2],
        );
        let now = self.sys.now();
        let (atime, mtime) = (decode_time(times[0], now)?, decode_time(times[1], now)?);
        check_changeable(&entry)?;
        if !self.owns(&entry.inode) {
            let only_touches = times.iter().all(|time| time.fraction == NOW);
            EPERM.unless(only_touches, "only its owner may choose a file's times")?;
            self.check_access(&entry, W_OK)?;
        }
        if entry.is_on_host() {
            // Writing dirty pages later would undo the new time.
            self.write_back(&entry, false)?;
            let by_name = |path| FileRequest::SetTimes { path, atime, mtime };
            self.change_on_host(&entry, FileAction::SetTimes { atime, mtime }, by_name)?;
        } else if let Some(object) = entry.inode.object() {
            self.sys.forget_mapped_writes(object);
        }
        self.collect_mapped_writes(&entry);
        entry.inode.update(|attributes| {
            attributes.atime = atime.unwrap_or(attributes.atime);
            attributes.mtime = mtime.unwrap_or(attributes.mtime);
            attributes.ctime = now;
        });
        Ok(())
    }
}

fn check_changeable(entry: &Entry) -> Result<()> {
    entry.mount.check_writable()?;
    EPERM.when(
        entry.mount.is_synthetic(),
        "files in /proc and /sys keep their attributes",
    )
}

/// `None` leaves the time as it is.
fn decode_time(time: TimeValue, now: Time) -> Result<Option<Time>> {
    match time.fraction {
        OMIT => Ok(None),
        NOW => Ok(Some(now)),
        nanos => {
            EINVAL.unless(
                (nanos as u64) < NANOS_PER_SECOND,
                "the nanoseconds are out of range",
            )?;
            Ok(Some(Time {
                seconds: time.seconds,
                nanos: nanos as u32,
            }))
        }
    }
}
