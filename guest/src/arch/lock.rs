//! The one lock around the kernel's state.

use spin::Mutex;

use super::Cpu;

/// Lets CPUs take turns with a value that is not `Send`.
pub struct KernelLock<T>(Mutex<Option<T>>);

// SAFETY: the kernel's state is not `Send` only because it holds `Rc`s. All clones of those live in
// the state itself: `with` lets nothing out that is not `Send`.
unsafe impl<T> Sync for KernelLock<T> {}

impl<T> KernelLock<T> {
    pub const fn empty() -> Self {
        Self(Mutex::new(None))
    }

    pub fn fill(&self, make: impl FnOnce() -> T + Send) {
        let mut value = self.0.lock();
        *value = Some(make());
    }

    /// Waits until the lock is filled and free.
    pub fn with<R: Send>(&self, cpu: Cpu, work: impl FnOnce(&mut T) -> R + Send) -> R {
        let take = || {
            if self.0.is_locked() {
                None
            } else {
                self.0.try_lock().filter(|value| value.is_some())
            }
        };
        let mut value = take().unwrap_or_else(|| cpu.wait_for(take));
        work(value.as_mut().expect("only a filled lock is taken"))
    }
}
