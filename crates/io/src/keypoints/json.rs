//! Keypoints in JSON: OpenPose's file for each frame, and the lists of results of COCO, AlphaPose
//! and MMPose.

use std::ops::Range;

use serde_json::{Value, json};

use embercap_core::scene::keypoints::{Detection, FACE, HANDS, KeypointLayout};
use embercap_core::{Error, Result, files, names};

use super::{RawKeypoints, RawPerson};
use crate::json::{elements, parse};

const HAND_POINT_COUNTS: [usize; 1] = [21];
/// OpenPose's face has the two pupils after the usual 68 points.
const FACE_POINT_COUNTS: [usize; 2] = [70, 68];

/// Parses the points under the first of `keys` that the person has. They are a flat list of x, y
/// and confidence, or a list of pairs or triples.
fn parse_points(person: &Value, keys: &[&str]) -> Result<Vec<[f64; 3]>> {
    let Some(&key) = keys.iter().find(|&&key| !person[key].is_null()) else {
        return Ok(Vec::new());
    };
    let invalid = || Error::new(format!("`{key}` is not a list of x, y and confidence"));
    let list = person[key].as_array().ok_or_else(invalid)?;
    let is_nested = list.first().is_some_and(Value::is_array);
    let separate_scores = &person["keypoint_scores"];

    let to_number = |json: &Value| {
        if json.is_null() {
            Ok(f64::NAN)
        } else {
            json.as_f64().ok_or_else(invalid)
        }
    };
    let parse_point = |(index, point): (usize, &[Value])| match point {
        [x, y, score] => Ok([to_number(x)?, to_number(y)?, to_number(score)?]),
        [x, y] if is_nested => {
            let score = separate_scores.get(index).map_or(Ok(1.0), to_number)?;
            Ok([to_number(x)?, to_number(y)?, score])
        }
        _ => Err(invalid()),
    };
    if is_nested {
        list.iter()
            .map(elements)
            .enumerate()
            .map(parse_point)
            .collect()
    } else {
        list.chunks(3).enumerate().map(parse_point).collect()
    }
}

/// Parses a hand or a face, which must be absent or have one of the `valid_counts` of points.
fn parse_part(person: &Value, keys: &[&str], valid_counts: &[usize]) -> Result<Vec<[f64; 3]>> {
    let points = parse_points(person, keys)?;
    if !points.is_empty() && !valid_counts.contains(&points.len()) {
        return Err(Error::new(format!(
            "`{}` has {} points, not {}",
            keys[0],
            points.len(),
            valid_counts[0]
        )));
    }
    Ok(points)
}

fn parse_person(person: &Value) -> Result<RawPerson> {
    let mut body = parse_points(
        person,
        &["pose_keypoints_2d", "pose_keypoints", "keypoints"],
    )?;
    body.extend(parse_points(person, &["foot_kpts"])?);

    let left_keys = [
        "hand_left_keypoints_2d",
        "hand_left_keypoints",
        "lefthand_kpts",
    ];
    let right_keys = [
        "hand_right_keypoints_2d",
        "hand_right_keypoints",
        "righthand_kpts",
    ];
    let left_hand = parse_part(person, &left_keys, &HAND_POINT_COUNTS)?;
    let right_hand = parse_part(person, &right_keys, &HAND_POINT_COUNTS)?;
    let face = parse_part(
        person,
        &["face_keypoints_2d", "face_keypoints", "face_kpts"],
        &FACE_POINT_COUNTS,
    )?;
    Ok(RawPerson {
        body,
        hands: [left_hand, right_hand],
        face,
    })
}

/// Parses OpenPose's file of one frame.
pub fn parse_frame(text: &str) -> Result<Vec<RawPerson>> {
    let file = parse(text)?;
    let people = file
        .get("people")
        .unwrap_or(&file)
        .as_array()
        .ok_or_else(|| Error::new("has no list of `people`"))?;
    people.iter().map(parse_person).collect()
}

/// Returns an entry's frame number, which may be the last number in the name of an image.
fn frame_number(entry: &Value) -> Option<u64> {
    let id = entry.get("image_id").or_else(|| entry.get("frame_id"))?;
    id.as_u64()
        .or_else(|| names::last_number(&files::stem(id.as_str()?.as_ref())))
}

