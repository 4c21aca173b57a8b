//! `report`: one page that shows the whole machine and needs nothing else.
//!
//! The page is fixed text around one JSON value. Its scripts put the guest's names only into text
//! nodes, and its content policy lets it load nothing.

use std::{collections::BTreeMap, path::Path};

use base64::{Engine, prelude::BASE64_STANDARD};
use pagelab_abi::trace::EventKind;
use serde::Serialize;
use serde_json::{Value, json};

use crate::{
    Result, Snapshot,
    tables::{Table, Visit},
    text::count,
    trace::{
        Groups, Reader, What,
        provenance::{self, Reach},
    },
};

const PAGE: &str = include_str!("page.html");
const STYLE: &str = include_str!("page.css");
const SCRIPT: &str = concat!(
    include_str!("elements.js"),
    include_str!("machine.js"),
    include_str!("physical.js"),
    include_str!("spaces.js"),
    include_str!("walk.js"),
    include_str!("sharing.js"),
    include_str!("timeline.js"),
    include_str!("page.js"),
);

// What a browser handles with ease. The page says when it leaves something out.
const MAX_ENTRIES: usize = 300_000;
const MAX_MAPPINGS: usize = 50_000;
const MAX_PROCESS_MAPPINGS: usize = 2000;
const MAX_RUNS: usize = 100_000;
const MAX_FLUSHES: usize = 50_000;

/// The entries that are not zero, by table and index.
type Tables = BTreeMap<u64, BTreeMap<usize, String>>;

impl Snapshot {
    /// The report as HTML. With a trace file, it has a timeline of flushes. A trace that is known to
    /// be another run's is refused.
    pub fn report(&self, trace: Option<&Path>) -> Result<String> {
        Ok(self.report_and_warning(trace)?.0)
    }

    /// The page, and what it says about a trace that is cut short.
    pub(crate) fn report_and_warning(
        &self,
        trace: Option<&Path>,
    ) -> Result<(String, Option<&'static str>)> {
        let mut omitted = Vec::new();
        let timeline = trace
            .map(|path| self.timeline(path, &mut omitted))
            .transpose()?;
        let (flushes, warning) = timeline.unzip();
        let warning = warning.flatten();
        let mut frames = self.frames()?;
        let runs_end = frames.runs.get(MAX_RUNS).map(|run| run.start);
        cut(&mut frames.runs, MAX_RUNS, "runs of frames", &mut omitted);
        let mut processes = self.processes()?.processes;
        processes.sort_by_key(|process| !process.main);

        let (mut mappings, mut walker) = (Vec::new(), self.walker());
        // The processes whose mappings are not all listed.
        let mut partial = Vec::new();
        for process in processes.iter().filter(|process| process.root != 0) {
            let room = MAX_PROCESS_MAPPINGS.min(MAX_MAPPINGS - mappings.len());
            let rows = match room {
                0 => None,
                _ => Some(
                    self.maps_of(self.process(process.pid)?, &mut walker)?
                        .mappings,
                ),
            };
            if rows.as_ref().is_none_or(|rows| rows.len() > room) {
                partial.push(process.pid);
            }
            mappings.extend(
                rows.into_iter()
                    .flatten()
                    .take(room)
                    .map(|row| (process.pid, row)),
            );
        }
        if !partial.is_empty() {
            let whose = count(partial.len() as u64, "process");
            omitted.push(format!("some mappings of {whose}"));
        }

        let roots = processes.iter().map(|process| process.root);
        let tables = self.collect_tables(roots, &mut omitted)?;
        let screen = self.screen()?;
        let data = json!({
            "layout": self.layout(),
            "stats": self.stats(),
            "frames": frames,
            "processes": processes,
            "mappings": mappings,
            "objects": self.objects().map_or(Vec::new(), |all| all.objects),
            "tables": tables,
            "zero_page": self.description().machine.zero_page,
            "screen": { "png": BASE64_STANDARD.encode(screen.png()?), "text": screen.text() },
            "flushes": flushes,
            "omitted": omitted,
            "runs_end": runs_end,
            "partial": partial,
            "warning": warning,
        });
        Ok((assemble(&data), warning))
    }

    fn timeline(
        &self,
        trace: &Path,
        omitted: &mut Vec<String>,
    ) -> Result<(Vec<Flush>, Option<&'static str>)> {
        let reach = provenance::compare(trace, self, &*self.source)?;
        let mut reader = Reader::open(trace)?;
        let mut flushes = flushes(&mut reader)?;
        let is_read = flushes.len() <= MAX_FLUSHES;
        cut(&mut flushes, MAX_FLUSHES, "flushes", omitted);
        let warning = match reach {
            Reach::Short => {
                Some("the trace is cut short: it ends before the moment that this report shows")
            }
            Reach::Beyond if is_read && !reader.is_complete() => {
                Some("the trace is incomplete: its VM still runs, or the file was cut short")
            }
            _ => None,
        };
        Ok((flushes, warning))
    }

    fn collect_tables(
        &self,
        roots: impl Iterator<Item = u64>,
        omitted: &mut Vec<String>,
    ) -> Result<Tables> {
        let (mut tables, mut total) = (Tables::new(), 0);
        let mut walker = self.walker();
        for root in roots.filter(|root| *root != 0) {
            walker.walk(root, |visit| {
                if let Visit::Table { phys, entries } = visit
                    && total < MAX_ENTRIES
                {
                    total += 1 + tables.entry(phys).or_insert(used_entries(entries)).len();
                }
            })?;
        }
        if total >= MAX_ENTRIES {
            omitted.push(format!("page-table entries after the first {MAX_ENTRIES}"));
        }
        Ok(tables)
    }
}

fn used_entries(table: &Table) -> BTreeMap<usize, String> {
    let used = table.iter().enumerate().filter(|(_, entry)| **entry != 0);
    used.map(|(index, entry)| (index, format!("{entry:#x}")))
        .collect()
}

fn cut<T>(list: &mut Vec<T>, limit: usize, what: &str, omitted: &mut Vec<String>) {
    if list.len() > limit {
        list.truncate(limit);
        omitted.push(format!("{what} after the first {limit}"));
    }
}

/// A flush as `pagelab trace --json` gives it, with the call or fault behind it.
#[derive(Serialize)]
struct Flush {
    #[serde(flatten)]
    event: Value,
    cause: String,
}

/// Stops once it has more than the page takes.
fn flushes(reader: &mut Reader) -> Result<Vec<Flush>> {
    let mut flushes = Vec::new();
    for group in Groups::new(reader) {
        let group = group?;
        for entry in &group {
            if let What::Other(EventKind::Flush { .. }) = entry.what {
                let cause = entry.nested.then(|| group[0].describe());
                flushes.push(Flush {
                    event: entry.to_json(),
                    cause: cause.unwrap_or_default(),
                });
            }
        }
        if flushes.len() > MAX_FLUSHES {
            break;
        }
    }
    Ok(flushes)
}

fn assemble(data: &Value) -> String {
    // Without `<`, nothing in the data can end the element that holds it.
    let data = data.to_string().replace('<', "\\u003c");
    // The data goes in last, so that no name in it is taken for a placeholder.
    PAGE.replacen("/*STYLE*/", STYLE, 1)
        .replacen("/*SCRIPT*/", SCRIPT, 1)
        .replacen("/*DATA*/", &data, 1)
}
