//! `pagelab cc`.

use std::{ffi::OsString, os::unix::process::CommandExt, process::ExitCode};

use clap::{Args, ValueEnum, ValueHint};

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
    let mut settings = Settings {
        personality: args.personality,
        dynamic: args.dynamic,
    };
    let words = take_own_options(args.args, &mut settings)?;
    let compiler = Compiler::find()?;
    let error = compiler.command(&words, settings)?.exec();
    Err(compiler.start_error(error).into())
}

/// Clap stops at the compiler's first argument, but a build tool puts `LDFLAGS` where it likes.
fn take_own_options(
    words: Vec<OsString>,
    settings: &mut Settings,
) -> Result<Vec<OsString>, Failure> {
    let personality = |name: &str| {
        let message = format!("--personality takes linux, aix or linux-0.99, not '{name}'");
        Personality::from_str(name, false).map_err(|_| Failure::own(message))
    };
    let (mut words, mut rest) = (words.into_iter(), Vec::new());
    while let Some(word) = words.next() {
        if word == "--dynamic" {
            settings.dynamic = true;
        } else if word == "--personality" {
            let name = words.next().unwrap_or_default();
            settings.personality = Some(personality(&name.to_string_lossy())?);
        } else if let Some(name) = word.to_string_lossy().strip_prefix("--personality=") {
            settings.personality = Some(personality(name)?);
        } else {
            rest.push(word);
        }
    }
    Ok(rest)
}
