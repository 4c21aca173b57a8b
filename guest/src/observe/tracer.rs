//! The writer's end of the trace ring.

use core::{mem::offset_of, sync::atomic::Ordering};

use pagelab_abi::{
    host::Request,
    layout::Span,
    trace::{Event, MAX_EVENT_BYTES, RingHeader},
};

use crate::{arch::physical, host};

const RING_BYTES: usize = 256 * 1024;
const LENGTH: usize = size_of::<u16>();
const HEADER: u64 = size_of::<RingHeader>() as u64;

pub struct Tracer {
    ring: Span,
    written: u64,
    record: [u8; LENGTH + MAX_EVENT_BYTES],
}

impl Tracer {
    pub fn new() -> Self {
        Self {
            ring: physical::carve::<u8>(RING_BYTES).1,
            written: 0,
            record: [0; _],
        }
    }

    pub fn span(&self) -> Span {
        self.ring
    }

    pub fn push(&mut self, event: &Event) {
        let len = postcard::to_slice(event, &mut self.record[LENGTH..])
            .expect("an event's texts are cut to fit")
            .len();
        self.record[..LENGTH].copy_from_slice(&(len as u16).to_le_bytes());
        let (record, capacity) = (&self.record[..LENGTH + len], self.ring.len - HEADER);
        let field = |offset: usize| physical::word(self.ring.addr + offset as u64);
        let read = field(offset_of!(RingHeader, read)).load(Ordering::Acquire);
        if (self.written + record.len() as u64).wrapping_sub(read) > capacity {
            host::tell(&Request::DrainTrace);
        }
        let position = self.written % capacity;
        let (first, wrapped) = record.split_at(record.len().min((capacity - position) as usize));
        physical::write(self.ring.addr + HEADER + position, first);
        physical::write(self.ring.addr + HEADER, wrapped);
        self.written += record.len() as u64;
        field(offset_of!(RingHeader, written)).store(self.written, Ordering::Release);
    }
}
