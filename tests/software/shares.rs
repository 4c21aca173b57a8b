//! Host folders, as programs in the guest find them.

use std::{
    fs,
    os::unix::fs::{PermissionsExt, symlink},
    process::{Command, Stdio},
};

use crate::{
    data_share, guest,
    harness::{compile, run, scratch, spawn},
    output_of,
};

fn sh(command: &mut Command, script: &str) -> String {
    output_of(command.args(["sh", "-ec", script]))
}

#[test]
fn file_calls_behave_in_a_share_as_in_memory() {
    for name in ["paths", "names", "io", "locks", "mapped", "storage"] {
        let program = compile(format!("images/conformance/linux/file-{name}.c"));
        let folder = scratch();
        let mut command = guest();
        command
            .args(data_share(folder.path()))
            .args(["--env", "TMPDIR=/data"]);
        run(command.arg(program)).assert_status(0);
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
    }
}

#[test]
fn links_and_dot_dot_resolve_in_the_guests_tree() {
    let folder = scratch();
    let shared = folder.path().join("shared");
    fs::create_dir(&shared).unwrap();
    fs::write(folder.path().join("unshared"), "host").unwrap();
    symlink("../unshared", shared.join("relative")).unwrap();
    symlink(folder.path().join("unshared"), shared.join("absolute")).unwrap();
    let script = "test ! -e /data/absolute
        test ! -e /data/relative
        echo guest > /data/../unshared
        cat /data/relative";
    assert_eq!(sh(guest().args(data_share(&shared)), script), "guest\n");
    assert_eq!(fs::read(folder.path().join("unshared")).unwrap(), b"host");
}

#[test]
fn a_share_inside_another_is_listed_and_stays_put() {
    let (outer, inner) = (scratch(), scratch());
    for name in ["a", "m", "z"] {
        fs::write(outer.path().join(name), "").unwrap();
    }
    fs::write(inner.path().join("file"), "inner\n").unwrap();
    let mut command = guest();
    command.args(data_share(outer.path()));
    for place in ["/data/m", "/data/new/deep"] {
        command.args(["--share", &format!("{}:{place}", inner.path().display())]);
    }
    let script = "cd /data
        echo * */* */*/*
        cat new/deep/file
        rmdir m 2>&1 | grep -o busy
        touch m/file 2>&1 | grep -o Read-only";
    let expected = "a m new z m/file new/deep new/deep/file\ninner\nbusy\nRead-only\n";
    assert_eq!(sh(&mut command, script), expected);
    assert_eq!(fs::read_dir(outer.path()).unwrap().count(), 3);
}

#[test]
fn the_guests_user_owns_what_is_shared() {
    let folder = scratch();
    fs::set_permissions(folder.path(), fs::Permissions::from_mode(0o700)).unwrap();
    let mut command = guest();
    command
        .args(data_share(folder.path()))
        .args(["--uid", "4321"]);
    let script = "echo text > /data/file; stat -c %U:%g /data/file; touch in-the-working-folder";
    assert_eq!(sh(&mut command, script), "user:4321\n");
    assert_eq!(fs::read(folder.path().join("file")).unwrap(), b"text\n");
}

#[test]
fn more_files_can_be_read_than_the_monitor_holds_open() {
    const FILES: usize = 5000;
    let folder = scratch();
    for number in 0..FILES {
        fs::write(folder.path().join(number.to_string()), "line\n").unwrap();
    }
    let output = sh(
        guest().args(data_share(folder.path())),
        "cat /data/* | wc -l",
    );
    assert_eq!(output, format!("{FILES}\n"));
}

#[test]
fn a_change_on_the_host_shows_at_the_next_open() {
    let folder = scratch();
    let file = folder.path().join("file");
    fs::write(&file, "first\n").unwrap();
    let mut command = guest();
    command
        .args(data_share(folder.path()))
        .stdin(Stdio::piped());
    let mut running = spawn(command.args([
        "sh",
        "-c",
        "echo $(cat /data/file); read pause; cat /data/file",
    ]));
    running.expect_line("first");
    fs::write(&file, "second and longer\n").unwrap();
    assert_eq!(
        running.finish().assert_status(0).stdout,
        "second and longer\n"
    );
}
