//! The 8237 and its device, driven by real port instructions and judged by the bytes that arrive.

use std::fs;

use crate::{guest, harness::*, noise};

const PAGE: usize = 0x1_0000;

/// Runs `dma.c` with `input`. Returns the run, and the 64 KiB that the transfer was aimed into.
fn transfer(input: &[u8], offset: usize, len: usize) -> (Finished, Vec<u8>) {
    let dir = scratch();
    fs::write(dir.path().join("in"), input).unwrap();
    let mut command = guest(&["--dma-in", "in", "--dma-out", "out"], "dma");
    command.args([offset, len].map(|number| number.to_string()));
    let done = run(command.current_dir(&dir)).assert_status(0);
    (done, fs::read(dir.path().join("out")).unwrap())
}

#[test]
fn a_whole_page_goes_in_and_comes_out() {
    let input = noise(PAGE + 1);
    let (done, page) = transfer(&input, 0, PAGE);
    assert_eq!(done.stdout, "terminal count 1, device 0, count 0xffff\n");
    assert_eq!(done.stderr, "");
    assert!(page == input[..PAGE]);
}

#[test]
fn a_transfer_wraps_to_the_start_of_its_page_with_a_warning() {
    let input = noise(300);
    let (done, page) = transfer(&input, PAGE - 100, 300);
    let mut expected = vec![0; PAGE];
    expected[PAGE - 100..].copy_from_slice(&input[..100]);
    expected[..200].copy_from_slice(&input[100..]);
    assert!(page == expected);
    done.assert_stderr_has("wrapped at a 64 KiB boundary, and its last 200 bytes");
}

#[test]
fn short_input_stops_before_terminal_count() {
    let (done, page) = transfer(b"abc", PAGE - 4, 16);
    assert_eq!(done.stdout, "terminal count 0, device 2, count 0xc\n");
    assert_eq!(done.stderr, "");
    assert_eq!(&page[PAGE - 5..], b"\0abc\0");
}

#[test]
fn a_full_disk_sets_the_error_bit() {
    let done = run(guest(&["--dma-out", "/dev/full"], "dma").args(["0", "1"]));
    (done.assert_status(4)).assert_stderr_has("cannot write its output: No space left");
}

#[test]
fn the_input_is_not_lost_to_being_the_output_too() {
    let dir = scratch();
    fs::write(dir.path().join("file"), "precious").unwrap();
    let mut command = guest(&["--dma-in", "file", "--dma-out", "./file"], "dma");
    let done = run(command.current_dir(&dir)).assert_status(125);
    done.assert_stderr_has("./file is an input");
    assert_eq!(fs::read(dir.path().join("file")).unwrap(), b"precious");
}
