//! Feet in COCO's keypoint JSON: the CMU foot set, COCO-WholeBody, Halpe, and any set with named
//! keypoints.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::{Value, json};

use embercap_core::scene::keypoints::{self, ANKLES, FEET, HIPS, KNEES, KeypointLayout, SHOULDERS};
use embercap_core::scene::{AnnotatedFoot, LowerLeg, Pixel};
use embercap_core::{Error, InFile, Result, files};

use crate::images::is_image;
use crate::json::elements;

/// The usable lengths of a shin. With a shorter one, the foot is too small to show anything.
const SHIN_RANGE_PX: Range<f64> = 16.0..4000.0;
/// A keypoint with a larger coordinate counts as absent.
const MAX_COORDINATE_PX: f64 = 1e6;
/// The length of a shin as a fraction of that from the shoulder to the hip.
const SHIN_PER_TORSO: f64 = 0.8;
/// The keypoints that COCO has for a body, and that the CMU set adds for both feet.
const BODY_KEYPOINTS: usize = 17;
const FOOT_KEYPOINTS: usize = 6;
/// COCO's visibility of a keypoint that is labelled and can be seen.
const VISIBLE: f64 = 2.0;

/// An image with its labelled feet.
pub struct FootImage {
    pub path: PathBuf,
    pub feet: Vec<AnnotatedFoot>,
}

/// The parts of a COCO file that are read.
#[derive(Deserialize)]
struct File {
    images: Vec<Image>,
    annotations: Vec<Person>,
    #[serde(default)]
    categories: Value,
}

#[derive(Deserialize)]
struct Image {
    id: Value,
    file_name: String,
}

/// An annotation. Its keypoints are flat lists of x, y and visibility.
#[derive(Deserialize)]
struct Person {
    #[serde(default)]
    id: Value,
    image_id: Value,
    #[serde(default)]
    keypoints: Vec<f64>,
    #[serde(default)]
    foot_kpts: Vec<f64>,
    /// embercap's extension: the length of the shin, where a 3D pose gives it.
    shin_px: Option<f64>,
}

/// Returns which keypoint each of a person's `point_count` points is. `named_keypoints` comes from
/// the category.
fn keypoint_order(
    point_count: usize,
    named_keypoints: &[Option<usize>],
) -> Result<Vec<Option<usize>>> {
    if point_count == named_keypoints.len() && named_keypoints.contains(&Some(ANKLES[0])) {
        return Ok(named_keypoints.to_vec());
    }
    if let [layout] = KeypointLayout::with_keypoint_count(point_count)[..] {
        return Ok(layout.keypoints().into_iter().map(Some).collect());
    }
    match point_count {
        0 => Ok(Vec::new()),
        FOOT_KEYPOINTS => Err(Error::new("has feet without ankles and knees")
            .with_help("give COCO's person_keypoints file of the same images with another `--data`")),
        _ => Err(Error::new(format!("has {point_count} keypoints, which are no known layout")).with_help(
            "a crop needs the ankle and the knee; use 23, 26, 133 or 136 keypoints, or name them in `categories`",
        )),
    }
}

/// Estimates the shin's length in pixels from the longest of several limbs, which is the least
/// foreshortened.
fn estimate_shin_length(pixel_of: impl Fn(usize) -> Option<Pixel>) -> Option<f64> {
    let mut estimates = Vec::new();
    for (upper, lower, scale) in [
        (KNEES, ANKLES, 1.0),
        (HIPS, KNEES, 1.0),
        (SHOULDERS, HIPS, SHIN_PER_TORSO),
    ] {
        for side in 0..2 {
            if let (Some(start), Some(end)) = (pixel_of(upper[side]), pixel_of(lower[side])) {
                estimates.push(scale * (start - end).norm());
            }
        }
    }
    estimates.into_iter().reduce(f64::max)
}

impl Person {
    fn has_only_feet(&self) -> bool {
        self.keypoints.len() == 3 * FOOT_KEYPOINTS
    }

