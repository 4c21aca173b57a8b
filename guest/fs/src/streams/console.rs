//! The monitor's stdin, stdout and stderr.
//!
//! Each looks like a terminal if it is one on the host, and like a pipe otherwise. The host's
//! terminal stays in its usual line-editing mode, which programs can read and cannot change.

use alloc::{format, rc::Rc};

use linux_raw_sys::{
    general::{
        B38400, CIBAUD, CREAD, CS8, ECHO, ECHOCTL, ECHOE, ECHOK, ECHOKE, IBSHIFT, ICANON, ICRNL,
        IEXTEN, ISIG, IXON, O_RDONLY, O_RDWR, O_WRONLY, ONLCR, OPOST, S_IFIFO, SIGPIPE,
    },
    ioctl::{
        TCGETS, TCGETS2, TCSBRK, TCSETS, TCSETS2, TCSETSF, TCSETSF2, TCSETSW, TCSETSW2, TIOCGWINSZ,
    },
};
use pagelab_abi::{
    boot::BootRecord,
    error::{EAGAIN, EINVAL, ENOTTY, ENXIO, EPIPE, Error, Result},
};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::{
    Call, STDIN_CHANNEL,
    buffer::Buffer,
    open_file::Stream,
    tree::{Body, Entry},
};

/// The most bytes in one host call.
const STEP: usize = 32 * 1024;

pub struct Terminal {
    /// Which of the three streams are terminals.
    streams: [bool; 3],
    /// Rows and columns.
    size: (u16, u16),
}

/// The kernel's `struct termios`.
#[derive(PartialEq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Settings {
    input: u32,
    output: u32,
    control: u32,
    local: u32,
    discipline: u8,
    characters: [u8; 19],
}

const LINE_MODE: Settings = Settings {
    input: ICRNL | IXON,
    output: OPOST | ONLCR,
    control: B38400 | CS8 | CREAD,
    local: ISIG | ICANON | ECHO | ECHOE | ECHOK | ECHOCTL | ECHOKE | IEXTEN,
    discipline: 0,
    characters: *b"\x03\x1c\x7f\x15\x04\0\x01\0\x11\x13\x1a\0\x12\x0f\x17\x16\0\0\0",
};

/// `struct termios2`, which glibc uses since 2.42: the same, and then the speeds as numbers.
#[derive(PartialEq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct SettingsAndSpeeds(Settings, [u32; 2]);

const LINE_MODE_AND_SPEEDS: SettingsAndSpeeds = SettingsAndSpeeds(LINE_MODE, [38_400; 2]);
const KEEPS_ITS_MODE: &str = "the host's terminal keeps its mode";

impl Terminal {
    pub fn new(boot: &BootRecord) -> Self {
        Self {
            streams: boot.terminals,
            size: boot.terminal_size,
        }
    }

    /// The stream that writes to the terminal go to.
    pub fn output(&self) -> Result<u8> {
        match self.streams {
            [_, true, _] => Ok(1),
            [true, ..] | [.., true] => Ok(2),
            _ => Err(ENXIO.because("there is no terminal")),
        }
    }
}

impl Call<'_> {
    /// Opens descriptors 0, 1 and 2.
    pub fn open_standard_streams(&mut self, terminal: &Rc<Entry>) -> Result<()> {
        for fd in 0..3 {
            let stream = fd as u8;
            let file = if self.files.terminal.streams[fd] {
                let output = if fd == 0 {
                    self.files.terminal.output()?
                } else {
                    stream
                };
                self.new_open_file(terminal.clone(), O_RDWR, Stream::Console(output))
            } else {
                let name = |inode| format!("pipe:[{inode}]");
                let entry = self.create_unnamed(S_IFIFO | 0o666, Body::Console(stream), name);
                let flags = if fd == 0 { O_RDONLY } else { O_WRONLY };
                self.new_open_file(entry, flags, Stream::Console(stream))
            };
            self.context.descriptors().make_room(self.sys, fd)?;
            self.install(fd, file, false);
        }
        Ok(())
    }

    pub fn read_console(&mut self, may_wait: bool, buffer: &mut Buffer<'_>) -> Result<()> {
        if buffer.remaining() == 0 {
            return Ok(());
        }
        let mut bytes = buffer.staging_area(self.sys, STEP);
        match self.sys.read_console(&mut bytes) {
            Ok(count) => buffer.put(self.sys, &bytes[..count]),
            Err(error) if error.errno == EAGAIN && may_wait => {
                self.sys.wait_on(STDIN_CHANNEL)?;
                Err(Error::BLOCK)
            }
            Err(error) => Err(error),
        }
    }

    pub fn write_console(&mut self, stream: u8, buffer: &mut Buffer<'_>) -> Result<()> {
        let mut bytes = buffer.staging_area(self.sys, STEP);
        while buffer.remaining() > 0 {
            let before = buffer.done();
            bytes.truncate(buffer.remaining());
            buffer.take(self.sys, &mut bytes)?;
            if let Err(error) = self.sys.write_console(stream, &bytes) {
                buffer.end_at(before);
                if error.errno == EPIPE {
                    self.sys.raise(SIGPIPE);
                }
                return Err(error);
            }
        }
        Ok(())
    }

    pub fn terminal_ioctl(&mut self, request: u32, arg: u64) -> Result<()> {
        match request {
            TCGETS => self.store(arg, &LINE_MODE),
            TCSETS | TCSETSW | TCSETSF => {
                let unchanged = self.load::<Settings>(arg)? == LINE_MODE;
                EINVAL.unless(unchanged, KEEPS_ITS_MODE)
            }
            TCGETS2 => self.store(arg, &LINE_MODE_AND_SPEEDS),
            TCSETS2 | TCSETSW2 | TCSETSF2 => {
                let mut wanted = self.load::<SettingsAndSpeeds>(arg)?;
                // The C library spells out an input speed that is the same as the output's.
                if wanted.0.control & CIBAUD == B38400 << IBSHIFT {
                    wanted.0.control &= !CIBAUD;
                }
                EINVAL.unless(wanted.0 == LINE_MODE, KEEPS_ITS_MODE)
            }
            TIOCGWINSZ => {
                let (rows, columns) = self.files.terminal.size;
                self.store(arg, &[rows, columns, 0, 0])
            }
            // `tcdrain`: output is never queued.
            TCSBRK if arg != 0 => Ok(()),
            _ => Err(ENOTTY.because("the terminal lacks this request")),
        }
    }
}
