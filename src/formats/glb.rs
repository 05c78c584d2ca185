//! Binary glTF: the skinned mesh, its motion, and any surface detail as morph targets. Metres, Y up.

use std::path::Path;

use nalgebra::{DMatrix, DVector, Vector3, Vector4};
use serde_json::{Value, json};

use super::axes::Up;
use super::take::TakeBody;
use crate::base::statistics::{Histogram, Summary};
use crate::base::{Error, Result, files};
use crate::body::{ActorModel, BodyFrame, linear_detail, principal_shapes};
use crate::scene::Pose;

/// The frames whose detail gives the morph targets.
const SAMPLES: usize = 400;
const VERTEX_DATA: Option<u32> = Some(34962);
const INDEX_DATA: Option<u32> = Some(34963);
const FLOAT: u32 = 5126;
const UNSIGNED_SHORT: u32 = 5123;
const UNSIGNED_INT: u32 = 5125;

/// glTF's colours are linear, but for those of textures.
fn linear_of(srgb: f64) -> f64 {
    if srgb <= 0.04045 { srgb / 12.92 } else { ((srgb + 0.055) / 1.055).powf(2.4).min(1.0) }
}

pub(super) fn srgb_of(linear: f64) -> f64 {
    if linear <= 0.0031308 { linear * 12.92 } else { 1.055 * linear.powf(1.0 / 2.4) - 0.055 }
}

/// The binary chunk, and an accessor with a view of its own for each array in it.
#[derive(Default)]
struct Buffer {
    bytes: Vec<u8>,
    views: Vec<Value>,
    accessors: Vec<Value>,
}

impl Buffer {
    fn add<const SIZE: usize>(
        &mut self,
        numbers: impl IntoIterator<Item = [u8; SIZE]>,
        kind: u32,
        width: usize,
        target: Option<u32>,
    ) -> usize {
        let start = self.bytes.len();
        self.bytes.extend(numbers.into_iter().flatten());
        let mut view = json!({ "buffer": 0, "byteOffset": start, "byteLength": self.bytes.len() - start });
        target.into_iter().for_each(|target| view["target"] = target.into());
        let shape = match width {
            1 => "SCALAR".to_owned(),
            16 => "MAT4".to_owned(),
            width => format!("VEC{width}"),
        };
        let count = (self.bytes.len() - start) / SIZE / width;
        self.accessors
            .push(json!({ "bufferView": self.views.len(), "componentType": kind, "count": count, "type": shape }));
        self.views.push(view);
        self.views.len() - 1
    }

    /// With their bounds, which glTF asks of places and of times.
    fn floats<const WIDTH: usize>(
        &mut self,
        rows: impl IntoIterator<Item = [f64; WIDTH]>,
        target: Option<u32>,
    ) -> usize {
        let rows: Vec<[f32; WIDTH]> = rows.into_iter().map(|row| row.map(|value| value as f32)).collect();
        let accessor = self.add(rows.as_flattened().iter().map(|value| value.to_le_bytes()), FLOAT, WIDTH, target);
        for (key, pick) in [("min", f32::min as fn(f32, f32) -> f32), ("max", f32::max)] {
            let bound = |column: usize| f64::from(rows.iter().map(|row| row[column]).reduce(pick).unwrap_or(0.0));
            self.accessors[accessor][key] = (0..WIDTH).map(bound).collect();
        }
        accessor
    }

    fn vectors(&mut self, vectors: impl Iterator<Item = Vector3<f64>>, target: Option<u32>) -> usize {
        self.floats::<3>(vectors.map(|vector| Up::Y.write(vector).into()), target)
    }
}

/// A take's motion, with its detail mixed from a few shapes.
struct Animation {
    poses: Vec<Pose>,
    shapes: DMatrix<f32>,
    /// A row for each shape and a column for each frame, from 0 to 1.
    weights: DMatrix<f32>,
    /// Millimetres between the mixed detail and the true one, at the vertices of some frames.
    error: Option<Summary>,
}

