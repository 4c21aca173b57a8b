//! `cargo bench --bench speed [-- ROW...]`: pagelab against the host and against KVM's own floors.
//!
//! Prints a Markdown table. Each row takes its two measurements by turns, so that both meet the
//! same noise, and reports their medians. The programs are in `images/bench`.

use std::{
    env, fs,
    path::Path,
    process::{Command, ExitCode, Stdio},
};

const PAGELAB: &str = env!("CARGO_BIN_EXE_pagelab");
const ROUNDS: usize = 7;
const MIB: f64 = (1 << 20) as f64;

struct Row {
    /// Selects the row on the command line.
    name: &'static str,
    work: &'static str,
    /// Command lines that print one number. They run in the folder of the compiled programs.
    measured: &'static str,
    baseline: &'static str,
    baseline_name: &'static str,
    /// The largest ratio of the two that meets the target.
    limit: f64,
    /// If the numbers are bytes and not nanoseconds, the size that both must stay under.
    bytes_limit: Option<f64>,
}

const fn timed(
    name: &'static str,
    work: &'static str,
    measured: &'static str,
    (baseline_name, baseline): (&'static str, &'static str),
    limit: f64,
) -> Row {
    Row {
        name,
        work,
        measured,
        baseline,
        baseline_name,
        limit,
        bytes_limit: None,
    }
}

#[rustfmt::skip]
const ROWS: [Row; 12] = [
    timed("start", "Whole run of a trivial program",
        "./spawn time 21 pagelab run ./trivial", ("empty VM", "./spawn time 21 ./floor empty"), 4.0),
    Row {
        name: "memory",
        work: "Its peak resident memory with `--mem 8G`",
        measured: "./spawn memory 3 pagelab run --mem 8G ./trivial",
        baseline: "./spawn memory 3 pagelab run ./trivial",
        baseline_name: "512M",
        limit: 1.25,
        bytes_limit: Some(24.0 * MIB),
    },
    timed("compute", "Pure computation",
        "pagelab run ./work compute", ("host", "./work compute"), 1.05),
    timed("map", "`mmap` + `munmap`, untouched",
        "pagelab run ./work map", ("host", "./work map"), 1.0),
    timed("first-touch", "Sequential first touch of 128 MiB",
        "pagelab run ./work first-touch", ("host", "./work first-touch"), 1.0),
    timed("fault", "One isolated demand fault",
        "pagelab run ./work fault", ("bare round trip", "./floor fault"), 1.5),
    timed("protect", "`mprotect` + touch, down and up again",
        "pagelab run ./work protect", ("host", "./work protect"), 6.0),
    timed("fork", "`fork` + `exit` + `wait`",
        "pagelab run ./work fork", ("host", "./work fork"), 5.0),
    timed("mappings", "Mapping and unmapping among 60,000 mappings",
        "pagelab run ./work mappings 60000", ("6,000", "pagelab run ./work mappings 6000"), 1.5),
    timed("processes", "`fork` among 1,000 processes",
        "pagelab run ./work processes 1000", ("100", "pagelab run ./work processes 100"), 1.5),
    timed("objects", "Making and removing objects among 4,000",
        "pagelab run ./work objects 4000", ("400", "pagelab run ./work objects 400"), 1.5),
    timed("trace", "The conformance suite with `--trace`",
        "./spawn time 1 pagelab test --trace traces", ("untraced", "./spawn time 1 pagelab test"), 1.3),
];

fn main() -> ExitCode {
    // Cargo passes `--bench`, unless it runs this as one of `cargo test --all-targets`.
    let (options, names): (Vec<_>, Vec<_>) = env::args().skip(1).partition(|a| a.starts_with('-'));
    if !options.iter().any(|option| option == "--bench") {
        return ExitCode::SUCCESS;
    }
    match run(&names) {
        Ok(()) => ExitCode::SUCCESS,
        Err(message) => {
            eprintln!("{message}");
            ExitCode::FAILURE
        }
    }
}

fn run(names: &[String]) -> Result<(), String> {
    let known = ROWS.map(|row| row.name);
    if let Some(name) = names.iter().find(|name| !known.contains(&name.as_str())) {
        return Err(format!("no row {name}; there are: {}", known.join(" ")));
    }
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("bench");
    fs::create_dir_all(&folder).map_err(|error| format!("{}: {error}", folder.display()))?;
    for program in ["floor", "spawn", "trivial", "work"] {
        let source = format!("{}/../images/bench/{program}.c", env!("CARGO_MANIFEST_DIR"));
        output(&folder, &["pagelab", "cc", "-O2", &source, "-o", program])?;
    }

    println!("| Row | Work | pagelab | Compared with | Ratio | Target | Met |");
    println!("|---|---|--:|---|--:|---|---|");
    for row in &ROWS {
        if names.is_empty() || names.iter().any(|name| name == row.name) {
            println!("{}", row.measure(&folder)?);
        }
    }
    Ok(())
}

impl Row {
    fn measure(&self, folder: &Path) -> Result<String, String> {
        let (mut measured, mut baseline) = (Vec::new(), Vec::new());
        for _ in 0..ROUNDS {
            baseline.push(number(folder, self.baseline)?);
            measured.push(number(folder, self.measured)?);
        }
        let (measured, baseline) = (median(measured), median(baseline));

        let ratio = measured / baseline;
        let mut met = ratio <= self.limit;
        let mut target = format!("at most {}x", self.limit);
        let mut show: fn(f64) -> String = duration;
        if let Some(limit) = self.bytes_limit {
            show = |bytes| format!("{:.1} MiB", bytes / MIB);
            met &= measured.max(baseline) < limit;
            target += &format!(", under {} MiB", limit / MIB);
        }
        Ok(format!(
            "| `{}` | {} | {} | {}: {} | {ratio:.2}x | {target} | {} |",
            self.name,
            self.work,
            show(measured),
            self.baseline_name,
            show(baseline),
            if met { "yes" } else { "**no**" },
        ))
    }
}

fn number(folder: &Path, line: &str) -> Result<f64, String> {
    let text = output(folder, &line.split(' ').collect::<Vec<_>>())?;
    let number = text.trim().parse();
    number.map_err(|_| format!("`{line}` printed {text:?}, not a number"))
}

/// Runs a command in which the word `pagelab` stands for the binary just built.
fn output(folder: &Path, words: &[&str]) -> Result<String, String> {
    let line = words.join(" ");
    let mut words = words
        .iter()
        .map(|word| if *word == "pagelab" { PAGELAB } else { word });
    let output = Command::new(folder.join(words.next().unwrap_or_default()))
        .args(words)
        .current_dir(folder)
        .stderr(Stdio::inherit())
        .output()
        .map_err(|error| format!("`{line}` did not start: {error}"))?;
    if !output.status.success() {
        return Err(format!("`{line}` ended with {}", output.status));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn duration(nanoseconds: f64) -> String {
    match nanoseconds {
        ..1e6 => format!("{:.1} µs", nanoseconds / 1e3),
        ..1e9 => format!("{:.2} ms", nanoseconds / 1e6),
        _ => format!("{:.2} s", nanoseconds / 1e9),
    }
}
