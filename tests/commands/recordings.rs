//! Recordings as they come: out of step, rotated, at a variable rate, and under any name.

use std::fs;

use serde_json::{Value, json};

use crate::common::keypoints::{CAMERAS, keypoints_file};
use crate::common::{TestDir, has_ffmpeg, number, stderr, warns};

/// A folder whose name ffmpeg could take for a flag or a protocol.
const AWKWARD_FOLDER: &str = "-i http:видео";

/// Drops the first so many `frames` of a folder, and numbers the others from zero.
fn start_later(dir: &TestDir, folder: &str, frames: usize) {
    let paths = dir.entries(folder);
    for (from, to) in paths[frames..].iter().zip(&paths) {
        fs::rename(from, to).unwrap();
    }
}

fn point_error(dir: &TestDir) -> f64 {
    number(
        &dir.run("eval take take --truth scene/truth"),
        "/error_mm/mean",
    )
}

#[test]
fn keypoints_that_are_out_of_step_are_warned_of_and_shifted_on_request() {
    let dir = TestDir::new();
    dir.run(
        "synth multiview --out scene --points-only --no-clouds --size 200x200 --frames 40 --motion jacks \
         --keypoints coco17",
    );
    start_later(&dir, "scene/pose/cam_02_json", 4);

    let take = dir.run("capture multiview scene --out take");
    assert!(warns(&take, "--offset cam_02=-4"), "{take}");
    assert_eq!(take["quality"]["frame_offsets"]["cam_01"], 0, "{take}");
    let unsynchronised_error = point_error(&dir);

    let take = dir.run("capture multiview scene --out take --force --sync");
    assert!(!warns(&take, "out of step"), "{take}");
    assert_eq!(take["settings"]["offsets"]["cam_02"], -4, "{take}");
    assert!(point_error(&dir) < unsynchronised_error, "{take}");

    dir.assert_fails(
        "capture multiview scene --out other --offset cam_9=1",
        &["rig.toml", "no camera \"cam_9\""],
    );
}

#[test]
fn a_depth_sensor_that_is_out_of_step_is_found() {
    let dir = TestDir::new();
    dir.run("synth markers --out scene --frames 30 --motion jacks --size 480x480");
    start_later(&dir, "scene/infrared/cam_03", 2);
    start_later(&dir, "scene/depth/cam_03", 2);

    let take = dir.run("capture markers scene --out take --sync");
    assert_eq!(
        take["settings"]["offsets"],
        json!({ "cam_03": -2 }),
        "{take}"
    );
}

/// Encodes a camera's images through an ffmpeg `filter` into the awkward folder, tagged with a
/// rotation in `degrees`.
fn encode_phone_video(dir: &TestDir, camera: &str, filter: &str, degrees: u32) {
    let input = format!("-loglevel error -framerate 30 -i scene/videos/{camera}/%06d.jpg");
    let mut encode = dir.ffmpeg(&format!(
        "{input} -vf {filter} -vsync vfr -c:v mjpeg -y plain.mov"
    ));
    assert!(encode.status().unwrap().success(), "{camera}");

    let video = format!("file:{AWKWARD_FOLDER}/concat:{camera} 1.MOV");
    let try_to_tag = |flags: String| {
        dir.ffmpeg(&format!("-y -loglevel quiet {flags}"))
            .arg(&video)
            .status()
            .unwrap()
            .success()
    };
    // ffmpeg 6 changed how the tag is written.
    assert!(
        try_to_tag(format!("-display_rotation {degrees} -i plain.mov -c copy"))
            || try_to_tag(format!(
                "-i plain.mov -c copy -metadata:s:v rotate={degrees}"
            ))
    );
}