fn animation(body: &mut TakeBody) -> Result<Animation> {
    const FRAMES_AT_ONCE: usize = 64;
    if !body.has_surface_detail() {
        return Ok(Animation {
            poses: body.motion()?.poses,
            shapes: DMatrix::zeros(0, 0),
            weights: DMatrix::zeros(0, 0),
            error: None,
        });
    }
    let (count, mut poses) = (body.frames.count, Vec::new());
    let loose = if body.has_loose_points() { 3 * body.model.points.len() } else { 0 };
    let of_surface = |frame: &BodyFrame| {
        let mut detail = linear_detail(&body.model, frame);
        detail.rows_mut(0, loose).fill(0.0);
        detail
    };
    let spread = (0..count.min(SAMPLES)).map(|sample| sample * count / count.min(SAMPLES));
    let samples: Vec<DVector<f32>> =
        spread.map(|frame| Ok(of_surface(&body.frames.read(frame)?))).collect::<Result<_>>()?;
    let mut shapes = principal_shapes(&samples);
    let (projection, mut weights, mut errors) =
        (shapes.transpose(), DMatrix::zeros(shapes.ncols(), count), Histogram::default());
    for start in (0..count).step_by(FRAMES_AT_ONCE) {
        let frames: Vec<_> =
            (start..count.min(start + FRAMES_AT_ONCE)).map(|frame| body.frames.read(frame)).collect::<Result<_>>()?;
        let details = DMatrix::from_columns(&Vec::from_iter(frames.iter().map(of_surface)));
        let mixed = &projection * &details;
        let missed = details - &shapes * &mixed;
        missed
            .as_slice()
            .as_chunks::<3>()
            .0
            .iter()
            .for_each(|&miss| errors.add(1000.0 * f64::from(Vector3::from(miss).norm())));
        weights.columns_mut(start, frames.len()).copy_from(&mixed);
        poses.extend(frames.into_iter().map(|frame| frame.pose));
    }
    // Blender holds weights between 0 and 1, so a last shape, always on, has the least of each.
    let mut least = DVector::zeros(shapes.nrows());
    for (mut shape, mut weights) in shapes.column_iter_mut().zip(weights.row_iter_mut()) {
        let (low, span) = (weights.min(), (weights.max() - weights.min()).max(1e-6));
        least += &shape * low;
        shape *= span;
        weights.apply(|weight| *weight = (*weight - low) / span);
    }
    let last = shapes.ncols();
    let mut shapes = shapes.insert_column(last, 0.0);
    shapes.set_column(last, &least);
    Ok(Animation { poses, shapes, weights: weights.insert_row(last, 1.0), error: errors.summary() })
}

fn mesh(buffer: &mut Buffer, model: &ActorModel, shapes: &DMatrix<f32>) -> Value {
    let normals = model
        .mesh
        .vertex_normals()
        .into_iter()
        .map(|normal| if normal == Vector3::zeros() { Vector3::z() } else { normal });
    let bones = model.influences.as_flattened().iter().map(|influence| (influence.0 as u16).to_le_bytes());
    let mut attributes = json!({
        "POSITION": buffer.vectors(model.mesh.vertices.iter().map(|vertex| vertex.coords), VERTEX_DATA),
        "NORMAL": buffer.vectors(normals, VERTEX_DATA),
        "JOINTS_0": buffer.add(bones, UNSIGNED_SHORT, 4, VERTEX_DATA),
        "WEIGHTS_0": buffer.floats(model.influences.iter().map(|own| own.map(|influence| influence.1)), VERTEX_DATA),
    });
    if !model.colours.is_empty() {
        let linear = model.colours.iter().map(|own| <[f64; 3]>::from(own.cast().map(linear_of)));
        attributes["COLOR_0"] = buffer.floats(linear, VERTEX_DATA).into();
    }
    let corners = model.mesh.triangles.as_flattened().iter().map(|&vertex| (vertex as u32).to_le_bytes());
    let mut primitive =
        json!({ "attributes": attributes, "indices": buffer.add(corners, UNSIGNED_INT, 1, INDEX_DATA), "material": 0 });
    if shapes.is_empty() {
        return json!({ "name": "body", "primitives": [primitive] });
    }
    let target = |shape: &[f32]| json!({ "POSITION": buffer.vectors(shape.as_chunks::<3>().0.iter().map(|&shift| Vector3::from(shift).cast()), VERTEX_DATA) });
    primitive["targets"] = shapes.as_slice().chunks(shapes.nrows()).map(target).collect();
    let names: Vec<String> = (1..=shapes.ncols()).map(|number| format!("detail {number}")).collect();
    json!({ "name": "body", "primitives": [primitive], "extras": { "targetNames": names } })
}

/// A joint is the node of its own index, and the mesh is the node after them.
fn tracks(buffer: &mut Buffer, Animation { poses, weights, .. }: &Animation, rate: f64) -> Value {
    let times = buffer.floats((0..poses.len()).map(|frame| [frame as f64 / rate]), None);
    let (joints, mut outputs) = (poses[0].rotations.len(), Vec::new());
    outputs.push((0, "translation", buffer.vectors(poses.iter().map(|pose| pose.root.coords), None)));
    for joint in 0..joints {
        // A quaternion and its negative are one rotation, but players blend the numbers.
        let continuous = poses.iter().scan(Vector4::w(), |last, pose| {
            let own = Up::Y.write(pose.rotations[joint].imag()).push(pose.rotations[joint].w);
            *last = own * own.dot(last).signum();
            Some(<[f64; 4]>::from(*last))
        });
        outputs.push((joint, "rotation", buffer.floats(continuous, None)));
    }
    outputs.extend(
        (!weights.is_empty())
            .then(|| (joints, "weights", buffer.floats(weights.iter().map(|&weight| [weight.into()]), None))),
    );
    let channel = |(sampler, &(node, path, _)): (usize, &(usize, &str, usize))| json!({ "sampler": sampler, "target": { "node": node, "path": path } });
    json!({
        "name": "take",
        "samplers": Vec::from_iter(outputs.iter().map(|output| json!({ "input": times, "output": output.2 }))),
        "channels": Vec::from_iter(outputs.iter().enumerate().map(channel)),
    })
}

