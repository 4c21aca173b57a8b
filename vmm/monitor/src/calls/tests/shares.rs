//! What a kernel can and cannot do to the host's files.

use std::{fs::Permissions, os::unix::fs::PermissionsExt};

use pagelab_abi::{
    error::{EACCES, EBADF, EBUSY, EDQUOT, EFBIG, EISDIR, ELOOP, ENFILE, ENOTDIR, EROFS, EXDEV},
    host::Time,
};
use rustix::fs::{CWD, Mode, mkfifoat};

use super::*;
use crate::files::SWAP;

/// Every request that changes something by name.
fn changes(path: &HostPath) -> Vec<FileRequest> {
    let path = || path.clone();
    let fresh = || at(path().share, "fresh");
    vec![
        FileRequest::Open {
            path: path(),
            write: true,
            create: None,
        },
        FileRequest::Open {
            path: path(),
            write: false,
            create: Some(0o644),
        },
        FileRequest::MakeDir {
            path: path(),
            mode: 0o755,
        },
        FileRequest::Symlink {
            path: path(),
            target: "file".into(),
        },
        FileRequest::SetMode {
            path: path(),
            mode: 0o777,
        },
        FileRequest::SetTimes {
            path: path(),
            atime: None,
            mtime: Some(Time::default()),
        },
        FileRequest::Link {
            from: path(),
            to: fresh(),
        },
        FileRequest::Rename {
            from: path(),
            to: fresh(),
        },
        FileRequest::Rename {
            from: at(path().share, "file"),
            to: path(),
        },
        FileRequest::Remove {
            path: path(),
            directory: false,
        },
    ]
}

fn mode(path: PathBuf) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o7777
}

#[test]
fn no_path_leads_out_of_a_share() {
    let mut bench = Bench::new();
    let absolute = bench.path("outside/secret");
    for escape in [
        "..",
        "../outside/secret",
        "folder/../../outside/secret",
        "up/secret",
        "up/new",
        "up/",
        "up/.",
        "file\0/../leak",
        absolute.to_str().unwrap(),
    ] {
        let path = at(WRITABLE, escape);
        assert!(bench.open(path.clone(), false, None).is_err(), "{escape}");
        assert!(bench.file(FileRequest::Stat(path.clone())).is_err());
        for request in changes(&path) {
            assert!(bench.file(request.clone()).is_err(), "{request:?}");
        }
    }
    assert_eq!(fs::read(absolute).unwrap(), b"secret");
}

#[test]
fn a_link_as_the_last_name_is_not_followed() {
    let mut bench = Bench::new();
    let (secret, path) = (bench.path("outside/secret"), at(WRITABLE, "leak"));
    let before = fs::metadata(&secret).unwrap();
    assert_eq!(bench.open(path.clone(), false, None), Err(ELOOP));
    let listing = FileRequest::ReadDir {
        path: at(WRITABLE, "up"),
        after: Vec::new(),
    };
    assert_eq!(bench.file(listing), Err(ENOTDIR));
    for request in changes(&path) {
        let _ = bench.file(request);
    }
    let after = fs::metadata(&secret).unwrap();
    assert_eq!(after.permissions(), before.permissions());
    assert_eq!(after.modified().unwrap(), before.modified().unwrap());
    assert!(bench.path("rw/fresh").is_symlink());
}

