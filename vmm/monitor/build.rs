//! Builds the kernel image with a second Cargo, and names it in `PAGELAB_KERNEL`.

use std::{
    env, fs, io,
    path::{Path, PathBuf},
    process::Command,
};

/// Settings that are meant for the monitor, such as coverage, sanitizers or clippy.
const NOT_INHERITED: [&str; 5] = [
    "RUSTC_WORKSPACE_WRAPPER",
    "RUSTC_WRAPPER",
    "CARGO_BUILD_TARGET",
    "CLIPPY_ARGS",
    "CARGO_INCREMENTAL",
];

fn main() -> io::Result<()> {
    let out = variable("OUT_DIR")?;
    let workspace = variable("CARGO_MANIFEST_DIR")?.join("../..");
    for source in [
        "guest",
        "abi/src",
        "abi/wire",
        "abi/Cargo.toml",
        "Cargo.toml",
        "Cargo.lock",
    ] {
        println!("cargo::rerun-if-changed=../../{source}");
    }

    let target_dir = target_dir(&out);
    let mut cargo = Command::new(variable("CARGO")?);
    cargo
        .current_dir(&workspace)
        .args(["rustc", "--quiet", "--locked", "--profile", "kernel"])
        .args(["--package", "pagelab-kernel", "--features", "image"])
        .args(["--lib", "--crate-type", "bin", "--target-dir"])
        .arg(&target_dir)
        .args(["--", "-Crelocation-model=pic"])
        .args(["-Clink-arg=-nostartfiles", "-Clink-arg=-nostdlib"])
        .args(["-Clink-arg=-static", "-Clink-arg=-no-pie"])
        // rustc runs in the workspace's root.
        .arg("-Clink-arg=-Tguest/kernel.ld")
        // Set but empty, this outranks RUSTFLAGS and every configuration file.
        .env("CARGO_ENCODED_RUSTFLAGS", "")
        .env("CARGO_BUILD_BUILD_DIR", &target_dir);
    for name in NOT_INHERITED {
        cargo.env_remove(name);
    }
    if !cargo.status()?.success() {
        return Err(io::Error::other("the kernel did not build"));
    }

    let image = out.join("kernel.elf");
    fs::copy(target_dir.join("kernel/pagelab_kernel"), &image)?;
    println!("cargo::rustc-env=PAGELAB_KERNEL={}", image.display());
    Ok(())
}

/// A folder beside `debug` and `release`, so that every profile of the monitor shares one build of
/// the kernel. It cannot be the outer target folder, which the outer Cargo has locked.
fn target_dir(out: &Path) -> PathBuf {
    let scripts = out.ancestors().find(|folder| folder.ends_with("build"));
    let target = scripts.and_then(|scripts| scripts.parent()?.parent());
    target.unwrap_or(out).join("guest")
}

fn variable(name: &str) -> io::Result<PathBuf> {
    let value = env::var_os(name).map(PathBuf::from);
    value.ok_or_else(|| io::Error::other(format!("Cargo did not set {name}")))
}
