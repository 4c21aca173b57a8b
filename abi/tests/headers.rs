//! The C headers agree with `calls.rs`, and compile cleanly in every dialect.

use std::{
    fmt::Write as _,
    io::Write as _,
    process::{Command, Stdio},
};

use pagelab_abi::calls;

const INCLUDE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/include");
const EVERY_CALL: &str = include_str!("programs/every-call.c");
const LINUX_NAMES: &str = include_str!("programs/linux-names.c");
const PERSONALITY: &str = include_str!("../include/pagelab/personality.c");
const HEADERS: [&str; 7] = [
    "hw/inout.h",
    "pagelab.h",
    "stdlib.h",
    "sys/lock.h",
    "sys/mman.h",
    "sys/neutrino.h",
    "sys/procmgr.h",
];

/// Panics with the compiler's messages unless `source` compiles without a warning.
fn compile(compiler: &str, options: &[&str], source: &str) {
    let mut child = Command::new(compiler)
        .args(["-fsyntax-only", "-Wall", "-Wextra", "-pedantic", "-Werror"])
        .args(["-I", INCLUDE, "-xc"])
        .args(options)
        .arg("-")
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap_or_else(|error| panic!("cannot run {compiler} ({error}): install it"));
    let mut stdin = child.stdin.take().unwrap();
    stdin.write_all(source.as_bytes()).unwrap();
    drop(stdin);
    let output = child.wait_with_output().unwrap();
    let messages = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.success(),
        "{compiler} {options:?}\n{messages}"
    );
}

fn compile_in_every_dialect(compiler: &str) {
    for standard in ["-std=c89", "-std=c99", "-std=gnu11", "-std=c2x"] {
        for features in [
            "-DNO_FEATURE_MACRO",
            "-D_POSIX_C_SOURCE=200112L",
            "-D_XOPEN_SOURCE=700",
            "-D_GNU_SOURCE",
            "-D_FILE_OFFSET_BITS=64",
        ] {
            compile(compiler, &[standard, features], EVERY_CALL);
        }
        let selected = "-DPAGELAB_SELECTED_PERSONALITY=1";
        compile(compiler, &[standard, selected], PERSONALITY);
    }
}

#[test]
fn constants_have_the_kernels_values() {
    let mut source: String = HEADERS.map(|name| format!("#include <{name}>\n")).concat();
    for (prefix, table) in [
        ("PAGELAB_", calls::CALLS),
        ("PAGELAB_", calls::PERSONALITIES),
        ("", calls::SHMCTL_FLAGS),
        ("", calls::QNX_MAP_FLAGS),
        ("", calls::QNX_PROT_FLAGS),
        ("", calls::THREAD_COMMANDS),
        ("", calls::PROCMGR_WORDS),
        ("", calls::MEMCNTL_COMMANDS),
        ("", calls::MEMCNTL_ATTRIBUTES),
        ("", calls::MHA_COMMANDS),
        ("", calls::MEMINFO_REQUESTS),
        ("", calls::PLOCK_OPERATIONS),
    ] {
        for (name, value) in table {
            writeln!(
                source,
                r#"_Static_assert({prefix}{name} == {value}, "{name}");"#
            )
            .unwrap();
        }
    }
    compile("cc", &["-std=c11"], &source);
}

#[test]
fn each_header_stands_alone_and_can_be_included_twice() {
    for name in HEADERS {
        let source = format!("#include <{name}>\n#include <{name}>\nint defined_here;\n");
        compile("cc", &["-std=c89"], &source);
    }
}

#[test]
fn every_call_compiles_in_every_dialect() {
    compile_in_every_dialect("cc");
}

#[test]
#[ignore = "needs musl-gcc; .ci/run runs it"]
fn every_call_compiles_with_musl() {
    compile_in_every_dialect("musl-gcc");
}

#[test]
#[ignore = "needs a C++ compiler; .ci/run runs it"]
fn every_call_compiles_as_cpp() {
    for standard in ["-std=c++98", "-std=c++20"] {
        for first in ["", "#include <cstdlib>\n#include <algorithm>\n"] {
            let source = format!("{first}{EVERY_CALL}");
            compile("c++", &["-xc++", standard], &source);
        }
    }
}

#[test]
fn linux_programs_keep_their_own_names() {
    compile("cc", &[], LINUX_NAMES);
}

#[test]
fn the_additions_can_be_left_out() {
    let source = "#include <stdlib.h>\n#include <sys/mman.h>\nenum { SHARED, atoh, memcntl };\n";
    compile("cc", &["-DPAGELAB_LINUX_ONLY"], source);
}