#[test]
fn a_read_only_share_refuses_every_change() {
    let mut bench = Bench::new();
    for request in changes(&at(READ_ONLY, "file")) {
        assert_eq!(bench.file(request.clone()), Err(EROFS), "{request:?}");
    }
    let handle = bench.open(at(READ_ONLY, "file"), false, None).unwrap();
    assert_eq!(bench.write(handle, 0, b"x"), Err(EBADF));
    let truncate = FileRequest::Truncate { handle, size: 0 };
    assert_eq!(bench.file(truncate), Err(EBADF));
    let (offset, len, from) = (0, 1, span(BUFFER, 1));
    for action in [
        FileAction::Write { offset: None, from },
        FileAction::Allocate {
            offset,
            len,
            extend: true,
        },
        FileAction::Punch { offset, len },
        FileAction::SetMode(0o777),
        FileAction::SetTimes {
            atime: None,
            mtime: Some(Time::default()),
        },
        FileAction::Reopen,
    ] {
        assert_eq!(bench.act(handle, action), Err(EROFS), "{action:?}");
        assert_eq!(bench.act(SWAP, action), Err(EBADF), "{action:?}");
    }
    let swap = wire::Request::Exchange(at(READ_ONLY, "file"), at(READ_ONLY, "folder"));
    assert_eq!(bench.call_wire(&swap).unwrap_err(), EROFS);
    let (from, to) = (at(READ_ONLY, "file"), at(WRITABLE, "alias"));
    assert_eq!(bench.file(FileRequest::Link { from, to }), Err(EXDEV));
}

#[test]
fn a_shared_file_does_not_expose_its_folder() {
    let mut bench = Bench::new();
    assert_eq!(
        bench.open(at(ONE_FILE, "secret"), false, None),
        Err(ENOTDIR)
    );
    let path = at(ONE_FILE, "");
    let handle = bench.open(path.clone(), true, None).unwrap();
    bench.write(handle, 0, b"S").unwrap();
    let directory = false;
    let remove = FileRequest::Remove { path, directory };
    assert_eq!(bench.file(remove), Err(EBUSY));
    assert_eq!(fs::read(bench.path("outside/single")).unwrap(), b"Single");
}

#[test]
fn only_regular_files_open() {
    let mut bench = Bench::new();
    mkfifoat(CWD, bench.path("rw/pipe"), Mode::RWXU).unwrap();
    assert_eq!(bench.open(at(WRITABLE, "pipe"), false, None), Err(EACCES));
    assert_eq!(bench.open(at(WRITABLE, "folder"), false, None), Err(EISDIR));
}

#[test]
fn the_monitor_s_own_memory_does_not_open() {
    let mut bench = Bench::new();
    let own = Mount {
        host: "/proc/self".into(),
        guest: "/own".into(),
        writable: false,
    };
    *lock(&bench.vm.0.files) = Files::new(&[own], bench.vm.config()).unwrap();
    assert_eq!(bench.open(at(0, "mem"), false, None), Err(EACCES));
}

#[test]
fn set_id_files_are_neither_made_nor_changed() {
    let mut bench = Bench::new();
    bench.open(at(WRITABLE, "new"), true, Some(0o6775)).unwrap();
    assert_eq!(mode(bench.path("rw/new")), 0o775);
    let path = at(WRITABLE, "file");
    let set_mode = FileRequest::SetMode { path, mode: 0o4711 };
    bench.file(set_mode).unwrap();
    assert_eq!(mode(bench.path("rw/file")), 0o711);

    fs::set_permissions(bench.path("rw/file"), Permissions::from_mode(0o4755)).unwrap();
    assert_eq!(bench.open(at(WRITABLE, "file"), true, None), Err(EACCES));
}

#[test]
fn scattered_reads_are_short_only_at_the_end() {
    let mut bench = Bench::new();
    let handle = bench.open(at(READ_ONLY, "file"), false, None).unwrap();
    let read = FileRequest::ReadAt {
        handle,
        offset: 1,
        into: vec![span(BUFFER + 8, 2), span(BUFFER + 10, 1), span(BUFFER, 8)],
    };
    assert_eq!(bench.count(Request::File(read)), Ok(7));
    assert_eq!(bench.get(BUFFER, 12), b"ents\0\0\0\0ont\0");
}

