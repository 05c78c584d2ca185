//! A body model's file: that of an actor model, which is its mean shape, with further tensors.

use std::path::Path;

use nalgebra::Vector3;
use safetensors::SafeTensors;

use embercap_core::body::{ActorModel, BodyTemplate, Expression, VertexDisplacement, WholeBody};
use embercap_core::{Error, InFile, Result, files};

use crate::actor::{
    EncodedTensor, is_actor, parse_actor, read_floats, read_indices, write_actor_with_tensors,
};

/// The limit on the number of shape components, and on that of expressions.
const MAX_COMPONENTS: usize = 300;
/// A longer displacement, in metres, is damaged.
const MAX_DISPLACEMENT: f64 = 10.0;

/// Writes a body model to a file.
pub fn write_body_model(path: &Path, body: &WholeBody) -> Result<()> {
    let template = &body.template;
    let shapes = template
        .vertex_bases
        .iter()
        .chain(&template.joint_bases)
        .flatten();
    let expression_displacements = body
        .expressions
        .iter()
        .flatten()
        .map(|moved| &moved.displacement);
    let mut expression_vertices = Vec::new();
    for (index, expression) in body.expressions.iter().enumerate() {
        expression_vertices.extend(expression.iter().flat_map(|moved| [index, moved.vertex]));
    }

    let tensors = vec![
        encode_vectors("shapes", shapes),
        encode_vectors("seams", body.seams.iter().flatten()),
        encode_vectors("expression_moves", expression_displacements),
        EncodedTensor::from_indices("expression_vertices", 2, expression_vertices.into_iter()),
    ];
    write_actor_with_tensors(path, &template.mean, tensors)
}

fn encode_vectors<'a>(
    name: &'static str,
    vectors: impl Iterator<Item = &'a Vector3<f64>>,
) -> EncodedTensor {
    EncodedTensor::from_floats(name, 3, vectors.flatten().copied())
}

pub fn is_body_model(bytes: &[u8]) -> bool {
    is_actor(bytes)
        && SafeTensors::deserialize(bytes).is_ok_and(|file| file.tensor("shapes").is_ok())
}

pub fn read_body_model(path: &Path) -> Result<WholeBody> {
    parse(&files::read(path)?).in_file(path)
}

fn parse(bytes: &[u8]) -> Result<WholeBody> {
    if !is_body_model(bytes) {
        return Err(Error::new("is not a whole body model")
            .with_help("pass a file that `embercap body` wrote, or a .npz of the SMPL family"));
    }
    let mean = parse_actor(bytes)?;
    let tensors = BodyTensors::parse(bytes)?;
    let vertex_count = mean.mesh.vertices.len();
    let component_count = tensors.shapes.len() / (vertex_count + mean.skeleton.joints.len());
    if !(tensors.are_valid(&mean, component_count) && has_keypoints_first(&mean)) {
        return Err(Error::new(
            "is damaged: its shapes, expressions or keypoints make no sense",
        ));
    }
    WholeBody::check_skeleton(&mean.skeleton)?;

    let split = |vectors: &[Vector3<f64>]| {
        vectors
            .chunks(component_count)
            .map(<[_]>::to_vec)
            .collect::<Vec<_>>()
    };
    let (vertex_shapes, joint_shapes) = tensors.shapes.split_at(vertex_count * component_count);
    Ok(WholeBody {
        template: BodyTemplate {
            mean,
            vertex_bases: split(vertex_shapes),
            joint_bases: split(joint_shapes),
        },
        expressions: tensors.expressions(),
        seams: split(&tensors.seams),
    })
}

/// Returns whether a model's first vertices are the whole-body keypoints, and are in no triangle.
fn has_keypoints_first(mean: &ActorModel) -> bool {
    mean.point_labels == WholeBody::keypoint_labels()
        && mean
            .mesh
            .triangles
            .as_flattened()
            .iter()
            .all(|&vertex| vertex >= mean.point_labels.len())
}

/// The tensors that a body model has beyond those of an actor model.
struct BodyTensors {
    /// A displacement for each shape component: of each vertex, and then of each joint.
    shapes: Vec<Vector3<f64>>,
    /// A displacement for each shape component, of each sample of the seams.
    seams: Vec<Vector3<f64>>,
    expression_displacements: Vec<Vector3<f64>>,
    /// The expression and the vertex of each of those displacements.
    expression_vertices: Vec<[usize; 2]>,
}

impl BodyTensors {
    fn parse(bytes: &[u8]) -> Result<Self> {
        let file = SafeTensors::deserialize(bytes).map_err(Error::new)?;
        let read_vectors = |name: &str| -> Result<Vec<Vector3<f64>>> {
            Ok(read_floats::<3>(&file, name)?
                .into_iter()
                .map(Vector3::from)
                .collect())
        };
        Ok(Self {
            shapes: read_vectors("shapes")?,
            seams: read_vectors("seams")?,
            expression_displacements: read_vectors("expression_moves")?,
            expression_vertices: read_indices(&file, "expression_vertices")?,
        })
    }

    fn are_valid(&self, mean: &ActorModel, component_count: usize) -> bool {
        let vertex_count = mean.mesh.vertices.len();
        let mut displacements = self
            .shapes
            .iter()
            .chain(&self.seams)
            .chain(&self.expression_displacements);
        let is_in_range = |&[expression, vertex]: &[usize; 2]| {
            expression < MAX_COMPONENTS && vertex < vertex_count
        };
        (1..=MAX_COMPONENTS).contains(&component_count)
            && self.shapes.len() == component_count * (vertex_count + mean.skeleton.joints.len())
            && self.seams.len().is_multiple_of(component_count)
            && displacements.all(|displacement| displacement.norm() < MAX_DISPLACEMENT)
            && self.expression_vertices.len() == self.expression_displacements.len()
            && self.expression_vertices.iter().all(is_in_range)
    }

    fn expressions(&self) -> Vec<Expression> {
        let count = self
            .expression_vertices
            .iter()
            .map(|[expression, _]| expression + 1)
            .max()
            .unwrap_or(0);
        let mut expressions = vec![Vec::new(); count];
        for (&[expression, vertex], &displacement) in self
            .expression_vertices
            .iter()
            .zip(&self.expression_displacements)
        {
            expressions[expression].push(VertexDisplacement {
                vertex,
                displacement,
            });
        }
        expressions
    }
}
