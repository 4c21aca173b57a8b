//! What a compiler needs to be told before it takes the C that GCC 12 takes.

/// The last value of `__STDC_VERSION__` before C23.
const C17: u64 = 201_710;

/// What C89 allowed, and GCC 14 and Clang 16 refuse by default.
const ALLOW_OLD_C: [&str; 4] = [
    "-Wno-error=implicit-int",
    "-Wno-error=implicit-function-declaration",
    "-Wno-error=int-conversion",
    "-Wno-error=incompatible-pointer-types",
];
/// Earlier versions refuse these options.
const FOR_GCC_14: [&str; 2] = [
    "-Wno-error=return-mismatch",
    "-Wno-error=declaration-missing-parameter-type",
];
const FOR_CLANG: [&str; 1] = ["-Wno-error=return-type"];

#[derive(Debug)]
pub(super) struct Dialect {
    /// Options that turn errors about old C back into warnings.
    pub leniency: Vec<&'static str>,
    /// The default standard is C23 or later, in which `f()` takes no arguments and `bool` is a
    /// keyword.
    pub is_c23: bool,
}

impl Dialect {
    /// From the compiler's predefined macros, as `-dM` prints them.
    pub fn read(macros: &str) -> Self {
        let number = |name: &str| {
            macros.lines().find_map(|line| {
                let value = line.strip_prefix("#define ")?.strip_prefix(name)?;
                value.trim().trim_end_matches('L').parse::<u64>().ok()
            })
        };
        let more: &[&str] = match (number("__clang__"), number("__GNUC__")) {
            (Some(_), _) => &FOR_CLANG,
            (None, Some(14..)) => &FOR_GCC_14,
            _ => &[],
        };
        Self {
            leniency: [&ALLOW_OLD_C, more].concat(),
            is_c23: number("__STDC_VERSION__") > Some(C17),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_compiler_gets_only_options_that_it_knows() {
        let gcc = |major, version| {
            Dialect::read(&format!(
                "#define __GNUC_MINOR__ 20\n#define __GNUC__ {major}\n\
                 #define __STDC_VERSION__ {version}L\n"
            ))
        };
        let (old, new) = (gcc(12, 201_710), gcc(15, 202_311));
        assert!(!old.is_c23 && old.leniency == ALLOW_OLD_C);
        assert!(new.is_c23 && new.leniency.ends_with(&FOR_GCC_14));
        let clang = Dialect::read("#define __GNUC__ 4\n#define __clang__ 1\n");
        assert!(clang.leniency.ends_with(&FOR_CLANG));
    }
}
