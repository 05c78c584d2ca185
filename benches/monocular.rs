//! Frames a second of monocular capture at 540×960 with 5,000 vertices, on a synthetic dancer in a
//! skirt.

#[path = "../tests/common/mod.rs"]
mod common;
mod usage;

use std::time::Instant;

use embercap::{
    Camera, KeypointLayout, MonocularActor, MonocularTracker, read_colour_image, read_rig,
};

use common::TestDir;
use usage::Usage;

const FRAMES: usize = 240;

fn main() {
    let dir = TestDir::new();
    dir.run(&format!(
        "synth monocular --frames {FRAMES} --keypoints body25b --out scene"
    ));
    let rig = read_rig(&dir.path("scene/rig.toml")).unwrap();

    let started = Instant::now();
    let actor = MonocularActor::from_scan(&dir.path("scene/scan.ply")).unwrap();
    println!("rigging the scan: {:.1} s", started.elapsed().as_secs_f64());

    for (case, background_frames) in [("a background model", 8), ("a colour model", 0)] {
        let mut rates: [f64; 3] = std::array::from_fn(|_| {
            tracking_rate(&dir, &actor, &rig.cameras[0], background_frames)
        });
        rates.sort_by(f64::total_cmp);
        let [min, median, max] = rates;
        println!(
            "from JPEG files to surfaces, with {case}: {median:.1} frames a second, from {min:.1} to {max:.1}"
        );
    }

    let Usage {
        seconds,
        peak_megabytes,
    } = usage::measure(dir.command("capture monocular scene --out take"));
    println!(
        "the whole command: {:.1} frames a second, {peak_megabytes} MB at the peak",
        FRAMES as f64 / seconds
    );
}

/// Tracks the scene after showing the tracker some frames of the empty room. Returns the tracked
/// frames a second.
fn tracking_rate(
    dir: &TestDir,
    actor: &MonocularActor,
    camera: &Camera,
    background_frames: usize,
) -> f64 {
    let mut tracker = MonocularTracker::new(actor, camera, [540, 960], 30.0).unwrap();
    for frame in 0..background_frames {
        let image =
            read_colour_image(&dir.path(&format!("scene/background/{frame:06}.jpg"))).unwrap();
        tracker.learn_background(&image).unwrap();
    }

    let frames =
        (0..FRAMES).map(|frame| dir.read_monocular_frame("scene", frame, KeypointLayout::Body25b));
    let mut tracked_count = 0;
    let started = Instant::now();
    tracker
        .track_all(frames, |frame| {
            tracked_count += usize::from(frame.is_some())
        })
        .unwrap();
    tracked_count as f64 / started.elapsed().as_secs_f64()
}
