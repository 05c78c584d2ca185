//! The OpenPose files of `synth multiview --out scene`, for tests to read and alter.

use serde_json::{Value, json};

use super::{Desk, list};

pub const CAMERAS: [&str; 4] = ["cam_01", "cam_02", "cam_03", "cam_04"];

fn file(camera: &str, frame: usize) -> String {
    format!("scene/pose/{camera}_json/{frame:06}_keypoints.json")
}

pub fn people_of(desk: &Desk, camera: &str, frame: usize) -> Vec<Value> {
    list(&serde_json::from_str(&desk.text(&file(camera, frame))).unwrap(), "people").to_vec()
}

/// `edit` gets the frame, the camera and its people.
pub fn edit_people(desk: &Desk, frames: usize, edit: impl Fn(usize, &str, &mut Vec<Value>)) {
    for (frame, camera) in (0..frames).flat_map(|frame| CAMERAS.map(|camera| (frame, camera))) {
        let mut people = people_of(desk, camera, frame);
        edit(frame, camera, &mut people);
        desk.write(&file(camera, frame), json!({ "people": people }).to_string());
    }
}
