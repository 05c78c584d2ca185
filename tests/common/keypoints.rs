//! Reads and edits the OpenPose files of `synth multiview --out scene`.

use serde_json::{Value, json};

use super::{TestDir, list};

pub const CAMERAS: [&str; 4] = ["cam_01", "cam_02", "cam_03", "cam_04"];

pub fn keypoints_file(camera: &str, frame: usize) -> String {
    format!("scene/pose/{camera}_json/{frame:06}_keypoints.json")
}

pub fn read_people(dir: &TestDir, camera: &str, frame: usize) -> Vec<Value> {
    list(&dir.read_json(&keypoints_file(camera, frame)), "people").to_vec()
}

/// Returns the x, the y and the confidence of each of a person's body keypoints.
pub fn triples(person: &Value) -> Vec<[f64; 3]> {
    let numbers: Vec<f64> = list(person, "pose_keypoints_2d")
        .iter()
        .map(|number| number.as_f64().unwrap())
        .collect();
    let (triples, _) = numbers.as_chunks();
    triples.to_vec()
}

/// Rewrites the files of all cameras in so many `frames`. `edit` gets the frame and one camera's
/// people.
pub fn edit_people(dir: &TestDir, frames: usize, edit: impl Fn(usize, &mut Vec<Value>)) {
    for frame in 0..frames {
        for camera in CAMERAS {
            let mut people = read_people(dir, camera, frame);
            edit(frame, &mut people);
            dir.write(
                &keypoints_file(camera, frame),
                json!({ "people": people }).to_string(),
            );
        }
    }
}
