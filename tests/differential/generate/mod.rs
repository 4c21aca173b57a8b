//! Seeded sequences of operations, in the language of `images/differential/replay.c`.

pub mod files;
pub mod memory;

use std::fmt;

const PAGE: u64 = 4096;
const PROCESSES: u64 = 3;

#[derive(Clone, Debug, PartialEq)]
pub struct Operation {
    pub name: &'static str,
    pub args: Vec<u64>,
}

/// Its first operation is `begin`.
pub type Sequence = Vec<Operation>;

impl fmt::Display for Operation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name)?;
        self.args.iter().try_for_each(|arg| write!(out, " {arg:x}"))
    }
}

fn operation<const N: usize>(name: &'static str, args: [u64; N]) -> Operation {
    let args = args.into();
    Operation { name, args }
}

/// Ways to choose an argument.
trait Choices {
    fn one_in(&mut self, chances: u32) -> bool;
    fn pick<const N: usize>(&mut self, values: [i32; N]) -> u64;

    fn sometimes(&mut self, chances: u32, flag: i32) -> u64 {
        if self.one_in(chances) { flag as u64 } else { 0 }
    }
}

impl Choices for fastrand::Rng {
    fn one_in(&mut self, chances: u32) -> bool {
        self.u32(..chances) == 0
    }

    fn pick<const N: usize>(&mut self, values: [i32; N]) -> u64 {
        self.choice(values).unwrap() as u64
    }
}
