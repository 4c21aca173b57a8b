//! Option values, as people type them. Each error is the end of a sentence that clap begins.

use std::{
    ffi::{OsStr, OsString},
    os::unix::ffi::{OsStrExt, OsStringExt},
    path::{Path, PathBuf},
    time::Duration,
};

use crate::{Program, Share, Window};

/// Bytes, in decimal or `0x` hexadecimal, with an optional unit. `M`, `MB` and `MiB` are all 2^20.
pub fn size(text: &str) -> Result<u64, String> {
    let malformed = || "expected a size such as 64M, 1.5G or 0x1000".to_owned();
    let text = text.trim().to_ascii_lowercase().replace('_', "");
    let bytes = if let Some(digits) = text.strip_prefix("0x") {
        u128::from_str_radix(digits, 16).map_err(|_| malformed())? as f64
    } else {
        let (number, unit) = quantity(&text).ok_or_else(malformed)?;
        let power = match unit {
            "" | "b" => 0,
            "k" | "kb" | "ki" | "kib" => 1,
            "m" | "mb" | "mi" | "mib" => 2,
            "g" | "gb" | "gi" | "gib" => 3,
            "t" | "tb" | "ti" | "tib" => 4,
            _ => return Err(format!("'{unit}' is not a unit: use K, M, G or T")),
        };
        number * 1024_f64.powi(power)
    };
    // Up to here an f64 is exact, and no option takes anything near it.
    if bytes >= (1_u64 << f64::MANTISSA_DIGITS) as f64 {
        return Err("too large".into());
    }
    Ok(bytes as u64)
}

/// A [`size`], or `none`.
pub fn optional_size(text: &str) -> Result<u64, String> {
    if text == "none" { Ok(0) } else { size(text) }
}

/// Seconds, or a number with a unit.
pub fn duration(text: &str) -> Result<Duration, String> {
    let seconds = match quantity(text.trim()) {
        Some((number, "ms")) => number / 1000.0,
        Some((number, "" | "s")) => number,
        Some((number, "m" | "min")) => number * 60.0,
        Some((number, "h")) => number * 3600.0,
        _ => return Err("expected seconds, such as 10 or 0.5, or a time such as 2m".into()),
    };
    Duration::try_from_secs_f64(seconds).map_err(|_| "too long".into())
}

/// An unsigned decimal number, and the letters after it.
fn quantity(text: &str) -> Option<(f64, &str)> {
    let number = text.trim_end_matches(char::is_alphabetic);
    let unit = &text[number.len()..];
    let number = number.trim_end();
    let plain = number.chars().all(|c| c.is_ascii_digit() || c == '.');
    Some((number.parse().ok().filter(|_| plain)?, unit))
}

/// `K=V`.
pub fn variable(text: OsString) -> Result<(OsString, OsString), String> {
    match split_once(&text, b'=') {
        Some((name, value)) if !name.is_empty() => Ok((name.into(), value.into())),
        _ => Err("expected NAME=VALUE".into()),
    }
}

/// `HOST[:GUEST][:rw]`. A name with a colon in it is taken whole if such a file exists.
pub fn share(text: OsString) -> Result<Share, String> {
    let (paths, writable) = match text.as_bytes() {
        [paths @ .., b':', b'r', b'w'] => (paths, true),
        [paths @ .., b':', b'r', b'o'] | paths => (paths, false),
    };
    let path = |bytes| Path::new(OsStr::from_bytes(bytes));
    let (host, guest) = match paths.windows(2).rposition(|pair| pair == b":/") {
        _ if !paths.contains(&b':') || path(paths).exists() => (paths, None),
        Some(colon) => (&paths[..colon], Some(path(&paths[colon + 1..]).into())),
        None => return Err("expected HOST[:GUEST][:rw], where GUEST starts with /".into()),
    };
    if host.is_empty() {
        return Err("the host path is empty".into());
    }
    Ok(Share {
        host: path(host).into(),
        guest,
        writable,
    })
}

