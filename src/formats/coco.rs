//! Feet in COCO's keypoint JSON: the CMU foot set, COCO-WholeBody, Halpe, and any with named keypoints.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::{Value, json};

use super::picture::is_image;
use crate::base::{Error, InFile, Result, files};
use crate::scene::keypoints::{self, ANKLES, FEET, HIPS, KNEES, Layout, SHOULDERS};
use crate::scene::{KnownFoot, Leg, Pixel};

/// The pixels that a shin may span. A smaller foot shows nothing.
const SHINS: std::ops::Range<f64> = 16.0..4000.0;

pub struct FootImage {
    pub path: PathBuf,
    pub feet: Vec<KnownFoot>,
}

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

#[derive(Deserialize)]
struct Person {
    #[serde(default)]
    id: Value,
    image_id: Value,
    #[serde(default)]
    keypoints: Vec<f64>,
    #[serde(default)]
    foot_kpts: Vec<f64>,
    /// Ours: [`Leg::shin`], where a 3D pose tells it.
    shin_px: Option<f64>,
}

impl Person {
    /// `named` has the keypoint of each of the category's names.
    fn feet(&self, named: &[Option<usize>]) -> Result<Vec<KnownFoot>> {
        let values = [&self.keypoints[..], &self.foot_kpts].concat();
        let triples = values.as_chunks::<3>().0;
        let order = match Layout::with_count(triples.len())[..] {
            _ if triples.len() == named.len() && named.contains(&Some(ANKLES[0])) => named.to_vec(),
            [layout] => layout.keypoints().into_iter().map(Some).collect(),
            _ if triples.is_empty() => Vec::new(),
            _ if triples.len() == 6 => {
                return Err(Error::new("has feet without ankles and knees")
                    .with_help("give COCO's person_keypoints file of the same images with another `--data`"));
            }
            _ => {
                let help = "a crop needs the ankle and the knee; use 23, 26, 133 or 136 keypoints, or name them in `categories`";
                return Err(
                    Error::new(format!("has {} keypoints, which are no known layout", triples.len())).with_help(help)
                );
            }
        };
        let place = |keypoint: usize| {
            let [x, y, visibility] = triples[order.iter().position(|own| *own == Some(keypoint))?];
            (visibility > 0.0 && x.abs().max(y.abs()) < 1e6).then(|| Pixel::new(x, y))
        };
        // The longest of some limbs is the least foreshortened.
        let limbs = [(KNEES, ANKLES, 1.0), (HIPS, KNEES, 1.0), (SHOULDERS, HIPS, 0.8)].into_iter().flat_map(
            |(from, to, share)| [0, 1].map(|side| Some(share * (place(from[side])? - place(to[side])?).norm())),
        );
        let shin = self.shin_px.or(limbs.flatten().reduce(f64::max)).filter(|shin| SHINS.contains(shin));
        let foot = |side: usize| {
            let leg = Leg { is_left: side == 0, ankle: place(ANKLES[side])?, knee: place(KNEES[side])?, shin: shin? };
            Some(KnownFoot { leg, points: FEET[side].map(place) }).filter(|foot| foot.points != [None; 4])
        };
        Ok((0..2).filter_map(foot).collect())
    }
}

/// The CMU set's validation file has feet alone. Their people are those of the same `id` in one of some `others`.
fn add_bodies(people: &mut [Person], others: &[PathBuf]) {
    let has_feet_alone = |person: &Person| person.keypoints.len() == 3 * 6;
    for other in others.iter().filter(|file| files::extension(file) == "json") {
        if !people.iter().any(has_feet_alone) {
            return;
        }
        let file = files::read_text(other).ok().and_then(|text| serde_json::from_str::<File>(&text).ok());
        let bodies = file.into_iter().flat_map(|file| file.annotations).filter(|own| own.keypoints.len() == 3 * 17);
        let mut bodies: HashMap<_, _> = bodies.map(|own| ((own.image_id, own.id), own.keypoints)).collect();
        for person in people.iter_mut().filter(|person| has_feet_alone(person)) {
            if let Some(body) = bodies.remove(&(person.image_id.clone(), person.id.clone())) {
                person.foot_kpts = std::mem::replace(&mut person.keypoints, body);
            }
        }
    }
}

/// The images with a labelled foot whose ankle and knee are known. They are sought by name among `others`.
/// `None` if the file is JSON of another kind.
pub fn read_feet(path: &Path, others: &[PathBuf]) -> Result<Option<Vec<FootImage>>> {
    let text = files::read_text(path)?;
    if !text.contains("\"annotations\"") {
        return Ok(None);
    }
    let File { images, mut annotations, categories } = serde_json::from_str(&text).in_file(path)?;
    add_bodies(&mut annotations, others);
    let names = categories[0]["keypoints"].as_array().into_iter().flatten();
    let named: Vec<Option<usize>> = names.map(|name| keypoints::named(name.as_str()?)).collect();
    let mut feet: BTreeMap<String, Vec<KnownFoot>> = BTreeMap::new();
    for (index, person) in annotations.iter().enumerate() {
        let own =
            person.feet(&named).map_err(|error| error.with_note(format!("in annotation {index}"))).in_file(path)?;
        feet.entry(person.image_id.to_string()).or_default().extend(own);
    }
    let by_name: HashMap<String, &PathBuf> =
        others.iter().filter(|file| is_image(file)).map(|file| (files::name(file), file)).collect();
    let locate = |image: &Image| {
        let feet = feet.remove(&image.id.to_string()).filter(|feet| !feet.is_empty())?;
        let beside = Some(path.with_file_name("").join(&image.file_name)).filter(|file| file.is_file());
        let found =
            beside.or_else(|| by_name.get(image.file_name.rsplit(['/', '\\']).next()?).map(|file| (*file).clone()));
        Some(found.map(|path| FootImage { path, feet }).ok_or_else(|| {
            Error::at(path, format!("its image {} is not found", image.file_name))
                .with_help("give the images' folder with another `--data`")
        }))
    };
    images.iter().filter_map(locate).collect::<Result<_>>().map(Some)
}

