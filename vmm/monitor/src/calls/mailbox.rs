//! The mailbox in guest memory, which holds a request and then its answer.

use pagelab_abi::{
    error::{E2BIG, EFAULT, EINVAL, EOVERFLOW, Errno},
    host::MAILBOX_CAPACITY,
    layout::Span,
};
use serde::{Serialize, de::DeserializeOwned};
use vm_memory::{Bytes, VolatileSlice};

use crate::{VmHandle, ram};

const LENGTH_BYTES: usize = size_of::<u32>();

pub(super) struct Mailbox<'a>(VolatileSlice<'a>);

impl<'a> Mailbox<'a> {
    /// Answers the request in the mailbox at `addr`. Without a mailbox there is no way to answer.
    pub fn answer<Request: DeserializeOwned, Reply: Serialize>(
        vm: &'a VmHandle,
        addr: u64,
        serve: impl FnOnce(Request) -> Result<Reply, Errno>,
    ) {
        let len = (LENGTH_BYTES + MAILBOX_CAPACITY) as u64;
        if let Ok(mailbox) = ram::slice(vm.memory(), Span { addr, len }).map(Self) {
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
