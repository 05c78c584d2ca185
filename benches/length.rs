//! The time and the peak memory of each method's `capture`, for a take and for one ten times as long. Arguments
//! choose among the cases by name.

#[path = "../tests/common/mod.rs"]
mod common;
mod lengthen;
mod watch;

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

fn main() {
    let chosen = Vec::from_iter(std::env::args().skip(1).filter(|word| word != "--bench"));
    for (name, method, flags, rendered, frames) in CASES {
        if !chosen.is_empty() && !chosen.iter().any(|own| name.contains(own)) {
            continue;
        }
        let desk = common::Desk::new();
        desk.run(&format!("synth {method} --out scene --frames {rendered} {flags}"));
        lengthen::to_and_fro(&desk.path("scene"), rendered, 10 * frames);
        for frames in [frames, 10 * frames] {
            let (seconds, megabytes) =
                watch::run(desk.command(&format!("capture {method} scene --out take --force --frames {frames}")));
            assert_eq!(desk.run("inspect take")["frames"], frames);
            println!("{name}, {frames} frames: {seconds:.1} s, {megabytes} MB at the peak");
        }
    }
}