/// `NAME@ADDR:SIZE[=FILE]`.
pub fn window(text: OsString) -> Result<Window, String> {
    let malformed = "expected NAME@ADDR:SIZE[=FILE], such as frame@0xd0000000:1M";
    let (place, file) = match split_once(&text, b'=') {
        Some((_, file)) if file.is_empty() => return Err("no file follows the =".into()),
        Some((place, file)) => (place, Some(PathBuf::from(file))),
        None => (text.as_os_str(), None),
    };
    let parts = place.to_str().and_then(|place| place.rsplit_once('@'));
    let (name, range) = parts
        .filter(|(name, _)| !name.is_empty())
        .ok_or(malformed)?;
    let (addr, len) = range.split_once(':').ok_or(malformed)?;
    // Windows lie above 0xc0000000, so in hexadecimal even a bare address has a letter.
    let addr = size(addr).or_else(|_| u64::from_str_radix(addr, 16));
    Ok(Window {
        name: name.into(),
        addr: addr.map_err(|_| format!("window '{name}' needs an address such as 0xd0000000"))?,
        size: size(len).map_err(|why| format!("the size of window '{name}': {why}"))?,
        file,
    })
}

/// `PROGRAM ARG...`, with a shell's quoting.
pub fn command(text: OsString) -> Result<Program, String> {
    if Path::new(&text).is_file() {
        return Ok(Program::new(text));
    }
    let words = shlex::bytes::split(text.as_bytes()).ok_or("a quote is not closed")?;
    let mut words = words.into_iter().map(OsString::from_vec);
    let program = words.next().ok_or("expected 'PROGRAM ARG...'")?;
    Ok(Program::new(program).args(words))
}

fn split_once(text: &OsStr, separator: u8) -> Option<(&OsStr, &OsStr)> {
    let mut parts = text.as_bytes().splitn(2, |byte| *byte == separator);
    let mut next = || parts.next().map(OsStr::from_bytes);
    Some((next()?, next()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_read_as_people_type_them() {
        let spellings = "64M,64m,64MiB,64mb,64 MB,64Mi,65536K,0.0625G,0x400_0000,67108864";
        for text in spellings.split(',') {
            assert_eq!(size(text), Ok(64 << 20), "{text}");
        }
        for text in [
            "",
            "M",
            "-1M",
            "1e3",
            "inf",
            "1,5G",
            "64X",
            "0x",
            "99999999T",
        ] {
            assert!(size(text).is_err(), "{text}");
        }
    }

    #[test]
    fn durations_are_seconds_by_default() {
        for text in ["90", "90s", "1.5m", "90000ms"] {
            assert_eq!(duration(text), Ok(Duration::from_secs(90)), "{text}");
        }
        for text in ["", "-1", "nan", "1d", "99999999999999999999999"] {
            assert!(duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn shares_have_an_optional_guest_path_and_mode() {
        for (text, host, guest, writable) in [
            ("data", "data", None, false),
            ("data:rw", "data", None, true),
            ("my data:/mnt:ro", "my data", Some("/mnt"), false),
            ("/a:b:/mnt:rw", "/a:b", Some("/mnt"), true),
        ] {
            let expected = Share {
                host: host.into(),
                guest: guest.map(PathBuf::from),
                writable,
            };
            assert_eq!(share(text.into()), Ok(expected));
        }
        for text in ["", ":rw", ":/mnt", "data:mnt", "data:RW"] {
            assert!(share(text.into()).is_err(), "{text}");
        }
    }

    #[test]
    fn a_window_file_may_hold_any_separator() {
        for addr in ["0xd0000000", "D0000000", "3328M"] {
            let expected = Window {
                name: "fb".into(),
                addr: 0xd000_0000,
                size: 8192,
                file: Some("a@b:c=d".into()),
            };
            assert_eq!(window(format!("fb@{addr}:8K=a@b:c=d").into()), Ok(expected));
        }
        for text in [
            "fb",
            "@0xd0000000:4K",
            "fb@0xd0000000",
            "fb@x:4K",
            "fb@3G:4K=",
        ] {
            assert!(window(text.into()).is_err(), "{text}");
        }
    }
}
