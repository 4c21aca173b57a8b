//! The `pagelab` command.

fn main() -> std::process::ExitCode {
    pagelab::cli::main()
}
