//! Watches a process through `/proc`, so it needs Linux.

use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

fn peak_kilobytes(process: u32) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.split_whitespace().next()?.parse().ok()
}

/// The seconds that a command takes, and its peak memory in megabytes.
pub fn run(mut command: Command) -> (f64, u64) {
    let (started, mut peak) = (Instant::now(), 0);
    let mut process = command.arg("--quiet").stdout(Stdio::null()).spawn().unwrap();
    while let Some(kilobytes) = peak_kilobytes(process.id()) {
        peak = kilobytes;
        std::thread::sleep(Duration::from_millis(20));
    }
    assert!(process.wait().unwrap().success());
    (started.elapsed().as_secs_f64(), peak / 1000)
}
