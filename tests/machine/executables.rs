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
    launch(needy).assert_status(127).assert_stderr_has(
        "needs libabsent.so, which was not found: name its folder with --env LD_LIBRARY_PATH",
    );
}

/// In `folder`: `bin/program`, which prints its own path, needs `lib/libouter.so`, which needs
/// `far/libinner.so`. Both are links, and `secret` lies beside each.
fn install_with_libraries(folder: &Path, flags: &str) {
    let script = format!(
        r#"mkdir bin lib far && touch bin/secret lib/secret far/secret
        echo 'int inner(void) {{ return 0; }}' | cc -shared -fPIC -xc - -o far/inner.1
        ln -s inner.1 far/libinner.so
        echo 'int inner(void); int outer(void) {{ return inner(); }}' |
            cc -shared -fPIC -xc - -o far/outer.1 -Lfar -linner -Wl,-rpath,"$PWD/far"
        ln -s ../far/outer.1 lib/libouter.so
        cc -xc - -o bin/program -Llib -louter {flags} <<END
        #include <unistd.h>
        int outer(void);
        int main(void) {{
            char path[999];
            write(1, path, readlink("/proc/self/exe", path, sizeof path));
            return outer() + !access("$PWD/lib/secret", 0) + !access("$PWD/far/secret", 0);
        }}
END"#
    );
    let mut shell = std::process::Command::new("sh");
    run(shell.args(["-ec", &script]).current_dir(folder)).assert_status(0);
}

#[test]
fn a_program_started_through_links_knows_its_file_and_finds_its_libraries() {
    let dir = scratch();
    let folder = dir.path().canonicalize().unwrap();
    install_with_libraries(&folder, "-Wl,-rpath,'$ORIGIN/../lib'");
    symlink("bin", folder.join("commands")).unwrap();
    symlink("commands/program", folder.join("inner")).unwrap();
    symlink(folder.join("inner"), folder.join("alias")).unwrap();
    let done = launch(folder.join("alias")).assert_status(0);
    assert_eq!(Path::new(&done.stdout), folder.join("bin/program"));
}

#[test]
fn a_library_path_is_followed_and_the_hosts_is_suggested() {
    let dir = scratch();
    install_with_libraries(dir.path(), "");
    let (program, lib) = (dir.path().join("bin/program"), dir.path().join("lib"));
    let option = format!("LD_LIBRARY_PATH={}", lib.display());
    run(pagelab()
        .env("LD_LIBRARY_PATH", &lib)
        .arg("run")
        .arg(&program))
    .assert_status(127)
    .assert_stderr_has(&format!("add --env {option}\n"));
    run(pagelab().args(["run", "--env", &option]).arg(&program)).assert_status(0);
}

#[test]
fn sharing_the_commands_brings_the_hosts_links_to_them() {
    let commands = Path::new("/bin").canonicalize().unwrap();
    let mut command = pagelab();
    command.args(["run", "--share"]).arg(&commands);
    command.arg(commands.join("env"));
    run(command.args(["/bin/sh", "-c", "/bin/true"])).assert_status(0);
}

#[test]
fn a_share_can_stand_among_the_kernels_own_files() {
    let dir = scratch();
    fs::write(dir.path().join("file"), "text").unwrap();
    for place in ["/sys/kernel/mm/x", "/sys/class/uio", "/proc/sys/x"] {
        let share = format!("{}:{place}", dir.path().display());
        let done = run(pagelab().args(["run", "--share", &share, "cat", &format!("{place}/file")]));
        assert_eq!(done.assert_status(0).stdout, "text");
    }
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
        &["--share", "/", "./link"],
        &["--share", &share, "/data/link"],
        &["--share", &share, "--env", "PATH=/data", "link"],
    ] {
        let mut command = pagelab();
        command.current_dir(&dir).arg("run").args(arguments);
        run(command.arg("copy")).assert_status(0);
    }
}
