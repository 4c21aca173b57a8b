//! Threads that share a channel, a lock and a file, and a child whose thread overflows its stack.

use std::{
    env, fs,
    hint::black_box,
    io,
    os::unix::process::ExitStatusExt,
    process::{self, Command},
    sync::{Barrier, Mutex, mpsc},
    thread,
};

const THREADS: u64 = 4;
const ROUNDS: u64 = 10_000;

fn descend(depth: u64) -> u64 {
    if black_box(depth) == u64::MAX {
        0
    } else {
        descend(depth + 1) + 1
    }
}

fn share_work() {
    let (sender, receiver) = mpsc::channel();
    let counter = Mutex::new(0);
    let start = Barrier::new(THREADS as usize);
    thread::scope(|scope| {
        for worker in 0..THREADS {
            let (sender, counter, start) = (sender.clone(), &counter, &start);
            scope.spawn(move || {
                start.wait();
                for round in 0..ROUNDS {
                    *counter.lock().unwrap() += 1;
                    sender.send(worker * ROUNDS + round).unwrap();
                }
            });
        }
        drop(sender);
        println!("sum {}", receiver.iter().sum::<u64>());
    });
    println!("counter {}", counter.into_inner().unwrap());
}

fn main() -> io::Result<()> {
    if env::args().nth(1).is_some() {
        thread::spawn(|| descend(0)).join().unwrap();
        return Ok(());
    }
    share_work();

    let path = env::temp_dir().join(format!("workers-{}", process::id()));
    thread::scope(|scope| {
        scope
            .spawn(|| fs::write(&path, "written by a thread"))
            .join()
            .unwrap()
    })?;
    println!("file {}", fs::read_to_string(&path)?);
    fs::remove_file(path)?;

    // The standard library recognises its guard page by the fault's address, and aborts.
    let child = Command::new(env::current_exe()?).arg("overflow").output()?;
    assert!(String::from_utf8_lossy(&child.stderr).contains("has overflowed its stack"));
    println!("overflow signal {:?}", child.status.signal());
    Ok(())
}
