//! Views by name, as `pagelab inspect` and gdb's `monitor` command take them.

use std::{
    ffi::OsString,
    fmt::Display,
    io::Write,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

use clap::{Args, Subcommand};
use pagelab_abi::layout::Span;
use serde::Serialize;
use serde_json::json;

use super::bytes::{self, Form, HexBytes, Written};
use crate::{Error, Result, Snapshot, numbers, output::write_whole};

#[derive(Clone, Debug, Subcommand)]
pub enum View {
    /// The physical map
    Layout,
    /// Zones, free runs and the owners of frames
    Frames {
        /// List every run of frames
        #[arg(long)]
        all: bool,
    },
    /// Faults, flushes and paging, beside KVM's own counters
    Stats,
    /// Processes
    Ps,
    /// A process's mappings, with their resident, locked and swapped sizes
    Maps {
        #[command(flatten)]
        process: ProcessChoice,
    },
    /// Shared objects, with their frames and users
    Shm {
        /// Include executables and other files
        #[arg(long)]
        all: bool,
    },
    /// The page-table entry at each level for a virtual address
    Walk {
        #[command(flatten)]
        process: ProcessChoice,
        #[arg(value_parser = numbers::address)]
        addr: u64,
    },
    /// Every process that maps a physical address, and the object it belongs to
    Who {
        #[arg(value_parser = numbers::address)]
        phys: u64,
    },
    /// Read physical memory or a process's memory
    Read {
        #[command(flatten)]
        at: Location,
        #[arg(value_parser = numbers::number)]
        len: u64,
        /// Write the bytes themselves to stdout
        #[arg(long)]
        raw: bool,
    },
    /// Write physical memory or a process's memory (live VMs only)
    Write {
        #[command(flatten)]
        at: Location,
        /// The bytes, such as 48692100
        hex: HexBytes,
    },
    /// Search memory for text
    Find {
        text: OsString,
        /// TEXT gives bytes in hexadecimal
        #[arg(long)]
        hex: bool,
    },
    /// The VGA text screen
    Screen {
        /// Save it as a picture instead
        #[arg(long, value_name = "FILE")]
        png: Option<PathBuf>,
    },
    /// Write one self-contained page that shows the whole machine
    Report {
        #[arg(value_name = "FILE.html")]
        file: PathBuf,
        /// Add a flush timeline from this trace
        #[arg(long, value_name = "FILE")]
        trace: Option<PathBuf>,
    },
    /// Audit the page tables against mappings and frame counts; exits 1 if they disagree
    Check,
}

#[derive(Clone, Copy, Debug, Args)]
pub struct ProcessChoice {
    /// The process [default: the main program]
    #[arg(long, value_name = "P")]
    pid: Option<u32>,
}

impl ProcessChoice {
    fn pid(self, snapshot: &Snapshot) -> Result<u32> {
        self.pid.map_or_else(|| snapshot.main_pid(), Ok)
    }
}

#[derive(Clone, Copy, Debug, Args)]
pub struct Location {
    /// ADDR is a physical address
    #[arg(long, required_unless_present = "pid", conflicts_with = "pid")]
    phys: bool,
    /// ADDR is a virtual address in this process
    #[arg(long, value_name = "P")]
    pid: Option<u32>,
    #[arg(value_parser = numbers::address)]
    addr: u64,
}

/// What a view prints.
pub struct Shown {
    pub bytes: Vec<u8>,
    /// False if an audit found problems.
    pub ok: bool,
    /// For stderr.
    pub warning: Option<&'static str>,
}

impl From<Vec<u8>> for Shown {
    fn from(bytes: Vec<u8>) -> Self {
        Self {
            bytes,
            ok: true,
            warning: None,
        }
    }
}

/// Gives `value` as one line of JSON, or else `text`.
pub fn render(json: bool, value: impl Serialize, text: impl Display) -> Result<Shown> {
    if !json {
        return Ok(text.to_string().into_bytes().into());
    }
    let mut bytes = serde_json::to_vec(&value).map_err(|error| Error::Output(error.into()))?;
    bytes.push(b'\n');
    Ok(bytes.into())
}

fn show(json: bool, view: impl Serialize + Display) -> Result<Shown> {
    render(json, &view, &view)
}

fn save(json: bool, path: &Path, contents: &[u8]) -> Result<Shown> {
    write_whole(path, contents)?;
    let saved = json!({ "file": path.to_string_lossy(), "size": contents.len() });
    render(json, saved, format_args!("wrote {}\n", path.display()))
}

impl View {
    /// The file that the view writes, if any.
    pub fn output(&self) -> Option<&Path> {
        match self {
            Self::Screen { png } => png.as_deref(),
            Self::Report { file, .. } => Some(file),
            _ => None,
        }
    }

    /// `paint` turns VGA cells into text for whoever is reading. A view that may be long writes
    /// to `stream` as it goes, ahead of what it returns.
    pub fn show(
        &self,
        snapshot: &Snapshot,
        json: bool,
        paint: fn(&[u8]) -> String,
        stream: &mut dyn Write,
    ) -> Result<Shown> {
        match *self {
            Self::Layout => show(json, snapshot.layout()),
            Self::Frames { all: false } => show(json, snapshot.frames()?),
            Self::Frames { all: true } => {
                let frames = snapshot.frames()?;
                render(json, &frames, format_args!("{frames:#}"))
            }
            Self::Stats => show(json, snapshot.stats()),
            Self::Ps => show(json, snapshot.processes()?),
            Self::Maps { process } => show(json, snapshot.maps(process.pid(snapshot)?)?),
            Self::Shm { all: false } => show(json, snapshot.shared_objects()?),
            Self::Shm { all: true } => show(json, snapshot.objects()?),
            Self::Walk { process, addr } => {
                show(json, snapshot.walk(process.pid(snapshot)?, addr)?)
            }
            Self::Who { phys } => show(json, snapshot.who(phys)?),
            Self::Read { raw: true, .. } if json => {
                Err(Error::Other("choose one of --raw and --json".into()))
            }
            Self::Read { at, len, raw } => {
                let form = if raw {
                    Form::Raw
                } else if json {
                    Form::Json
                } else {
                    Form::Text
                };
                let addr = at.addr;
                bytes::read(snapshot, at.pid, Span { addr, len }, form, stream)?;
                Ok(Vec::new().into())
            }
            Self::Write { at, ref hex } => {
                match at.pid {
                    Some(pid) => snapshot.write(pid, at.addr, &hex.0)?,
                    None => snapshot.write_phys(at.addr, &hex.0)?,
                }
                let (addr, len) = (at.addr, hex.0.len() as u64);
                show(json, Written { addr, len })
            }
            Self::Find { ref text, hex } => {
                let needle = if hex {
                    text.to_string_lossy().parse().map_err(Error::Other)?
                } else {
                    HexBytes(text.as_bytes().into())
                };
                show(json, snapshot.find(&needle.0)?)
            }
            Self::Screen { ref png } => {
                let screen = snapshot.screen()?;
                match png {
                    Some(file) => save(json, file, &screen.png()?),
                    None => render(json, &screen, paint(screen.cells())),
                }
            }
            Self::Report {
                ref file,
                ref trace,
            } => {
                if let Some(trace) = trace {
                    crate::output::protect_input(trace, file)?;
                }
                let (page, warning) = snapshot.report_and_warning(trace.as_deref())?;
                Ok(Shown {
                    warning,
                    ..save(json, file, page.as_bytes())?
                })
            }
            Self::Check => {
                let audit = snapshot.check()?;
                let ok = audit.ok;
                Ok(Shown {
                    ok,
                    ..show(json, audit)?
                })
            }
        }
    }
}
