//! Where guest addresses enter the monitor: the mailbox, and the spans that requests name.

use pagelab_abi::{
    error::{E2BIG, EFAULT, EINVAL, EOVERFLOW, Errno},
    host::{MAILBOX_CAPACITY, MAX_SPANS},
    layout::{DEVICE_HOLE, Span},
};
use serde::{Serialize, de::DeserializeOwned};
use vm_memory::{Bytes, GuestAddress, GuestMemoryBackend, VolatileSlice};

use crate::VmHandle;

const LENGTH_BYTES: usize = size_of::<u32>();

/// The bytes of a span, if all of it is RAM. Windows are refused, since a host process can shorten
/// a window's file, and touching the missing part would kill the monitor.
pub(super) fn ram(vm: &VmHandle, span: Span) -> Result<VolatileSlice<'_>, Errno> {
    let addr = if span.len == 0 { 0 } else { span.addr };
    if DEVICE_HOLE.contains(&addr) {
        return Err(EFAULT);
    }
    (vm.memory().get_slice(GuestAddress(addr), span.len as usize)).map_err(|_| EFAULT)
}

/// The bytes of every span, with neighbours joined.
pub(super) fn scatter<'a>(
    vm: &'a VmHandle,
    spans: &[Span],
) -> Result<Vec<VolatileSlice<'a>>, Errno> {
    if spans.len() > MAX_SPANS {
        return Err(E2BIG);
    }
    let mut joined: Vec<Span> = Vec::new();
    for &span in spans {
        match joined.last_mut() {
            Some(last) if last.addr.checked_add(last.len) == Some(span.addr) => {
                last.len = last.len.checked_add(span.len).ok_or(EFAULT)?;
            }
            _ => joined.push(span),
        }
    }
    joined.into_iter().map(|span| ram(vm, span)).collect()
}

pub(super) struct Mailbox<'a>(VolatileSlice<'a>);

impl<'a> Mailbox<'a> {
    /// Answers the request in the mailbox at `addr`. Without a mailbox there is no way to answer.
    pub fn answer<Request: DeserializeOwned, Reply: Serialize>(
        vm: &'a VmHandle,
        addr: u64,
        serve: impl FnOnce(Request) -> Result<Reply, Errno>,
    ) {
        let len = (LENGTH_BYTES + MAILBOX_CAPACITY) as u64;
        if let Ok(mailbox) = ram(vm, Span { addr, len }).map(Self) {
            mailbox.send(&mailbox.receive().and_then(serve));
        }
    }

    /// Copies the request out before decoding it, so that another vCPU cannot change it midway.
    fn receive<T: DeserializeOwned>(&self) -> Result<T, Errno> {
        let len = self.0.read_obj::<u32>(0).map_err(|_| EFAULT)? as usize;
        let message = self.0.subslice(LENGTH_BYTES, len).map_err(|_| E2BIG)?;
        let mut bytes = vec![0; len];
        message.copy_to(&mut bytes);
        postcard::from_bytes(&bytes).map_err(|_| EINVAL)
    }

    fn send<T: Serialize>(&self, answer: &Result<T, Errno>) {
        match postcard::to_allocvec(answer) {
            Ok(bytes) if bytes.len() <= MAILBOX_CAPACITY => {
                let length = (bytes.len() as u32).to_le_bytes();
                self.0.copy_from(&[&length[..], &bytes].concat());
            }
            _ => self.send::<T>(&Err(EOVERFLOW)),
        }
    }
}
