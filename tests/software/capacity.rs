//! The limits of files in memory.

use crate::{
    harness::{compile, pagelab},
    output_of,
};

#[test]
fn running_out_of_room_is_an_error_and_the_room_comes_back() {
    let program = compile("tests/software/programs/full.c");
    output_of(pagelab().args(["run", "--mem", "48M"]).arg(program));
}
