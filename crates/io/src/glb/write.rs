//! Writes the skinned mesh, its motion, and any surface detail as morph targets.

use std::path::Path;

use gltf::json::accessor::{FLOAT, UNSIGNED_INT, UNSIGNED_SHORT};
use gltf::json::buffer::{ARRAY_BUFFER, ELEMENT_ARRAY_BUFFER};
use nalgebra::{DMatrix, Matrix4, Vector3, Vector4};
use serde_json::{Value, json};

use embercap_core::body::ActorModel;
use embercap_core::scene::{Joint, Pose};
use embercap_core::statistics::Summary;
use embercap_core::{Error, Result, files};

use super::animation::Animation;
use super::{CHUNK_HEADER_BYTES, FILE_HEADER_BYTES, srgb_to_linear};
use crate::axes::UpAxis;
use crate::take::TakeBody;

const GLB_VERSION: u32 = 2;
/// The `target` of a buffer view that holds vertex attributes.
const VERTEX_DATA: Option<u32> = Some(ARRAY_BUFFER);
/// The `target` of a buffer view that holds vertex indices.
const INDEX_DATA: Option<u32> = Some(ELEMENT_ARRAY_BUFFER);
/// The base colour of a body without vertex colours, as linear RGBA.
const CLAY_COLOUR: [f64; 4] = [0.62, 0.65, 0.7, 1.0];

/// Writes a take as a GLB file. Returns the distances between the file's surface and the take's, in
/// millimetres.
pub fn write(path: &Path, body: &mut TakeBody) -> Result<Option<Summary>> {
    let animation = Animation::from_take(body)?;
    let joints = &body.model.skeleton.joints;

    let mut buffer = BufferBuilder::default();
    let skin = add_skin(&mut buffer, joints);
    let mesh = add_mesh(&mut buffer, &body.model, &animation.morph_targets);
    let keyframes = add_animation(&mut buffer, &animation, body.rate);

    let base_colour = if body.model.colours.is_empty() {
        CLAY_COLOUR
    } else {
        [1.0; 4]
    };
    let material =
        json!({ "baseColorFactor": base_colour, "metallicFactor": 0.0, "roughnessFactor": 0.7 });
    let document = json!({
        "asset": { "version": "2.0", "generator": "embercap" },
        "scene": 0,
        "scenes": [{ "nodes": [0, joints.len()] }],
        "nodes": nodes(joints),
        "skins": [skin],
        "materials": [{ "name": "body", "pbrMetallicRoughness": material }],
        "meshes": [mesh],
        "animations": [keyframes],
        "accessors": buffer.accessors,
        "bufferViews": buffer.views,
        "buffers": [{ "byteLength": buffer.bytes.len() }],
    });
    write_chunks(path, &document, &buffer.bytes)?;
    Ok(animation.error)
}

fn write_chunks(path: &Path, document: &Value, binary: &[u8]) -> Result<()> {
    let mut text = serde_json::to_vec(document)?;
    text.resize(text.len().next_multiple_of(4), b' ');
    let file_length =
        u32::try_from(FILE_HEADER_BYTES + 2 * CHUNK_HEADER_BYTES + text.len() + binary.len())
            .map_err(|_| Error::at(path, "GLB cannot hold more than 4 GB"))?;

    let file_header = [
        *b"glTF",
        GLB_VERSION.to_le_bytes(),
        file_length.to_le_bytes(),
    ];
    let text_header = [(text.len() as u32).to_le_bytes(), *b"JSON"];
    let binary_header = [(binary.len() as u32).to_le_bytes(), *b"BIN\0"];
    let parts = [
        file_header.as_flattened(),
        text_header.as_flattened(),
        &text,
        binary_header.as_flattened(),
        binary,
    ];
    files::write_parts(path, parts.map(Ok))
}

/// The binary chunk, with an accessor and a buffer view for each array in it. Its methods return
/// the accessor's index.
#[derive(Default)]
struct BufferBuilder {
    bytes: Vec<u8>,
    views: Vec<Value>,
    accessors: Vec<Value>,
}

