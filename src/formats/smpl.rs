//! The `.npz` files of the SMPL family: SMPL, SMPL+H, SMPL-X and STAR, and the parts MANO and FLAME.

use std::path::Path;

use nalgebra::Vector3;

use super::axes::Up;
use super::npz::{Archive, Array};
use crate::base::{Error, InFile, Result, files};
use crate::body::{Expression, Influences, Moves, strongest};
use crate::scene::{Mesh, Point, Rotation};

const MOST_SHAPES: usize = 16;
const MOST_EXPRESSIONS: usize = 20;

/// A skinned mesh as its file has it, but with Z up. A plain mesh is one without joints.
#[derive(Default)]
pub struct Parametric {
    pub mesh: Mesh,
    /// For each vertex.
    pub moves: Vec<Moves>,
    pub influences: Vec<Influences>,
    pub joints: Vec<(Point, Moves)>,
    pub expressions: Vec<Expression>,
}

pub fn read_parametric(path: &Path) -> Result<Parametric> {
    Archive::open(&files::read(path)?).and_then(|archive| parse(&archive)).in_file(path)
}

fn parse(archive: &Archive) -> Result<Parametric> {
    let array = |name: &str, sides: &[Option<usize>]| match archive.array(name)? {
        Some(own)
            if own.shape.len() == sides.len()
                && own.shape.iter().zip(sides).all(|(own, side)| *own > 0 && side.is_none_or(|side| side == *own)) =>
        {
            Ok(own)
        }
        Some(own) => {
            Err(Error::new(format!("`{name}` has the shape {:?}, which does not fit the other arrays", own.shape)))
        }
        None => Err(Error::new(format!("has no `{name}`, so it is no model of the SMPL family"))),
    };
    let template = array("v_template", &[None, Some(3)])?;
    let count = template.shape[0];
    let (faces, weights) = (array("f", &[None, Some(3)])?, array("weights", &[Some(count), None])?);
    let (joints, shapes) = (weights.shape[1], array("shapedirs", &[Some(count), Some(3), None])?);
    let regressor = array("J_regressor", &[Some(joints), Some(count)])?;
    if faces.values.iter().any(|vertex| !(0.0..count as f64).contains(vertex))
        || template.values.iter().chain(&shapes.values).any(|metres| metres.abs() > 10.0)
    {
        return Err(Error::new("its faces or its vertices make no sense; lengths must be in metres"));
    }
    let vertices: Vec<Point> =
        template.values.chunks(3).map(|own| Up::Y.read(Vector3::from_row_slice(own)).into()).collect();
    let Array { shape, values } = &shapes;
    let step = |vertex: usize, component: usize| {
        Up::Y.read(Vector3::from_fn(|axis, _| values[(3 * vertex + axis) * shape[2] + component]))
    };
    // SMPL-X and FLAME have a jaw, and keep their expressions after their shapes.
    let jaw = [(55, 22), (5, 2)].into_iter().find(|own| own.0 == joints).map(|own| own.1);
    let identities = if jaw.is_none() {
        shape[2]
    } else if shape[2] == 20 {
        10
    } else {
        shape[2].min(300)
    };
    let moves: Vec<Moves> = (0..count)
        .map(|vertex| (0..identities.min(MOST_SHAPES)).map(|component| step(vertex, component)).collect())
        .collect();
    let joint = |shares: &[f64]| {
        let mean = |of: &dyn Fn(usize) -> Vector3<f64>| {
            shares
                .iter()
                .enumerate()
                .filter(|own| *own.1 != 0.0)
                .map(|(vertex, share)| of(vertex) * *share)
                .sum::<Vector3<f64>>()
        };
        (
            Point::from(mean(&|vertex| vertices[vertex].coords)),
            (0..moves[0].len()).map(|component| mean(&|vertex| moves[vertex][component])).collect(),
        )
    };
    let places: Vec<(Point, Moves)> = regressor.values.chunks(count).map(joint).collect();
    let moved = |step: &dyn Fn(usize) -> Vector3<f64>| {
        (0..count).map(|vertex| (vertex, step(vertex))).filter(|own| own.1.norm() > 1e-4).collect()
    };
    // Our expressions run one way, so each component is two, which reach three deviations.
    let components = (identities..shape[2])
        .take(MOST_EXPRESSIONS)
        .flat_map(|component| [-3.0, 3.0].map(|reach| moved(&|vertex| step(vertex, component) * reach)));
    let opened = jaw.map(|jaw| {
        let arm = |vertex: usize| vertices[vertex] - places[jaw].0;
        moved(&|vertex| {
            (Rotation::new(Vector3::x() * 0.4) * arm(vertex) - arm(vertex)) * weights.values[vertex * joints + jaw]
        })
    });
    Ok(Parametric {
        expressions: opened.into_iter().chain(components).collect(),
        influences: weights.values.chunks(joints).map(|own| strongest(own.iter().copied().enumerate())).collect(),
        mesh: Mesh {
            triangles: faces.values.as_chunks::<3>().0.iter().map(|own| own.map(|vertex| vertex as usize)).collect(),
            vertices,
        },
        joints: places,
        moves,
    })
}
