//! Measures a process through `/proc`, so it needs Linux.

use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// What a command cost.
#[derive(Clone, Copy)]
pub struct Usage {
    pub seconds: f64,
    pub peak_megabytes: u64,
}

/// Runs an `embercap` command without output, and measures it. Panics if it fails.
pub fn measure(mut command: Command) -> Usage {
    let started = Instant::now();
    let mut process = command
        .arg("--quiet")
        .stdout(Stdio::null())
        .spawn()
        .unwrap();

    let mut peak_kilobytes = 0;
    while let Some(kilobytes) = read_peak_kilobytes(process.id()) {
        peak_kilobytes = kilobytes;
        std::thread::sleep(POLL_INTERVAL);
    }
    assert!(process.wait().unwrap().success());
    Usage {
        seconds: started.elapsed().as_secs_f64(),
        peak_megabytes: peak_kilobytes / 1000,
    }
}

/// Returns a process's peak resident memory so far, or `None` once it has ended.
fn read_peak_kilobytes(process_id: u32) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{process_id}/status")).ok()?;
    let amount = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))?;
    amount.split_whitespace().next()?.parse().ok()
}
