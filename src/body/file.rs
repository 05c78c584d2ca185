//! The file that `scripts/body/build.py` writes; `datasets/README.md` describes it.

use nalgebra::Vector3;
use safetensors::SafeTensors;
use serde::Deserialize;

use super::{Body, Triangle};
use crate::base::{Error, Result};
use crate::scene::{Joint, Point, Skeleton};

#[derive(Deserialize)]
struct Description {
    /// Metres for one unit of a 16-bit displacement.
    step: f32,
    vertices: usize,
    bones: Vec<Bone>,
    keypoints: Vec<String>,
    expressions: Vec<String>,
}

#[derive(Deserialize)]
struct Bone {
    name: String,
    parent: Option<String>,
}

/// A tensor's rows of `N` numbers, each of `B` bytes.
fn rows<T, const B: usize, const N: usize>(
    file: &SafeTensors,
    name: &str,
    number: impl Fn([u8; B]) -> T,
) -> Result<Vec<[T; N]>> {
    let numbers = file.tensor(name).map_err(Error::new)?.data().as_chunks::<B>().0;
    Ok(numbers.as_chunks::<N>().0.iter().map(|row| row.map(&number)).collect())
}

pub fn parse(bytes: &[u8]) -> Result<Body> {
    let (file, (_, header)) =
        (SafeTensors::deserialize(bytes).map_err(Error::new)?, SafeTensors::read_metadata(bytes).map_err(Error::new)?);
    let description = header.metadata().as_ref().and_then(|entries| entries.get("embercap"));
    let Description { step, vertices, bones, keypoints, expressions: expression_names } =
        serde_json::from_str(description.map_or("", String::as_str))?;
    let index = |bytes| usize::from(u16::from_le_bytes(bytes));
    let metres = |bytes| f64::from(f32::from_le_bytes(bytes));
    let moves = |name| {
        Ok::<Vec<Vector3<f32>>, Error>(
            rows(&file, name, |bytes| f32::from(i16::from_le_bytes(bytes)) * step)?
                .into_iter()
                .map(Vector3::from)
                .collect(),
        )
    };
    let triangles = |name| -> Result<Vec<Triangle>> { rows(&file, name, index) };

    let mean: Vec<Point> = rows::<_, 4, 3>(&file, "mean", metres)?.into_iter().map(Point::from).collect();
    let mut expressions = vec![Vec::new(); expression_names.len()];
    for ([expression, point], step) in
        rows(&file, "expression_points", index)?.into_iter().zip(moves("expression_moves")?)
    {
        expressions[expression].push((point, step));
    }
    let weights: Vec<[f64; 4]> = rows(&file, "weights", |bytes| u16::from_le_bytes(bytes).into())?;
    let influences = rows::<_, 1, 4>(&file, "influences", |[bone]| usize::from(bone))?.into_iter().zip(weights);
    let joints = bones.iter().zip(&mean[vertices + keypoints.len()..]).map(|(bone, &rest)| Joint {
        name: bone.name.clone(),
        parent: bones.iter().position(|other| Some(&other.name) == bone.parent.as_ref()),
        rest,
    });
    Ok(Body {
        skeleton: Skeleton { joints: joints.collect() },
        shapes: moves("shapes")?.chunks(mean.len()).map(<[_]>::to_vec).collect(),
        mean,
        expressions,
        expression_names,
        influences: influences
            .map(|(bones, weights)| std::array::from_fn(|i| (bones[i], weights[i] / weights.iter().sum::<f64>())))
            .collect(),
        vertex_count: vertices,
        keypoint_names: keypoints,
        skin: triangles("skin")?,
        eyes: triangles("eyes")?,
        tights: triangles("tights")?,
        tights_pattern: rows(&file, "tights_pattern", metres)?.as_chunks().0.to_vec(),
    })
}
