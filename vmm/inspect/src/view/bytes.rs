//! `read` and `write`: bytes as hexadecimal text.

use std::{fmt, io::Write, str::FromStr};

use pagelab_abi::layout::Span;
use serde::{Serialize, Serializer};

use crate::{
    Error, Result, Snapshot,
    source::{CHUNK, pieces},
    text::{count, hex},
};

/// Bytes that are written as pairs of hexadecimal digits.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HexBytes(pub Vec<u8>);

impl FromStr for HexBytes {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let invalid = || "expected pairs of hexadecimal digits, such as 48692100".to_owned();
        let mut bytes = Vec::new();
        for word in text.to_ascii_lowercase().split([' ', ',', ':']) {
            let digits = word.strip_prefix("0x").unwrap_or(word).as_bytes();
            for pair in digits.chunks(2) {
                let digit = |index: usize| char::from(*pair.get(index)?).to_digit(16);
                let (high, low) = digit(0).zip(digit(1)).ok_or_else(invalid)?;
                bytes.push((high * 16 + low) as u8);
            }
        }
        if bytes.is_empty() {
            return Err(invalid());
        }
        Ok(Self(bytes))
    }
}

impl fmt::Display for HexBytes {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(out, "{byte:02x}"))
    }
}

impl Serialize for HexBytes {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(self)
    }
}

/// How `read` prints.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    Raw,
    Text,
    Json,
}

/// Prints memory as it is read, so that little of it is held at once.
pub(super) fn read(
    snapshot: &Snapshot,
    pid: Option<u32>,
    span: Span,
    form: Form,
    out: &mut dyn Write,
) -> Result<()> {
    snapshot.check_range("read", pid, span)?;
    let Span { addr, len } = span;
    let width = format!("{:#x}", addr + len).len();
    let mut put = |bytes: &[u8]| out.write_all(bytes).map_err(Error::Output);
    if form == Form::Json {
        put(format!(r#"{{"addr":"{addr:#x}","len":{len},"hex":""#).as_bytes())?;
    }
    for piece in pieces(Span { addr: 0, len }, CHUNK) {
        let at = addr + piece.addr;
        let bytes = match pid {
            Some(pid) => snapshot.read(pid, at, piece.len)?,
            None => snapshot.read_phys(at, piece.len)?,
        };
        match form {
            Form::Raw => put(&bytes)?,
            Form::Json => put(HexBytes(bytes).to_string().as_bytes())?,
            Form::Text => {
                let lines = (0..).zip(bytes.chunks(16));
                put(lines
                    .map(|(index, bytes)| line(at + index * 16, width, bytes))
                    .collect::<String>()
                    .as_bytes())?;
            }
        }
    }
    if form == Form::Json {
        put(b"\"}\n")
    } else {
        Ok(())
    }
}

fn line(addr: u64, width: usize, bytes: &[u8]) -> String {
    let pairs: Vec<_> = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
    let shown = bytes.iter().map(|&byte| match byte {
        b' '..=b'~' => char::from(byte),
        _ => '.',
    });
    format!(
        "{addr:#width$x}  {:47}  |{}|\n",
        pairs.join(" "),
        String::from_iter(shown)
    )
}

/// What `write` gives.
#[derive(Serialize)]
pub(super) struct Written {
    #[serde(serialize_with = "hex")]
    pub addr: u64,
    pub len: u64,
}

impl fmt::Display for Written {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "wrote {} at {:#x}", count(self.len, "byte"), self.addr)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_read_with_or_without_separators() {
        for text in ["48a9", "0x48A9", "48 a9", "0x48, 0xa9", "48:a9"] {
            assert_eq!(text.parse(), Ok(HexBytes(vec![0x48, 0xa9])), "{text}");
        }
        for text in ["", "4", "4 8", "hi", "+1", "é"] {
            assert!(text.parse::<HexBytes>().is_err(), "{text}");
        }
    }
}
