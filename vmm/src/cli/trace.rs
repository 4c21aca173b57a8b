//! `pagelab trace`.

use std::{
    fmt::{self, Write as _},
    io::BufWriter,
    path::{Path, PathBuf},
    process::ExitCode,
};

use clap::Args;
use pagelab_inspect::{
    Error,
    output::{AtomicFile, Product, protect_input},
    trace::{AddressRange, Entry, EventName, Filter, Groups, Perfetto, Reader, write_briefly},
};

use super::failure::{self, Failure};

#[derive(Args)]
pub struct TraceArgs {
    /// A file written by --trace
    file: PathBuf,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
    /// Only what these processes did
    #[arg(long, value_name = "P", value_delimiter = ',')]
    pid: Vec<u32>,
    /// Only what concerns these pages: ADDR, START-END or START+LEN
    #[arg(long, value_delimiter = ',')]
    addr: Vec<AddressRange>,
    /// Only these events
    #[arg(long, value_delimiter = ',')]
    event: Vec<EventName>,
    /// Write a file for ui.perfetto.dev instead of printing
    #[arg(long, value_name = "FILE", conflicts_with = "json")]
    perfetto: Option<PathBuf>,
}

pub fn run(args: TraceArgs) -> Result<ExitCode, Failure> {
    let mut reader = Reader::open(&args.file)?;
    let filter = Filter {
        pids: args.pid,
        ranges: args.addr,
        events: args.event,
    };
    let groups = Groups::new(&mut reader).map(|group| {
        let mut group = group?;
        filter.apply(&mut group);
        Ok(group)
    });
    match &args.perfetto {
        Some(output) => {
            protect_input(&args.file, output)?;
            export(groups, output)?;
        }
        None if args.json => print(groups, |text, group| {
            group
                .iter()
                .try_for_each(|entry| writeln!(text, "{}", entry.to_json()))
        })?,
        None if filter.is_empty() => print(groups, write_briefly)?,
        None => print(groups, |text, group| {
            group.iter().try_for_each(|entry| writeln!(text, "{entry}"))
        })?,
    }
    if !reader.is_complete() {
        failure::say(format_args!(
            "{}: the trace is incomplete: its VM still runs, or the file was cut short",
            args.file.display()
        ));
    }
    Ok(ExitCode::SUCCESS)
}

type Group = pagelab_inspect::Result<Vec<Entry>>;

fn print(
    groups: impl Iterator<Item = Group>,
    write: impl Fn(&mut String, &[Entry]) -> fmt::Result,
) -> Result<(), Failure> {
    let mut text = String::new();
    for group in groups {
        if group.is_err() || text.len() > 1 << 16 {
            failure::print(std::mem::take(&mut text))?;
        }
        write(&mut text, &group?).map_err(Failure::own)?;
    }
    failure::print(text)
}

fn export(groups: impl Iterator<Item = Group>, path: &Path) -> pagelab_inspect::Result<()> {
    let output = AtomicFile::create(path, Product::Other)?;
    let failed = Error::file("write", path);
    let mut perfetto = Perfetto::begin(BufWriter::new(&output.file)).map_err(&failed)?;
    for group in groups {
        for entry in group? {
            perfetto.add(&entry).map_err(&failed)?;
        }
    }
    perfetto.end().map_err(&failed)?;
    output.commit()
}
