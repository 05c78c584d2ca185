//! OpenPose's file for each frame, and lists of results as COCO, AlphaPose and MMPose have them.

use serde_json::{Value, json};

use super::{Listed, Listing};
use crate::base::{Error, Result, files, names};
use crate::formats::json::parse;
use crate::scene::keypoints::{Detection, FACE, HANDS, Layout};

/// The points under the first of some `keys`: a flat list of threes, or a list of twos or threes.
fn points(person: &Value, keys: &[&str]) -> Result<Vec<[f64; 3]>> {
    let Some((key, list)) = keys.iter().find_map(|key| Some((key, person.get(key).filter(|own| !own.is_null())?)))
    else {
        return Ok(Vec::new());
    };
    let faulty = || Error::new(format!("`{key}` is not a list of x, y and confidence"));
    let number = |value: &Value| value.as_f64().or(value.is_null().then_some(f64::NAN)).ok_or_else(faulty);
    let (list, scores) = (list.as_array().ok_or_else(faulty)?, &person["keypoint_scores"]);
    let point = |(index, point): (usize, &[Value])| match point {
        [x, y, score] => Ok([number(x)?, number(y)?, number(score)?]),
        [x, y] if list[0].is_array() => Ok([number(x)?, number(y)?, scores.get(index).map_or(Ok(1.0), number)?]),
        _ => Err(faulty()),
    };
    match list.first() {
        Some(Value::Array(_)) => {
            list.iter().map(|own| own.as_array().map_or(&[][..], Vec::as_slice)).enumerate().map(point).collect()
        }
        _ => list.chunks(3).enumerate().map(point).collect(),
    }
}

fn person(person: &Value) -> Result<Listed> {
    let part = |keys: [&str; 3], counts: &[usize]| match points(person, &keys)? {
        own if own.is_empty() || counts.contains(&own.len()) => Ok(own),
        own => Err(Error::new(format!("`{}` has {} points, not {}", keys[0], own.len(), counts[0]))),
    };
    let hand = |side: &str| {
        part(
            [&format!("hand_{side}_keypoints_2d"), &format!("hand_{side}_keypoints"), &format!("{side}hand_kpts")],
            &[21],
        )
    };
    Ok(Listed {
        body: [points(person, &["pose_keypoints_2d", "pose_keypoints", "keypoints"])?, points(person, &["foot_kpts"])?]
            .concat(),
        hands: [hand("left")?, hand("right")?],
        face: part(["face_keypoints_2d", "face_keypoints", "face_kpts"], &[70, 68])?,
    })
}

pub fn parse_frame(text: &str) -> Result<Vec<Listed>> {
    let file = parse(text)?;
    let people = file.get("people").unwrap_or(&file).as_array().ok_or_else(|| Error::new("has no list of `people`"))?;
    people.iter().map(person).collect()
}

pub fn parse_results(text: &str) -> Result<Listing> {
    let file = parse(text)?;
    let Some(entries) =
        ["annotations", "instance_info"].iter().find_map(|key| file.get(key)).unwrap_or(&file).as_array()
    else {
        return Err(Error::new("is no list of keypoint results")
            .with_help("OpenPose's files, one for each frame, belong in a folder for each camera"));
    };
    let mut listing = Listing { is_sparse: entries.is_empty(), ..Listing::default() };
    for (index, entry) in entries.iter().enumerate() {
        let id = ["image_id", "frame_id"].iter().find_map(|key| entry.get(key));
        let frame = id.and_then(|id| id.as_u64().or_else(|| names::last_number(&files::stem(id.as_str()?.as_ref()))));
        let frame = frame.ok_or_else(|| Error::new(format!("entry {index} has no frame number as its `image_id`")))?;
        let instances = entry["instances"].as_array();
        listing.is_sparse |= instances.is_none();
        let people =
            instances.map_or(std::slice::from_ref(entry), Vec::as_slice).iter().map(person).collect::<Result<Vec<_>>>();
        listing
            .frames
            .entry(frame)
            .or_default()
            .extend(people.map_err(|error| error.with_note(format!("in entry {index}")))?);
    }
    Ok(listing)
}

/// One frame's file. Hands and a face that the `layout` lacks go in their own lists.
pub fn openpose_json(people: &[Detection], layout: Layout) -> String {
    let person = |detection: &Detection| {
        let list = |keypoints: Vec<usize>| -> Vec<f64> {
            let values = keypoints
                .iter()
                .flat_map(|&own| detection.get(own).map_or([0.0; 3], |own| [own.pixel.x, own.pixel.y, own.confidence]));
            values.map(|value| (1000.0 * value).round() / 1000.0).collect()
        };
        let part = |keypoints: std::ops::Range<usize>| {
            let is_wanted = !layout.keypoints().contains(&keypoints.start)
                && keypoints.clone().any(|own| detection.get(own).is_some());
            list(keypoints.filter(|_| is_wanted).collect())
        };
        let ([left, right], mut face) = (HANDS.map(part), part(FACE));
        // The pupils.
        face.extend(vec![0.0; face.len().min(6)]);
        json!({ "pose_keypoints_2d": list(layout.keypoints()), "face_keypoints_2d": face, "hand_left_keypoints_2d": left, "hand_right_keypoints_2d": right })
    };
    json!({ "version": 1.3, "people": Vec::from_iter(people.iter().map(person)) }).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_list_gives_the_same_points() {
        let texts = [
            r#"[{"image_id": "frame_007.jpg", "keypoints": [1, 2, 0.5, 3, 4, 1]}]"#,
            r#"{"annotations": [{"image_id": 7, "keypoints": [1, 2, 0.5], "foot_kpts": [3, 4, 1]}]}"#,
            r#"{"instance_info": [{"frame_id": 7, "instances": [{"keypoints": [[1, 2], [3, 4]], "keypoint_scores": [0.5, 1]}]}]}"#,
        ];
        for text in texts {
            assert_eq!(parse_results(text).unwrap().frames[&7][0].body, [[1.0, 2.0, 0.5], [3.0, 4.0, 1.0]]);
        }
    }

    #[test]
    fn a_missing_point_may_be_nan_but_a_short_list_is_refused() {
        assert!(parse_frame(r#"{"people": [{"pose_keypoints_2d": [NaN, NaN, 0]}]}"#).unwrap()[0].body[0][0].is_nan());
        assert!(
            parse_frame(r#"{"people": [{"pose_keypoints_2d": [1, 2]}]}"#)
                .is_err_and(|error| error.to_string().contains("pose_keypoints_2d"))
        );
    }
}
