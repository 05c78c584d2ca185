//! `actor.safetensors`: the model of one actor.

use std::collections::HashMap;
use std::path::Path;

use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensorError, SafeTensors};
use serde::{Deserialize, Serialize};

use embercap_core::body::{
    ActorModel, BoneWeight, Influences, MAX_JOINTS, Skinning, strongest_influences,
};
use embercap_core::scene::{Colour, Joint, Mesh, Point, Skeleton};
use embercap_core::{Error, InFile, Result, files};

const FORMAT: u32 = 1;
/// The key of the [`Metadata`] in the file's header.
const METADATA_KEY: &str = "embercap-actor";
/// A rest pose that reaches further from the origin, in metres, is damaged.
const MAX_DISTANCE: f64 = 100.0;

/// The parts of a model that are stored as JSON.
#[derive(Serialize, Deserialize)]
struct Metadata {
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

impl JointEntry {
    fn from_joint(joint: &Joint) -> Self {
        Self {
            name: joint.name.clone(),
            parent: joint.parent,
            rest: joint.rest.into(),
        }
    }

    fn into_joint(self) -> Joint {
        Joint {
            name: self.name,
            parent: self.parent,
            rest: self.rest.into(),
        }
    }
}

/// A matrix of four-byte numbers, ready to be written.
pub(super) struct EncodedTensor {
    name: &'static str,
    number_type: Dtype,
    columns: usize,
    bytes: Vec<u8>,
}

impl EncodedTensor {
    pub(super) fn from_floats(
        name: &'static str,
        columns: usize,
        numbers: impl Iterator<Item = f64>,
    ) -> Self {
        let bytes = numbers
            .flat_map(|number| (number as f32).to_le_bytes())
            .collect();
        Self {
            name,
            number_type: Dtype::F32,
            columns,
            bytes,
        }
    }

    pub(super) fn from_indices(
        name: &'static str,
        columns: usize,
        indices: impl Iterator<Item = usize>,
    ) -> Self {
        let bytes = indices
            .flat_map(|index| (index as u32).to_le_bytes())
            .collect();
        Self {
            name,
            number_type: Dtype::U32,
            columns,
            bytes,
        }
    }

    fn view(&self) -> Result<TensorView<'_>, SafeTensorError> {
        let rows = self.bytes.len() / 4 / self.columns;
        TensorView::new(self.number_type, vec![rows, self.columns], &self.bytes)
    }
}

pub fn write_actor(path: &Path, model: &ActorModel) -> Result<()> {
    write_actor_with_tensors(path, model, Vec::new())
}

pub(super) fn write_actor_with_tensors(
    path: &Path,
    model: &ActorModel,
    extra: Vec<EncodedTensor>,
) -> Result<()> {
    let coordinates = model
        .mesh
        .vertices
        .iter()
        .flat_map(|vertex| vertex.iter().copied());
    let influences = model.influences.as_flattened();
    let mut tensors = vec![
        EncodedTensor::from_floats("vertices", 3, coordinates),
        EncodedTensor::from_indices(
            "triangles",
            3,
            model.mesh.triangles.as_flattened().iter().copied(),
        ),
        EncodedTensor::from_indices(
            "bones",
            4,
            influences.iter().map(|influence| influence.bone),
        ),
        EncodedTensor::from_floats(
            "weights",
            4,
            influences.iter().map(|influence| influence.weight),
        ),
    ];
    if !model.colours.is_empty() {
        let channels = model
            .colours
            .iter()
            .flatten()
            .map(|&channel| f64::from(channel));
        tensors.push(EncodedTensor::from_floats("colours", 3, channels));
    }
    tensors.extend(extra);

    let joints = model
        .skeleton
        .joints
        .iter()
        .map(JointEntry::from_joint)
        .collect();
    let metadata = Metadata {
        format: FORMAT,
        skinning: model.skinning,
        joints,
        points: model.point_labels.clone(),
    };
    let bytes = serialise(&tensors, serde_json::to_string(&metadata)?)
        .map_err(|cause| Error::at(path, cause))?;
    files::write(path, bytes)
}

fn serialise(tensors: &[EncodedTensor], metadata_json: String) -> Result<Vec<u8>, SafeTensorError> {
    let mut views = Vec::new();
    for tensor in tensors {
        views.push((tensor.name, tensor.view()?));
    }
    safetensors::serialize(
        views,
        Some(HashMap::from([(METADATA_KEY.to_owned(), metadata_json)])),
    )
}

pub fn read_actor(path: &Path) -> Result<ActorModel> {
    parse_actor(&files::read(path)?).in_file(path)
}

/// Returns whether `bytes` are those of an actor model, or of a body model, which contains one.
pub fn is_actor(bytes: &[u8]) -> bool {
    metadata_json(bytes).is_some()
}

fn metadata_json(bytes: &[u8]) -> Option<String> {
    let (_, header) = SafeTensors::read_metadata(bytes).ok()?;
    header.metadata().as_ref()?.get(METADATA_KEY).cloned()
}

