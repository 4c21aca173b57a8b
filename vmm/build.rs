//! Prepares what the monitor embeds.

#[path = "build/assets.rs"]
mod assets;

fn main() -> std::io::Result<()> {
    assets::embed()
}
