//! The socket calls. There is no networking: the only sockets are connected pairs, which language
//! runtimes use between a parent and its child.

use alloc::format;

use linux_raw_sys::general::{self as linux, O_CLOEXEC, O_NONBLOCK, O_RDWR, S_IFSOCK};
use pagelab_abi::error::{EAFNOSUPPORT, EINVAL, ENOTSOCK, EOPNOTSUPP, Error, Result};
use zerocopy::IntoBytes;

use super::io::Direction;
use crate::{
    Call,
    buffer::{Buffer, Segment},
    open_file::{OpenFile, Stream},
    streams::{Transfer, socket::Socket},
    tree::Body,
};

const AF_UNIX: u16 = 1;
const SOCK_STREAM: u32 = 1;
const SOCK_SEQPACKET: u32 = 5;
const SOL_SOCKET: u32 = 1;
const SO_TYPE: u32 = 3;
const SO_ERROR: u32 = 4;
const MSG_DONTWAIT: u32 = 0x40;
const MSG_NOSIGNAL: u32 = 0x4000;
const SHUT_RD: u32 = 0;
const SHUT_WR: u32 = 1;
const SHUT_RDWR: u32 = 2;

const NO_NETWORK: Error = EAFNOSUPPORT.because("there is no networking");
const ONLY_DATA: Error = EOPNOTSUPP.because("a socket pair carries plain data and no more");

impl Call<'_> {
    pub fn socket_call(
        &mut self,
        number: u32,
        [a, b, c, d, e, f]: [u64; 6],
    ) -> Option<Result<u64>> {
        let fd = a as i32;
        let outcome = match number {
            linux::__NR_sendto => {
                return Some(self.send(fd, Segment { addr: b, len: c }, d as u32, e));
            }
            linux::__NR_recvfrom => {
                return Some(self.receive(fd, Segment { addr: b, len: c }, d as u32, (e, f)));
            }
            linux::__NR_socket => Err(NO_NETWORK),
            linux::__NR_socketpair => self.socketpair(a as u32, b as u32, c as u32, d),
            linux::__NR_shutdown => self.shutdown(fd, b as u32),
            linux::__NR_getsockname | linux::__NR_getpeername => self.getsockname(fd, (b, c)),
            linux::__NR_getsockopt => self.getsockopt(fd, b as u32, c as u32, (d, e)),
            linux::__NR_connect
            | linux::__NR_bind
            | linux::__NR_listen
            | linux::__NR_accept
            | linux::__NR_accept4
            | linux::__NR_setsockopt
            | linux::__NR_sendmsg
            | linux::__NR_recvmsg
            | linux::__NR_sendmmsg
            | linux::__NR_recvmmsg => self
                .file(fd)
                .and_then(|file| socket_of(&file).and(Err(ONLY_DATA))),
            _ => return None,
        };
        Some(outcome.map(|()| 0))
    }

    fn socketpair(&mut self, family: u32, kind: u32, protocol: u32, addr: u64) -> Result<()> {
        if family != AF_UNIX.into() {
            return Err(NO_NETWORK);
        }
        let (flags, kind) = (
            kind & (O_CLOEXEC | O_NONBLOCK),
            kind & !(O_CLOEXEC | O_NONBLOCK),
        );
        let known = matches!(kind, SOCK_STREAM | SOCK_SEQPACKET) && protocol == 0;
        EOPNOTSUPP.unless(known, "a pair is SOCK_STREAM or SOCK_SEQPACKET")?;
        let fds = self.free_descriptor_pair(addr)?;
        for (fd, socket) in fds
            .into_iter()
            .zip(Socket::pair(&self.files.ledger, kind == SOCK_SEQPACKET))
        {
            let entry = self.create_unnamed(S_IFSOCK | 0o777, Body::Inert, |inode| {
                format!("socket:[{inode}]")
            });
            let file =
                self.new_open_file(entry, O_RDWR | flags & O_NONBLOCK, Stream::Socket(socket));
            self.install(fd, file, flags & O_CLOEXEC != 0);
        }
        Ok(())
    }

    fn send(&mut self, fd: i32, data: Segment, flags: u32, address: u64) -> Result<u64> {
        let file = self.file(fd)?;
        let how = transfer_for(&file, flags)?;
        if address != 0 {
            return Err(ONLY_DATA);
        }
        self.transfer(Direction::Write, &file, Buffer::user(&[data])?, how)
    }

    fn receive(&mut self, fd: i32, data: Segment, flags: u32, sender: (u64, u64)) -> Result<u64> {
        let file = self.file(fd)?;
        let how = transfer_for(&file, flags)?;
        let count = self.transfer(Direction::Read, &file, Buffer::user(&[data])?, how)?;
        if sender.0 != 0 {
            self.store_sized(sender, &[])?;
        }
        Ok(count)
    }

    fn shutdown(&mut self, fd: i32, how: u32) -> Result<()> {
        let file = self.file(fd)?;
        let socket = socket_of(&file)?;
        EINVAL.when(how > SHUT_RDWR, "unknown direction")?;
        socket.shut_down(how != SHUT_WR, how != SHUT_RD);
        Ok(())
    }

    /// Both halves of a pair have a family and no name.
    fn getsockname(&mut self, fd: i32, place: (u64, u64)) -> Result<()> {
        socket_of(&*self.file(fd)?)?;
        self.store_sized(place, AF_UNIX.as_bytes())
    }

    fn getsockopt(&mut self, fd: i32, level: u32, option: u32, place: (u64, u64)) -> Result<()> {
        let value = match (level, option, socket_of(&*self.file(fd)?)?.packets) {
            (SOL_SOCKET, SO_TYPE, true) => SOCK_SEQPACKET,
            (SOL_SOCKET, SO_TYPE, false) => SOCK_STREAM,
            (SOL_SOCKET, SO_ERROR, _) => 0,
            _ => return Err(ONLY_DATA),
        };
        self.store_sized(place, value.as_bytes())
    }

    /// Stores what fits of `bytes` in a buffer whose length is at `len_addr`, and then their length.
    fn store_sized(&mut self, (addr, len_addr): (u64, u64), bytes: &[u8]) -> Result<()> {
        let room: i32 = self.load(len_addr)?;
        EINVAL.when(room < 0, "the length is negative")?;
        self.copy_out(addr, &bytes[..bytes.len().min(room as usize)])?;
        self.store(len_addr, &(bytes.len() as i32))
    }
}

fn socket_of(file: &OpenFile) -> Result<&Socket> {
    match &file.stream {
        Stream::Socket(socket) => Ok(socket),
        _ => Err(ENOTSOCK.because("it is not a socket")),
    }
}

fn transfer_for(file: &OpenFile, flags: u32) -> Result<Transfer> {
    socket_of(file)?;
    EOPNOTSUPP.when(
        flags & !(MSG_DONTWAIT | MSG_NOSIGNAL) != 0,
        "the flags are not supported",
    )?;
    let mut how = Transfer::on(file, None);
    how.may_wait &= flags & MSG_DONTWAIT == 0;
    how.may_signal = flags & MSG_NOSIGNAL == 0;
    Ok(how)
}
