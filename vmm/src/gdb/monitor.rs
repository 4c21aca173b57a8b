//! gdb's `monitor` command, which takes the views of `pagelab inspect`.

use std::io::{self, Write};

use clap::Parser;
use gdbstub::target::ext::monitor_cmd::{ConsoleOutput, MonitorCmd};
use pagelab_inspect::{Result, screen, view::View};

use super::target::Debuggee;
use crate::live::{Control, Hold};

/// The views of `pagelab inspect`
#[derive(Parser)]
#[command(name = "monitor", bin_name = "monitor", no_binary_name = true)]
struct MonitorLine {
    #[command(subcommand)]
    view: View,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
}

impl MonitorCmd for Debuggee {
    fn handle_monitor_cmd(&mut self, line: &[u8], mut out: ConsoleOutput<'_>) -> Result<()> {
        let mut console = Console(&mut out);
        if let Err(message) = run(&self.control, line, &mut console) {
            console.print(message.as_bytes());
        }
        Ok(())
    }
}

/// gdb's own output.
struct Console<'a, 'b>(&'a mut ConsoleOutput<'b>);

impl Console<'_, '_> {
    fn print(&mut self, bytes: &[u8]) {
        for part in bytes.chunks(1024) {
            self.0.write_raw(part);
            self.0.flush();
        }
    }
}

impl Write for Console<'_, '_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.print(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// An error is the text to print.
fn run(control: &Control, line: &[u8], console: &mut Console<'_, '_>) -> Result<(), String> {
    let words = shlex::split(&String::from_utf8_lossy(line));
    let words = words.ok_or("error: a quotation is not closed\n")?;
    let line = MonitorLine::try_parse_from(words).map_err(|usage| usage.to_string())?;
    show(control, &line, console).map_err(|error| format!("error: {error}\n"))
}

fn show(control: &Control, line: &MonitorLine, console: &mut Console<'_, '_>) -> Result<()> {
    let snapshot = Hold::take(control)?.into_snapshot()?;
    let shown = line
        .view
        .show(&snapshot, line.json, screen::plain, console)?;
    console.print(&shown.bytes);
    if let Some(warning) = shown.warning {
        console.print(format!("warning: {warning}\n").as_bytes());
    }
    Ok(())
}