/// Parses a list of results. Each entry is one person, or a frame with a list of `instances`.
pub fn parse_results(text: &str) -> Result<RawKeypoints> {
    let file = parse(text)?;
    let list = file
        .get("annotations")
        .or_else(|| file.get("instance_info"))
        .unwrap_or(&file);
    let Some(entries) = list.as_array() else {
        return Err(Error::new("is no list of keypoint results").with_help(
            "OpenPose's files, one for each frame, belong in a folder for each camera",
        ));
    };

    let mut raw = RawKeypoints {
        is_sparse: entries.is_empty(),
        ..RawKeypoints::default()
    };
    for (index, entry) in entries.iter().enumerate() {
        let Some(frame) = frame_number(entry) else {
            return Err(Error::new(format!(
                "entry {index} has no frame number as its `image_id`"
            )));
        };
        let instances = entry["instances"].as_array();
        raw.is_sparse |= instances.is_none();

        let people = raw.frames.entry(frame).or_default();
        for person in instances.map_or(std::slice::from_ref(entry), Vec::as_slice) {
            people.push(
                parse_person(person)
                    .map_err(|error| error.with_note(format!("in entry {index}")))?,
            );
        }
    }
    Ok(raw)
}

/// Returns the x, y and confidence of each keypoint, rounded to three decimals, with zeros for a
/// missing one.
fn flatten_points(detection: &Detection, keypoints: impl IntoIterator<Item = usize>) -> Vec<f64> {
    let numbers = keypoints
        .into_iter()
        .flat_map(|keypoint| match detection.get(keypoint) {
            Some(observation) => [
                observation.pixel.x,
                observation.pixel.y,
                observation.confidence,
            ],
            None => [0.0; 3],
        });
    numbers
        .map(|number| (1000.0 * number).round() / 1000.0)
        .collect()
}

fn person_to_json(detection: &Detection, layout: KeypointLayout) -> Value {
    let body_keypoints = layout.keypoints();
    let flatten_part = |keypoints: Range<usize>| {
        let is_in_body = body_keypoints.contains(&keypoints.start);
        let is_detected = keypoints
            .clone()
            .any(|keypoint| detection.get(keypoint).is_some());
        if is_detected && !is_in_body {
            flatten_points(detection, keypoints)
        } else {
            Vec::new()
        }
    };
    let [left_hand, right_hand] = HANDS.map(flatten_part);
    let mut face = flatten_part(FACE);
    if !face.is_empty() {
        // The two pupils are unknown.
        face.extend([0.0; 6]);
    }

    json!({
        "pose_keypoints_2d": flatten_points(detection, body_keypoints),
        "face_keypoints_2d": face,
        "hand_left_keypoints_2d": left_hand,
        "hand_right_keypoints_2d": right_hand,
    })
}

/// Returns the text of OpenPose's file for one frame. Hands and a face that the `layout` lacks go
/// in separate lists.
pub fn to_openpose_json(detections: &[Detection], layout: KeypointLayout) -> String {
    let people: Vec<Value> = detections
        .iter()
        .map(|detection| person_to_json(detection, layout))
        .collect();
    json!({ "version": 1.3, "people": people }).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_list_gives_the_same_points() {
        let texts = [
            r#"[{"image_id": "frame_007.jpg", "keypoints": [1, 2, 0.5, 3, 4, 1]}]"#,
            r#"{"annotations": [{"image_id": 7, "keypoints": [1, 2, 0.5], "foot_kpts": [3, 4, 1]}]}"#,
            r#"{"instance_info": [
                {"frame_id": 7, "instances": [{"keypoints": [[1, 2], [3, 4]], "keypoint_scores": [0.5, 1]}]}
            ]}"#,
        ];
        for text in texts {
            assert_eq!(
                parse_results(text).unwrap().frames[&7][0].body,
                [[1.0, 2.0, 0.5], [3.0, 4.0, 1.0]]
            );
        }
    }

    #[test]
    fn a_missing_point_may_be_nan_but_a_short_list_is_refused() {
        let people = parse_frame(r#"{"people": [{"pose_keypoints_2d": [NaN, NaN, 0]}]}"#).unwrap();
        assert!(people[0].body[0][0].is_nan());

        let too_short = parse_frame(r#"{"people": [{"pose_keypoints_2d": [1, 2]}]}"#);
        assert!(too_short.is_err_and(|error| error.to_string().contains("pose_keypoints_2d")));
    }
}
