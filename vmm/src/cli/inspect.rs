//! `pagelab inspect`, and the options of `run` that feed it.

use std::{
    io::{self, BufWriter, Write},
    os::unix::fs::FileTypeExt,
    path::{Path, PathBuf},
    process::ExitCode,
    time::{Duration, Instant},
};

use clap::{Args, Subcommand};
use pagelab_abi::host::Stop;
use pagelab_inspect::{
    Error, Snapshot, State,
    output::protect_input,
    screen,
    view::{Shown, View, render},
};
use serde_json::json;

use super::{
    failure::{self, Failure},
    values,
};
use crate::{
    gdb,
    socket::Remote,
    watch::{PauseAt, Watch},
};

/// The most output that waits for the end of a view.
const MOST_KEPT: usize = 8 << 20;

#[derive(Args, Clone, Debug, Default)]
#[command(next_help_heading = "Watching")]
pub struct ObserveArgs {
    /// Serve a control socket for `pagelab inspect`
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
    /// Record calls, faults, page-table edits and flushes for `pagelab trace`
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Write an ELF core of the machine when the main program ends
    #[arg(long, value_name = "FILE")]
    dump: Option<PathBuf>,
    /// Check every TLB flush from the host; exit 125 if one is missing
    #[arg(long)]
    tlb_check: bool,
    /// Pause at checkpoint, checkpoint=LABEL, exit or fault (repeatable)
    #[arg(long, value_name = "WHEN")]
    pause_at: Vec<PauseAt>,
    /// Wait for gdb on a Unix socket, or on a port of the loopback interface
    #[arg(long, value_name = "PATH|PORT")]
    gdb: Option<gdb::Endpoint>,
}

impl ObserveArgs {
    pub fn watch(&self) -> Watch {
        let args = self.clone();
        Watch {
            socket: args.socket,
            trace: args.trace,
            dump: args.dump,
            tlb_check: args.tlb_check,
            pause_at: args.pause_at,
            gdb: args.gdb,
        }
    }
}

#[derive(Args)]
#[command(subcommand_value_name = "VIEW", subcommand_help_heading = "Views")]
pub struct InspectArgs {
    /// A control socket or a dump
    target: PathBuf,
    #[command(subcommand)]
    action: Action,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Action {
    #[command(flatten)]
    View(View),
    /// Stop the VM until `resume` (live VMs only)
    Pause,
    /// Let a paused VM go on (live VMs only)
    Resume,
    /// Wait until the socket exists and the VM is paused (live VMs only)
    Wait {
        /// Give up with status 124 after this long
        #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = values::duration)]
        timeout: Duration,
    },
    /// Write an ELF core of the machine (live VMs only)
    Dump { file: PathBuf },
}

pub fn run(args: InspectArgs) -> Result<ExitCode, Failure> {
    // The VM is let go before anything is printed, so a slow reader does not hold it up, and a
    // failure prints nothing. Only output that is too long to keep goes out sooner.
    let mut stream = BufWriter::with_capacity(MOST_KEPT, io::stdout().lock());
    let shown = act(&args.target, &args.action, args.json, &mut stream);
    let (_, kept) = stream.into_parts();
    let shown = shown.map_err(|error| match error {
        Error::Output(error) => Failure::stdout(&error),
        other => other.into(),
    })?;
    failure::print(kept.unwrap_or_default())?;
    failure::print(shown.bytes)?;
    shown.warning.into_iter().for_each(failure::say);
    Ok(u8::from(!shown.ok).into())
}

fn act(
    target: &Path,
    action: &Action,
    json: bool,
    stream: &mut dyn Write,
) -> pagelab_inspect::Result<Shown> {
    match action {
        Action::View(view) => {
            if let Some(output) = view.output() {
                protect_input(target, output)?;
            }
            view.show(&open(target)?, json, screen::for_stdout, stream)
        }
        Action::Pause => show_state(json, &connect(target, "pause")?.pause()?),
        Action::Resume => {
            let paused = connect(target, "resume")?.resume()?;
            let text = if paused { "resumed\n" } else { "not paused\n" };
            render(json, json!({ "paused": false, "was_paused": paused }), text)
        }
        Action::Wait { timeout } => {
            let start = Instant::now();
            let remote = if target.exists() && !is_socket(target) {
                connect(target, "wait")?
            } else {
                Remote::connect_within(target, *timeout)?
            };
            show_state(json, &remote.wait(timeout.saturating_sub(start.elapsed()))?)
        }
        Action::Dump { file } => {
            connect(target, "dump")?.snapshot()?.dump(file)?;
            let text = format!("wrote {}\n", file.display());
            render(json, json!({ "file": file.to_string_lossy() }), text)
        }
    }
}

fn is_socket(path: &Path) -> bool {
    path.metadata()
        .is_ok_and(|found| found.file_type().is_socket())
}

fn open(target: &Path) -> pagelab_inspect::Result<Snapshot> {
    let snapshot = if is_socket(target) {
        Remote::connect(target)?.snapshot()?
    } else {
        Snapshot::open_dump(target)?
    };
    let facts = snapshot.facts();
    if facts.description.is_none() {
        failure::say(format_args!("{}; names are missing", facts.state));
    }
    Ok(snapshot)
}

fn connect(target: &Path, action: &'static str) -> pagelab_inspect::Result<Remote> {
    if !is_socket(target) {
        Snapshot::open_dump(target)?;
        return Err(Error::NeedsLiveVm(action));
    }
    Remote::connect(target)
}

fn show_state(json: bool, state: &State) -> pagelab_inspect::Result<Shown> {
    let (at, pid, label) = match state {
        State::Stopped(Stop::Checkpoint { pid, label, .. }) => {
            ("checkpoint", Some(pid), Some(label))
        }
        State::Stopped(Stop::Exit { pid, .. }) => ("exit", Some(pid), None),
        State::Stopped(Stop::FatalFault { pid, .. }) => ("fault", Some(pid), None),
        State::Stopped(Stop::Entry { pid } | Stop::Signal { pid, .. }) => {
            ("debugger", Some(pid), None)
        }
        State::Panicked(_) => ("panic", None, None),
        _ => ("request", None, None),
    };
    let value = json!({ "paused": true, "at": at, "pid": pid, "label": label });
    render(json, value, format_args!("{state}\n"))
}
