//! busybox's shell, and the tools of util-linux and procps.

use std::{io, process::Command};

use crate::{guest, harness::pagelab, output_of, require};

fn busybox_sh(script: &str) -> String {
    require("busybox", "busybox");
    output_of(guest().args(["--cpus", "2", "busybox", "sh", "-ec", script]))
}

#[test]
#[ignore = "needs busybox; .ci/run runs it"]
fn pipelines_carry_more_than_a_pipe_holds_and_stop_early() {
    let output = busybox_sh(
        "busybox seq 50000 | busybox sort -rn | busybox awk '{ sum += $1 } END { print sum }'
         busybox yes | busybox head -n 2",
    );
    assert_eq!(output, "1250025000\ny\ny\n");
}

#[test]
#[ignore = "needs busybox; .ci/run runs it"]
fn background_jobs_talk_end_and_are_killed() {
    let output = busybox_sh(
        "cd /tmp
         busybox mkfifo channel
         (read word < channel; echo got $word; exit 3) &
         echo hello > channel
         wait $! || echo status $?
         busybox sleep 1000 &
         kill $!
         wait $! 2> /dev/null || echo status $?",
    );
    assert_eq!(output, "got hello\nstatus 3\nstatus 143\n");
}

#[test]
#[ignore = "needs busybox; .ci/run runs it"]
fn a_tree_survives_tar_and_gzip() {
    let output = busybox_sh(
        "cd /tmp
         mkdir -p tree/inner copy
         echo text > tree/inner/file
         ln -s inner/file tree/link
         chmod 640 tree/inner/file
         busybox tar cz tree | busybox tar xz -C copy
         rm -r tree
         cd copy
         find tree | sort | xargs stat -c '%A %n'
         cat tree/link",
    );
    let expected = "drwxr-xr-x tree\ndrwxr-xr-x tree/inner\n-rw-r----- tree/inner/file\n\
                    lrwxrwxrwx tree/link\ntext\n";
    assert_eq!(output, expected);
}

#[test]
#[ignore = "needs busybox and util-linux; .ci/run runs it"]
fn ipcs_lists_a_segment_from_ipcmk_until_ipcrm() {
    require("util-linux", "ipcmk");
    let output = busybox_sh(
        "id=$(/usr/bin/ipcmk --shmem 12345 --mode 0640 | cut -d ' ' -f 4)
         echo $id
         /usr/bin/ipcs
         /usr/bin/ipcrm --shmem-id $id
         /usr/bin/ipcs",
    );
    let id = output.lines().next().unwrap();
    let segments = output.lines().filter(|line| line.starts_with("0x"));
    let segments: Vec<Vec<_>> = segments
        .map(|line| line.split_whitespace().skip(1).collect())
        .collect();
    assert_eq!(segments, [[id, "root", "640", "12345", "0"]], "{output}");
}

#[test]
#[ignore = "needs procps; .ci/run runs it"]
fn pmap_shows_a_shell_with_its_library_and_its_stack() {
    require("procps", "pmap");
    let output = output_of(guest().args(["sh", "-c", "pmap -x $$; true"]));
    let rows: Vec<Vec<_>> = output
        .lines()
        .map(|line| line.split_whitespace().collect())
        .collect();
    let resident_kib = |mode: &str, name: &str| -> u64 {
        let row = rows
            .iter()
            .find(|row| row.len() > 5 && row[4] == mode && row[5..].join(" ") == name);
        row.unwrap_or_else(|| panic!("no {mode} {name} in\n{output}"))[2]
            .parse()
            .unwrap()
    };
    assert!(output.contains("sh -c pmap -x"), "{output}");
    assert!(resident_kib("r-x--", "libc.so.6") > 0);
    assert!(resident_kib("rw---", "[ stack ]") > 0);
}

#[test]
#[ignore = "needs procps; .ci/run runs it"]
fn ps_and_free_describe_the_machine() {
    require("procps", "ps");
    let script = "ps -e -o user=,state=,comm=; free --mebi | grep Swap";
    let output = output_of(guest().args(["--swap", "32M", "--uid", "1000", "sh", "-c", script]));
    let words: Vec<_> = output.split_whitespace().collect();
    let expected = [
        "user", "S", "sh", "user", "R", "ps", "Swap:", "32", "0", "32",
    ];
    assert_eq!(
        words[words.len().saturating_sub(expected.len())..],
        expected,
        "{output}"
    );
}

#[test]
#[ignore = "needs script, from bsdutils; .ci/run runs it"]
fn a_terminal_on_the_host_is_a_terminal_in_the_guest() {
    require("bsdutils", "script");
    let inner = "tty; stty size; test -t 2 || echo stderr is not; echo direct > /dev/tty";
    let outer = format!(
        "stty rows 33 cols 77; \"$PAGELAB\" run --share /usr/bin --share /bin sh -c '{inner}' 2> /dev/null"
    );
    let mut script = Command::new("script");
    script
        .env("PAGELAB", pagelab().get_program())
        .env("SHELL", "/bin/sh");
    // Its stdin stays open: at the end of it, `script` would type an end of file.
    let (input, _writer) = io::pipe().unwrap();
    let output = output_of(script.stdin(input).args([
        "--quiet",
        "--return",
        "--command",
        &outer,
        "/dev/null",
    ]));
    assert_eq!(
        output,
        "/dev/console\r\n33 77\r\nstderr is not\r\ndirect\r\n"
    );
}
