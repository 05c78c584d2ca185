//! Writes the skinned mesh, its motion, and any surface detail as morph targets.

use std::path::Path;

use nalgebra::{DMatrix, Vector3, Vector4};
use serde_json::{Value, json};

use super::animation::{Animation, animation};
use super::linear_of;
use crate::base::statistics::Summary;
use crate::base::{Error, Result, files};
use crate::body::ActorModel;
use crate::formats::axes::Up;
use crate::formats::take::TakeBody;

const VERTEX_DATA: Option<u32> = Some(34962);
const INDEX_DATA: Option<u32> = Some(34963);
const FLOAT: u32 = 5126;
const UNSIGNED_SHORT: u32 = 5123;
const UNSIGNED_INT: u32 = 5125;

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
