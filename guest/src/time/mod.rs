//! Time: the clock, its formats, and timers.

mod timers;

use core::cell::Cell;

use pagelab_abi::{
    error::{EINVAL, Result},
    host::Time,
};
use zerocopy::{FromBytes, Immutable, IntoBytes};

pub use self::timers::{ClockId, Timer, TimerId, TimerQueue, Timers};
use crate::arch::timestamp;

/// The kernel counts in nanoseconds.
pub const SECOND: u64 = 1_000_000_000;
const MICROSECOND: u64 = 1000;

/// Time since boot, from the time-stamp counter.
pub struct Clock {
    khz: u64,
    /// Nanoseconds per tick, times 2^32.
    scale: u64,
    first_tick: u64,
    /// What `--fast-forward` has added.
    skipped: Cell<u64>,
    /// The wall clock at boot.
    epoch: u64,
}

impl Clock {
    pub fn new(khz: u32, epoch: u64) -> Self {
        let khz = u64::from(khz.max(1));
        Self {
            khz,
            scale: (1_000_000 << 32) / khz,
            first_tick: timestamp(),
            skipped: Cell::new(0),
            epoch,
        }
    }

    pub fn now(&self) -> u64 {
        let ticks = timestamp().saturating_sub(self.first_tick);
        ((u128::from(ticks) * u128::from(self.scale)) >> 32) as u64 + self.skipped.get()
    }

    /// What the counter reads just after `time`.
    pub fn timestamp_at(&self, time: u64) -> u64 {
        // A timer that is very far off is set for a day from now, and then again.
        let time = time
            .min(self.now() + 86_400 * SECOND)
            .saturating_sub(self.skipped.get());
        self.first_tick + (u128::from(time + MICROSECOND) * u128::from(self.khz) / 1_000_000) as u64
    }

    /// The counter's frequency.
    pub fn khz(&self) -> u64 {
        self.khz
    }

    pub fn skip_to(&self, time: u64) {
        self.skipped
            .set(self.skipped.get() + time.saturating_sub(self.now()));
    }

    /// Nanoseconds since 1970.
    pub fn wall(&self) -> u64 {
        self.epoch.saturating_add(self.now())
    }

    pub fn wall_time(&self) -> Time {
        let wall = self.wall();
        Time {
            seconds: (wall / SECOND) as i64,
            nanos: (wall % SECOND) as u32,
        }
    }

    /// The time since boot at which the wall clock shows `wall`.
    pub fn uptime_at(&self, wall: u64) -> u64 {
        wall.saturating_sub(self.epoch)
    }
}

/// Seconds and a fraction of one, in units of `UNIT` nanoseconds.
#[derive(Clone, Copy, Debug, Default, FromBytes, IntoBytes, Immutable)]
#[repr(transparent)]
pub struct SplitTime<const UNIT: u64>([i64; 2]);

pub type Timespec = SplitTime<1>;

pub type Timeval = SplitTime<MICROSECOND>;

impl<const UNIT: u64> SplitTime<UNIT> {
    pub fn new(nanos: u64) -> Self {
        Self([(nanos / SECOND) as i64, (nanos % SECOND / UNIT) as i64])
    }

    /// Saturating.
    pub fn nanos(self) -> Result<u64> {
        let [seconds, fraction] = self.0;
        EINVAL.unless(
            seconds >= 0 && (fraction as u64) < SECOND / UNIT,
            "the time is negative or malformed",
        )?;
        Ok((seconds as u64)
            .saturating_mul(SECOND)
            .saturating_add(fraction as u64 * UNIT))
    }
}