impl BufferBuilder {
    /// Adds an array of encoded numbers, of which each element has `width`.
    fn add_array<const SIZE: usize>(
        &mut self,
        numbers: impl IntoIterator<Item = [u8; SIZE]>,
        component_type: u32,
        width: usize,
        target: Option<u32>,
    ) -> usize {
        let start = self.bytes.len();
        self.bytes.extend(numbers.into_iter().flatten());
        let length = self.bytes.len() - start;

        let index = self.views.len();
        let mut view = json!({ "buffer": 0, "byteOffset": start, "byteLength": length });
        if let Some(target) = target {
            view["target"] = target.into();
        }
        self.views.push(view);

        let element_type = match width {
            1 => "SCALAR".to_owned(),
            16 => "MAT4".to_owned(),
            width => format!("VEC{width}"),
        };
        self.accessors.push(json!({
            "bufferView": index,
            "componentType": component_type,
            "count": length / SIZE / width,
            "type": element_type,
        }));
        index
    }

    /// Adds rows of floats with their bounds, which glTF requires of positions and of times.
    fn add_floats<const WIDTH: usize>(
        &mut self,
        rows: impl IntoIterator<Item = [f64; WIDTH]>,
        target: Option<u32>,
    ) -> usize {
        let rows: Vec<[f32; WIDTH]> = rows
            .into_iter()
            .map(|row| row.map(|number| number as f32))
            .collect();
        let numbers = rows
            .as_flattened()
            .iter()
            .map(|number| number.to_le_bytes());
        let accessor = self.add_array(numbers, FLOAT, WIDTH, target);

        let bounds = |extreme: fn(f32, f32) -> f32| -> Value {
            let bound = |column: usize| {
                rows.iter()
                    .map(|row| row[column])
                    .reduce(extreme)
                    .unwrap_or(0.0)
            };
            (0..WIDTH).map(|column| f64::from(bound(column))).collect()
        };
        self.accessors[accessor]["min"] = bounds(f32::min);
        self.accessors[accessor]["max"] = bounds(f32::max);
        accessor
    }

    /// Adds vectors, converted to Y up.
    fn add_vectors(
        &mut self,
        vectors: impl Iterator<Item = Vector3<f64>>,
        target: Option<u32>,
    ) -> usize {
        self.add_floats::<3>(
            vectors.map(|vector| UpAxis::Y.export_vector(vector).into()),
            target,
        )
    }
}

/// Returns a node for each joint, at the joint's index, followed by the mesh's node.
fn nodes(joints: &[Joint]) -> Vec<Value> {
    let mut nodes = Vec::new();
    for (index, joint) in joints.iter().enumerate() {
        let offset = joint.rest
            - joint
                .parent
                .map_or_else(Default::default, |parent| joints[parent].rest);
        let mut node = json!({ "name": joint.name, "translation": UpAxis::Y.export_vector(offset).as_slice() });
        let children: Vec<usize> = (0..joints.len())
            .filter(|&child| joints[child].parent == Some(index))
            .collect();
        if !children.is_empty() {
            node["children"] = children.into();
        }
        nodes.push(node);
    }
    nodes.push(json!({ "name": "body", "mesh": 0, "skin": 0 }));
    nodes
}

fn add_skin(buffer: &mut BufferBuilder, joints: &[Joint]) -> Value {
    let inverse_bind_matrix = |joint: &Joint| {
        let matrix = Matrix4::new_translation(&-UpAxis::Y.export_vector(joint.rest.coords));
        std::array::from_fn(|index| matrix[index])
    };
    json!({
        "name": "skeleton",
        "joints": (0..joints.len()).collect::<Vec<_>>(),
        "skeleton": 0,
        "inverseBindMatrices": buffer.add_floats::<16>(joints.iter().map(inverse_bind_matrix), None),
    })
}

