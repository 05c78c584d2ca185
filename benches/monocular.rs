//! Frames a second of monocular capture at 540×960 with 5,000 vertices, on a synthetic dancer in a skirt.

#[path = "../tests/common/mod.rs"]
mod common;
mod watch;

use std::time::Instant;

use embercap::{KeypointLayout, MonocularActor, MonocularTracker, read_colour_image, read_rig};

const FRAMES: usize = 240;

fn main() {
    let desk = common::TestDir::new();
    desk.run(&format!("synth monocular --frames {FRAMES} --keypoints body25b --out scene"));
    let (camera, started) = (&read_rig(&desk.path("scene/rig.toml")).unwrap().cameras[0], Instant::now());
    let actor = MonocularActor::from_scan(&desk.path("scene/scan.ply")).unwrap();
    println!("rigging the scan: {:.1} s", started.elapsed().as_secs_f64());
    for (case, empty_frames) in [("a background model", 8), ("a colour model", 0)] {
        let run = || {
            let mut tracker = MonocularTracker::new(&actor, camera, [540, 960], 30.0).unwrap();
            let empty = |frame| read_colour_image(&desk.path(&format!("scene/background/{frame:06}.jpg"))).unwrap();
            (0..empty_frames).for_each(|frame| tracker.learn_background(&empty(frame)).unwrap());
            let (frames, mut found) =
                ((0..FRAMES).map(|frame| desk.read_monocular_frame("scene", frame, KeypointLayout::Body25b)), 0);
            let started = Instant::now();
            tracker.track_all(frames, |frame| found += usize::from(frame.is_some())).unwrap();
            found as f64 / started.elapsed().as_secs_f64()
        };
        let mut rates = [run(), run(), run()];
        rates.sort_by(f64::total_cmp);
        println!(
            "from JPEG files to surfaces, with {case}: {:.1} frames a second, from {:.1} to {:.1}",
            rates[1], rates[0], rates[2]
        );
    }
    let (seconds, megabytes) = watch::run(desk.command("capture monocular scene --out take"));
    println!("the whole command: {:.1} frames a second, {megabytes} MB at the peak", FRAMES as f64 / seconds);
}
