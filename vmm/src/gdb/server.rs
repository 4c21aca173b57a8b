//! Listens for gdb, and runs one debugging session.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, BufWriter, Read, Write},
    net::{Ipv4Addr, TcpListener},
    os::fd::{AsFd, OwnedFd},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    thread,
    time::Duration,
};

use gdbstub::{
    conn::{Connection, ConnectionExt},
    stub::{
        DisconnectReason, GdbStub,
        run_blocking::{BlockingEventLoop, Event, WaitForStopReasonError},
    },
};
use pagelab_abi::host::{Ending, Stop};
use pagelab_inspect::{Error, Result, State};
use pagelab_monitor::VmHandle;
use rustix::{
    event::{PollFd, PollFlags, Timespec, poll},
    net::{self, Shutdown, SocketFlags},
};

use super::{
    Endpoint,
    target::{Debuggee, StopReason},
};
use crate::{live::Control, socket::Listener};

/// While the program runs, how often the stub looks for Ctrl-C. A stop wakes it at once.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

pub(crate) struct Server {
    endpoint: Endpoint,
    socket: Arc<OwnedFd>,
    /// Removes a Unix socket's file.
    _file: Option<Listener>,
    started: bool,
    /// Until gdb has been and gone.
    expected: Arc<AtomicBool>,
}

impl Server {
    pub fn bind(endpoint: &Endpoint) -> Result<Self> {
        let failed =
            |error: io::Error| Error::Other(format!("cannot listen on {endpoint}: {error}"));
        let (endpoint, socket, file) = match endpoint {
            Endpoint::Socket(path) => {
                let file = Listener::bind(path)?;
                let socket = file.socket.as_fd().try_clone_to_owned().map_err(failed)?;
                (endpoint.clone(), socket, Some(file))
            }
            Endpoint::Port(port) => {
                let socket = TcpListener::bind((Ipv4Addr::LOCALHOST, *port)).map_err(failed)?;
                // Connections inherit this. Without it each small packet waits for the one before.
                net::sockopt::set_tcp_nodelay(&socket, true)
                    .map_err(|error| failed(error.into()))?;
                let port = socket.local_addr().map_err(failed)?.port();
                (Endpoint::Port(port), socket.into(), None)
            }
        };
        Ok(Self {
            endpoint,
            socket: Arc::new(socket),
            _file: file,
            started: false,
            expected: Arc::new(true.into()),
        })
    }

    /// Whether the VM should pause for gdb to hear of this.
    pub fn wants(&self, state: &State) -> bool {
        let concerns_gdb = match state {
            State::Stopped(Stop::Exit { ending, .. }) => {
                !matches!(ending, Ending::NotStarted { .. })
            }
            State::Stopped(Stop::Entry { .. } | Stop::Signal { .. }) => true,
            _ => false,
        };
        concerns_gdb && self.expected.load(Ordering::SeqCst)
    }

    pub fn start(&mut self, vm: &VmHandle, control: &Control) {
        if std::mem::replace(&mut self.started, true) {
            return;
        }
        let (vm, control, endpoint) = (vm.clone(), control.clone(), self.endpoint.clone());
        let (socket, expected) = (Arc::clone(&self.socket), Arc::clone(&self.expected));
        thread::spawn(move || {
            let mut debuggee = Debuggee::new(control);
            if !matches!(
                debuggee.wait(Duration::MAX),
                Ok(Some(StopReason::SignalWithThread { .. }))
            ) {
                return;
            }
            vm.notice(&format!("waiting for gdb: target remote {endpoint}"));
            let ending = serve(&socket, &mut debuggee);
            expected.store(false, Ordering::SeqCst);
            match ending {
                Ok(DisconnectReason::Kill) => vm.terminate(),
                Err(error) if !vm.is_ending() => vm.notice(&format!("lost gdb: {error}")),
                _ => {}
            }
            // This fails only if the VM is ending.
            let _ = debuggee.detach();
        });
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // Wakes a thread that still waits for gdb.
        let _ = net::shutdown(&*self.socket, Shutdown::Both);
    }
}

fn serve(socket: &OwnedFd, debuggee: &mut Debuggee) -> io::Result<DisconnectReason> {
    let link = loop {
        let stream = Arc::new(File::from(net::accept_with(socket, SocketFlags::CLOEXEC)?));
        let mut link = Link {
            input: BufReader::new(Arc::clone(&stream)),
            output: BufWriter::new(stream),
        };
        // Something that only tests whether the socket is open says nothing.
        if link.input.fill_buf().is_ok_and(|bytes| !bytes.is_empty()) {
            break link;
        }
    };
    // A second gdb is turned away, and does not wait in vain.
    net::shutdown(socket, Shutdown::Both)?;
    let ending = GdbStub::new(link).run_blocking::<Session>(debuggee);
    ending.map_err(|error| io::Error::other(error.to_string()))
}

/// A buffered connection of either kind.
struct Link {
    input: BufReader<Arc<File>>,
    output: BufWriter<Arc<File>>,
}

impl Connection for Link {
    type Error = io::Error;

    fn write(&mut self, byte: u8) -> io::Result<()> {
        self.output.write_all(&[byte])
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}

impl ConnectionExt for Link {
    fn read(&mut self) -> io::Result<u8> {
        let mut byte = [0];
        self.output.flush()?;
        self.input.read_exact(&mut byte)?;
        Ok(byte[0])
    }

    fn peek(&mut self) -> io::Result<Option<u8>> {
        self.output.flush()?;
        if self.input.buffer().is_empty() {
            let mut wanted = [PollFd::new(self.input.get_ref(), PollFlags::IN)];
            if poll(&mut wanted, Some(&Timespec::default()))? == 0 {
                return Ok(None);
            }
        }
        match self.input.fill_buf()?.first() {
            Some(byte) => Ok(Some(*byte)),
            None => Err(io::ErrorKind::UnexpectedEof.into()),
        }
    }
}

enum Session {}

impl BlockingEventLoop for Session {
    type Target = Debuggee;
    type Connection = Link;
    type StopReason = StopReason;

    fn wait_for_stop_reason(
        debuggee: &mut Debuggee,
        link: &mut Link,
    ) -> Result<Event<StopReason>, WaitForStopReasonError<Error, io::Error>> {
        use WaitForStopReasonError::{Connection, Target};
        loop {
            if link.peek().map_err(Connection)?.is_some() {
                return link.read().map(Event::IncomingData).map_err(Connection);
            }
            if let Some(reason) = debuggee.wait(POLL_INTERVAL).map_err(Target)? {
                return Ok(Event::TargetStopped(reason));
            }
        }
    }

    fn on_interrupt(debuggee: &mut Debuggee) -> Result<Option<StopReason>> {
        debuggee.interrupt().map(Some)
    }
}