fn add_mesh(buffer: &mut BufferBuilder, model: &ActorModel, morph_targets: &DMatrix<f32>) -> Value {
    let attributes = add_vertex_attributes(buffer, model);
    let corners = model
        .mesh
        .triangles
        .as_flattened()
        .iter()
        .map(|&vertex| (vertex as u32).to_le_bytes());
    let indices = buffer.add_array(corners, UNSIGNED_INT, 1, INDEX_DATA);
    let mut primitive = json!({ "attributes": attributes, "indices": indices, "material": 0 });
    if morph_targets.is_empty() {
        return json!({ "name": "body", "primitives": [primitive] });
    }

    let mut targets = Vec::new();
    for column in morph_targets.as_slice().chunks(morph_targets.nrows()) {
        let (displacements, _) = column.as_chunks::<3>();
        let displacements = displacements
            .iter()
            .map(|&displacement| Vector3::from(displacement).cast());
        targets.push(json!({ "POSITION": buffer.add_vectors(displacements, VERTEX_DATA) }));
    }
    primitive["targets"] = targets.into();
    let names: Vec<String> = (1..=morph_targets.ncols())
        .map(|number| format!("detail {number}"))
        .collect();
    json!({ "name": "body", "primitives": [primitive], "extras": { "targetNames": names } })
}

fn add_vertex_attributes(buffer: &mut BufferBuilder, model: &ActorModel) -> Value {
    let positions = model.mesh.vertices.iter().map(|vertex| vertex.coords);
    // glTF requires unit normals, even of vertices that are in no triangle.
    let unit_normal = |normal: Vector3<f64>| {
        if normal == Vector3::zeros() {
            Vector3::z()
        } else {
            normal
        }
    };
    let normals = model.mesh.vertex_normals().into_iter().map(unit_normal);
    let bones = model
        .influences
        .as_flattened()
        .iter()
        .map(|influence| (influence.bone as u16).to_le_bytes());
    let weights = model
        .influences
        .iter()
        .map(|influences| influences.map(|influence| influence.weight));

    let mut attributes = json!({
        "POSITION": buffer.add_vectors(positions, VERTEX_DATA),
        "NORMAL": buffer.add_vectors(normals, VERTEX_DATA),
        "JOINTS_0": buffer.add_array(bones, UNSIGNED_SHORT, 4, VERTEX_DATA),
        "WEIGHTS_0": buffer.add_floats(weights, VERTEX_DATA),
    });
    if !model.colours.is_empty() {
        let colours = model
            .colours
            .iter()
            .map(|colour| <[f64; 3]>::from(colour.cast().map(srgb_to_linear)));
        attributes["COLOR_0"] = buffer.add_floats(colours, VERTEX_DATA).into();
    }
    attributes
}

/// Adds the keyframes of the root's position, the joints' rotations and the morph targets' weights.
fn add_animation(buffer: &mut BufferBuilder, animation: &Animation, rate: f64) -> Value {
    let Animation { poses, weights, .. } = animation;
    let times = buffer.add_floats((0..poses.len()).map(|frame| [frame as f64 / rate]), None);
    let mut samplers = Vec::new();
    let mut channels = Vec::new();
    let mut add_channel = |node: usize, property: &str, accessor: usize| {
        channels.push(
            json!({ "sampler": samplers.len(), "target": { "node": node, "path": property } }),
        );
        samplers.push(json!({ "input": times, "output": accessor }));
    };

    add_channel(
        0,
        "translation",
        buffer.add_vectors(poses.iter().map(|pose| pose.root.coords), None),
    );
    let joint_count = poses[0].rotations.len();
    for joint in 0..joint_count {
        add_channel(
            joint,
            "rotation",
            buffer.add_floats(continuous_quaternions(poses, joint), None),
        );
    }
    if !weights.is_empty() {
        let mesh_node = joint_count;
        add_channel(
            mesh_node,
            "weights",
            buffer.add_floats(weights.iter().map(|&weight| [weight.into()]), None),
        );
    }
    json!({ "name": "take", "samplers": samplers, "channels": channels })
}

/// Returns a joint's rotations with Y up, each with the sign that is nearer to the one before. A
/// quaternion and its negative are the same rotation, but players interpolate the numbers.
fn continuous_quaternions(poses: &[Pose], joint: usize) -> impl Iterator<Item = [f64; 4]> {
    poses.iter().scan(Vector4::w(), move |previous, pose| {
        let rotation = pose.rotations[joint];
        let quaternion = UpAxis::Y.export_vector(rotation.imag()).push(rotation.w);
        *previous = quaternion * quaternion.dot(previous).signum();
        Some(<[f64; 4]>::from(*previous))
    })
}
