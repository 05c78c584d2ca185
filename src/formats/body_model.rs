//! A body model's file: that of an actor model, which is its mean, with further tensors.

use std::path::Path;

use nalgebra::Vector3;
use safetensors::{Dtype, SafeTensors};

use super::actor::{Table, floats, indices, parse, write_with};
use crate::base::{Error, InFile, Result, files};
use crate::body::{Moves, Template, WholeBody};

const MOST_COMPONENTS: usize = 300;

pub fn write_body(path: &Path, WholeBody { template, expressions, seams }: &WholeBody) -> Result<()> {
    let steps = |name, steps: Vec<&Vector3<f64>>| -> Table {
        (name, Dtype::F32, 3, steps.into_iter().flatten().flat_map(|&metres| (metres as f32).to_le_bytes()).collect())
    };
    let moved = expressions.iter().enumerate().flat_map(|(index, own)| own.iter().flat_map(move |own| [index, own.0]));
    let tables = vec![
        steps("shapes", template.vertex_moves.iter().chain(&template.joint_moves).flatten().collect()),
        steps("seams", seams.iter().flatten().collect()),
        steps("expression_moves", expressions.iter().flatten().map(|own| &own.1).collect()),
        ("expression_vertices", Dtype::U32, 2, moved.flat_map(|index| (index as u32).to_le_bytes()).collect()),
    ];
    write_with(path, &template.mean, tables)
}

pub fn is_body(bytes: &[u8]) -> bool {
    super::actor::is_actor(bytes) && SafeTensors::deserialize(bytes).is_ok_and(|file| file.tensor("shapes").is_ok())
}

pub fn read_body(path: &Path) -> Result<WholeBody> {
    parse_body(&files::read(path)?).in_file(path)
}

fn parse_body(bytes: &[u8]) -> Result<WholeBody> {
    if !is_body(bytes) {
        return Err(Error::new("is not a whole body model")
            .with_help("pass a file that `embercap body` wrote, or a .npz of the SMPL family"));
    }
    let (mean, file) = (parse(bytes)?, SafeTensors::deserialize(bytes).map_err(Error::new)?);
    let steps = |name: &str| {
        Ok::<Moves, Error>(floats(&file, name)?.as_chunks::<3>().0.iter().copied().map(Vector3::from).collect())
    };
    let (shapes, seams, moves, moved) =
        (steps("shapes")?, steps("seams")?, steps("expression_moves")?, indices(&file, "expression_vertices")?);
    let (vertices, moved) = (mean.mesh.vertices.len(), moved.as_chunks::<2>().0);
    let places = vertices + mean.skeleton.joints.len();
    let components = shapes.len() / places;
    let is_sound = (1..=MOST_COMPONENTS).contains(&components)
        && shapes.len() == components * places
        && seams.len() % components == 0
        && [&shapes, &seams, &moves].into_iter().flatten().all(|step| step.norm() < 10.0)
        && moved.len() == moves.len()
        && moved.iter().all(|&[expression, vertex]| expression < MOST_COMPONENTS && vertex < vertices)
        && mean.points == WholeBody::labels()
        && mean.mesh.triangles.as_flattened().iter().all(|&vertex| vertex >= mean.points.len());
    if !is_sound {
        return Err(Error::new("is damaged: its shapes, expressions or keypoints make no sense"));
    }
    WholeBody::check_skeleton(&mean.skeleton)?;
    let mut expressions = vec![Vec::new(); moved.iter().map(|own| own[0] + 1).max().unwrap_or(0)];
    moved.iter().zip(moves).for_each(|(&[expression, vertex], step)| expressions[expression].push((vertex, step)));
    let [mut vertex_moves, seams] =
        [shapes, seams].map(|own| Vec::from_iter(own.chunks(components).map(<[_]>::to_vec)));
    Ok(WholeBody {
        template: Template { mean, joint_moves: vertex_moves.split_off(vertices), vertex_moves },
        expressions,
        seams,
    })
}
