//! Recognises a file or a take, and summarises what it holds.

use std::collections::BTreeSet;
use std::path::Path;

use serde::Serialize;
use serde_json::Value;

use embercap_core::body::{MarkerSet, Skinning};
use embercap_core::scene::keypoints::{self, Detection, KeypointLayout};
use embercap_core::scene::{Point, Skeleton, TakeManifest};
use embercap_core::statistics::{Mean, fraction_of};
use embercap_core::{Error, InFile, Result, files, settings};
use embercap_io::actor::{is_actor, read_actor};
use embercap_io::axes::UpAxis;
use embercap_io::body_model::is_body_model;
use embercap_io::glb;
use embercap_io::images::{is_image, read_image};
use embercap_io::keypoints::{is_keypoint_source, read_keypoints};
use embercap_io::motion::read_motion;
use embercap_io::ply::read_ply;
use embercap_io::rig::{is_rig, read_rig};
use embercap_io::suit_layout::read_layout;
use embercap_io::take::{TAKE_JSON, as_take_folder, read_take};
use embercap_io::tracks::TrackReader;
use embercap_nn::Checkpoint;
use embercap_pipeline::OrderedMap;
use embercap_solve::modelling::{BodyModelSummary, open_body};

/// Words that tell a CSV or JSON file of 2D keypoints from one of 3D points or of a suit's layout.
const KEYPOINT_FILE_WORDS: [&str; 3] = ["bodyparts", "\"image_id\"", "\"frame_id\""];

/// What [`inspect`] finds. It serialises as an object with the file's `kind`, and facts that depend
/// on that kind.
#[derive(Debug, Clone, Serialize)]
#[serde(transparent)]
pub struct FileSummary(Contents);

#[derive(Debug, Clone, Serialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
enum Contents {
    Take(TakeManifest),
    Rig {
        rate: Option<f64>,
        cameras: OrderedMap<CameraSummary>,
    },
    Keypoints {
        layout: Option<KeypointLayout>,
        frames: usize,
        first_frame: Option<u64>,
        people_per_frame: Option<f64>,
        mean_confidence: Option<f64>,
        /// The keypoints that occur.
        labels: Vec<String>,
    },
    Points {
        frames: usize,
        rate: f64,
        start_seconds: f64,
        points: usize,
        /// The fraction of all points in all frames that are present.
        coverage: Option<f64>,
        empty_frames: usize,
        never_seen: Vec<String>,
        #[serde(rename = "least_mm")]
        min_mm: Option<[i64; 3]>,
        #[serde(rename = "most_mm")]
        max_mm: Option<[i64; 3]>,
        labels: Vec<String>,
        warnings: Vec<String>,
    },
    Motion {
        frames: usize,
        rate: f64,
        seconds: f64,
        joints: Vec<String>,
    },
    Glb(Value),
    #[serde(rename = "cloud or mesh")]
    Ply {
        points: usize,
        triangles: usize,
        #[serde(rename = "normals")]
        has_normals: bool,
    },
    #[serde(rename = "body model")]
    BodyModel(BodyModelSummary),
    Actor {
        points: usize,
        vertices: usize,
        triangles: usize,
        #[serde(rename = "closed")]
        is_closed: bool,
        height_m: f64,
        skinning: Skinning,
        joints: Vec<String>,
    },
    Checkpoint {
        network: String,
        sha256: String,
        #[serde(rename = "model")]
        architecture: Value,
    },
    #[serde(rename = "marker set")]
    MarkerSet {
        name: String,
        markers: usize,
        labels: Vec<String>,
    },
    Layout {
        corners: usize,
        codes: usize,
    },
    Image {
        size: [usize; 2],
    },
}

#[derive(Debug, Clone, Serialize)]
struct CameraSummary {
    size: Option<[usize; 2]>,
    focal_px: f64,
    centre_m: [f64; 3],
    distortions: Vec<f64>,
}

/// Says what a file or a folder holds.
///
/// It may be a take; points, one camera's keypoints, a motion, a GLB or a PLY; an actor or a body
/// model, a checkpoint, a rig, a suit's layout, a marker set or an image.
pub fn inspect(path: impl AsRef<Path>) -> Result<FileSummary> {
    let path = path.as_ref();
    std::fs::metadata(path).in_file(path)?;
    summarise(path).map(FileSummary)
}

fn summarise(path: &Path) -> Result<Contents> {
    if is_rig(path) && !is_marker_set(path) {
        return summarise_rig(path);
    }
    if holds_keypoints(path) {
        return summarise_keypoints(path);
    }
    if let Some(folder) = as_take_folder(path) {
        return read_take(folder).map(Contents::Take);
    }

    match files::extension(path).as_str() {
        "c3d" | "trc" | "csv" => summarise_points(path),
        "bvh" | "amc" => summarise_motion(path),
        "glb" => glb::describe(&files::read(path)?)
            .map(Contents::Glb)
            .in_file(path),
        "ply" => summarise_ply(path),
        "npz" => summarise_body_model(path),
        "safetensors" if is_body_model(&files::read(path)?) => summarise_body_model(path),
        "safetensors" if is_actor(&files::read(path)?) => summarise_actor(path),
        "safetensors" => summarise_checkpoint(path),
        "toml" => summarise_marker_set(path),
        "json" | "txt" => summarise_layout(path),
        _ if is_image(path) => Ok(Contents::Image {
            size: read_image(path)?.size(),
        }),
        _ => Err(Error::at(path, "is of no kind that can be inspected")
            .with_help("`embercap inspect --help` lists them")),
    }
}

fn is_marker_set(path: &Path) -> bool {
    settings::read(path).is_ok_and(|table| table.get("markers").is_some_and(toml::Value::is_array))
}