#[test]
fn phone_video_is_rotated_and_played_by_its_timestamps_under_any_name() {
    if !has_ffmpeg() {
        return eprintln!("skipped: needs ffmpeg");
    }
    let dir = TestDir::new();
    dir.run("synth multiview --out scene --no-clouds --size 160x240 --frames 24 --motion jacks --keypoints coco23");
    dir.write("quick.toml", "flow_rounds = 0");

    // The second camera drops every fourth frame, and the third lies on its side.
    fs::create_dir(dir.path(AWKWARD_FOLDER)).unwrap();
    encode_phone_video(&dir, CAMERAS[0], "null", 0);
    encode_phone_video(&dir, CAMERAS[1], "select='mod(n+1,4)+gt(n,20)'", 0);
    encode_phone_video(&dir, CAMERAS[2], "transpose=1", 90);
    encode_phone_video(&dir, CAMERAS[3], "null", 0);

    // A detector gives keypoints only for the frames that the video has.
    dir.rename("scene/pose/cam_02_json", "all-frames");
    let kept_frames = (0..24).filter(|&frame| frame % 4 != 3 || frame > 20);
    for (index, frame) in kept_frames.enumerate() {
        let name = format!("scene/pose/cam_02_json/frame{index}.JSON");
        dir.copy(&format!("all-frames/{frame:06}_keypoints.json"), &name);
    }
    dir.write("scene/pose/cam_02_json/Thumbs.db", "");

    let capture = "capture multiview --json --out take --rig scene/rig.toml --pose scene/pose --config quick.toml --";
    let output = dir.command(capture).arg(AWKWARD_FOLDER).output().unwrap();
    let take: Value =
        serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{}", stderr(&output)));
    assert!(warns(&take, "variable frame rate"), "{take}");
    assert!(!warns(&take, "out of step"), "{take}");
    assert_eq!(take["frames"], 24);
    assert_eq!(take["rate"], 30.0);
    assert!(point_error(&dir) < 30.0, "{}", point_error(&dir));
}

/// Rotates the image and the keypoints of one frame of `cam_02`, 240 pixels high, clockwise by a
/// right angle.
fn rotate_frame(dir: &TestDir, frame: usize) {
    let image_path = dir.path(&format!("scene/videos/cam_02/{frame:06}.jpg"));
    image::open(&image_path)
        .unwrap()
        .rotate90()
        .save(&image_path)
        .unwrap();

    let name = keypoints_file("cam_02", frame);
    let mut file = dir.read_json(&name);
    for person in file["people"].as_array_mut().unwrap() {
        for keypoint in person["pose_keypoints_2d"]
            .as_array_mut()
            .unwrap()
            .chunks_mut(3)
        {
            let y = keypoint[1].as_f64().unwrap();
            keypoint[1] = keypoint[0].clone();
            keypoint[0] = json!(239.0 - y);
        }
    }
    dir.write(&name, file.to_string());
}

#[test]
fn a_picture_that_is_rotated_against_its_calibration_gives_the_same_points() {
    let dir = TestDir::new();
    dir.run("synth multiview --out scene --no-clouds --size 160x240 --frames 2 --keypoints coco23");
    dir.run("capture multiview scene --out plain");
    rotate_frame(&dir, 0);
    rotate_frame(&dir, 1);
    dir.assert_fails(
        "capture multiview scene --out take",
        &["looks rotated", "--rotate cam_02=90"],
    );

    dir.copy("scene/rig.toml", "caliscope.toml");
    dir.replace_in(
        "caliscope.toml",
        "name = \"cam_02\"",
        "name = \"cam_02\"\nrotation_count = 1",
    );
    for flags in ["--rotate cam_02=90", "--rig caliscope.toml"] {
        let take = dir.run(&format!(
            "capture multiview scene --out take --force {flags}"
        ));
        let error = number(&dir.run("eval take take --truth plain"), "/error_mm/mean");
        assert!(
            number(&take, "/quality/cameras/cam_02/used") > 20.0,
            "{take}"
        );
        assert!(error < 0.01, "{error} {take}");
    }
}