/// Returns the numbers of a tensor in rows of `N`. Numbers that do not fill a last row are dropped.
fn read_rows<T, const N: usize>(
    file: &SafeTensors,
    name: &str,
    decode: impl Fn([u8; 4]) -> T,
) -> Result<Vec<[T; N]>> {
    let (words, _) = file
        .tensor(name)
        .map_err(Error::new)?
        .data()
        .as_chunks::<4>();
    let (rows, _) = words.as_chunks::<N>();
    Ok(rows.iter().map(|row| row.map(&decode)).collect())
}

pub(super) fn read_floats<const N: usize>(file: &SafeTensors, name: &str) -> Result<Vec<[f64; N]>> {
    read_rows(file, name, |word| f32::from_le_bytes(word).into())
}

pub(super) fn read_indices<const N: usize>(
    file: &SafeTensors,
    name: &str,
) -> Result<Vec<[usize; N]>> {
    read_rows(file, name, |word| u32::from_le_bytes(word) as usize)
}

pub(super) fn parse_actor(bytes: &[u8]) -> Result<ActorModel> {
    let (Ok(file), Some(json)) = (SafeTensors::deserialize(bytes), metadata_json(bytes)) else {
        return Err(
            Error::new("is not a whole actor model").with_help("pass a take's actor.safetensors")
        );
    };
    let metadata: Metadata = files::parse_versioned(&json, FORMAT)?;
    let bones = read_indices::<4>(&file, "bones")?;
    let weights = read_floats::<4>(&file, "weights")?;
    let vertices = read_floats::<3>(&file, "vertices")?;
    let triangles = read_indices::<3>(&file, "triangles")?;
    let colours = read_rows::<f32, 3>(&file, "colours", f32::from_le_bytes).unwrap_or_default();

    let influences = bones
        .iter()
        .zip(&weights)
        .map(|(bones, weights)| std::array::from_fn(|i| BoneWeight::new(bones[i], weights[i])));
    let mut model = ActorModel {
        skeleton: Skeleton {
            joints: metadata
                .joints
                .into_iter()
                .map(JointEntry::into_joint)
                .collect(),
        },
        skinning: metadata.skinning,
        mesh: Mesh {
            vertices: vertices.into_iter().map(Point::from).collect(),
            triangles,
        },
        influences: influences.collect(),
        point_labels: metadata.points,
        colours: colours.into_iter().map(Colour::from).collect(),
    };
    validate(&model)?;

    for influences in &mut model.influences {
        *influences = strongest_influences(*influences);
    }
    Ok(model)
}

fn validate(model: &ActorModel) -> Result<()> {
    let ActorModel {
        skeleton: Skeleton { joints },
        mesh,
        influences,
        point_labels: points,
        colours,
        ..
    } = model;
    let vertex_count = mesh.vertices.len();
    let require = |part: &str, is_valid: bool| {
        if is_valid {
            Ok(())
        } else {
            Err(Error::new(format!("is damaged: its {part} make no sense")))
        }
    };

    let are_joints_valid = joints
        .iter()
        .enumerate()
        .all(|(index, joint)| is_valid_joint(index, joint));
    require(
        "joints",
        (1..=MAX_JOINTS).contains(&joints.len()) && are_joints_valid,
    )?;

    require(
        "vertices",
        points.len() <= vertex_count && mesh.vertices.iter().all(is_near_origin),
    )?;

    let corners = mesh.triangles.as_flattened();
    require(
        "triangles",
        !corners.is_empty() && corners.iter().all(|&vertex| vertex < vertex_count),
    )?;

    let are_weights_valid = influences
        .iter()
        .all(|influences| are_valid_influences(influences, joints.len()));
    require(
        "weights",
        influences.len() == vertex_count && are_weights_valid,
    )?;

    let are_channels_valid = colours
        .iter()
        .flatten()
        .all(|channel| (0.0..=1.0).contains(channel));
    require(
        "colours",
        [0, vertex_count].contains(&colours.len()) && are_channels_valid,
    )
}

fn is_near_origin(position: &Point) -> bool {
    position.coords.norm() < MAX_DISTANCE
}

/// Returns whether a joint has a name that BVH can hold, a plausible position, and a parent before
/// it.
fn is_valid_joint(index: usize, joint: &Joint) -> bool {
    let is_forbidden = |letter: char| letter.is_whitespace() || "{}".contains(letter);
    let has_valid_name = !joint.name.is_empty() && !joint.name.contains(is_forbidden);
    let has_valid_parent = joint.parent.map_or(index == 0, |parent| parent < index);
    has_valid_name && has_valid_parent && is_near_origin(&joint.rest)
}

fn are_valid_influences(influences: &Influences, joint_count: usize) -> bool {
    let total_weight: f64 = influences.iter().map(|influence| influence.weight).sum();
    influences
        .iter()
        .all(|influence| influence.bone < joint_count && influence.weight >= 0.0)
        && (total_weight - 1.0).abs() < 1e-3
}
