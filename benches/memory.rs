//! The peak memory and the time of `capture suit` with 16 cameras of 4000×2160, for takes of two
//! lengths. It reads `/proc`, so it needs Linux.

#[path = "../tests/common/mod.rs"]
mod common;

use std::time::{Duration, Instant};

fn peak_kilobytes(process: u32) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.split_whitespace().next()?.parse().ok()
}

fn main() {
    const LENGTHS: [usize; 2] = [2, 20];
    let desk = common::Desk::new();
    desk.run("synth suit --out scene --frames 2");
    for (camera, frame) in (1..=16).flat_map(|camera| (2..LENGTHS[1]).map(move |frame| (camera, frame))) {
        let [source, link] =
            [frame % 2, frame].map(|frame| desk.path(&format!("scene/cam_{camera:02}/{frame:06}.jpg")));
        std::fs::hard_link(source, link).unwrap();
    }
    for frames in LENGTHS {
        let (started, mut peak) = (Instant::now(), 0);
        let mut capture =
            desk.command(&format!("capture suit scene --out take --force --frames {frames}")).spawn().unwrap();
        while let Some(kilobytes) = peak_kilobytes(capture.id()) {
            peak = kilobytes;
            std::thread::sleep(Duration::from_millis(20));
        }
        assert!(capture.wait().unwrap().success());
        println!(
            "{frames} frames: {} MB at the peak, {:.2} s for each image with its decoding",
            peak / 1000,
            started.elapsed().as_secs_f64() / (16 * frames) as f64
        );
    }
}
