//! The VMs and dumps that the tests look at.

use std::{
    ffi::OsStr,
    path::{Path, PathBuf},
    process::Command,
    time::Duration,
};

use pagelab::{Config, Program, inspect::Session};
use serde_json::Value;
use tempfile::TempDir;

use crate::harness::{Background, Finished, compile, pagelab, run, scratch, spawn};

pub fn program(name: &str) -> PathBuf {
    compile(format!("tests/inspect/programs/{name}.c"))
}

pub fn config(name: &str) -> Config {
    let mut config = Config::new(Program::new(program(name)));
    config.timeout = Some(Duration::from_secs(120));
    config
}

pub fn session(name: &str) -> Session {
    Session::at_checkpoints(&config(name)).unwrap()
}

pub fn address(value: &Value) -> u64 {
    let digits = value.as_str().and_then(|text| text.strip_prefix("0x"));
    u64::from_str_radix(digits.unwrap(), 16).unwrap()
}

/// The one item of a list whose `field` has this value.
#[track_caller]
pub fn only<'a>(list: &'a Value, field: &str, value: impl Into<Value>) -> &'a Value {
    let value = value.into();
    let items = list.as_array().unwrap().iter();
    let found: Vec<_> = items.filter(|item| item[field] == value).collect();
    assert_eq!(found.len(), 1, "{field} = {value} in {list:#}");
    found[0]
}

/// A folder in which `pagelab` runs, so that its files have short names.
pub struct Lab(TempDir);

impl Lab {
    pub fn new() -> Self {
        Self(scratch())
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn files(&self) -> Vec<String> {
        let entries = self.0.path().read_dir().unwrap();
        let names = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap());
        let mut names: Vec<_> = names.collect();
        names.sort();
        names
    }

    /// `pagelab` with the words of a line.
    pub fn command(&self, line: &str) -> Command {
        let mut command = pagelab();
        command
            .current_dir(&self.0)
            .args(shlex::split(line).unwrap());
        command
    }

    pub fn pagelab(&self, line: &str) -> Finished {
        run(&mut self.command(line))
    }

    pub fn run(&self, options: &str, program: impl AsRef<OsStr>) -> Finished {
        run(self.command(&format!("run {options}")).arg(program))
    }

    /// Starts a VM whose control socket is `vm`.
    pub fn start(&self, options: &str, program: impl AsRef<OsStr>, args: &[&str]) -> Background {
        let mut command = self.command(&format!("run --socket vm {options}"));
        spawn(command.arg(program).args(args))
    }

    /// Starts a VM and waits until it is at its first checkpoint.
    pub fn paused(&self, options: &str, program: impl AsRef<OsStr>, args: &[&str]) -> Background {
        let vm = self.start(&format!("--pause-at checkpoint {options}"), program, args);
        self.text("vm wait");
        vm
    }

    /// What `pagelab inspect LINE` prints.
    #[track_caller]
    pub fn text(&self, line: &str) -> String {
        self.pagelab(&format!("inspect {line}"))
            .assert_status(0)
            .stdout
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.text(&format!("{line} --json"))).unwrap()
    }

    #[track_caller]
    pub fn refuses(&self, line: &str, message: &str) {
        let finished = self
            .pagelab(line)
            .assert_status(125)
            .assert_stderr_has(message);
        assert_eq!(finished.stdout, "");
    }

    #[track_caller]
    pub fn main_pid(&self, target: &str) -> u64 {
        let listing = self.json(&format!("{target} ps"));
        only(&listing["processes"], "main", true)["pid"]
            .as_u64()
            .unwrap()
    }

    /// What `pagelab trace LINE --json` prints.
    #[track_caller]
    pub fn events(&self, line: &str) -> Vec<Value> {
        let printed = self
            .pagelab(&format!("trace {line} --json"))
            .assert_status(0);
        let lines = printed.stdout.lines();
        lines
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    /// A tool other than pagelab, which runs in the folder.
    pub fn tool(&self, name: &str) -> Command {
        let mut command = Command::new(name);
        command
            .current_dir(&self.0)
            .stdin(std::process::Stdio::null());
        command
    }

    /// gdb in batch mode, with a command on each line of `script`.
    pub fn gdb(&self, program: &Path, script: &str) -> Command {
        let mut gdb = self.tool("gdb");
        gdb.env_remove("DEBUGINFOD_URLS")
            .args(["-batch", "-nx"])
            .arg(program);
        for line in script.lines() {
            gdb.args(["-ex", line.trim()]);
        }
        gdb
    }
}

/// Checks that the parts appear in this order.
#[track_caller]
pub fn assert_in_order(text: &str, parts: &[&str]) {
    let mut rest = text;
    for part in parts {
        let Some((_, after)) = rest.split_once(part) else {
            panic!("no {part:?} in its place in\n{text}");
        };
        rest = after;
    }
}
