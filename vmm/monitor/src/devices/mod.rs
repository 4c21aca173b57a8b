//! The guest's port bus: an 8237 DMA controller and one device that uses it.

mod dma;
mod streamer;

use pagelab_messages::Error;
use vm_memory::{Bytes, GuestAddress};

use self::{
    dma::{Controller, Direction, Transfer},
    streamer::Streamer,
};
use crate::{Config, VmHandle};

/// What a read gives where nothing answers.
pub(crate) const FLOATING: u8 = 0xff;
const MAX_WRAP_WARNINGS: u32 = 16;

pub(crate) struct Bus {
    controller: Controller,
    streamer: Streamer,
    wraps: u32,
}

impl Bus {
    pub fn new(config: &Config) -> Result<Self, Error> {
        Ok(Self {
            controller: Controller::default(),
            streamer: Streamer::new(config)?,
            wraps: 0,
        })
    }

    pub fn read(&mut self, port: u16) -> u8 {
        let requests = u8::from(self.streamer.is_requesting()) << self.streamer.channel();
        (self.controller.read(port, requests))
            .or_else(|| self.streamer.read(port))
            .unwrap_or(FLOATING)
    }

    /// Any write may be the one that lets a transfer go, which is then complete on return.
    pub fn write(&mut self, vm: &VmHandle, port: u16, value: u8) {
        self.controller.write(port, value);
        self.streamer.write(port, value);

        let channel = self.streamer.channel();
        if let Some(transfer) = self
            .controller
            .grant(channel, self.streamer.is_requesting())
        {
            let moved = self.move_bytes(vm, transfer);
            self.controller.complete(channel, moved);
            self.streamer.drop_request();
            self.warn_of_wrap(vm, channel, transfer, moved);
        }
    }

    fn move_bytes(&mut self, vm: &VmHandle, transfer: Transfer) -> usize {
        // Every machine has memory at all 24-bit addresses.
        let addresses = transfer.addresses().map(GuestAddress);
        let memory = vm.memory();
        match transfer.direction {
            Direction::Verify => transfer.len,
            Direction::ToMemory => {
                let bytes = self.streamer.send(vm, transfer.len);
                for (addr, &byte) in addresses.zip(&bytes) {
                    let _ = memory.write_obj(byte, addr);
                }
                bytes.len()
            }
            Direction::FromMemory => {
                let bytes = addresses.map(|addr| memory.read_obj(addr).unwrap_or(FLOATING));
                self.streamer.receive(vm, &bytes.collect::<Vec<u8>>())
            }
        }
    }

    fn warn_of_wrap(&mut self, vm: &VmHandle, channel: usize, transfer: Transfer, moved: usize) {
        let before = transfer.bytes_before_wrap();
        if moved <= before || self.wraps == MAX_WRAP_WARNINGS {
            return;
        }
        self.wraps += 1;
        let last = match self.wraps {
            MAX_WRAP_WARNINGS => "; further wraps are not reported",
            _ => "",
        };
        vm.notice(&format!(
            "warning: DMA channel {channel}: a transfer of {moved} bytes from {:#x} wrapped at a \
             64 KiB boundary, and its last {} bytes went on from {:#x}{last}",
            transfer.address(0),
            moved - before,
            transfer.address(before),
        ));
    }
}
