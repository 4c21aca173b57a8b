//! The character devices of `/dev`.

use pagelab_abi::error::{ENOSPC, Result};

use crate::{Call, PAGE_SIZE, buffer::Buffer, tree::device_number};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Device {
    Null,
    Zero,
    Full,
    Random,
    /// Opens as the console.
    Terminal,
}

/// Names in `/dev`, with Linux's device numbers.
pub const DEVICES: [(&str, u64, Device); 7] = [
    ("null", device_number(1, 3), Device::Null),
    ("zero", device_number(1, 5), Device::Zero),
    ("full", device_number(1, 7), Device::Full),
    ("random", device_number(1, 8), Device::Random),
    ("urandom", device_number(1, 9), Device::Random),
    ("tty", device_number(5, 0), Device::Terminal),
    ("console", device_number(5, 1), Device::Terminal),
];

impl Device {
    pub fn with_number(wanted: u64) -> Option<Self> {
        DEVICES
            .iter()
            .find(|(_, number, _)| *number == wanted)
            .map(|(.., device)| *device)
    }

    pub fn write(self, buffer: &mut Buffer<'_>) -> Result<()> {
        ENOSPC.when(self == Self::Full, "/dev/full is always full")?;
        buffer.advance(buffer.remaining());
        Ok(())
    }
}

impl Call<'_> {
    pub fn read_device(&mut self, device: Device, buffer: &mut Buffer<'_>) -> Result<()> {
        let mut page = [0; PAGE_SIZE as usize];
        while device != Device::Null && buffer.remaining() > 0 {
            let piece = &mut page[..buffer.remaining().min(PAGE_SIZE as usize)];
            if device == Device::Random {
                self.sys.fill_random(piece);
            }
            buffer.put(self.sys, piece)?;
        }
        Ok(())
    }
}
