//! The guest's standard streams, byte for byte.

use std::{
    fs::File,
    io::{self, ErrorKind, IsTerminal, Read, Seek, Write},
    mem,
    os::fd::AsFd,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
    },
};

use pagelab_abi::error::{EAGAIN, EBADF, EFAULT, Errno};
use pagelab_messages::describe;
use rustix::{
    fs::{MemfdFlags, memfd_create},
    termios::tcgetwinsize,
};
use vm_memory::VolatileSlice;

use crate::{
    Config, Input, Output,
    blocking::{self, GiveUp},
    errno::errno,
    lock,
};

const MAX_CAPTURE: usize = 16 << 20;
const CAPTURE_CUT: &[u8] = b"\npagelab: output past 16 MiB is dropped\n";
/// The most that is copied out of or into guest memory at a time.
const CHUNK: usize = 64 << 10;
const DEFAULT_TERMINAL_SIZE: (u16, u16) = (24, 80);

pub(crate) struct Console {
    input: Option<Arc<File>>,
    stdout: Sink,
    /// Absent if it goes where stdout goes.
    stderr: Option<Sink>,
    /// The user has been told that stdout takes no more.
    stdout_failed: AtomicBool,
}

enum Sink {
    Null,
    Capture(Mutex<Vec<u8>>),
    File(Arc<File>),
}

fn inherit(stream: impl AsFd) -> io::Result<Arc<File>> {
    Ok(Arc::new(stream.as_fd().try_clone_to_owned()?.into()))
}

impl Sink {
    fn new(output: &Output, own: impl AsFd) -> io::Result<Self> {
        Ok(match output {
            Output::Inherit | Output::Stdout => Self::File(inherit(own)?),
            Output::Null => Self::Null,
            Output::Capture => Self::Capture(Mutex::default()),
            Output::File(file) => Self::File(file.clone()),
        })
    }

    fn write(&self, bytes: &[u8], give_up: GiveUp) -> io::Result<()> {
        match self {
            Self::Null => {}
            Self::Capture(captured) => {
                let mut captured = lock(captured);
                if let Some(room) = MAX_CAPTURE.checked_sub(captured.len()) {
                    captured.extend(&bytes[..bytes.len().min(room)]);
                    if bytes.len() > room {
                        captured.extend(CAPTURE_CUT);
                    }
                }
            }
            Self::File(file) => blocking::write_all(file, bytes, give_up)?,
        }
        Ok(())
    }

    fn file(&self) -> Option<&File> {
        match self {
            Self::File(file) => Some(file),
            _ => None,
        }
    }

    fn take_captured(&self) -> Vec<u8> {
        match self {
            Self::Capture(captured) => mem::take(&mut lock(captured)),
            _ => Vec::new(),
        }
    }
}

impl Console {
    pub fn new(config: &Config) -> io::Result<Self> {
        let input = match &config.stdin {
            Input::Inherit => Some(inherit(io::stdin())?),
            Input::Null => None,
            Input::Bytes(bytes) => {
                let mut file = File::from(memfd_create("stdin", MemfdFlags::CLOEXEC)?);
                file.write_all(bytes)?;
                file.rewind()?;
                Some(Arc::new(file))
            }
            Input::File(file) => Some(file.clone()),
        };
        Ok(Self {
            input,
            stdout: Sink::new(&config.stdout, io::stdout())?,
            stderr: match &config.stderr {
                Output::Stdout => None,
                output => Some(Sink::new(output, io::stderr())?),
            },
            stdout_failed: AtomicBool::new(false),
        })
    }

    pub fn input(&self) -> Option<&File> {
        self.input.as_deref()
    }

    fn stderr(&self) -> &Sink {
        self.stderr.as_ref().unwrap_or(&self.stdout)
    }

    fn files(&self) -> [Option<&File>; 3] {
        [self.input(), self.stdout.file(), self.stderr().file()]
    }

    pub fn terminals(&self) -> [bool; 3] {
        self.files().map(|file| file.is_some_and(File::is_terminal))
    }

    /// Rows and columns.
    pub fn terminal_size(&self) -> (u16, u16) {
        let mut files = self.files().into_iter().flatten();
        let size = files.find_map(|file| tcgetwinsize(file).ok());
        size.map_or(DEFAULT_TERMINAL_SIZE, |size| (size.ws_row, size.ws_col))
    }

    /// Never waits, and takes no more from the host than `into` holds: what the guest leaves
    /// unread is there for the next program.
    pub fn read(&self, into: VolatileSlice) -> Result<usize, Errno> {
        let Some(mut file) = self.input() else {
            return Ok(0);
        };
        if !blocking::is_readable(file) {
            return Err(EAGAIN);
        }
        let mut buffer = vec![0; into.len().min(CHUNK)];
        match file.read(&mut buffer) {
            Ok(count) => {
                into.copy_from(&buffer[..count]);
                Ok(count)
            }
            Err(error) if blocking::is_transient(&error) => Err(EAGAIN),
            Err(error) => Err(errno(error)),
        }
    }

    pub fn write(&self, stream: u8, from: VolatileSlice, give_up: GiveUp) -> Result<(), Errno> {
        let sink = match stream {
            1 => &self.stdout,
            2 => self.stderr(),
            _ => return Err(EBADF),
        };
        let mut buffer = vec![0; from.len().min(CHUNK)];
        for offset in (0..from.len()).step_by(CHUNK) {
            let rest = from.offset(offset).map_err(|_| EFAULT)?;
            let count = rest.copy_to(&mut buffer);
            if let Err(error) = sink.write(&buffer[..count], give_up) {
                let is_news = stream == 1
                    && error.kind() != ErrorKind::Interrupted
                    && !self.stdout_failed.swap(true, Ordering::Relaxed);
                if is_news {
                    let text = format!("cannot write to stdout: {}", describe(&error));
                    self.notice(&text, give_up);
                }
                return Err(errno(error));
            }
        }
        Ok(())
    }

    pub fn notice(&self, text: &str, give_up: GiveUp) {
        // There is nowhere left to report a failure.
        let _ = (self.stderr()).write(format!("pagelab: {text}\n").as_bytes(), give_up);
    }

    /// What stdout and stderr have captured since the last call.
    pub fn take_captured(&self) -> (Vec<u8>, Vec<u8>) {
        (self.stdout.take_captured(), self.stderr().take_captured())
    }
}
