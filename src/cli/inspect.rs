use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use embercap_core::body::MarkerSet;
use embercap_core::scene::keypoints::{Detection, labels};
use embercap_core::scene::{Point, Skeleton};
use embercap_core::statistics::{Mean, share};
use embercap_core::{Error, InFile, Result, files, settings};
use embercap_io::actor::{is_actor, read_actor};
use embercap_io::axes::Up;
use embercap_io::body_model::is_body;
use embercap_io::glb;
use embercap_io::keypoints::{is_keypoints, read_keypoints};
use embercap_io::layout::read_layout;
use embercap_io::motion::read_motion;
use embercap_io::picture::{is_image, read_image};
use embercap_io::ply::read_ply;
use embercap_io::rig::{is_rig, read_rig};
use embercap_io::take::{TAKE_JSON, read_take};
use embercap_io::tracks::TrackReader;
use embercap_nn::Checkpoint;
use embercap_pipeline::report::table;

use super::body;
use super::context::Context;

/// Say what a file or a take holds
#[derive(clap::Args)]
pub struct Arguments {
    /// A take; points, one camera's keypoints, a motion, a GLB or a PLY; an actor or body model, a checkpoint, a rig, a layout, a marker
    /// set or an image
    file: PathBuf,
}

pub fn run(Arguments { file }: &Arguments, context: &Context) -> Result<()> {
    std::fs::metadata(file).in_file(file)?;
    let (kind, facts) = describe(file)?;
    let result = super::joined(json!({ "file": file.to_string_lossy(), "kind": kind }), facts);
    context.print(&result, || table::figures(&result))
}

fn describe(path: &Path) -> Result<(&'static str, Value)> {
    let mentions = |words: &[&str]| {
        files::read_text(path).is_ok_and(|text| words.iter().any(|word| text.to_lowercase().contains(word)))
    };
    let is_marker_set =
        || settings::read(path).is_ok_and(|table| table.get("markers").is_some_and(toml::Value::is_array));
    if is_rig(path) && !is_marker_set() {
        return Ok(("rig", rig(path)?));
    } else if is_keypoints(path)
        && if path.is_dir() {
            !path.join(TAKE_JSON).exists()
        } else {
            mentions(&["bodyparts", "\"image_id\"", "\"frame_id\""])
        }
    {
        return Ok(("keypoints", keypoints(path)?));
    } else if let Some(folder) = super::take_folder(path) {
        return Ok(("take", serde_json::to_value(read_take(folder)?)?));
    }
    Ok(match files::extension(path).as_str() {
        "c3d" | "trc" | "csv" => ("points", points(TrackReader::open(path, Up::Z, None)?)?),
        "bvh" | "amc" => {
            let motion = read_motion(path)?;
            let facts = json!({ "frames": motion.poses.len(), "rate": motion.rate, "seconds": motion.seconds(), "joints": names(&motion.skeleton) });
            ("motion", facts)
        }
        "glb" => ("glb", glb::describe(&files::read(path)?).in_file(path)?),
        "safetensors" if is_body(&files::read(path)?) => ("body model", body::describe(&*body::open(Some(path))?)),
        "npz" => ("body model", body::describe(&*body::open(Some(path))?)),
        "ply" => {
            let ply = read_ply(path)?;
            let has_normals = ply.normals.iter().any(|normal| normal.norm() > 0.0);
            (
                "cloud or mesh",
                json!({ "points": ply.normals.len(), "triangles": ply.mesh.triangles.len(), "normals": has_normals }),
            )
        }
        "safetensors" if is_actor(&files::read(path)?) => {
            let model = read_actor(path)?;
            let facts = json!({
                "points": model.points.len(),
                "vertices": model.mesh.vertices.len(),
                "triangles": model.mesh.triangles.len(),
                "closed": model.mesh.is_closed(),
                "height_m": model.height(),
                "skinning": model.skinning,
                "joints": names(&model.skeleton),
            });
            ("actor", facts)
        }
        "safetensors" => {
            let checkpoint = Checkpoint::read(path)?;
            let (network, model) = checkpoint.description()?;
            ("checkpoint", json!({ "network": network, "sha256": checkpoint.sha256(), "model": model }))
        }
        "toml" => {
            let set = MarkerSet::open(path)?;
            ("marker set", json!({ "name": set.name, "markers": set.markers.len(), "labels": set.labels() }))
        }
        "json" | "txt" => {
            let layout = read_layout(path)?;
            ("layout", json!({ "corners": layout.corner_count(), "codes": layout.squares().len() }))
        }
        _ if is_image(path) => ("image", json!({ "size": read_image(path)?.size() })),
        _ => {
            return Err(Error::at(path, "is of no kind that can be inspected")
                .with_help("`embercap inspect --help` lists them"));
        }
    })
}

fn names(skeleton: &Skeleton) -> Vec<&str> {
    skeleton.joints.iter().map(|joint| joint.name.as_str()).collect()
}

fn points(TrackReader { header, frames, warnings }: TrackReader) -> Result<Value> {
    let (mut counts, mut empty_frames, mut bounds) = (vec![0; header.labels.len()], 0, None::<[Point; 2]>);
    for frame in frames {
        let frame = frame?;
        empty_frames += usize::from(frame.iter().all(Option::is_none));
        for (count, point) in counts.iter_mut().zip(frame).filter_map(|(count, point)| Some((count, point?))) {
            *count += 1;
            bounds = Some(bounds.map_or([point; 2], |[low, high]| [low.inf(&point), high.sup(&point)]));
        }
    }
    let millimetres = |side: usize| {
        bounds.map(|bounds| <[i64; 3]>::from(bounds[side].map(|metres| (1000.0 * metres).round() as i64)))
    };
    Ok(json!({
        "frames": header.frames,
        "rate": header.rate,
        "start_seconds": header.seconds(0),
        "points": header.labels.len(),
        "coverage": share(counts.iter().sum(), header.frames * header.labels.len()),
        "empty_frames": empty_frames,
        "never_seen": Vec::from_iter(header.labels.iter().zip(&counts).filter(|(_, count)| **count == 0).map(|(label, _)| label)),
        "least_mm": millimetres(0),
        "most_mm": millimetres(1),
        "labels": header.labels,
        "warnings": warnings,
    }))
}

fn keypoints(path: &Path) -> Result<Value> {
    let (files, layout) = read_keypoints(&[path.to_owned()], None)?;
    let frames = &files[0].frames;
    let (people, mut seen) = (frames.values().flatten().filter(|person| person.points().count() > 0), Vec::new());
    let mut confidence = Mean::default();
    for (keypoint, own) in people.clone().flat_map(Detection::points) {
        confidence.add(own.confidence);
        seen.binary_search(&keypoint).err().into_iter().for_each(|place| seen.insert(place, keypoint));
    }
    Ok(json!({
        "layout": layout,
        "frames": frames.len(),
        "first_frame": frames.keys().next(),
        "people_per_frame": share(people.count(), frames.len()),
        "mean_confidence": confidence.value(),
        "labels": labels(&seen),
    }))
}

fn rig(path: &Path) -> Result<Value> {
    let rig = read_rig(path)?;
    let cameras = rig.cameras.iter().map(|camera| {
        let facts = json!({ "size": camera.size, "focal_px": camera.matrix.m11, "centre_m": <[f64; 3]>::from(camera.centre()), "distortions": camera.lens.coefficients() });
        (camera.name.clone(), facts)
    });
    Ok(json!({ "rate": rig.rate, "cameras": Value::from_iter(cameras) }))
}
