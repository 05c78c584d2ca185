//! The time and the peak memory of each method's `capture`, for a take and for one ten times as
//! long. Footage is lengthened by playing a short scene forwards and backwards. Arguments choose
//! among the cases by name.

#[path = "../tests/common/mod.rs"]
mod common;
mod usage;

use std::path::Path;

use common::{TestDir, entries, file_name};
use usage::Usage;

/// The number of digits with which the name of a frame's file begins.
const FRAME_DIGITS: usize = 6;

struct Case {
    name: &'static str,
    method: &'static str,
    synth_flags: &'static str,
    rendered_frames: usize,
    /// The length of the shorter take.
    short_frames: usize,
}

const CASES: [Case; 6] = [
    Case {
        name: "suit images",
        method: "suit",
        synth_flags: "",
        rendered_frames: 2,
        short_frames: 4,
    },
    Case {
        name: "suit points",
        method: "suit",
        synth_flags: "--points-only --motion range",
        rendered_frames: 6000,
        short_frames: 600,
    },
    Case {
        name: "markers",
        method: "markers",
        synth_flags: "--points-only --motion range",
        rendered_frames: 6000,
        short_frames: 600,
    },
    Case {
        name: "multiview",
        method: "multiview",
        synth_flags: "--points-only --no-clouds --size 320x320 --motion range --rate 60 --keypoints body25b",
        rendered_frames: 3000,
        short_frames: 300,
    },
    Case {
        name: "monocular",
        method: "monocular",
        synth_flags: "--keypoints body25b",
        rendered_frames: 100,
        short_frames: 100,
    },
    Case {
        name: "fringe",
        method: "fringe",
        synth_flags: "",
        rendered_frames: 30,
        short_frames: 30,
    },
];

fn main() {
    let filters: Vec<String> = std::env::args()
        .skip(1)
        .filter(|argument| argument != "--bench")
        .collect();
    for case in CASES {
        if filters.is_empty() || filters.iter().any(|filter| case.name.contains(filter)) {
            run_case(case);
        }
    }
}

fn run_case(case: Case) {
    let Case {
        name,
        method,
        synth_flags,
        rendered_frames,
        short_frames,
    } = case;
    let long_frames = 10 * short_frames;
    let dir = TestDir::new();
    dir.run(&format!(
        "synth {method} --out scene --frames {rendered_frames} {synth_flags}"
    ));
    lengthen(&dir.path("scene"), rendered_frames, long_frames);

    for frames in [short_frames, long_frames] {
        let command = dir.command(&format!(
            "capture {method} scene --out take --force --frames {frames}"
        ));
        let Usage {
            seconds,
            peak_megabytes,
        } = usage::measure(command);
        assert_eq!(dir.run("inspect take")["frames"], frames);
        println!("{name}, {frames} frames: {seconds:.1} s, {peak_megabytes} MB at the peak");
    }
}

/// Links each frame's file below a `folder` to the later frames that repeat it, up to
/// `total_frames`.
fn lengthen(folder: &Path, rendered_frames: usize, total_frames: usize) {
    let period = 2 * rendered_frames - 2;
    let repeated_frame = |frame: usize| (frame % period).min(period - frame % period);

    for path in entries(folder) {
        let name = file_name(&path);
        if path.is_dir() && !["truth", "background"].contains(&name) {
            lengthen(&path, rendered_frames, total_frames);
        } else if let Some((number, ending)) = name.split_at_checked(FRAME_DIGITS)
            && let Ok(original) = number.parse::<usize>()
        {
            for frame in
                (rendered_frames..total_frames).filter(|&frame| repeated_frame(frame) == original)
            {
                std::fs::hard_link(
                    &path,
                    folder.join(format!("{frame:0FRAME_DIGITS$}{ending}")),
                )
                .unwrap();
            }
        }
    }
}
