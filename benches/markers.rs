//! Frames a second of marker capture, on synthetic clouds from four depth sensors. Each figure is of a
//! whole command, with its start and its files.

#[path = "../tests/common/mod.rs"]
mod common;
mod watch;

const FRAMES: usize = 1800;

fn main() {
    let desk = common::TestDir::new();
    desk.run(&format!("synth markers --points-only --motion range --frames {FRAMES} --out scene"));
    let cases = [
        ("marker-pose alone", "predict marker-pose scene/points.c3d"),
        ("marker-label alone", "predict marker-label scene/points.c3d"),
        ("the whole pipeline", "capture markers scene --out take"),
    ];
    for (case, command) in cases {
        let (seconds, megabytes) = watch::run(desk.command(command));
        println!("{case}: {:.0} frames a second, {megabytes} MB at the peak", FRAMES as f64 / seconds);
    }
}