/// Gives the millimetres by which the file's surface differs from the take's.
pub fn write(path: &Path, body: &mut TakeBody) -> Result<Option<Summary>> {
    let (animation, mut buffer, joints) = (animation(body)?, Buffer::default(), &body.model.skeleton.joints);
    let mut nodes = Vec::new();
    for (index, joint) in joints.iter().enumerate() {
        let offset = joint.rest - joint.parent.map_or_else(Default::default, |parent| joints[parent].rest);
        let children: Vec<usize> = (0..joints.len()).filter(|&child| joints[child].parent == Some(index)).collect();
        nodes.push(json!({ "name": joint.name, "translation": Up::Y.write(offset).as_slice() }));
        if !children.is_empty() {
            nodes[index]["children"] = children.into();
        }
    }
    nodes.push(json!({ "name": "body", "mesh": 0, "skin": 0 }));
    let unbind = joints.iter().map(|joint| nalgebra::Matrix4::new_translation(&-Up::Y.write(joint.rest.coords)));
    let unbind = buffer.floats::<16>(unbind.map(|matrix| std::array::from_fn(|index| matrix[index])), None);
    let clay = if body.model.colours.is_empty() { [0.62, 0.65, 0.7, 1.0] } else { [1.0; 4] };
    let material = json!({ "baseColorFactor": clay, "metallicFactor": 0.0, "roughnessFactor": 0.7 });
    let document = json!({
        "asset": { "version": "2.0", "generator": "embercap" },
        "scene": 0,
        "scenes": [{ "nodes": [0, joints.len()] }],
        "nodes": nodes,
        "skins": [{ "name": "skeleton", "joints": Vec::from_iter(0..joints.len()), "skeleton": 0, "inverseBindMatrices": unbind }],
        "materials": [{ "name": "body", "pbrMetallicRoughness": material }],
        "meshes": [mesh(&mut buffer, &body.model, &animation.shapes)],
        "animations": [tracks(&mut buffer, &animation, body.rate)],
        "accessors": buffer.accessors,
        "bufferViews": buffer.views,
        "buffers": [{ "byteLength": buffer.bytes.len() }],
    });
    let mut text = serde_json::to_vec(&document)?;
    text.resize(text.len().next_multiple_of(4), b' ');
    let length = u32::try_from(28 + text.len() + buffer.bytes.len())
        .map_err(|_| Error::at(path, "GLB cannot hold more than 4 GB"))?;
    let [version, length, text_length, data_length] =
        [2, length, text.len() as u32, buffer.bytes.len() as u32].map(u32::to_le_bytes);
    let parts: [&[u8]; 9] =
        [b"glTF", &version, &length, &text_length, b"JSON", &text, &data_length, b"BIN\0", &buffer.bytes];
    files::write_parts(path, parts.map(Ok))?;
    Ok(animation.error)
}

/// The document of any GLB file, and its binary data.
pub(super) fn chunks(bytes: &[u8]) -> Result<(Value, &[u8])> {
    let word = |index: usize| bytes.as_chunks().0.get(index).map_or(0, |&word| u32::from_le_bytes(word) as usize);
    let text = bytes.get(20..20 + word(3)).filter(|_| bytes.starts_with(b"glTF") && word(2) <= bytes.len());
    let document = serde_json::from_slice(text.ok_or_else(|| Error::new("is not a whole GLB file"))?)?;
    Ok((document, bytes.get(28 + word(3)..).unwrap_or_default()))
}

/// The sizes of what any GLB file holds.
pub fn describe(bytes: &[u8]) -> Result<Value> {
    let document = chunks(bytes)?.0;
    let accessor = |pointer: &str| Some(&document["accessors"][document.pointer(pointer)?.as_u64()? as usize]);
    let count = |pointer: &str| accessor(pointer)?["count"].as_u64();
    let length = |pointer: &str| document.pointer(pointer).and_then(Value::as_array).map_or(0, Vec::len);
    Ok(json!({
        "meshes": length("/meshes"),
        "vertices": count("/meshes/0/primitives/0/attributes/POSITION"),
        "triangles": count("/meshes/0/primitives/0/indices").map(|corners| corners / 3),
        "morph_targets": length("/meshes/0/primitives/0/targets"),
        "joints": length("/skins/0/joints"),
        "frames": count("/animations/0/samplers/0/input"),
        "seconds": accessor("/animations/0/samplers/0/input").map(|times| &times["max"][0]),
    }))
}
