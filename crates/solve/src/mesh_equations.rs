//! Normal equations over the vertices of a mesh, solved by preconditioned conjugate gradients.

use nalgebra::{Matrix3, Vector3};

use crate::conjugate_gradient::{self, LinearOperator};

/// A 3D vector in single precision, with a fourth number that stays zero, so that each operation is
/// one instruction.
type SimdVector = wide::f32x4;
/// The columns of a 3×3 matrix.
type SimdMatrix = [SimdVector; 3];

/// Resists a difference between two vertices' steps: equally in every direction, and additionally
/// along one.
struct Spring {
    ends: [u32; 2],
    isotropic_stiffness: f32,
    /// The direction of the additional stiffness, which is its squared length.
    axis: SimdVector,
}

/// The normal equations of a cost over 3D steps of vertices: terms of one vertex, and springs
/// between two.
pub struct MeshNormalEquations {
    /// For each vertex, its diagonal block without the springs.
    blocks: Vec<Matrix3<f64>>,
    /// Half the derivative of the cost.
    gradient: Vec<Vector3<f64>>,
    springs: Vec<Spring>,
}

#[inline]
fn to_simd_vector(vector: Vector3<f64>) -> SimdVector {
    SimdVector::from_array([vector.x as f32, vector.y as f32, vector.z as f32, 0.0])
}

fn to_simd_matrix(matrix: &Matrix3<f64>) -> SimdMatrix {
    [0, 1, 2].map(|column| to_simd_vector(matrix.column(column).into()))
}

#[inline]
fn multiply_block([first, second, third]: &SimdMatrix, vector: &SimdVector) -> SimdVector {
    let [x, y, z, _] = vector.to_array();
    *first * x + *second * y + *third * z
}

impl MeshNormalEquations {
    /// Returns equations without terms, with room for `spring_count` springs.
    pub fn new(vertex_count: usize, spring_count: usize) -> Self {
        Self {
            blocks: vec![Matrix3::zeros(); vertex_count],
            gradient: vec![Vector3::zeros(); vertex_count],
            springs: Vec::with_capacity(spring_count),
        }
    }

    /// Adds a term of one vertex, given half of its Hessian and half of its gradient.
    #[inline]
    pub fn add_vertex_term(
        &mut self,
        vertex: usize,
        hessian: Matrix3<f64>,
        gradient: Vector3<f64>,
    ) {
        self.blocks[vertex] += hessian;
        self.gradient[vertex] += gradient;
    }

    /// Adds `shear_weight · |shear|² + (stretch_scale ·
    /// stretch)²`, where the `shear` and the `stretch` along a unit `direction` grow with the first
    /// end's step and fall with the second's.
    #[inline]
    pub fn add_spring(
        &mut self,
        ends: [usize; 2],
        (shear_weight, shear): (f64, Vector3<f64>),
        (stretch_scale, stretch, direction): (f64, f64, Vector3<f64>),
    ) {
        let force = shear * shear_weight + direction * (stretch_scale * stretch_scale * stretch);
        self.gradient[ends[0]] += force;
        self.gradient[ends[1]] -= force;
        self.springs.push(Spring {
            ends: ends.map(|vertex| vertex as u32),
            isotropic_stiffness: shear_weight as f32,
            axis: to_simd_vector(direction * stretch_scale),
        });
    }

    /// Returns each vertex's Gauss-Newton step, after some `iterations` of conjugate gradients.
    pub fn solve(&self, iterations: usize) -> Vec<Vector3<f64>> {
        let mut operator = SpringOperator {
            blocks: self.blocks.iter().map(to_simd_matrix).collect(),
            inverse_blocks: self.invert_diagonal_blocks(),
            springs: &self.springs,
        };
        let residual = self
            .gradient
            .iter()
            .map(|gradient| to_simd_vector(-gradient))
            .collect();
        let mut steps = vec![SimdVector::ZERO; self.blocks.len()];
        conjugate_gradient::solve(&mut operator, &mut steps, residual, iterations);

        steps
            .iter()
            .map(|step| Vector3::from_fn(|axis, _| step.to_array()[axis].into()))
            .collect()
    }

