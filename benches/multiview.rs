//! Frames a second of markerless capture from keypoints alone, on a synthetic scene of four cameras. Each figure
//! is of a whole command, with its start and its files.

#[path = "../tests/common/mod.rs"]
mod common;
mod watch;

const FRAMES: usize = 1200;

fn main() {
    for (case, layout) in [("the body", "body25b"), ("body, hands and face", "body25")] {
        let desk = common::TestDir::new();
        desk.run(&format!("synth multiview --points-only --no-clouds --size 320x320 --motion range --rate 60 --frames {FRAMES} --keypoints {layout} --out scene"));
        let (seconds, megabytes) = watch::run(desk.command("capture multiview scene --out take"));
        println!("{case}: {:.0} frames a second, {megabytes} MB at the peak", FRAMES as f64 / seconds);
    }
}
