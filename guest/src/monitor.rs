//! Calls to the monitor.

use alloc::string::String;

use pagelab_abi::{
    error::{EIO, Errno},
    host::{Answer, CALL_PORT, MAILBOX_CAPACITY, Request},
};
use pagelab_wire as wire;
use serde::{Serialize, de::DeserializeOwned};
use spin::Mutex;

use crate::arch::{Cpu, physical};

const HEADER: usize = size_of::<u32>();

type Mailbox = [u8; HEADER + MAILBOX_CAPACITY];

static MAILBOX: Mutex<Mailbox> = Mutex::new([0; _]);

/// Rings for the `len` bytes in the mailbox, and returns the answer's bytes.
fn exchange(port: u16, mailbox: &mut Mailbox, len: usize) -> &[u8] {
    mailbox[..HEADER].copy_from_slice(&(len as u32).to_le_bytes());
    Cpu::current().write_port(port, physical::span_of_mut(mailbox).addr as u32);
    let len = u32::from_le_bytes([mailbox[0], mailbox[1], mailbox[2], mailbox[3]]) as usize;
    &mailbox[HEADER..][..len.min(MAILBOX_CAPACITY)]
}

fn send<T: DeserializeOwned>(port: u16, request: &impl Serialize) -> Result<T, Errno> {
    let mut mailbox = MAILBOX.lock();
    let len = postcard::to_slice(request, &mut mailbox[HEADER..])
        .map_err(|_| EIO)?
        .len();
    postcard::from_bytes(exchange(port, &mut mailbox, len)).map_err(|_| EIO)?
}

pub fn call(request: &Request) -> Answer {
    send(CALL_PORT, request)
}

pub fn call_wire(request: &wire::Request) -> wire::Answer {
    send(wire::PORT, request)
}

/// Makes a call whose answer says nothing that the kernel could act on.
pub fn tell(request: &Request) {
    let _ = call(request);
}

/// Prints a line on the monitor's stderr.
pub fn log(line: String) {
    tell(&Request::Log(line));
}

/// Ends the run with a panic's message. The heap and the usual mailbox may be unusable by now.
#[cfg(feature = "image")]
#[panic_handler]
fn report_panic(info: &core::panic::PanicInfo) -> ! {
    use core::fmt::{self, Write};

    struct Text {
        bytes: [u8; 512],
        len: usize,
    }

    impl Write for Text {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            let room = self
                .bytes
                .get_mut(self.len..self.len + text.len())
                .ok_or(fmt::Error)?;
            room.copy_from_slice(text.as_bytes());
            self.len += text.len();
            Ok(())
        }
    }

    static LAST_WORDS: Mutex<Mailbox> = Mutex::new([0; _]);

    let mut text = Text {
        bytes: [0; _],
        len: 0,
    };
    let _ = write!(text, "{info}");
    let mut mailbox = LAST_WORDS.lock();
    // An empty string needs no heap. Its encoding ends with the length, which the text replaces.
    let empty = postcard::to_slice(&Request::Panic(String::new()), &mut mailbox[HEADER..]);
    let tag = empty.map_or(0, |bytes| bytes.len() - 1);
    let body = postcard::to_slice(&text.bytes[..text.len], &mut mailbox[HEADER + tag..]);
    let len = tag + body.map_or(0, |bytes| bytes.len());
    loop {
        exchange(CALL_PORT, &mut mailbox, len);
    }
}
