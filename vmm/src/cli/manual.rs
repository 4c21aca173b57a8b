//! `pagelab completions` and `pagelab man`, both made from the definition of the command line.

use std::{io, process::ExitCode};

use clap::{Command, CommandFactory};
use clap_complete::Shell;
use clap_mangen::Man;

use super::{
    Cli,
    failure::{Failure, print},
};

pub fn completions(shell: Shell) -> Result<ExitCode, Failure> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "pagelab", &mut script);
    print(script).map(|()| ExitCode::SUCCESS)
}

pub fn man() -> Result<ExitCode, Failure> {
    print(page().map_err(Failure::own)?).map(|()| ExitCode::SUCCESS)
}

/// One page, with a section for each command.
fn page() -> io::Result<Vec<u8>> {
    let mut pagelab = Cli::command().disable_help_subcommand(true);
    pagelab.build();
    let mut page = Vec::new();
    let man = Man::new(pagelab.clone().display_name("pagelab")).title("PAGELAB");
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    man.render_description_section(&mut page)?;
    for command in pagelab.get_subcommands() {
        add_command(command, &mut page)?;
    }
    page.extend(verbatim(".SH NOTES", &notes(&pagelab)).bytes());
    Ok(page)
}

fn add_command(command: &Command, page: &mut Vec<u8>) -> io::Result<()> {
    let title = command.get_bin_name().unwrap_or_default().to_uppercase();
    let usage = command.clone().render_usage().to_string();
    let usage = usage.trim_start_matches("Usage: ");
    page.extend(verbatim(&format!(".SH \"{title}\""), usage).bytes());

    let mut sections = Vec::new();
    let man = Man::new(command.clone().mut_arg("help", |help| help.hide(true)));
    man.render_description_section(&mut sections)?;
    man.render_options_section(&mut sections)?;
    let sections = String::from_utf8_lossy(&sections).replace(".SH DESCRIPTION", ".PP");
    page.extend(sections.replace(".SH ", ".SS ").bytes());
    page.extend(verbatim(".PP", &notes(command)).bytes());

    let mut views = command.get_subcommands();
    views.try_for_each(|view| add_command(view, page))
}

fn notes(command: &Command) -> String {
    let notes = command.get_after_help().map(ToString::to_string);
    notes.unwrap_or_default()
}

/// Text whose lines and spaces are kept, after a roff `request`.
fn verbatim(request: &str, text: &str) -> String {
    let escape = |line: &str| {
        line.replace('\\', r"\e")
            .replace('-', r"\-")
            .replace('\'', r"\(aq")
    };
    let lines: String = text
        .lines()
        .map(|l| format!("\\&{}\n", escape(l)))
        .collect();
    format!("{request}\n.nf\n{lines}.fi\n")
}
