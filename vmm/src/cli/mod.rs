//! The `pagelab` command line.

mod cc;
pub mod failure;
pub mod inspect;
mod trace;

use std::{env, process::ExitCode};

use clap::{Parser, Subcommand};

use self::failure::{Failure, OWN_FAILURE};

#[derive(Parser)]
#[command(name = "pagelab", version, about)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the system's C compiler with pagelab's headers, linking statically
    Cc(cc::CcArgs),
    /// Look into a live VM or a dump
    Inspect(inspect::InspectArgs),
    /// Print a trace as strace would
    Trace(trace::TraceArgs),
}

impl Command {
    fn run(self) -> Result<ExitCode, Failure> {
        match self {
            Self::Cc(args) => cc::run(args),
            Self::Inspect(args) => inspect::run(args),
            Self::Trace(args) => trace::run(args),
        }
    }
}

/// Runs the command that this process's arguments name.
pub fn main() -> ExitCode {
    let result = match Cli::try_parse() {
        Ok(cli) => cli.command.run(),
        Err(usage) => Ok(explain(&usage)),
    };
    result.unwrap_or_else(|failure| {
        failure::say(&failure);
        match failure.status {
            OWN_FAILURE => own_failure(),
            status => status.into(),
        }
    })
}

/// Prints help, the version or a usage error.
fn explain(usage: &clap::Error) -> ExitCode {
    if usage.print().is_err() || usage.use_stderr() {
        own_failure()
    } else {
        ExitCode::SUCCESS
    }
}

/// `test` has only one status for failure. The others keep 1 and 2 for the guest's programs.
fn own_failure() -> ExitCode {
    match env::args_os().nth(1) {
        Some(command) if command == "test" => ExitCode::FAILURE,
        _ => OWN_FAILURE.into(),
    }
}
