//! The `.npz` files of the SMPL family: SMPL, SMPL+H, SMPL-X and STAR, and the parts MANO and
//! FLAME.

use std::path::Path;

use nalgebra::Vector3;

use embercap_core::body::{
    BoneWeight, Expression, Influences, ShapeBasis, VertexDisplacement, strongest_influences,
};
use embercap_core::scene::{Mesh, Point, Rotation};
use embercap_core::{Error, InFile, Result, files};

use crate::axes::UpAxis;
use crate::npz::{NpyArray, NpzArchive};

const MAX_SHAPE_COMPONENTS: usize = 16;
const MAX_EXPRESSION_COMPONENTS: usize = 20;
/// A larger coordinate shows that a file is not in metres.
const MAX_COORDINATE: f64 = 10.0;
/// An expression leaves out the vertices that it moves by fewer metres.
const MIN_DISPLACEMENT: f64 = 1e-4;
/// The standard deviations that an expression reaches at full weight.
const EXPRESSION_DEVIATIONS: f64 = 3.0;
/// The rotation of the fully open jaw, in radians.
const JAW_OPENING: f64 = 0.4;

/// A skinned mesh as its file has it, but with Z up. A plain mesh is one without joints.
#[derive(Default)]
pub struct ParametricModel {
    pub mesh: Mesh,
    /// For each vertex, its displacement under each shape component.
    pub shape_basis: Vec<ShapeBasis>,
    /// The skinning weights of each vertex.
    pub influences: Vec<Influences>,
    pub joints: Vec<ParametricJoint>,
    pub expressions: Vec<Expression>,
}

/// A joint of a model of the SMPL family.
pub struct ParametricJoint {
    /// The position in the mean shape's rest pose.
    pub rest: Point,
    /// The displacement under each shape component.
    pub shape_basis: ShapeBasis,
}

pub fn read_parametric_model(path: &Path) -> Result<ParametricModel> {
    let bytes = files::read(path)?;
    let arrays = ModelArrays::parse(&bytes).in_file(path)?;
    Ok(arrays.to_model())
}

/// The arrays of a model's file, with Y up. Their shapes agree.
struct ModelArrays {
    /// Vertices × 3.
    template: NpyArray,
    /// Triangles × 3.
    faces: NpyArray,
    /// Vertices × joints.
    weights: NpyArray,
    /// Vertices × 3 × components.
    shape_directions: NpyArray,
    /// Joints × vertices.
    joint_regressor: NpyArray,
}

impl ModelArrays {
    fn parse(bytes: &[u8]) -> Result<Self> {
        let mut archive = NpzArchive::open(bytes)?;
        let template = read_array(&mut archive, "v_template", &[None, Some(3)])?;
        let vertex_count = template.shape[0];
        let faces = read_array(&mut archive, "f", &[None, Some(3)])?;
        let weights = read_array(&mut archive, "weights", &[Some(vertex_count), None])?;
        let joint_count = weights.shape[1];
        let shape_directions = read_array(
            &mut archive,
            "shapedirs",
            &[Some(vertex_count), Some(3), None],
        )?;
        let joint_regressor = read_array(
            &mut archive,
            "J_regressor",
            &[Some(joint_count), Some(vertex_count)],
        )?;

        let has_valid_faces = faces
            .values
            .iter()
            .all(|vertex| (0.0..vertex_count as f64).contains(vertex));
        let mut coordinates = template.values.iter().chain(&shape_directions.values);
        if !has_valid_faces || coordinates.any(|metres| metres.abs() > MAX_COORDINATE) {
            return Err(Error::new(
                "its faces or its vertices make no sense; lengths must be in metres",
            ));
        }
        Ok(Self {
            template,
            faces,
            weights,
            shape_directions,
            joint_regressor,
        })
    }

    fn vertex_count(&self) -> usize {
        self.template.shape[0]
    }

    fn joint_count(&self) -> usize {
        self.weights.shape[1]
    }

    /// Returns the number of components, of shape and expression together.
    fn component_count(&self) -> usize {
        self.shape_directions.shape[2]
    }

    /// Returns the index of the jaw's joint, which only SMPL-X (55 joints) and FLAME (5) have.
    fn jaw(&self) -> Option<usize> {
        match self.joint_count() {
            55 => Some(22),
            5 => Some(2),
            _ => None,
        }
    }

    /// Returns how many components describe the shape. Models with a jaw keep their expressions
    /// after those.
    fn shape_count(&self) -> usize {
        match self.component_count() {
            count if self.jaw().is_none() => count,
            20 => 10,
            count => count.min(300),
        }
    }

