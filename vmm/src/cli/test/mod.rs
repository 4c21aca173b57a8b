//! `pagelab test`.

mod case;
mod reporter;

use std::{
    collections::BTreeMap,
    fs,
    num::NonZeroUsize,
    path::PathBuf,
    process::ExitCode,
    sync::{
        atomic::{AtomicUsize, Ordering},
        mpsc,
    },
    thread,
};

use clap::{Args, value_parser};

use self::{case::Case, reporter::Reporter};
use super::{
    failure::{Failure, check_interrupt},
    launch,
    options::MachineArgs,
    source::Source,
};
use crate::{
    catch_interrupts,
    compile::{Asset, Compiler},
    kvm,
    suite::{self, Style, host::HostRun},
};

#[derive(Args)]
#[command(after_help = "\
Each test gets a fresh VM and starts in /tmp. It fails by its exit status, by a signal, by the
time-out, if the kernel loses a frame, or if --tlb-check finds a fault.

With several tests, --trace, --dump, --socket and --dma-out name a folder, which gets a file for
each test.

Exit status: 0 if no test failed, and 1 otherwise.

Examples:
  pagelab test
  pagelab test --filter qnx/ --tlb-check
  pagelab test --style posix --against-host --junit results.xml build/tests")]
pub struct TestArgs {
    /// Executables and .c files, or folders of them [default: the built-in conformance suite]
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,

    /// How many tests run at once [default: one for each CPU]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZeroUsize>,

    /// Run only tests whose name contains TEXT (repeatable)
    #[arg(long, value_name = "TEXT")]
    filter: Vec<String>,

    /// Print the tests' names instead of running them
    #[arg(long, conflicts_with_all = ["tap", "json", "junit"])]
    list: bool,

    /// How exit codes read
    #[arg(long, value_enum, default_value_t)]
    style: Style,

    /// Also run each test on the host's Linux, unconfined, and list the differences
    #[arg(long)]
    against_host: bool,

    /// Run each test again for each memory-acquiring call, up to MAX, with that call failing
    #[arg(long, value_name = "MAX", conflicts_with = "fail_alloc")]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "1000")]
    #[arg(value_parser = value_parser!(u64).range(1..))]
    fail_alloc_sweep: Option<u64>,

    /// Also write the results to FILE as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,

    /// Print the results as TAP
    #[arg(long, conflicts_with = "json")]
    tap: bool,

    /// Print the results as one JSON document
    #[arg(long)]
    json: bool,

    /// Print the output of every test, and not only of those that fail
    #[arg(long, short)]
    verbose: bool,

    #[command(flatten)]
    machine: MachineArgs,
}

pub fn run(args: TestArgs) -> Result<ExitCode, Failure> {
    let sources = select(&args)?;
    if args.list {
        return reporter::list(&sources).map(|()| ExitCode::SUCCESS);
    }
    catch_interrupts()?;
    check_needs(&args, &sources)?;
    let cases = Case::all(sources, &args)?;

    let mut reporter = Reporter::start(&args, cases.len())?;
    if let Err(failure) = run_all(&cases, args.jobs, &mut reporter) {
        reporter.abandon(&failure);
        return Err(failure);
    }
    Ok(u8::from(reporter.finish()?.failed > 0).into())
}

fn select(args: &TestArgs) -> Result<Vec<Source>, Failure> {
    let mut sources: Vec<Source> = if args.paths.is_empty() {
        Asset::conformance().map(Source::BuiltIn).collect()
    } else {
        let files = suite::discover(&args.paths).map_err(Failure::own)?;
        files.iter().map(|path| Source::file(path)).collect()
    };
    let found = sources.len();
    if found == 0 {
        return Err(Failure::own("no tests: found no executable and no .c file"));
    }
    if !args.filter.is_empty() {
        let matches = |name: &str| args.filter.iter().any(|text| name.contains(text));
        sources.retain(|source| matches(&source.name().to_string_lossy()));
    }
    if sources.is_empty() {
        let message = format!("no tests: --filter matches none of the {found}");
        return Err(Failure::own(message));
    }
    Ok(sources)
}

/// Says once what would otherwise fail every test.
fn check_needs(args: &TestArgs, sources: &[Source]) -> Result<(), Failure> {
    launch::check_options(&args.machine, sources.iter())?;
    args.junit.as_deref().map_or(Ok(()), launch::check_output)?;
    let watch = args.machine.observe.watch();
    if sources.len() > 1 && (watch.gdb.is_some() || !watch.pause_at.is_empty()) {
        return Err(Failure::own(format!(
            "--gdb and --pause-at need a single test, and {} are selected: use --filter",
            sources.len()
        )));
    }
    for path in args.machine.host_inputs() {
        fs::metadata(path).map_err(Failure::file("open", path))?;
    }
    kvm::probe()?;
    if sources.iter().any(Source::is_compiled) {
        Compiler::find()?;
    }
    if args.against_host {
        HostRun::probe().map_err(Failure::own)?;
    }
    Ok(())
}

/// Runs the cases on `jobs` threads, and reports them in their own order.
fn run_all(
    cases: &[Case],
    jobs: Option<NonZeroUsize>,
    reporter: &mut Reporter,
) -> Result<(), Failure> {
    let jobs = jobs.or_else(|| thread::available_parallelism().ok());
    let next = AtomicUsize::new(0);
    let progress = reporter.progress();
    thread::scope(|scope| {
        let (sender, receiver) = mpsc::channel();
        for _ in 0..jobs.map_or(1, NonZeroUsize::get).min(cases.len()) {
            let (sender, next, progress) = (sender.clone(), &next, &progress);
            let work = move || {
                loop {
                    let index = next.fetch_add(1, Ordering::Relaxed);
                    let Some(case) = cases.get(index) else { break };
                    let result = progress.during(&case.name, || case.run());
                    // The receiver is gone once the suite has been given up.
                    if check_interrupt().is_err() || sender.send((index, result)).is_err() {
                        break;
                    }
                }
            };
            let spawned = thread::Builder::new().spawn_scoped(scope, work);
            spawned.map_err(|error| Failure::own(format!("cannot start a job: {error}")))?;
        }
        drop(sender);

        let mut early = BTreeMap::new();
        for (index, result) in receiver {
            early.insert(index, result);
            while let Some(result) = early.remove(&reporter.reported()) {
                reporter.add(result)?;
            }
        }
        check_interrupt()
    })
}