fn holds_keypoints(path: &Path) -> bool {
    if !is_keypoint_source(path) {
        return false;
    }
    if path.is_dir() {
        return !path.join(TAKE_JSON).exists();
    }
    let text = files::read_text(path).unwrap_or_default().to_lowercase();
    KEYPOINT_FILE_WORDS.iter().any(|word| text.contains(word))
}

fn summarise_rig(path: &Path) -> Result<Contents> {
    let rig = read_rig(path)?;
    let mut cameras = OrderedMap::default();
    for camera in &rig.cameras {
        let summary = CameraSummary {
            size: camera.size,
            focal_px: camera.matrix.m11,
            centre_m: camera.centre().into(),
            distortions: camera.lens.coefficients().to_vec(),
        };
        cameras.insert(camera.name.clone(), summary);
    }
    Ok(Contents::Rig {
        rate: rig.rate,
        cameras,
    })
}

fn summarise_keypoints(path: &Path) -> Result<Contents> {
    let (cameras, layout) = read_keypoints(&[path.to_owned()], None)?;
    let frames = &cameras[0].frames;
    let people: Vec<&Detection> = frames
        .values()
        .flatten()
        .filter(|person| person.points().next().is_some())
        .collect();

    let mut confidence = Mean::default();
    let mut seen_keypoints = BTreeSet::new();
    for (keypoint, detected) in people.iter().flat_map(|person| person.points()) {
        confidence.add(detected.confidence);
        seen_keypoints.insert(keypoint);
    }

    Ok(Contents::Keypoints {
        layout,
        frames: frames.len(),
        first_frame: frames.keys().next().copied(),
        people_per_frame: fraction_of(people.len(), frames.len()),
        mean_confidence: confidence.value(),
        labels: seen_keypoints.into_iter().map(keypoints::label).collect(),
    })
}

fn summarise_points(path: &Path) -> Result<Contents> {
    let TrackReader {
        header,
        frames,
        warnings,
    } = TrackReader::open(path, UpAxis::Z, None)?;
    let mut counts = vec![0; header.labels.len()];
    let mut empty_frames = 0;
    let mut min: Option<Point> = None;
    let mut max: Option<Point> = None;
    for frame in frames {
        let frame = frame?;
        if frame.iter().all(Option::is_none) {
            empty_frames += 1;
        }
        for (count, point) in counts.iter_mut().zip(frame) {
            let Some(point) = point else { continue };
            *count += 1;
            min = Some(min.map_or(point, |min| min.inf(&point)));
            max = Some(max.map_or(point, |max| max.sup(&point)));
        }
    }

    let never_seen = header
        .labels
        .iter()
        .zip(&counts)
        .filter(|&(_, &count)| count == 0);
    Ok(Contents::Points {
        frames: header.frame_count,
        rate: header.rate,
        start_seconds: header.time_of(0),
        points: header.labels.len(),
        coverage: fraction_of(
            counts.iter().sum(),
            header.frame_count * header.labels.len(),
        ),
        empty_frames,
        never_seen: never_seen.map(|(label, _)| label.clone()).collect(),
        min_mm: min.map(round_to_millimetres),
        max_mm: max.map(round_to_millimetres),
        labels: header.labels,
        warnings,
    })
}

fn round_to_millimetres(point: Point) -> [i64; 3] {
    point.map(|metres| (1000.0 * metres).round() as i64).into()
}

fn summarise_motion(path: &Path) -> Result<Contents> {
    let motion = read_motion(path)?;
    Ok(Contents::Motion {
        frames: motion.poses.len(),
        rate: motion.rate,
        seconds: motion.duration(),
        joints: joint_names(&motion.skeleton),
    })
}

fn summarise_ply(path: &Path) -> Result<Contents> {
    let ply = read_ply(path)?;
    Ok(Contents::Ply {
        points: ply.normals.len(),
        triangles: ply.mesh.triangles.len(),
        has_normals: ply.normals.iter().any(|normal| normal.norm() > 0.0),
    })
}

fn summarise_body_model(path: &Path) -> Result<Contents> {
    let body = open_body(Some(path))?;
    Ok(Contents::BodyModel(BodyModelSummary::new(&body)))
}

fn summarise_actor(path: &Path) -> Result<Contents> {
    let actor = read_actor(path)?;
    Ok(Contents::Actor {
        points: actor.point_labels.len(),
        vertices: actor.mesh.vertices.len(),
        triangles: actor.mesh.triangles.len(),
        is_closed: actor.mesh.is_closed(),
        height_m: actor.height(),
        skinning: actor.skinning,
        joints: joint_names(&actor.skeleton),
    })
}

fn summarise_checkpoint(path: &Path) -> Result<Contents> {
    let checkpoint = Checkpoint::read(path)?;
    Ok(Contents::Checkpoint {
        network: checkpoint.network()?,
        sha256: checkpoint.sha256(),
        architecture: checkpoint.architecture_json()?,
    })
}

fn summarise_marker_set(path: &Path) -> Result<Contents> {
    let set = MarkerSet::open(path)?;
    Ok(Contents::MarkerSet {
        markers: set.markers.len(),
        labels: set.labels(),
        name: set.name,
    })
}

fn summarise_layout(path: &Path) -> Result<Contents> {
    let layout = read_layout(path)?;
    Ok(Contents::Layout {
        corners: layout.corner_count(),
        codes: layout.squares().len(),
    })
}

fn joint_names(skeleton: &Skeleton) -> Vec<String> {
    skeleton
        .joints
        .iter()
        .map(|joint| joint.name.clone())
        .collect()
}
