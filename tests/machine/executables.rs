//! Programs that cannot run get one clear line; those that can see only what they need.

use std::{
    fs::{self, Permissions},
    os::unix::fs::{PermissionsExt, symlink},
    path::{Path, PathBuf},
};

use crate::{harness::*, program};

fn install(folder: &Path, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
    let path = folder.join(name);
    fs::write(&path, bytes).unwrap();
    fs::set_permissions(&path, Permissions::from_mode(0o755)).unwrap();
    path
}

fn launch(path: impl AsRef<Path>) -> Finished {
    run(pagelab().arg("run").arg(path.as_ref()))
}

#[track_caller]
fn assert_refused(path: impl AsRef<Path>, status: i32, reason: &str) {
    let done = launch(path).assert_status(status).assert_stderr_has(reason);
    assert_eq!((done.stdout.len(), done.stderr.lines().count()), (0, 1));
}

#[test]
fn a_missing_program_is_127() {
    assert_refused(scratch().path().join("absent"), 127, "absent");
    assert_refused("no-such-program-anywhere", 127, "no-such-program-anywhere");
}

#[test]
fn a_bad_executable_is_126_with_its_defect() {
    let dir = scratch();
    let good = fs::read(program("streams")).unwrap();
    let patched = |at: usize, byte: u8| {
        let mut bytes = good.clone();
        bytes[at] = byte;
        bytes
    };
    for (bytes, reason) in [
        (Vec::new(), "is empty"),
        (good[..40].to_vec(), "truncated"),
        (good[..10_000].to_vec(), "truncated"),
        (patched(4, 1), "32-bit"),
        (patched(18, 183), "AArch64"),
        (patched(16, 1), "an object file"),
        (b"plain text".to_vec(), "neither an ELF executable nor"),
        (b"#!/no/shell\n".to_vec(), "/no/shell does not exist"),
        (b"#!/bin/sh\r\n".to_vec(), "DOS line endings"),
        (
            b"#!/usr/bin/env no-shell\n".to_vec(),
            "no-shell is not on PATH",
        ),
    ] {
        assert_refused(install(dir.path(), "bad", bytes), 126, reason);
    }

    let path = install(dir.path(), "plain", good);
    fs::set_permissions(&path, Permissions::from_mode(0o644)).unwrap();
    assert_refused(path, 126, "not marked executable");
    assert_refused(dir.path(), 126, "is a folder");
}

#[test]
fn a_script_cannot_loop_or_name_a_secret_as_its_interpreter() {
    let dir = scratch();
    let line = |name: &str| format!("#!{}\n", dir.path().join(name).display());
    assert_refused(
        install(dir.path(), "loop", line("loop")),
        126,
        "too many levels",
    );
    fs::write(dir.path().join("secret"), "secret").unwrap();
    assert_refused(
        install(dir.path(), "spy", line("secret")),
        126,
        "neither an ELF",
    );
}

#[test]
fn a_missing_loader_or_library_is_named() {
    const SOURCE: &str = "tests/machine/programs/streams.c";
    let loaderless = compile_with(SOURCE, &["-Wl,--dynamic-linker=/no/loader.so"]);
    assert_refused(loaderless, 126, "/no/loader.so does not exist");

    let library = compile_with(SOURCE, &["-shared", "-fPIC", "-Wl,-soname,libabsent.so"]);
    assert_refused(&library, 126, "a shared library");
    let needy = compile_with(SOURCE, &["-Wl,--no-as-needed", library.to_str().unwrap()]);
    assert_refused(needy, 127, "libabsent.so");
}

#[test]
fn scripts_run_with_their_interpreters_and_nothing_beside_them() {
    let dir = scratch();
    fs::write(dir.path().join("secret"), "").unwrap();
    for line in ["#!/bin/sh", "#!/usr/bin/env sh"] {
        let text = format!("{line}\ncd \"${{0%/*}}\" && echo *\n");
        let done = launch(install(dir.path(), "größe test", text));
        assert_eq!(done.assert_status(0).stdout, "größe test\n");
    }
}

#[test]
fn a_program_is_found_through_links_dots_and_shares() {
    let dir = scratch();
    fs::create_dir(dir.path().join("inner")).unwrap();
    symlink(program("streams"), dir.path().join("link")).unwrap();
    let share = format!("{}:/data", dir.path().display());
    for arguments in [
        &["./inner/../link"][..],
        &["--share", &share, "/data/link"],
        &["--share", &share, "--env", "PATH=/data", "link"],
    ] {
        let mut command = pagelab();
        command.current_dir(&dir).arg("run").args(arguments);
        run(command.arg("copy")).assert_status(0);
    }
}
