//! Databases that live in mapped files. The guest writes them, and the host judges them.

use std::{fmt::Write, fs, process::Command};

use crate::{data_share, guest, harness::scratch, output_of, require};

/// The records of `mdb_dump`, without its header.
fn records(dump: &str) -> &str {
    dump.split_once("HEADER=END\n").unwrap().1
}

#[test]
#[ignore = "needs lmdb-utils; .ci/run runs it"]
fn the_host_dumps_what_mdb_load_stored() {
    require("lmdb-utils", "mdb_load");
    let mut dump =
        String::from("VERSION=3\nformat=print\ntype=btree\nmapsize=1073741824\nHEADER=END\n");
    for key in 0..5000 {
        // Every hundredth value needs pages of its own.
        let repeats = if key % 100 == 0 { 3000 } else { key % 20 + 1 };
        writeln!(dump, " key{key:05}\n {}", key.to_string().repeat(repeats)).unwrap();
    }
    dump += "DATA=END\n";
    let folder = scratch();
    fs::write(folder.path().join("input"), &dump).unwrap();

    let load = ["mdb_load", "-f", "/data/input", "/data"];
    output_of(guest().args(data_share(folder.path())).args(load));
    let on_host = output_of(Command::new("mdb_dump").arg("-p").arg(folder.path()));
    assert!(records(&on_host) == records(&dump), "the records differ");
}

#[test]
#[ignore = "needs sqlite3; .ci/run runs it"]
fn two_sqlite_processes_write_one_database_in_wal_mode() {
    require("sqlite3", "sqlite3");
    let folder = scratch();
    for writer in ["a", "b"] {
        let insert = format!(
            "INSERT INTO log SELECT '{writer}', coalesce(max(rowid), 0), randomblob(3000) FROM log;\n"
        );
        let settings =
            ".timeout 200000\nPRAGMA synchronous = NORMAL;\nPRAGMA wal_autocheckpoint = 50;\n";
        fs::write(
            folder.path().join(writer),
            settings.to_owned() + &insert.repeat(300),
        )
        .unwrap();
    }
    let script = "cd /data
        sqlite3 db 'PRAGMA journal_mode = WAL; CREATE TABLE log (writer, earlier, filler)'
        sqlite3 -bail db < a > /dev/null &
        sqlite3 -bail db < b > /dev/null
        wait $!
        sqlite3 db 'PRAGMA integrity_check'";
    let mut command = guest();
    command
        .args(data_share(folder.path()))
        .args(["--cpus", "2", "sh", "-ec", script]);
    assert_eq!(output_of(&mut command), "wal\nok\n");

    // Each row names the one before it, so a transaction that missed another would repeat a name.
    let query = "PRAGMA integrity_check;
        SELECT count(DISTINCT earlier), sum(writer = 'a'), sum(writer = 'b') FROM log";
    let on_host = output_of(
        Command::new("sqlite3")
            .arg(folder.path().join("db"))
            .arg(query),
    );
    assert_eq!(on_host, "ok\n600|300|300\n");
}
