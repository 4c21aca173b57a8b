//! gdb's `monitor` command, which takes the views of `pagelab inspect`.

use clap::Parser;
use gdbstub::target::ext::monitor_cmd::{ConsoleOutput, MonitorCmd};

use super::target::Debuggee;
use crate::{
    inspect::{
        Result,
        live::{Control, Hold},
        view::View,
    },
    screen,
};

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
        for part in run(&self.control, line).chunks(1024) {
            out.write_raw(part);
            out.flush();
        }
        Ok(())
    }
}

/// What gdb should print for a command line.
fn run(control: &Control, line: &[u8]) -> Vec<u8> {
    let Some(words) = shlex::split(&String::from_utf8_lossy(line)) else {
        return b"error: a quotation is not closed\n".into();
    };
    match MonitorLine::try_parse_from(words) {
        Ok(line) => show(control, &line).unwrap_or_else(|error| format!("error: {error}\n").into()),
        Err(usage) => usage.to_string().into(),
    }
}

fn show(control: &Control, line: &MonitorLine) -> Result<Vec<u8>> {
    let snapshot = Hold::take(control)?.into_snapshot()?;
    Ok(line.view.show(&snapshot, line.json, screen::plain)?.bytes)
}