    /// Returns a vertex's displacement under one component, with Z up.
    fn displacement(&self, vertex: usize, component: usize) -> Vector3<f64> {
        let index = |axis: usize| (3 * vertex + axis) * self.component_count() + component;
        UpAxis::Y.import_vector(Vector3::from_fn(|axis, _| {
            self.shape_directions.values[index(axis)]
        }))
    }

    fn to_model(&self) -> ParametricModel {
        let positions = self.template.values.chunks(3).map(Vector3::from_row_slice);
        let vertices: Vec<Point> = positions
            .map(|position| UpAxis::Y.import_vector(position).into())
            .collect();
        let (faces, _) = self.faces.values.as_chunks::<3>();
        let triangles = faces
            .iter()
            .map(|face| face.map(|vertex| vertex as usize))
            .collect();

        let shape_count = self.shape_count().min(MAX_SHAPE_COMPONENTS);
        let shape_basis: Vec<ShapeBasis> = (0..self.vertex_count())
            .map(|vertex| {
                (0..shape_count)
                    .map(|component| self.displacement(vertex, component))
                    .collect()
            })
            .collect();

        let regress_joint = |weights: &[f64]| ParametricJoint {
            rest: weighted_sum(weights, |vertex| vertices[vertex].coords).into(),
            shape_basis: (0..shape_count)
                .map(|component| weighted_sum(weights, |vertex| shape_basis[vertex][component]))
                .collect(),
        };
        let joints: Vec<_> = self
            .joint_regressor
            .values
            .chunks(self.vertex_count())
            .map(regress_joint)
            .collect();

        let weight_rows = self.weights.values.chunks(self.joint_count());
        let influences = weight_rows
            .map(|weights| strongest_influences(BoneWeight::enumerate(weights.iter().copied())))
            .collect();
        let expressions = self.expressions(&vertices, &joints);
        ParametricModel {
            mesh: Mesh {
                vertices,
                triangles,
            },
            shape_basis,
            influences,
            joints,
            expressions,
        }
    }

    /// Returns the opening of the jaw, followed by the file's expression components.
    fn expressions(&self, vertices: &[Point], joints: &[ParametricJoint]) -> Vec<Expression> {
        let mut expressions = Vec::new();
        if let Some(jaw) = self.jaw() {
            let opening = Rotation::new(Vector3::x() * JAW_OPENING);
            expressions.push(self.sparse_expression(|vertex| {
                let offset = vertices[vertex] - joints[jaw].rest;
                (opening * offset - offset) * self.weights.values[vertex * self.joint_count() + jaw]
            }));
        }

        // Our expressions have no negative weights, so each component becomes two.
        for component in
            (self.shape_count()..self.component_count()).take(MAX_EXPRESSION_COMPONENTS)
        {
            for scale in [-EXPRESSION_DEVIATIONS, EXPRESSION_DEVIATIONS] {
                expressions.push(
                    self.sparse_expression(|vertex| self.displacement(vertex, component) * scale),
                );
            }
        }
        expressions
    }

    fn sparse_expression(&self, displacement_of: impl Fn(usize) -> Vector3<f64>) -> Expression {
        let displacements = (0..self.vertex_count()).map(displacement_of).enumerate();
        displacements
            .map(|(vertex, displacement)| VertexDisplacement {
                vertex,
                displacement,
            })
            .filter(|moved| moved.displacement.norm() > MIN_DISPLACEMENT)
            .collect()
    }
}

/// Reads an array that must be there and must not be empty. `None` in `expected_shape` allows any
/// length.
fn read_array(
    archive: &mut NpzArchive,
    name: &str,
    expected_shape: &[Option<usize>],
) -> Result<NpyArray> {
    let Some(array) = archive.read_array(name)? else {
        return Err(Error::new(format!(
            "has no `{name}`, so it is no model of the SMPL family"
        )));
    };

    let shape = &array.shape;
    let fits = |(&length, expected): (&usize, &Option<usize>)| {
        length > 0 && expected.unwrap_or(length) == length
    };
    if shape.len() != expected_shape.len() || !shape.iter().zip(expected_shape).all(fits) {
        return Err(Error::new(format!(
            "`{name}` has the shape {shape:?}, which does not fit the other arrays"
        )));
    }
    Ok(array)
}

/// Sums a vector of each vertex, times that vertex's weight.
fn weighted_sum(weights: &[f64], vector_of: impl Fn(usize) -> Vector3<f64>) -> Vector3<f64> {
    let nonzero = weights
        .iter()
        .enumerate()
        .filter(|&(_, &weight)| weight != 0.0);
    nonzero
        .map(|(vertex, &weight)| vector_of(vertex) * weight)
        .sum()
}
