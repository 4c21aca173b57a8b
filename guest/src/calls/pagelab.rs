//! pagelab's own calls.

use alloc::{string::String, vec::Vec};

use pagelab_abi::{
    error::{EINVAL, Result},
    host::Stop,
    trace::EventKind,
};

use crate::{kernel::Kernel, personality::Personality};

const MAX_LABEL: usize = 128;

pub fn set_personality(kernel: &mut Kernel, number: u32) -> Result<u64> {
    let chosen = Personality::numbered(number).ok_or(EINVAL.because("no such personality"))?;
    let before = core::mem::replace(&mut kernel.process_mut().personality, chosen);
    Ok(before.number.into())
}

pub fn checkpoint(kernel: &mut Kernel, label: u64) -> Result<u64> {
    let label = if label == 0 {
        Vec::new()
    } else {
        kernel.read_text(label, MAX_LABEL)?
    };
    let label: String = String::from_utf8_lossy(&label).into();
    kernel.trace(|| EventKind::Checkpoint {
        label: label.clone().into(),
    });
    if kernel.job.options().observed {
        kernel.stops.add(Stop::Checkpoint {
            pid: kernel.pid(),
            tid: kernel.tid(),
            label,
        });
    }
    Ok(0)
}
