//! Parses the built-in body's file, which `scripts/body/build.py` writes and `datasets/README.md`
//! describes.

use nalgebra::Vector3;
use safetensors::SafeTensors;
use serde::Deserialize;

use super::{Body, BoneWeight, Influences, SparseDisplacements};
use crate::scene::{Joint, Point, Skeleton};
use crate::{Error, Result};

/// The JSON in the file's metadata.
#[derive(Deserialize)]
struct Header {
    /// Metres for one unit of a 16-bit displacement.
    step: f32,
    /// The number of vertices.
    vertices: usize,
    bones: Vec<BoneEntry>,
    /// The names of the keypoints.
    keypoints: Vec<String>,
    /// The names of the expressions.
    expressions: Vec<String>,
}

#[derive(Deserialize)]
struct BoneEntry {
    name: String,
    parent: Option<String>,
}

pub fn parse(bytes: &[u8]) -> Result<Body> {
    let file = SafeTensors::deserialize(bytes).map_err(Error::new)?;
    let header = read_header(bytes)?;

    let mean: Vec<Point> = read_rows::<_, 4, 3>(&file, "mean", decode_metres)?
        .into_iter()
        .map(Point::from)
        .collect();
    let joint_positions = &mean[header.vertices + header.keypoints.len()..];
    let skeleton = build_skeleton(&header.bones, joint_positions);
    let shapes = read_displacements(&file, "shapes", header.step)?
        .chunks(mean.len())
        .map(<[_]>::to_vec)
        .collect();

    let pattern_corners = read_rows(&file, "tights_pattern", decode_metres)?;
    let (pattern_triangles, _) = pattern_corners.as_chunks();

    Ok(Body {
        mean,
        shapes,
        expressions: read_expressions(&file, &header)?,
        expression_names: header.expressions,
        influences: read_influences(&file)?,
        skeleton,
        vertex_count: header.vertices,
        keypoint_names: header.keypoints,
        skin: read_rows(&file, "skin", decode_index)?,
        eyes: read_rows(&file, "eyes", decode_index)?,
        tights: read_rows(&file, "tights", decode_index)?,
        tights_pattern: pattern_triangles.to_vec(),
    })
}

fn read_header(bytes: &[u8]) -> Result<Header> {
    let (_, metadata) = SafeTensors::read_metadata(bytes).map_err(Error::new)?;
    let json = metadata
        .metadata()
        .as_ref()
        .and_then(|entries| entries.get("embercap"));
    Ok(serde_json::from_str(json.map_or("", String::as_str))?)
}

fn build_skeleton(bones: &[BoneEntry], positions: &[Point]) -> Skeleton {
    let joints = bones.iter().zip(positions).map(|(bone, &rest)| Joint {
        name: bone.name.clone(),
        parent: bones
            .iter()
            .position(|candidate| Some(&candidate.name) == bone.parent.as_ref()),
        rest,
    });
    Skeleton {
        joints: joints.collect(),
    }
}

fn read_expressions(file: &SafeTensors, header: &Header) -> Result<Vec<SparseDisplacements>> {
    let indices = read_rows(file, "expression_points", decode_index)?;
    let displacements = read_displacements(file, "expression_moves", header.step)?;

    let mut expressions = vec![Vec::new(); header.expressions.len()];
    for ([expression, point], displacement) in indices.into_iter().zip(displacements) {
        expressions[expression].push((point, displacement));
    }
    Ok(expressions)
}

fn read_influences(file: &SafeTensors) -> Result<Vec<Influences>> {
    let weights: Vec<[f64; 4]> =
        read_rows(file, "weights", |bytes| u16::from_le_bytes(bytes).into())?;
    let bones: Vec<[usize; 4]> = read_rows(file, "influences", |[bone]| usize::from(bone))?;

    let influences = bones.into_iter().zip(weights).map(|(bones, weights)| {
        let sum: f64 = weights.iter().sum();
        std::array::from_fn(|slot| BoneWeight::new(bones[slot], weights[slot] / sum))
    });
    Ok(influences.collect())
}

/// Reads displacements that are stored as 16-bit multiples of `step` metres.
fn read_displacements(file: &SafeTensors, name: &str, step: f32) -> Result<Vec<Vector3<f32>>> {
    let rows = read_rows(file, name, |bytes| {
        f32::from(i16::from_le_bytes(bytes)) * step
    })?;
    Ok(rows.into_iter().map(Vector3::from).collect())
}

/// Reads a tensor as rows of `COLUMNS` numbers, each of `BYTES` bytes.
fn read_rows<T, const BYTES: usize, const COLUMNS: usize>(
    file: &SafeTensors,
    name: &str,
    decode: impl Fn([u8; BYTES]) -> T,
) -> Result<Vec<[T; COLUMNS]>> {
    let bytes = file.tensor(name).map_err(Error::new)?.data();
    let (numbers, _) = bytes.as_chunks::<BYTES>();
    let (rows, _) = numbers.as_chunks::<COLUMNS>();
    Ok(rows.iter().map(|row| row.map(&decode)).collect())
}

fn decode_index(bytes: [u8; 2]) -> usize {
    u16::from_le_bytes(bytes).into()
}

fn decode_metres(bytes: [u8; 4]) -> f64 {
    f32::from_le_bytes(bytes).into()
}
