//! Cargo and CTest run their tests in guests, set up as docs/testing.md shows.

use std::{env, fs, path::Path, process::Command};

use crate::harness::{self, Finished, run};

/// Runs a tool in a project, with the `pagelab` under test on `PATH`.
fn tool(project: &Path, program: &str, args: &[&str]) -> Finished {
    let folder = Path::new(env!("CARGO_BIN_EXE_pagelab")).parent().unwrap();
    let path = format!("{}:{}", folder.display(), env::var("PATH").unwrap());
    let mut command = Command::new(program);
    command.args(args).current_dir(project).env("PATH", path);
    command.env("XDG_CACHE_HOME", project.join("cache"));
    run(command.env_remove("CARGO_TARGET_DIR"))
}

fn write(project: &Path, name: &str, text: &str) {
    fs::create_dir_all(project.join(name).parent().unwrap()).unwrap();
    fs::write(project.join(name), text).unwrap();
}

/// The block of code in docs/testing.md that has `text` in it.
fn documented(text: &str) -> String {
    let page = fs::read_to_string(harness::repo("docs/testing.md")).unwrap();
    let mut blocks = page.split("```").skip(1).step_by(2);
    let block = blocks.find(|block| block.contains(text)).unwrap();
    block.split_once('\n').unwrap().1.into()
}

#[test]
fn cargo_runs_tests_in_a_guest() {
    let project = harness::scratch();
    let project = project.path();
    write(project, ".cargo/config.toml", &documented("runner ="));
    write(
        project,
        "Cargo.toml",
        "[package]\nname = 'guest'\nedition = '2024'\n[workspace]",
    );
    write(
        project,
        "src/lib.rs",
        r#"#[test] fn the_host_is_hidden() { assert!(!std::path::Path::new("Cargo.toml").exists()) }
           #[test] fn fails() { panic!("on purpose") }"#,
    );
    let cargo_test = |filter| tool(project, env!("CARGO"), &["test", "--lib", filter]);
    assert!(
        cargo_test("hidden")
            .assert_status(0)
            .stdout
            .contains("1 passed")
    );
    assert!(
        cargo_test("fails")
            .assert_status(101)
            .stdout
            .contains("on purpose")
    );
}

#[test]
#[ignore = "needs cmake and make; .ci/run runs it"]
fn ctest_runs_tests_in_a_guest() {
    let project = harness::scratch();
    let project = project.path();
    write(
        project,
        "pagelab.cmake",
        &documented("CMAKE_CROSSCOMPILING_EMULATOR"),
    );
    fs::copy(
        harness::repo("images/examples/vga.c"),
        project.join("vga.c"),
    )
    .unwrap();
    write(project, "fails.c", "int main(void) { return 3; }");
    write(
        project,
        "CMakeLists.txt",
        "cmake_minimum_required(VERSION 3.19)\nproject(guest C)\nenable_testing()\n\
         add_executable(vga vga.c)\nadd_test(NAME vga COMMAND vga)\n\
         add_executable(fails fails.c)\nadd_test(NAME fails COMMAND fails)\n",
    );
    let configure = ["-B", "build", "--toolchain", "pagelab.cmake"];
    tool(project, "cmake", &configure).assert_status(0);
    tool(project, "cmake", &["--build", "build"]).assert_status(0);

    // The first test binds physical memory, which only a guest can do.
    let ctest = |name| tool(project, "ctest", &["--test-dir", "build", "-R", name]);
    assert!(
        ctest("vga")
            .assert_status(0)
            .stdout
            .contains("100% tests passed")
    );
    ctest("fails").assert_status(8);
}
