//! `ps`: the processes.

use std::fmt;

use serde::Serialize;

use super::Usage;
use crate::{
    Result, Snapshot,
    text::{Columns, hex, size},
};

#[derive(Clone, Debug, Serialize)]
pub struct Processes {
    pub processes: Vec<ProcessRow>,
}

#[derive(Clone, Debug, Serialize)]
pub struct ProcessRow {
    pub pid: u32,
    pub parent: u32,
    pub uid: u32,
    pub name: String,
    pub exe: String,
    /// `running`, `sleeping`, `stopped` or `zombie`.
    pub state: String,
    pub personality: String,
    /// Whether the VM ends with this process.
    pub main: bool,
    pub threads: usize,
    /// The physical address of its top page table; 0 for a zombie.
    #[serde(serialize_with = "hex")]
    pub root: u64,
    /// The bytes in all its mappings.
    pub size: u64,
    #[serde(flatten)]
    pub usage: Usage,
}

impl Snapshot {
    /// The processes, by ascending id.
    pub fn processes(&self) -> Result<Processes> {
        let description = self.description();
        let mut walker = self.walker();
        let mut processes = Vec::new();
        for entry in description.processes.values() {
            let process = &entry.process;
            let mut usage = Usage::default();
            if process.root != 0 {
                walker.leaves(process.root, |leaf| usage.add(leaf))?;
            }
            let sizes = entry.mappings.iter().map(|each| each.end - each.start);
            processes.push(ProcessRow {
                pid: process.pid,
                parent: process.parent,
                uid: process.uid,
                name: process.name.clone(),
                exe: process.exe.clone(),
                state: process.state.clone(),
                personality: process.personality.clone(),
                main: process.pid == description.machine.main_pid,
                threads: entry.threads.len(),
                root: process.root,
                size: sizes.fold(0, u64::saturating_add),
                usage,
            });
        }
        Ok(Processes { processes })
    }
}

impl fmt::Display for Processes {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Columns::new(&[
            ">PID",
            ">PPID",
            ">UID",
            "STATE",
            ">THREADS",
            ">SIZE",
            ">RESIDENT",
            ">SWAPPED",
            ">ROOT",
            "NAME",
        ]);
        for row in &self.processes {
            table.row(&[
                &row.pid,
                &row.parent,
                &row.uid,
                &row.state,
                &row.threads,
                &size(row.size),
                &size(row.usage.resident),
                &size(row.usage.swapped),
                &format_args!("{:#x}", row.root),
                &format_args!("{}{}", row.name, if row.main { " (main)" } else { "" }),
            ]);
        }
        table.fmt(out)
    }
}
