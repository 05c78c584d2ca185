//! The time and the peak memory of each method's `capture`, for a take and for one ten times as long. Footage is
//! lengthened by playing a short scene forwards and backwards. Arguments choose among the cases by name.

#[path = "../tests/common/mod.rs"]
mod common;
mod watch;

use std::path::Path;

/// The name, the method, the flags of `synth`, the frames that it renders, and those of the shorter take.
const CASES: [(&str, &str, &str, usize, usize); 6] = [
    ("suit images", "suit", "", 2, 4),
    ("suit points", "suit", "--points-only --motion range", 6000, 600),
    ("markers", "markers", "--points-only --motion range", 6000, 600),
    (
        "multiview",
        "multiview",
        "--points-only --no-clouds --size 320x320 --motion range --rate 60 --keypoints body25b",
        3000,
        300,
    ),
    ("monocular", "monocular", "--keypoints body25b", 100, 100),
    ("fringe", "fringe", "", 30, 30),
];

/// Links the files below a `folder` that are named after one of its `rendered` frames to later frames.
fn lengthen(folder: &Path, rendered: usize, frames: usize) {
    for path in Vec::from_iter(std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path())) {
        let name = path.file_name().unwrap().to_str().unwrap();
        if path.is_dir() && !["truth", "background"].contains(&name) {
            lengthen(&path, rendered, frames);
        } else if let Some(own) = name.get(..6).and_then(|number| number.parse::<usize>().ok()) {
            let period = 2 * rendered - 2;
            for frame in (rendered..frames).filter(|frame| (frame % period).min(period - frame % period) == own) {
                std::fs::hard_link(&path, folder.join(format!("{frame:06}{}", &name[6..]))).unwrap();
            }
        }
    }
}

fn main() {
    let chosen = Vec::from_iter(std::env::args().skip(1).filter(|word| word != "--bench"));
    for (name, method, flags, rendered, frames) in CASES {
        if !chosen.is_empty() && !chosen.iter().any(|own| name.contains(own)) {
            continue;
        }
        let desk = common::TestDir::new();
        desk.run(&format!("synth {method} --out scene --frames {rendered} {flags}"));
        lengthen(&desk.path("scene"), rendered, 10 * frames);
        for frames in [frames, 10 * frames] {
            let (seconds, megabytes) =
                watch::run(desk.command(&format!("capture {method} scene --out take --force --frames {frames}")));
            assert_eq!(desk.run("inspect take")["frames"], frames);
            println!("{name}, {frames} frames: {seconds:.1} s, {megabytes} MB at the peak");
        }
    }
}
