//! Builds what the binary embeds: the kernel, and the C headers and programs.

#[path = "build/assets.rs"]
mod assets;
#[path = "build/kernel.rs"]
mod kernel;

fn main() -> std::io::Result<()> {
    kernel::build()?;
    assets::embed()
}