    /// Returns the inverse of each vertex's diagonal block, springs included.
    fn invert_diagonal_blocks(&self) -> Vec<SimdMatrix> {
        /// Keeps the block of a vertex without terms invertible.
        const MIN_STIFFNESS: f32 = 1e-3;

        #[derive(Clone)]
        struct SpringSum {
            directional: SimdMatrix,
            isotropic: f32,
        }

        let empty = SpringSum {
            directional: [SimdVector::ZERO; 3],
            isotropic: MIN_STIFFNESS,
        };
        let mut sums = vec![empty; self.blocks.len()];
        for Spring {
            ends,
            isotropic_stiffness,
            axis,
        } in &self.springs
        {
            for &end in ends {
                let sum = &mut sums[end as usize];
                sum.directional = [0, 1, 2]
                    .map(|column| sum.directional[column] + *axis * axis.to_array()[column]);
                sum.isotropic += isotropic_stiffness;
            }
        }

        let invert = |(block, sum): (&Matrix3<f64>, SpringSum)| {
            let springs = Matrix3::from_fn(|row, column| {
                let isotropic = if row == column { sum.isotropic } else { 0.0 };
                f64::from(sum.directional[column].to_array()[row] + isotropic)
            });
            to_simd_matrix(&(block + springs).try_inverse().unwrap_or_default())
        };
        self.blocks.iter().zip(sums).map(invert).collect()
    }
}

/// The matrix of the equations in single precision, with a block Jacobi preconditioner.
struct SpringOperator<'a> {
    blocks: Vec<SimdMatrix>,
    inverse_blocks: Vec<SimdMatrix>,
    springs: &'a [Spring],
}

impl LinearOperator for SpringOperator<'_> {
    type Scalar = f32;
    type Element = SimdVector;

    fn multiply(&mut self, steps: &[SimdVector], forces: &mut [SimdVector]) {
        for ((force, step), block) in forces.iter_mut().zip(steps).zip(&self.blocks) {
            *force = multiply_block(block, step);
        }
        for Spring {
            ends,
            isotropic_stiffness,
            axis,
        } in self.springs
        {
            let [first, second] = ends.map(|vertex| vertex as usize);
            let difference = steps[first] - steps[second];
            let force =
                difference * *isotropic_stiffness + *axis * (*axis * difference).reduce_add();
            forces[first] += force;
            forces[second] -= force;
        }
    }

    fn dot(first: &[SimdVector], second: &[SimdVector]) -> f32 {
        first
            .iter()
            .zip(second)
            .fold(SimdVector::ZERO, |sum, (first, second)| {
                sum + *first * *second
            })
            .reduce_add()
    }

    fn precondition<'a>(
        &self,
        residual: &'a [SimdVector],
        buffer: &'a mut [SimdVector],
    ) -> &'a [SimdVector] {
        for ((step, force), inverse) in buffer.iter_mut().zip(residual).zip(&self.inverse_blocks) {
            *step = multiply_block(inverse, force);
        }
        buffer
    }

    fn is_degenerate_step(step_length: f32) -> bool {
        !step_length.is_normal()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chain_that_is_held_at_one_end_and_pulled_at_the_other_stretches_evenly() {
        let force = Vector3::new(1.0, 2.0, 0.0);
        let mut chain = MeshNormalEquations::new(6, 5);
        chain.add_vertex_term(0, Matrix3::identity() * 1e6, Vector3::zeros());
        chain.add_vertex_term(5, Matrix3::zeros(), -force);
        for vertex in 0..5 {
            chain.add_spring(
                [vertex, vertex + 1],
                (2.0, Vector3::zeros()),
                (3f64.sqrt(), 0.0, Vector3::x()),
            );
        }

        for (vertex, step) in chain.solve(18).iter().enumerate() {
            assert!(
                (step - Vector3::new(0.2, 1.0, 0.0) * vertex as f64).norm() < 1e-3,
                "{vertex}: {step}"
            );
        }
    }

    #[test]
    fn vertices_without_terms_do_not_move() {
        assert_eq!(
            MeshNormalEquations::new(2, 0).solve(3),
            [Vector3::zeros(); 2]
        );
    }
}
