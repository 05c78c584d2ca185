//! Seconds a frame of structured light: six synthetic views of 640×480, decoded and tracked.

#[path = "../tests/common/mod.rs"]
mod common;
mod usage;

use common::TestDir;
use usage::Usage;

const FRAMES: usize = 61;

fn main() {
    let dir = TestDir::new();
    dir.run(&format!("synth fringe --frames {FRAMES} --out scene"));
    dir.write("joint.toml", "");
    dir.write("branches.toml", "tracking.solver = \"branches\"");

    for solver in ["joint", "branches"] {
        let first_frame = median_capture(&dir, solver, 1);
        let all_frames = median_capture(&dir, solver, FRAMES);
        let seconds_per_frame = (all_frames.seconds - first_frame.seconds) / (FRAMES - 1) as f64;
        println!(
            "{solver}: {:.1} s for the first frame with the template; {seconds_per_frame:.3} s for each further one, \
             from PNG files to the take; {} MB at the peak",
            first_frame.seconds, all_frames.peak_megabytes
        );
    }
}

/// Captures some frames three times, and returns the run with the median time.
fn median_capture(dir: &TestDir, solver: &str, frames: usize) -> Usage {
    let command =
        format!("capture fringe scene --out take --force --frames {frames} --config {solver}.toml");
    let mut runs: [Usage; 3] = std::array::from_fn(|_| usage::measure(dir.command(&command)));
    runs.sort_by(|first, second| first.seconds.total_cmp(&second.seconds));
    runs[1]
}
