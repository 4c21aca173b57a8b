//! `read` and `write`: bytes as hexadecimal text.

use std::{fmt, str::FromStr};

use serde::{Serialize, Serializer};

use crate::inspect::text::{count, hex};

/// Bytes that are written as pairs of hexadecimal digits.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct HexBytes(pub Vec<u8>);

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

/// What `read` gives.
#[derive(Serialize)]
pub(super) struct Read {
    #[serde(serialize_with = "hex")]
    pub addr: u64,
    pub len: u64,
    pub hex: HexBytes,
}

impl fmt::Display for Read {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = format!("{:#x}", self.addr + self.len).len();
        for (index, line) in (0..).zip(self.hex.0.chunks(16)) {
            let pairs: Vec<_> = line.iter().map(|byte| format!("{byte:02x}")).collect();
            let shown = line.iter().map(|&byte| match byte {
                b' '..=b'~' => char::from(byte),
                _ => '.',
            });
            let (addr, text) = (self.addr + index * 16, String::from_iter(shown));
            writeln!(out, "{addr:#width$x}  {:47}  |{text}|", pairs.join(" "))?;
        }
        Ok(())
    }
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
