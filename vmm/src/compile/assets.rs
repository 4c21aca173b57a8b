//! The C sources built into pagelab: its headers, its examples and its conformance suite.

/// An embedded file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Asset {
    /// Relative to `abi/include` or to `images`.
    pub path: &'static str,
    /// The file's contents.
    pub text: &'static str,
}

pub(super) static HEADERS: &[Asset] = &include!(concat!(env!("OUT_DIR"), "/headers.rs"));
static IMAGES: &[Asset] = &include!(concat!(env!("OUT_DIR"), "/images.rs"));

impl Asset {
    /// The examples, in order of their names.
    pub fn examples() -> impl Iterator<Item = Self> {
        Self::programs_in("examples/")
    }

    /// The example with this [name](Self::name).
    pub fn example(name: &str) -> Option<Self> {
        Self::examples().find(|example| example.name() == name)
    }

    /// The programs of the conformance suite, in order of their names.
    pub fn conformance() -> impl Iterator<Item = Self> {
        Self::programs_in("conformance/")
    }

    /// The path without its first folder and its `.c`: `vga`, `linux/mmap-fixed`.
    pub fn name(&self) -> &'static str {
        let name = self
            .path
            .split_once('/')
            .map_or(self.path, |(_, rest)| rest);
        name.strip_suffix(".c").unwrap_or(name)
    }

    /// The headers that built-in programs share among themselves.
    pub(super) fn image_headers() -> impl Iterator<Item = Self> {
        let images = IMAGES.iter().copied();
        images.filter(|asset| asset.path.ends_with(".h"))
    }

    fn programs_in(folder: &'static str) -> impl Iterator<Item = Self> {
        let images = IMAGES.iter().copied();
        images.filter(move |asset| asset.path.starts_with(folder) && asset.path.ends_with(".c"))
    }
}
