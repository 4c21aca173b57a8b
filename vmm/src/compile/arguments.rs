//! Reads a C compiler's command line, just far enough to know what to add to it.

use std::{
    ffi::{OsStr, OsString},
    os::unix::ffi::OsStrExt,
    path::Path,
};

/// Options after which the compiler does not make a program or a library.
const STOPS_EARLY: [&str; 7] = ["-c", "-S", "-E", "-M", "-MM", "-fsyntax-only", "-r"];
/// Options whose value is the next word, which is therefore not an input file.
const TAKES_A_VALUE: [&str; 20] = [
    "-o",
    "-x",
    "-D",
    "-U",
    "-I",
    "-L",
    "-T",
    "-u",
    "-z",
    "-MF",
    "-MT",
    "-MQ",
    "-include",
    "-imacros",
    "-iquote",
    "-isystem",
    "-idirafter",
    "-Xlinker",
    "-Xassembler",
    "-Xpreprocessor",
];
/// What C89 allowed, and GCC 14 and Clang 16 refuse by default.
const ALLOW_OLD_C: [&str; 4] = [
    "-Wno-error=implicit-int",
    "-Wno-error=implicit-function-declaration",
    "-Wno-error=int-conversion",
    "-Wno-error=incompatible-pointer-types",
];

pub(super) struct Arguments<'a> {
    options: Vec<&'a OsStr>,
    inputs: Vec<&'a Path>,
}

impl<'a> Arguments<'a> {
    pub fn read(words: &'a [OsString]) -> Self {
        let (mut options, mut inputs) = (Vec::new(), Vec::new());
        let mut words = words.iter().map(OsString::as_os_str);
        while let Some(word) = words.next() {
            if TAKES_A_VALUE.iter().any(|option| word == *option) {
                words.next();
            } else if word != "-" && word.as_bytes().starts_with(b"-") {
                options.push(word);
            } else {
                inputs.push(Path::new(word));
            }
        }
        Self { options, inputs }
    }

    pub fn c_files(&self) -> impl Iterator<Item = &'a Path> {
        self.inputs.iter().copied().filter(|path| is_c_file(path))
    }

    pub fn links(&self) -> bool {
        !self.inputs.is_empty() && !self.has_any(&STOPS_EARLY)
    }

    /// The option that makes the output static, unless the command line rules that out.
    pub fn static_option(&self) -> Option<&'static str> {
        let needs_loader = |option: &&OsStr| {
            let sanitizers = option.to_str().and_then(|o| o.strip_prefix("-fsanitize="));
            sanitizers.is_some_and(|list| list.split(',').any(|name| name != "undefined"))
        };
        if !self.links()
            || self.has_any(&["-shared", "-static", "-static-pie"])
            || self.options.iter().any(needs_loader)
        {
            None
        } else if self.has_any(&["-pie"]) {
            Some("-static-pie")
        } else {
            Some("-static")
        }
    }

    /// Options that let old C compile, unless the user asks for strictness: they would override it.
    pub fn leniency(&self) -> &'static [&'static str] {
        let reads_stdin = self.inputs.contains(&Path::new("-"));
        let compiles_c = reads_stdin || self.c_files().next().is_some();
        if compiles_c && !self.has_any(&["-Werror", "-pedantic-errors"]) {
            &ALLOW_OLD_C
        } else {
            &[]
        }
    }

    fn has_any(&self, wanted: &[&str]) -> bool {
        wanted.iter().any(|o| self.options.contains(&OsStr::new(o)))
    }
}

/// Whether the name ends in `.c`.
pub fn is_c_file(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "c")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(line: &str) -> Vec<OsString> {
        line.split(' ').map(OsString::from).collect()
    }

    #[test]
    fn only_programs_are_made_static() {
        for (line, expected) in [
            ("a.c", Some("-static")),
            ("a.o -o a", Some("-static")),
            ("-x c - -o a", Some("-static")),
            ("a.c -Xlinker -E", Some("-static")),
            ("a.c -fsanitize=undefined", Some("-static")),
            ("-fPIE -pie a.c", Some("-static-pie")),
            ("-static-pie a.c", None),
            ("-fsanitize=undefined,address a.c", None),
            ("-c a.c", None),
            ("-E a.c", None),
            ("-shared a.c", None),
            ("-v -I include", None),
            ("--version", None),
        ] {
            let found = Arguments::read(&words(line)).static_option();
            assert_eq!(found, expected, "{line}");
        }
    }

    #[test]
    fn leniency_is_for_c_and_yields_to_werror() {
        assert_eq!(Arguments::read(&words("-c a.c")).leniency(), ALLOW_OLD_C);
        for line in ["-Werror a.c", "a.cpp", "a.o -o b.c"] {
            assert!(
                Arguments::read(&words(line)).leniency().is_empty(),
                "{line}"
            );
        }
    }
}
