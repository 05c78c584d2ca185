//! Frames a second of markerless capture from keypoints alone, on a synthetic scene of four
//! cameras. Each measurement is of a whole command, with its start and its files.

#[path = "../tests/common/mod.rs"]
mod common;
mod usage;

use common::TestDir;
use usage::Usage;

const FRAMES: usize = 1200;
const SYNTH_FLAGS: &str = "--points-only --no-clouds --size 320x320 --motion range --rate 60";

fn main() {
    for (case, layout) in [("the body", "body25b"), ("body, hands and face", "body25")] {
        let dir = TestDir::new();
        dir.run(&format!(
            "synth multiview {SYNTH_FLAGS} --frames {FRAMES} --keypoints {layout} --out scene"
        ));

        let Usage {
            seconds,
            peak_megabytes,
        } = usage::measure(dir.command("capture multiview scene --out take"));
        println!(
            "{case}: {:.0} frames a second, {peak_megabytes} MB at the peak",
            FRAMES as f64 / seconds
        );
    }
}
