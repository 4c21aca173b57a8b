//! One half of a `socketpair`: a pipe in each direction.

use alloc::rc::Rc;
use core::cell::{Ref, RefCell};

use linux_raw_sys::general::{POLLERR, POLLHUP, POLLRDHUP};
use pagelab_abi::error::{Errno, Result};

use super::{
    Transfer,
    pipe::{Pipe, PipeEnd},
    readiness::{READABLE, WRITABLE},
};
use crate::{Call, PAGE_SIZE, buffer::Buffer, ledger::Ledger};

const EMSGSIZE: Errno = Errno(linux_raw_sys::errno::EMSGSIZE as u16);

pub struct Socket {
    /// `SOCK_SEQPACKET` rather than `SOCK_STREAM`.
    pub packets: bool,
    /// `shutdown` takes these away.
    incoming: RefCell<Option<PipeEnd>>,
    outgoing: RefCell<Option<PipeEnd>>,
}

impl Socket {
    pub fn pair(ledger: &Rc<Ledger>, packets: bool) -> [Self; 2] {
        let (there, back) = (Pipe::new(ledger, packets), Pipe::new(ledger, packets));
        [(&back, &there), (&there, &back)].map(|(incoming, outgoing)| Self {
            packets,
            incoming: RefCell::new(Some(PipeEnd::open(incoming, true, false))),
            outgoing: RefCell::new(Some(PipeEnd::open(outgoing, false, true))),
        })
    }

    pub fn shut_down(&self, reading: bool, writing: bool) {
        self.incoming.borrow_mut().take_if(|_| reading);
        self.outgoing.borrow_mut().take_if(|_| writing);
    }

    /// The directions that are still open.
    pub fn ends(&self) -> impl Iterator<Item = Ref<'_, PipeEnd>> {
        let both = [self.incoming.borrow(), self.outgoing.borrow()];
        both.into_iter()
            .filter_map(|end| Ref::filter_map(end, Option::as_ref).ok())
    }

    pub fn unread_bytes(&self) -> usize {
        self.incoming
            .borrow()
            .as_ref()
            .map_or(0, |end| end.pipe.unread_bytes())
    }

    /// `POLL*` bits. A direction that has ended is ready, since using it does not wait.
    pub fn events(&self) -> u32 {
        let input = self
            .incoming
            .borrow()
            .as_ref()
            .map_or(POLLHUP, PipeEnd::events);
        let output = self
            .outgoing
            .borrow()
            .as_ref()
            .map_or(POLLERR, PipeEnd::events);
        match (input & POLLHUP != 0, output & POLLERR != 0) {
            (false, false) => input | output,
            (true, false) => READABLE | POLLRDHUP | output,
            (false, true) => input | WRITABLE,
            (true, true) => READABLE | POLLRDHUP | WRITABLE | POLLHUP,
        }
    }
}

impl Call<'_> {
    pub fn read_socket(
        &mut self,
        socket: &Socket,
        may_wait: bool,
        buffer: &mut Buffer<'_>,
    ) -> Result<()> {
        socket
            .incoming
            .borrow()
            .as_ref()
            .map_or(Ok(()), |end| self.read_pipe(end, may_wait, buffer))
    }

    pub fn write_socket(
        &mut self,
        socket: &Socket,
        how: Transfer,
        buffer: &mut Buffer<'_>,
    ) -> Result<()> {
        let too_long = socket.packets && buffer.remaining() as u64 > PAGE_SIZE;
        EMSGSIZE.when(too_long, "a message holds at most 4096 bytes")?;
        match &*socket.outgoing.borrow() {
            Some(end) => self.write_pipe(end, how, buffer),
            None => Err(self.broken_pipe(how)),
        }
    }
}
