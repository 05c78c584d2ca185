//! Recordings as they come: out of step, turned, at a variable rate, and under any name.

use std::process::Command;

use crate::common::keypoints::CAMERAS;
use crate::common::{Desk, number, warns};

/// Drops the first frames of a folder, and numbers the others from zero.
fn start_later(desk: &Desk, folder: &str, by: usize) {
    let mut paths = Vec::from_iter(std::fs::read_dir(desk.path(folder)).unwrap().map(|entry| entry.unwrap().path()));
    paths.sort();
    paths[by..].iter().zip(&paths).for_each(|(from, to)| std::fs::rename(from, to).unwrap());
}

fn error(desk: &Desk) -> f64 {
    number(&desk.run("eval take take --truth scene/truth"), "/error_mm/mean")
}

#[test]
fn keypoints_that_are_out_of_step_are_warned_of_and_shifted_on_request() {
    let desk = Desk::new();
    desk.run("synth multiview --out scene --points-only --no-clouds --size 200x200 --frames 40 --motion jacks --keypoints coco17");
    start_later(&desk, "scene/pose/cam_02_json", 4);
    let take = desk.run("capture multiview scene --out take");
    assert!(warns(&take, "--offset cam_02=-4") && take["quality"]["frame_offsets"]["cam_01"] == 0, "{take}");
    let before = error(&desk);
    let take = desk.run("capture multiview scene --out take --force --sync");
    assert!(
        !warns(&take, "out of step") && take["settings"]["offsets"]["cam_02"] == -4 && error(&desk) < before,
        "{take}"
    );
    desk.fails("capture multiview scene --out other --offset cam_9=1", &["rig.toml", "no camera \"cam_9\""]);
}

#[test]
fn a_depth_sensor_that_is_out_of_step_is_found() {
    let desk = Desk::new();
    desk.run("synth markers --out scene --frames 30 --motion jacks --size 480x480");
    ["infrared", "depth"].iter().for_each(|kind| start_later(&desk, &format!("scene/{kind}/cam_03"), 2));
    let take = desk.run("capture markers scene --out take --sync");
    assert_eq!(take["settings"]["offsets"], serde_json::json!({ "cam_03": -2 }), "{take}");
}

/// False without the program.
fn ffmpeg(desk: &Desk, arguments: &[&str]) -> bool {
    let status =
        Command::new("ffmpeg").current_dir(desk.path("")).args(["-loglevel", "error"]).args(arguments).status();
    status.inspect(|status| assert!(status.success(), "{arguments:?}")).is_ok()
}

#[test]
fn phone_video_is_turned_and_played_by_its_timestamps_under_any_name() {
    let desk = Desk::new();
    desk.run("synth multiview --out scene --no-clouds --size 160x240 --frames 24 --motion jacks --keypoints coco23");
    desk.write("quick.toml", "flow_rounds = 0");
    std::fs::create_dir(desk.path("-i http:видео")).unwrap();
    for (index, camera) in CAMERAS.iter().enumerate() {
        let (source, video) =
            (format!("scene/videos/{camera}/%06d.jpg"), format!("file:-i http:видео/concat:{camera} 1.MOV"));
        // The second drops every fourth frame, and the third lies on its side.
        let filter = ["null", "select='mod(n+1,4)+gt(n,20)'", "transpose=1", "null"][index];
        if !ffmpeg(
            &desk,
            &["-framerate", "30", "-i", &source, "-vf", filter, "-vsync", "vfr", "-c:v", "mjpeg", "-y", "plain.mov"],
        ) {
            return;
        }
        let tag = |flags: &[&str], after: &[&str]| {
            let arguments =
                [&["-y", "-loglevel", "quiet"], flags, &["-i", "plain.mov", "-c", "copy"], after, &[&video]].concat();
            Command::new("ffmpeg").current_dir(desk.path("")).args(arguments).status().unwrap().success()
        };
        // ffmpeg 6 changed how the tag is written.
        let degrees = if index == 2 { "90" } else { "0" };
        assert!(
            tag(&["-display_rotation", degrees], &[]) || tag(&[], &["-metadata:s:v", &format!("rotate={degrees}")])
        );
    }
    let folder = "scene/pose/cam_02_json";
    let mut paths = Vec::from_iter(std::fs::read_dir(desk.path(folder)).unwrap().map(|entry| entry.unwrap().path()));
    paths.sort();
    let kept = Vec::from_iter(
        (0..24).filter(|frame| frame % 4 != 3 || *frame > 20).map(|frame| std::fs::read(&paths[frame]).unwrap()),
    );
    std::fs::remove_dir_all(desk.path(folder)).unwrap();
    kept.iter().enumerate().for_each(|(frame, bytes)| desk.write(&format!("{folder}/frame{frame}.JSON"), bytes));
    desk.write(&format!("{folder}/Thumbs.db"), "");

    let mut command = desk
        .command("capture multiview --json --out take --rig scene/rig.toml --pose scene/pose --config quick.toml --");
    let output = command.args(["-i http:видео"]).output().unwrap();
    let take = serde_json::from_slice(&output.stdout)
        .unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(&output.stderr)));
    assert!(
        warns(&take, "variable frame rate")
            && !warns(&take, "out of step")
            && take["frames"] == 24
            && take["rate"] == 30.0,
        "{take}"
    );
    assert!(error(&desk) < 30.0, "{}", error(&desk));
}

#[test]
fn a_picture_that_is_turned_against_its_calibration_gives_the_same_points() {
    let desk = Desk::new();
    desk.run("synth multiview --out scene --no-clouds --size 160x240 --frames 2 --keypoints coco23");
    desk.run("capture multiview scene --out plain");
    for frame in 0..2 {
        let image = desk.path(&format!("scene/videos/cam_02/{frame:06}.jpg"));
        image::open(&image).unwrap().rotate90().save(&image).unwrap();
        let name = format!("scene/pose/cam_02_json/{frame:06}_keypoints.json");
        let mut file: serde_json::Value = serde_json::from_slice(&desk.read(&name)).unwrap();
        for person in file["people"].as_array_mut().unwrap() {
            for point in person["pose_keypoints_2d"].as_array_mut().unwrap().chunks_mut(3) {
                (point[0], point[1]) = ((239.0 - point[1].as_f64().unwrap()).into(), point[0].clone());
            }
        }
        desk.write(&name, file.to_string());
    }
    desk.fails("capture multiview scene --out take", &["looks rotated", "--rotate cam_02=90"]);
    desk.write(
        "caliscope.toml",
        desk.text("scene/rig.toml").replace("name = \"cam_02\"", "name = \"cam_02\"\nrotation_count = 1"),
    );
    for flags in ["--rotate cam_02=90", "--rig caliscope.toml"] {
        let take = desk.run(&format!("capture multiview scene --out take --force {flags}"));
        let error = number(&desk.run("eval take take --truth plain"), "/error_mm/mean");
        assert!(number(&take, "/quality/cameras/cam_02/used") > 20.0 && error < 0.01, "{error} {take}");
    }
}