    /// Returns the feet that have a labelled point, an ankle and a knee, with the left first.
    fn feet(&self, named_keypoints: &[Option<usize>]) -> Result<Vec<AnnotatedFoot>> {
        let numbers = [&self.keypoints[..], &self.foot_kpts].concat();
        let (points, _) = numbers.as_chunks::<3>();
        let order = keypoint_order(points.len(), named_keypoints)?;
        let pixel_of = |keypoint: usize| {
            let index = order.iter().position(|&listed| listed == Some(keypoint))?;
            let [x, y, visibility] = points[index];
            (visibility > 0.0 && x.abs().max(y.abs()) < MAX_COORDINATE_PX).then(|| Pixel::new(x, y))
        };

        let shin = self.shin_px.or_else(|| estimate_shin_length(pixel_of));
        let Some(shin) = shin.filter(|shin| SHIN_RANGE_PX.contains(shin)) else {
            return Ok(Vec::new());
        };
        let foot_on_side = |side: usize| {
            let leg = LowerLeg {
                is_left: side == 0,
                ankle: pixel_of(ANKLES[side])?,
                knee: pixel_of(KNEES[side])?,
                shin_length_px: shin,
            };
            let points = FEET[side].map(pixel_of);
            points
                .iter()
                .any(Option::is_some)
                .then_some(AnnotatedFoot { leg, points })
        };
        Ok((0..2).filter_map(foot_on_side).collect())
    }
}

/// Completes the people who have only feet, as in the CMU set's validation file, with the body that
/// has the same IDs in one of the `data_files`.
fn add_missing_bodies(people: &mut [Person], data_files: &[PathBuf]) {
    for path in data_files
        .iter()
        .filter(|path| files::extension(path) == "json")
    {
        if !people.iter().any(Person::has_only_feet) {
            return;
        }
        let Ok(text) = files::read_text(path) else {
            continue;
        };
        let Ok(file) = serde_json::from_str::<File>(&text) else {
            continue;
        };

        let mut bodies = HashMap::new();
        for person in file.annotations {
            if person.keypoints.len() == 3 * BODY_KEYPOINTS {
                bodies.insert((person.image_id, person.id), person.keypoints);
            }
        }
        for person in people.iter_mut().filter(|person| person.has_only_feet()) {
            if let Some(body) = bodies.remove(&(person.image_id.clone(), person.id.clone())) {
                person.foot_kpts = std::mem::replace(&mut person.keypoints, body);
            }
        }
    }
}

/// Finds an image relative to the annotation file, or else by its name alone.
fn locate_image(
    annotation_path: &Path,
    name: &str,
    images_by_name: &HashMap<String, &PathBuf>,
) -> Result<PathBuf> {
    let relative = annotation_path.with_file_name("").join(name);
    if relative.is_file() {
        return Ok(relative);
    }
    let bare_name = name.rsplit(['/', '\\']).next().unwrap_or_default();
    match images_by_name.get(bare_name) {
        Some(&path) => Ok(path.clone()),
        None => Err(
            Error::at(annotation_path, format!("its image {name} is not found"))
                .with_help("give the images' folder with another `--data`"),
        ),
    }
}

/// Reads the images that have a labelled foot whose ankle and knee are known. Images and missing
/// bodies are looked for among the `data_files`. Returns `None` if the file is JSON of another
/// kind.
pub fn read_feet(path: &Path, data_files: &[PathBuf]) -> Result<Option<Vec<FootImage>>> {
    let text = files::read_text(path)?;
    if !text.contains("\"annotations\"") {
        return Ok(None);
    }
    let File {
        images,
        mut annotations,
        categories,
    } = serde_json::from_str(&text).in_file(path)?;
    add_missing_bodies(&mut annotations, data_files);

    let named_keypoints: Vec<Option<usize>> = elements(&categories[0]["keypoints"])
        .iter()
        .map(|name| keypoints::find_keypoint(name.as_str()?))
        .collect();
    let mut feet_by_image: BTreeMap<String, Vec<AnnotatedFoot>> = BTreeMap::new();
    for (index, person) in annotations.iter().enumerate() {
        let feet = person
            .feet(&named_keypoints)
            .map_err(|error| error.with_note(format!("in annotation {index}")));
        feet_by_image
            .entry(person.image_id.to_string())
            .or_default()
            .extend(feet.in_file(path)?);
    }

    let images_by_name: HashMap<String, &PathBuf> = data_files
        .iter()
        .filter(|file| is_image(file))
        .map(|file| (files::name(file), file))
        .collect();
    let mut foot_images = Vec::new();
    for image in &images {
        let feet = feet_by_image
            .remove(&image.id.to_string())
            .unwrap_or_default();
        if !feet.is_empty() {
            foot_images.push(FootImage {
                path: locate_image(path, &image.file_name, &images_by_name)?,
                feet,
            });
        }
    }
    Ok(Some(foot_images))
}