/// An annotation for each foot. The images' paths are from the file's folder.
pub fn write_feet(path: &Path, description: &str, images: &[FootImage]) -> Result<()> {
    let order = |side: usize| [KNEES[side], ANKLES[side]].into_iter().chain(FEET[side]);
    let feet = images.iter().enumerate().flat_map(|(image, own)| own.feet.iter().map(move |foot| (image, foot)));
    let annotation = |(id, (image, KnownFoot { leg, points })): (usize, (usize, &KnownFoot))| {
        let own = [Some(leg.knee), Some(leg.ankle)].into_iter().chain(*points);
        let own: Vec<f64> = own.flat_map(|point| point.map_or([0.0; 3], |point| [point.x, point.y, 2.0])).collect();
        let keypoints = if leg.is_left { [own, vec![0.0; 18]] } else { [vec![0.0; 18], own] }.concat();
        json!({ "id": id, "image_id": image, "category_id": 1, "keypoints": keypoints, "shin_px": leg.shin })
    };
    let image = |(id, own): (usize, &FootImage)| json!({ "id": id, "file_name": own.path.to_string_lossy() });
    let file = json!({
        "info": { "description": description },
        "categories": [{ "id": 1, "name": "person", "keypoints": Vec::from_iter(order(0).chain(order(1)).map(keypoints::label)) }],
        "images": Vec::from_iter(images.iter().enumerate().map(image)),
        "annotations": Vec::from_iter(feet.enumerate().map(annotation)),
    });
    files::write_json(path, &file)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Point `n` of the list is at (n, 10 n), and the left small toe is absent.
    fn left_foot(body: usize, feet: usize, small_toe: usize) -> KnownFoot {
        let values = |points: std::ops::Range<usize>| {
            points.flat_map(|n| [n as f64, 10.0 * n as f64, f64::from(n != small_toe)]).collect()
        };
        let person = Person {
            id: 0.into(),
            image_id: 0.into(),
            keypoints: values(0..body),
            foot_kpts: values(body..body + feet),
            shin_px: None,
        };
        person.feet(&[]).unwrap()[0]
    }

    #[test]
    fn each_data_set_gives_its_toes_and_heels_and_masks_the_rest() {
        let columns = |foot: KnownFoot| foot.points.map(|point| point.map(|point| point.x));
        for foot in [left_foot(23, 0, 18), left_foot(17, 6, 18), left_foot(133, 0, 18)] {
            assert_eq!((columns(foot), foot.leg.ankle.x), ([Some(17.0), None, Some(19.0), None], 15.0));
        }
        for halpe in [26, 136] {
            assert_eq!(columns(left_foot(halpe, 0, 22)), [Some(20.0), None, Some(24.0), None]);
        }
    }

    #[test]
    fn feet_alone_get_their_legs_from_another_file() {
        let folder = tempfile::tempdir().unwrap();
        let paths = [("feet.json", 17..23), ("people.json", 0..17)].map(|(name, points)| {
            let (path, keypoints) = (folder.path().join(name), Vec::from_iter(points.flat_map(|n| [n, 10 * n, 2])));
            let file = json!({ "images": [{ "id": 3, "file_name": "feet.json" }], "annotations": [{ "id": 8, "image_id": 3, "keypoints": keypoints }] });
            files::write_json(&path, &file).map(|()| path).unwrap()
        });
        assert_eq!(read_feet(&paths[0], &paths).unwrap().unwrap()[0].feet[0], left_foot(23, 0, 99));
        assert!(read_feet(&paths[0], &[]).is_err_and(|error| error.to_string().contains("person_keypoints")));
    }

    #[test]
    fn written_feet_are_read_back() {
        let (folder, foot) = (tempfile::tempdir().unwrap(), left_foot(23, 0, 18));
        let (path, feet) = (
            folder.path().join("feet.json"),
            vec![foot, KnownFoot { leg: Leg { is_left: false, ..foot.leg }, ..foot }],
        );
        write_feet(&path, "", &[FootImage { path: "a.png".into(), feet: feet.clone() }]).unwrap();
        assert!(read_feet(&path, &[]).is_err_and(|error| error.to_string().contains("a.png is not found")));
        assert_eq!(read_feet(&path, &["images/a.png".into()]).unwrap().unwrap()[0].feet, feet);
    }
}
