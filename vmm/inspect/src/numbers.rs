//! Sizes and addresses, as people type them. Each error is the end of a sentence that clap begins.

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

/// A [`size`], or any integer of 64 bits.
pub fn number(text: &str) -> Result<u64, String> {
    let plain = text.trim().replace('_', "").to_ascii_lowercase();
    let exact = match plain.strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16).ok(),
        None => plain.parse().ok(),
    };
    let found = exact.or_else(|| size(text).ok());
    found.ok_or_else(|| "expected a 64-bit number such as 4096, 4K or 0xb8000".into())
}

/// A [`number`], or hexadecimal without `0x` where that is plain to see: from a letter, or from the
/// padding that `nm` and `/proc/PID/maps` give it.
pub fn address(text: &str) -> Result<u64, String> {
    const LEAST_PADDED: usize = 8;
    let digits = text.trim().replace('_', "");
    let is_hex = digits.bytes().all(|digit| digit.is_ascii_hexdigit())
        && (digits.bytes().any(|digit| digit.is_ascii_alphabetic())
            || digits.len() >= LEAST_PADDED && digits.starts_with('0'));
    let found = if is_hex {
        u64::from_str_radix(&digits, 16).ok()
    } else {
        number(text).ok()
    };
    found
        .ok_or_else(|| "expected an address such as 0xb8000, b8000, 0000000000404028 or 16M".into())
}

/// An unsigned decimal number, and the letters after it.
pub fn quantity(text: &str) -> Option<(f64, &str)> {
    let number = text.trim_end_matches(char::is_alphabetic);
    let unit = &text[number.len()..];
    let number = number.trim_end();
    let plain = number.chars().all(|c| c.is_ascii_digit() || c == '.');
    Some((number.parse().ok().filter(|_| plain)?, unit))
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
    fn numbers_read_as_people_type_them() {
        for text in ["4096", "0x1000", "0X1_000", "4k", "4KiB"] {
            assert_eq!(number(text), Ok(4096), "{text}");
        }
        for text in ["", "0x", "b8000", "-1", "4X", "99999999999G"] {
            assert!(number(text).is_err(), "{text}");
        }
    }

    #[test]
    fn addresses_read_as_other_tools_print_them() {
        for text in ["0x400000", "4194304", "4M", "00400000", "0000000000400000"] {
            assert_eq!(address(text), Ok(0x40_0000), "{text}");
        }
        assert_eq!(address("B8000"), Ok(0xb8000));
        assert_eq!(address("ffff960000000000"), Ok(0xffff_9600_0000_0000));
        for text in ["", "0x", "-1", "counter", "1ffff960000000000"] {
            assert!(address(text).is_err(), "{text}");
        }
    }
}