#[test]
fn a_large_folder_is_listed_whole_and_in_order() {
    let mut bench = Bench::new();
    let name = |n: usize| format!("{n:04}{}", "x".repeat(n * 37 % 250)).into_bytes();
    let expected: Vec<Vec<u8>> = (0..1000).map(name).collect();
    for name in &expected {
        let name = str::from_utf8(name).unwrap();
        fs::write(bench.path("ro/folder").join(name), "").unwrap();
    }
    let mut listed: Vec<Vec<u8>> = Vec::new();
    loop {
        let request = FileRequest::ReadDir {
            path: at(READ_ONLY, "folder"),
            after: listed.last().cloned().unwrap_or_default(),
        };
        match bench.call(Request::File(request)).unwrap() {
            Reply::Entries(entries) if entries.is_empty() => break,
            Reply::Entries(entries) => listed.extend(entries.into_iter().map(|entry| entry.name)),
            other => panic!("{other:?}"),
        }
    }
    assert!(listed == expected);
}

#[test]
fn open_files_are_bounded() {
    let mut bench = Bench::new();
    let mut handles = Vec::new();
    let refusal = loop {
        match bench.open(at(READ_ONLY, "file"), false, None) {
            Ok(handle) => handles.push(handle),
            Err(errno) => break errno,
        }
    };
    assert_eq!((refusal, handles.len()), (ENFILE, 4095));
    bench.file(FileRequest::Close(handles[0])).unwrap();
    bench.open(at(READ_ONLY, "file"), false, None).unwrap();
    assert_eq!(bench.file(FileRequest::Close(handles[0])), Err(EBADF));
}

#[test]
fn growth_is_bounded_and_rewriting_is_not() {
    let mut bench = Bench::with(|config| config.write_limit = MIB);
    let handle = bench.open(at(WRITABLE, "file"), true, None).unwrap();
    let chunk = [1; 64 << 10];
    for _ in 0..64 {
        bench.write(handle, 0, &chunk).unwrap();
    }
    let mut appends = (1..64).map(|n| bench.write(handle, n << 16, &chunk));
    assert_eq!(appends.find(Result::is_err), Some(Err(EDQUOT)));
    assert!(fs::metadata(bench.path("rw/file")).unwrap().len() <= MIB + 4096);
    assert!(bench.output().1.contains("write limit"));
}

#[test]
fn swap_keeps_its_size() {
    let mut bench = Bench::new();
    assert_eq!(bench.write(SWAP, MIB - 4, b"last"), Ok(()));
    assert_eq!(bench.write(SWAP, MIB - 3, b"last"), Err(EFBIG));
    let (handle, size) = (SWAP, 2 * MIB);
    assert_eq!(
        bench.file(FileRequest::Truncate { handle, size }),
        Err(EBADF)
    );
}

#[test]
fn reserved_space_counts_against_the_write_limit() {
    let mut bench = Bench::with(|config| config.write_limit = MIB);
    let handle = bench.open(at(WRITABLE, "file"), true, None).unwrap();
    let (len, extend) = (MIB / 4 * 3, false);
    let mut reserve = |offset| {
        bench.act(
            handle,
            FileAction::Allocate {
                offset,
                len,
                extend,
            },
        )
    };
    assert_eq!((reserve(0), reserve(MIB)), (Ok(()), Err(EDQUOT)));
}

#[test]
fn only_another_process_s_change_is_reported_and_none_is_hidden_by_the_guest_s() {
    let mut bench = Bench::new();
    let handle = bench.open(at(WRITABLE, "file"), true, None).unwrap();
    let look =
        |bench: &mut Bench| match bench.call_wire(&wire::Request::File(handle, FileAction::Look)) {
            Ok(wire::Reply::Looked { size, changed }) => (size, changed),
            other => panic!("{other:?}"),
        };
    bench.write(handle, 8, b"guest").unwrap();
    assert_eq!(look(&mut bench), (13, false));
    fs::write(bench.path("rw/file"), "host").unwrap();
    bench.write(handle, 8, b"guest").unwrap();
    assert_eq!(look(&mut bench), (13, true));
    assert_eq!(look(&mut bench), (13, false));
}
