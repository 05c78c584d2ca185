//! The time and the peak memory from labelled points to a whole take, for takes of two lengths.

#[path = "../tests/common/mod.rs"]
mod common;
mod watch;

fn main() {
    let desk = common::Desk::new();
    desk.run("synth suit --points-only --motion range --frames 6000 --out scene");
    for (case, flags) in [("learning the actor", "--out first"), ("with --actor", "--out second --actor first")] {
        for frames in [600, 6000] {
            let command = desk.command(&format!("capture suit scene/points.c3d --force --frames {frames} {flags}"));
            let (seconds, megabytes) = watch::run(command);
            println!("{frames} frames, {case}: {seconds:.1} s, {megabytes} MB at the peak");
        }
    }
}
