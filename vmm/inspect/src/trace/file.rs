//! Trace files: a header, the ring's records as they came, and an empty record at the end.

use std::{
    fs::File,
    io::{self, BufReader, BufWriter, Read, Write},
    path::{Path, PathBuf},
};

use pagelab_abi::trace::{Event, MAX_EVENT_BYTES, VERSION};

use super::ring::Records;
use crate::{
    Error, Result,
    output::{Product, TRACE_MAGIC as MAGIC},
};

/// The magic and the version.
pub(super) const HEADER_BYTES: u64 = 16;
const MAX_FILE: u64 = 16 << 30;

pub struct Recorder {
    file: BufWriter<File>,
    path: PathBuf,
    len: u64,
}

impl Recorder {
    pub fn create(path: &Path) -> Result<Self> {
        Product::Trace.check(path)?;
        let file = File::create(path).map_err(Error::file("write", path))?;
        let mut recorder = Self {
            file: BufWriter::with_capacity(1 << 16, file),
            path: path.into(),
            len: 0,
        };
        recorder.write(MAGIC)?;
        recorder.write(&VERSION.to_le_bytes())?;
        recorder.flush()?;
        Ok(recorder)
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.len += bytes.len() as u64;
        if self.len > MAX_FILE {
            return Err(Error::format(
                &self.path,
                "the trace has reached its limit of 16 GiB",
            ));
        }
        let written = self.file.write_all(bytes);
        written.map_err(Error::file("write", &self.path))
    }

    pub fn append(&mut self, records: &Records) -> Result<()> {
        self.write(records.bytes())
    }

    pub fn flush(&mut self) -> Result<()> {
        self.file.flush().map_err(Error::file("write", &self.path))
    }

    pub fn finish(mut self) -> Result<()> {
        self.write(&[0, 0])?;
        self.flush()
    }
}

/// The events of a trace file, in order. After an error there are no more.
pub struct Reader {
    file: BufReader<File>,
    path: PathBuf,
    offset: u64,
    done: bool,
    complete: bool,
}

impl Reader {
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let file = File::open(path).map_err(Error::file("open", path))?;
        let mut reader = Self {
            file: BufReader::new(file),
            path: path.into(),
            offset: 0,
            done: false,
            complete: false,
        };
        let (mut magic, mut version) = ([0; MAGIC.len()], [0; 4]);
        if !reader.fill(&mut magic)? || magic != *MAGIC || !reader.fill(&mut version)? {
            return Err(Error::format(path, "not a pagelab trace"));
        }
        match u32::from_le_bytes(version) {
            VERSION => Ok(reader),
            other => Err(Error::format(
                path,
                format!(
                    "the trace has format version {other}, and this pagelab reads version {VERSION}"
                ),
            )),
        }
    }

    /// Once the events are over: whether the run was too. The trace of a VM that still runs, or
    /// whose monitor was killed, stops short.
    pub fn is_complete(&self) -> bool {
        self.complete
    }

    /// False at the end of the file.
    fn fill(&mut self, bytes: &mut [u8]) -> Result<bool> {
        self.offset += bytes.len() as u64;
        match self.file.read_exact(bytes) {
            Ok(()) => Ok(true),
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(false),
            Err(error) => Err(Error::file("read", &self.path)(error)),
        }
    }

    fn read_event(&mut self) -> Result<Option<Event>> {
        let start = self.offset;
        let (mut len, mut buffer) = ([0; 2], [0; MAX_EVENT_BYTES]);
        if !self.fill(&mut len)? {
            return Ok(None);
        }
        let event = match buffer.get_mut(..usize::from(u16::from_le_bytes(len))) {
            Some([]) if !self.fill(&mut [0])? => {
                self.complete = true;
                return Ok(None);
            }
            Some(body) => {
                if !self.fill(body)? {
                    return Ok(None);
                }
                postcard::from_bytes(body).ok()
            }
            None => None,
        };
        let damaged = || Error::format(&self.path, format!("the trace is damaged at byte {start}"));
        event.ok_or_else(damaged).map(Some)
    }
}

impl Iterator for Reader {
    type Item = Result<Event>;

    fn next(&mut self) -> Option<Result<Event>> {
        if self.done {
            return None;
        }
        let next = self.read_event().transpose();
        self.done = !matches!(next, Some(Ok(_)));
        next
    }
}
