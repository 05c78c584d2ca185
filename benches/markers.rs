//! Frames a second of marker capture, on synthetic clouds from four depth sensors. Each measurement
//! is of a whole command, with its start and its files.

#[path = "../tests/common/mod.rs"]
mod common;
mod usage;

use common::TestDir;
use usage::Usage;

const FRAMES: usize = 1800;

fn main() {
    let dir = TestDir::new();
    dir.run(&format!(
        "synth markers --points-only --motion range --frames {FRAMES} --out scene"
    ));

    let cases = [
        ("marker-pose alone", "predict marker-pose scene/points.c3d"),
        (
            "marker-label alone",
            "predict marker-label scene/points.c3d",
        ),
        ("the whole pipeline", "capture markers scene --out take"),
    ];
    for (case, command) in cases {
        let Usage {
            seconds,
            peak_megabytes,
        } = usage::measure(dir.command(command));
        println!(
            "{case}: {:.0} frames a second, {peak_megabytes} MB at the peak",
            FRAMES as f64 / seconds
        );
    }
}
