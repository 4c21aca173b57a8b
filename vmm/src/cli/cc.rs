//! `pagelab cc`.

use std::{ffi::OsString, os::unix::process::CommandExt, process::ExitCode};

use clap::{Args, ValueHint};

use super::failure::Failure;
use crate::compile::{Compiler, Personality, Settings};

#[derive(Args)]
#[command(after_help = "\
The compiler is $PAGELAB_CC, $CC, or the first of cc, gcc and clang on PATH.

Examples:
  pagelab cc -O2 -o driver driver.c
  pagelab cc --personality aix -o legacy legacy.c
  make CC='pagelab cc'")]
pub struct CcArgs {
    /// Whose rules the program gets; takes effect when linking
    #[arg(long, value_name = "P")]
    personality: Option<Personality>,

    /// Link dynamically, as the compiler would by itself
    #[arg(long)]
    dynamic: bool,

    /// The compiler's own arguments
    #[arg(value_name = "CC-ARG", required = true, trailing_var_arg = true)]
    #[arg(allow_hyphen_values = true, value_hint = ValueHint::AnyPath)]
    args: Vec<OsString>,
}

/// Becomes the compiler, so that its status, signals and terminal are the user's.
pub fn run(args: CcArgs) -> Result<ExitCode, Failure> {
    let late = |word: &OsString| word.to_string_lossy().starts_with("--personality");
    if args.args.iter().any(late) {
        return Err(Failure::own(
            "--personality must come before the compiler's arguments",
        ));
    }
    let settings = Settings {
        personality: args.personality,
        dynamic: args.dynamic,
    };
    let compiler = Compiler::find()?;
    let error = compiler.command(&args.args, settings)?.exec();
    Err(compiler.start_error(error).into())
}
