//! Puts each call and fault in front of what it did.
//!
//! The kernel records a call's start, its effects and its result in turn, and a fault after its
//! effects. People read the cause first, with its outcome, and then the effects.

use std::collections::HashMap;

use pagelab_abi::{
    layout::MAX_TASKS,
    trace::{Event, EventKind, FlushReason},
};

use crate::{Error, Result};

/// A group that grows longer is cut, to bound memory.
const MAX_EFFECTS: usize = 1 << 18;

/// One line of a trace.
#[derive(Clone, Debug)]
pub struct Entry {
    /// Nanoseconds since boot.
    pub time: u64,
    /// Zero for what takes no time.
    pub duration: u64,
    pub cpu: u8,
    pub pid: u32,
    pub tid: u32,
    /// It is an effect of the call or fault above it.
    pub nested: bool,
    pub what: What,
}

#[derive(Clone, Debug)]
pub enum What {
    /// Without an outcome if it slept or never returned.
    Call(Call),
    /// The end of a call that slept.
    Return(Call),
    /// Neither `Enter` nor `Return`.
    Other(EventKind),
}

#[derive(Clone, Debug)]
pub struct Call {
    pub number: u64,
    pub args: [u64; 6],
    pub outcome: Option<Outcome>,
}

#[derive(Clone, Debug)]
pub struct Outcome {
    pub result: i64,
    pub reason: String,
    /// The path or name that the call was given.
    pub text: String,
}

/// Turns events into groups: a call or fault and its effects, or one entry by itself.
pub struct Groups<I> {
    events: I,
    /// The event or the error that ended the last group.
    pushed_back: Option<Result<Event>>,
    /// The calls that have begun, by thread.
    begun: HashMap<u32, (u64, [u64; 6])>,
}

impl<I: Iterator<Item = Result<Event>>> Groups<I> {
    pub fn new(events: I) -> Self {
        Self {
            events,
            pushed_back: None,
            begun: HashMap::new(),
        }
    }

    /// Takes the next event into `group`, and says whether that completes it.
    fn add(&mut self, group: &mut Vec<Entry>, event: Event) -> bool {
        let in_call = matches!(
            group.first(),
            Some(Entry {
                what: What::Call(_),
                ..
            })
        );
        let switches = matches!(
            event.kind,
            EventKind::Flush {
                reason: FlushReason::Switch,
                ..
            }
        );
        let begins = matches!(event.kind, EventKind::Enter { .. });
        if let Some(first) = group.first()
            && (begins || first.tid != event.tid || switches && !in_call)
        {
            self.pushed_back = Some(Ok(event));
            return true;
        }
        let mut entry = Entry {
            time: event.time,
            duration: 0,
            cpu: event.cpu,
            pid: event.pid,
            tid: event.tid,
            nested: in_call,
            what: What::Other(event.kind.clone()),
        };
        match event.kind {
            EventKind::Enter { number, args } => {
                // Threads that exit leave their last call behind.
                if self.begun.len() > 16 * MAX_TASKS {
                    self.begun.clear();
                }
                self.begun.insert(event.tid, (number, args));
                let outcome = None;
                entry.what = What::Call(Call {
                    number,
                    args,
                    outcome,
                });
                group.push(entry);
                false
            }
            EventKind::Return {
                result,
                reason,
                text,
            } => {
                let (number, args) = self.begun.remove(&event.tid).unwrap_or((u64::MAX, [0; 6]));
                let (reason, text) = (reason.into_owned(), text.into_owned());
                let outcome = Some(Outcome {
                    result,
                    reason,
                    text,
                });
                let call = Call {
                    number,
                    args,
                    outcome,
                };
                if in_call {
                    group[0].what = What::Call(call);
                    group[0].duration = event.time.saturating_sub(group[0].time);
                } else {
                    entry.what = What::Return(call);
                    lead(group, entry);
                }
                true
            }
            EventKind::Fault { .. } if !in_call => {
                lead(group, entry);
                true
            }
            kind => {
                group.push(entry);
                let is_effect = matches!(
                    kind,
                    EventKind::Pte { .. }
                        | EventKind::Flush { .. }
                        | EventKind::Shootdown { .. }
                        | EventKind::Free { .. }
                );
                group.len() > MAX_EFFECTS || !in_call && (switches || !is_effect)
            }
        }
    }
}

/// Puts a cause in front of its effects. It began no later than they did.
fn lead(effects: &mut Vec<Entry>, mut cause: Entry) {
    if let Some(first) = effects.first() {
        cause.duration = cause.time.saturating_sub(first.time);
        cause.time -= cause.duration;
    }
    for effect in effects.iter_mut() {
        effect.nested = true;
    }
    effects.insert(0, cause);
}

impl<I: Iterator<Item = Result<Event>>> Iterator for Groups<I> {
    type Item = Result<Vec<Entry>, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut group = Vec::new();
        while let Some(next) = self.pushed_back.take().or_else(|| self.events.next()) {
            let complete = match next {
                Ok(event) => self.add(&mut group, event),
                Err(error) if group.is_empty() => return Some(Err(error)),
                Err(error) => {
                    self.pushed_back = Some(Err(error));
                    true
                }
            };
            if complete {
                break;
            }
        }
        (!group.is_empty()).then_some(Ok(group))
    }
}
