//! `actor.safetensors`: the model of one actor.

use std::collections::HashMap;
use std::path::Path;

use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};
use serde::{Deserialize, Serialize};

use crate::base::{Error, InFile, Result, files};
use crate::body::{ActorModel, MOST_JOINTS, Skinning};
use crate::scene::{Joint, Mesh, Point, Skeleton};

const FORMAT: u32 = 1;
/// Metres from the origin beyond which a rest pose is damaged.
const FARTHEST: f64 = 100.0;

#[derive(Serialize, Deserialize)]
struct Description {
    format: u32,
    skinning: Skinning,
    joints: Vec<JointEntry>,
    points: Vec<String>,
}

#[derive(Serialize, Deserialize)]
struct JointEntry {
    name: String,
    parent: Option<usize>,
    rest: [f64; 3],
}

/// A tensor of four-byte numbers: its name, their type, its width and its bytes.
pub(super) type Table = (&'static str, Dtype, usize, Vec<u8>);

pub fn write_actor(path: &Path, model: &ActorModel) -> Result<()> {
    write_with(path, model, Vec::new())
}

pub(super) fn write_with(path: &Path, model: &ActorModel, further: Vec<Table>) -> Result<()> {
    let joint = |joint: &Joint| JointEntry { name: joint.name.clone(), parent: joint.parent, rest: joint.rest.into() };
    let joints = model.skeleton.joints.iter().map(joint).collect();
    let description = Description { format: FORMAT, skinning: model.skinning, joints, points: model.points.clone() };
    let (float, index) = (|value: f64| (value as f32).to_le_bytes(), |value: usize| (value as u32).to_le_bytes());
    let influences = model.influences.as_flattened();
    let tensors: [Table; 4] = [
        (
            "vertices",
            Dtype::F32,
            3,
            model.mesh.vertices.iter().flat_map(|vertex| vertex.iter().copied().flat_map(float)).collect(),
        ),
        ("triangles", Dtype::U32, 3, model.mesh.triangles.as_flattened().iter().copied().flat_map(index).collect()),
        ("bones", Dtype::U32, 4, influences.iter().flat_map(|influence| index(influence.0)).collect()),
        ("weights", Dtype::F32, 4, influences.iter().flat_map(|influence| float(influence.1)).collect()),
    ];
    let colours = model.colours.iter().flatten().flat_map(|channel| channel.to_le_bytes());
    let colours: Option<Table> = model.colours.first().map(|_| ("colours", Dtype::F32, 3, colours.collect()));
    let views = tensors.iter().chain(&colours).chain(&further).map(|(name, kind, width, bytes)| {
        Ok((*name, TensorView::new(*kind, vec![bytes.len() / 4 / width, *width], bytes)?))
    });
    let metadata = HashMap::from([("embercap-actor".to_owned(), serde_json::to_string(&description)?)]);
    let bytes = views.collect::<Result<Vec<_>, _>>().and_then(|views| safetensors::serialize(views, Some(metadata)));
    files::write(path, bytes.map_err(|cause| Error::at(path, cause))?)
}

pub fn read_actor(path: &Path) -> Result<ActorModel> {
    parse(&files::read(path)?).in_file(path)
}

fn description(bytes: &[u8]) -> Option<String> {
    SafeTensors::read_metadata(bytes).ok()?.1.metadata().as_ref()?.get("embercap-actor").cloned()
}

pub fn is_actor(bytes: &[u8]) -> bool {
    description(bytes).is_some()
}

fn words<'a>(file: &SafeTensors<'a>, name: &str) -> Result<&'a [[u8; 4]]> {
    Ok(file.tensor(name).map_err(Error::new)?.data().as_chunks().0)
}

pub(super) fn floats(file: &SafeTensors, name: &str) -> Result<Vec<f64>> {
    Ok(words(file, name)?.iter().map(|&word| f32::from_le_bytes(word).into()).collect())
}

pub(super) fn indices(file: &SafeTensors, name: &str) -> Result<Vec<usize>> {
    Ok(words(file, name)?.iter().map(|&word| u32::from_le_bytes(word) as usize).collect())
}

pub(super) fn parse(bytes: &[u8]) -> Result<ActorModel> {
    let (Ok(file), Some(description)) = (SafeTensors::deserialize(bytes), description(bytes)) else {
        return Err(Error::new("is not a whole actor model").with_help("pass a take's actor.safetensors"));
    };
    let Description { skinning, joints, points, .. } = files::parse_versioned(&description, FORMAT)?;
    let (floats, indices) = (|name| floats(&file, name), |name| indices(&file, name));
    let influences: Vec<(usize, f64)> = indices("bones")?.into_iter().zip(floats("weights")?).collect();
    let joints = joints.into_iter().map(|JointEntry { name, parent, rest }| Joint { name, parent, rest: rest.into() });
    let mut model = ActorModel {
        skeleton: Skeleton { joints: joints.collect() },
        skinning,
        mesh: Mesh {
            vertices: floats("vertices")?.as_chunks::<3>().0.iter().copied().map(Point::from).collect(),
            triangles: indices("triangles")?.as_chunks().0.to_vec(),
        },
        influences: influences.as_chunks().0.to_vec(),
        points,
        colours: floats("colours")
            .unwrap_or_default()
            .as_chunks::<3>()
            .0
            .iter()
            .map(|own| own.map(|x| x as f32).into())
            .collect(),
    };
    if let Some(part) = damaged_part(&model) {
        return Err(Error::new(format!("is damaged: its {part} make no sense")));
    }
    model.influences.iter_mut().for_each(|influences| *influences = crate::body::strongest(*influences));
    Ok(model)
}

fn damaged_part(ActorModel { skeleton, mesh, influences, points, colours, .. }: &ActorModel) -> Option<&'static str> {
    let (joints, vertices) = (skeleton.joints.len(), mesh.vertices.len());
    let is_near = |place: &Point| place.coords.norm() < FARTHEST;
    let is_joint = |(index, joint): (usize, &Joint)| {
        let is_named = !joint.name.is_empty()
            && !joint.name.contains(|letter: char| letter.is_whitespace() || "{}".contains(letter));
        is_named && is_near(&joint.rest) && joint.parent.map_or(index == 0, |parent| parent < index)
    };
    let is_blend = |own: &[(usize, f64); 4]| {
        own.iter().all(|&(bone, weight)| bone < joints && weight >= 0.0)
            && (own.iter().map(|own| own.1).sum::<f64>() - 1.0).abs() < 1e-3
    };
    let parts = [
        ("joints", (1..=MOST_JOINTS).contains(&joints) && skeleton.joints.iter().enumerate().all(is_joint)),
        ("vertices", points.len() <= vertices && mesh.vertices.iter().all(is_near)),
        (
            "triangles",
            !mesh.triangles.is_empty() && mesh.triangles.as_flattened().iter().all(|&vertex| vertex < vertices),
        ),
        ("weights", influences.len() == vertices && influences.iter().all(is_blend)),
        (
            "colours",
            [0, vertices].contains(&colours.len()) && colours.iter().flatten().all(|own| (0.0..=1.0).contains(own)),
        ),
    ];
    parts.into_iter().find(|part| !part.1).map(|part| part.0)
}
