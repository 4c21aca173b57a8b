//! Floating-point and vector state, in the standard XSAVE layout.

use core::{
    arch::asm,
    ops::Range,
    sync::atomic::{AtomicU64, Ordering},
};

use zerocopy::IntoBytes;

const MXCSR: Range<usize> = 24..28;
const XMM: Range<usize> = 160..416;
const HEADER: Range<usize> = 512..576;
const X87_AND_SSE: u8 = 0b11;

/// XCR0, which is the same on every CPU.
static FEATURES: AtomicU64 = AtomicU64::new(0);

pub(super) fn set_features(xcr0: u64) {
    FEATURES.store(xcr0, Ordering::Relaxed);
}

/// Always an image that `xrstor` accepts.
#[derive(Clone)]
#[repr(C, align(64))]
pub struct Fpu([u8; Self::SIZE]);

impl Fpu {
    /// Enough for AVX-512.
    pub const SIZE: usize = 2688;
    /// The part that FXSAVE knows.
    pub const LEGACY_SIZE: usize = HEADER.start;

    pub fn features() -> u64 {
        FEATURES.load(Ordering::Relaxed)
    }

    /// The state a program starts with.
    pub fn initial() -> Self {
        let mut image = [0; Self::SIZE];
        image[..2].copy_from_slice(&0x37f_u16.to_le_bytes());
        image[MXCSR].copy_from_slice(&0x1f80_u32.to_le_bytes());
        image[HEADER.start] = X87_AND_SSE;
        Self(image)
    }

    pub fn bytes(&self) -> &[u8; Self::SIZE] {
        &self.0
    }

    /// Overwrites the start of the image, dropping any bit that would make `xrstor` fault.
    pub fn overwrite(&mut self, bytes: &[u8]) {
        let len = bytes.len().min(Self::SIZE);
        self.0[..len].copy_from_slice(&bytes[..len]);
        self.0[MXCSR][2..].fill(0);
        self.0[HEADER.start] = self.0[HEADER.start] & Self::features() as u8 | X87_AND_SSE;
        self.0[HEADER][1..].fill(0);
    }

    /// Takes the CPU's state, but with `xmm` for the registers the kernel has been using.
    pub(super) fn save(&mut self, xmm: &[u128; 16]) {
        // SAFETY: the image is aligned, and large enough for every feature in XCR0.
        unsafe {
            asm!("xsave64 [{}]", in(reg) &raw mut self.0, in("eax") Self::features() as u32, in("edx") 0)
        };
        self.0[XMM].copy_from_slice(xmm.as_bytes());
        self.0[HEADER.start] |= X87_AND_SSE;
    }

    /// Puts the image in the CPU, and returns the XMM registers to load on leaving the kernel.
    pub(super) fn load(&self) -> [u128; 16] {
        // SAFETY: the image is valid, and the compiler is told that vector registers change. The
        // kernel does no floating-point arithmetic, so a program's control words cannot affect it.
        unsafe {
            asm!("xrstor64 [{}]", in(reg) &raw const self.0, in("eax") Self::features() as u32, in("edx") 0,
                clobber_abi("C"));
        }
        let mut xmm = [0; 16];
        xmm.as_mut_bytes().copy_from_slice(&self.0[XMM]);
        xmm
    }
}
