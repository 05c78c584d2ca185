//! The peak memory and the time of `capture suit` with 16 cameras of 4000×2160, for takes of two
//! lengths.

#[path = "../tests/common/mod.rs"]
mod common;
mod watch;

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
        let (seconds, megabytes) =
            watch::run(desk.command(&format!("capture suit scene --out take --force --frames {frames}")));
        println!(
            "{frames} frames: {megabytes} MB at the peak, {:.2} s for each image, all stages included",
            seconds / (16 * frames) as f64
        );
    }
}