/// Returns the knee, the ankle and the foot's points for the left side and then the right. The
/// other side is zeros.
fn flatten_keypoints(AnnotatedFoot { leg, points }: &AnnotatedFoot) -> Vec<f64> {
    let pixels = [Some(leg.knee), Some(leg.ankle)].into_iter().chain(*points);
    let labelled: Vec<f64> = pixels
        .flat_map(|pixel| pixel.map_or([0.0; 3], |pixel| [pixel.x, pixel.y, VISIBLE]))
        .collect();
    let absent = vec![0.0; labelled.len()];
    let sides = if leg.is_left {
        [labelled, absent]
    } else {
        [absent, labelled]
    };
    sides.concat()
}

/// Writes an annotation for each foot. The images' paths must be relative to the file's folder.
pub fn write_feet(path: &Path, description: &str, images: &[FootImage]) -> Result<()> {
    let mut image_entries = Vec::new();
    let mut annotations = Vec::new();
    for (image_id, image) in images.iter().enumerate() {
        image_entries.push(json!({ "id": image_id, "file_name": image.path.to_string_lossy() }));
        for foot in &image.feet {
            let id = annotations.len();
            annotations.push(json!({
                "id": id,
                "image_id": image_id,
                "category_id": 1,
                "keypoints": flatten_keypoints(foot),
                "shin_px": foot.leg.shin_length_px,
            }));
        }
    }

    let keypoints_of_side = |side: usize| [KNEES[side], ANKLES[side]].into_iter().chain(FEET[side]);
    let keypoint_names: Vec<_> = (0..2)
        .flat_map(keypoints_of_side)
        .map(keypoints::label)
        .collect();
    let file = json!({
        "info": { "description": description },
        "categories": [{ "id": 1, "name": "person", "keypoints": keypoint_names }],
        "images": image_entries,
        "annotations": annotations,
    });
    files::write_json(path, &file)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the left foot of a person whose point `i` is at (i, 10 i), and who lacks the point
    /// `absent_point`.
    fn left_foot(body_points: usize, foot_points: usize, absent_point: usize) -> AnnotatedFoot {
        let flatten = |points: Range<usize>| {
            points
                .flat_map(|i| [i as f64, 10.0 * i as f64, f64::from(i != absent_point)])
                .collect()
        };
        let person = Person {
            id: 0.into(),
            image_id: 0.into(),
            keypoints: flatten(0..body_points),
            foot_kpts: flatten(body_points..body_points + foot_points),
            shin_px: None,
        };
        person.feet(&[]).unwrap()[0]
    }

    #[test]
    fn each_data_set_gives_its_toes_and_heels_and_masks_the_rest() {
        let columns = |foot: AnnotatedFoot| foot.points.map(|point| point.map(|point| point.x));
        // The absent point is the left small toe.
        for foot in [
            left_foot(23, 0, 18),
            left_foot(17, 6, 18),
            left_foot(133, 0, 18),
        ] {
            assert_eq!(columns(foot), [Some(17.0), None, Some(19.0), None]);
            assert_eq!(foot.leg.ankle.x, 15.0);
        }
        for halpe_points in [26, 136] {
            assert_eq!(
                columns(left_foot(halpe_points, 0, 22)),
                [Some(20.0), None, Some(24.0), None]
            );
        }
    }

    #[test]
    fn feet_alone_get_their_legs_from_another_file() {
        let folder = tempfile::tempdir().unwrap();
        let paths = [("feet.json", 17..23), ("people.json", 0..17)].map(|(name, points)| {
            let keypoints: Vec<i32> = points.flat_map(|i| [i, 10 * i, 2]).collect();
            let file = json!({
                "images": [{ "id": 3, "file_name": "feet.json" }],
                "annotations": [{ "id": 8, "image_id": 3, "keypoints": keypoints }],
            });
            let path = folder.path().join(name);
            files::write_json(&path, &file).unwrap();
            path
        });

        assert_eq!(
            read_feet(&paths[0], &paths).unwrap().unwrap()[0].feet[0],
            left_foot(23, 0, 99)
        );
        assert!(
            read_feet(&paths[0], &[])
                .is_err_and(|error| error.to_string().contains("person_keypoints"))
        );
    }

    #[test]
    fn written_feet_are_read_back() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("feet.json");
        let left = left_foot(23, 0, 18);
        let right = AnnotatedFoot {
            leg: LowerLeg {
                is_left: false,
                ..left.leg
            },
            ..left
        };
        write_feet(
            &path,
            "",
            &[FootImage {
                path: "a.png".into(),
                feet: vec![left, right],
            }],
        )
        .unwrap();

        assert!(
            read_feet(&path, &[])
                .is_err_and(|error| error.to_string().contains("a.png is not found"))
        );
        assert_eq!(
            read_feet(&path, &["images/a.png".into()]).unwrap().unwrap()[0].feet,
            [left, right]
        );
    }
}
