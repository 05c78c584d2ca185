//! Normal equations over the vertices of a mesh, solved by preconditioned conjugate gradients.

use nalgebra::{Matrix3, Vector3};

/// Single precision, and a fourth number that stays zero, make one instruction of each operation.
type Lane = wide::f32x4;

/// Resists a difference between two vertices' steps: alike in every direction, and further along one.
struct Spring {
    ends: [u32; 2],
    even: f32,
    /// Its squared length is the stiffness.
    along: Lane,
}

pub struct Membrane {
    blocks: Vec<Matrix3<f64>>,
    /// Half the derivative of the cost.
    gradient: Vec<Vector3<f64>>,
    springs: Vec<Spring>,
}

#[inline]
fn lane(vector: Vector3<f64>) -> Lane {
    Lane::from_array([vector.x as f32, vector.y as f32, vector.z as f32, 0.0])
}

fn lanes(block: &Matrix3<f64>) -> [Lane; 3] {
    [0, 1, 2].map(|column| lane(block.column(column).into()))
}

#[inline]
fn times([first, second, third]: &[Lane; 3], own: &Lane) -> Lane {
    let [x, y, z, _] = own.to_array();
    *first * x + *second * y + *third * z
}

fn dot(first: &[Lane], second: &[Lane]) -> f32 {
    first.iter().zip(second).fold(Lane::ZERO, |sum, (a, b)| sum + *a * *b).reduce_add()
}

impl Membrane {
    pub fn new(vertices: usize, springs: usize) -> Self {
        Self {
            blocks: vec![Matrix3::zeros(); vertices],
            gradient: vec![Vector3::zeros(); vertices],
            springs: Vec::with_capacity(springs),
        }
    }

    #[inline]
    pub fn add(&mut self, vertex: usize, curvature: Matrix3<f64>, gradient: Vector3<f64>) {
        self.blocks[vertex] += curvature;
        self.gradient[vertex] += gradient;
    }

    /// Adds `even · |shear|² + (root · stretch)²`, where the `shear` and the `stretch` along a unit `direction` grow
    /// with the first end's step and fall with the second's.
    #[inline]
    pub fn add_spring(
        &mut self,
        ends: [usize; 2],
        (even, shear): (f64, Vector3<f64>),
        (root, stretch, direction): (f64, f64, Vector3<f64>),
    ) {
        let force = shear * even + direction * (root * root * stretch);
        self.gradient[ends[0]] += force;
        self.gradient[ends[1]] -= force;
        self.springs.push(Spring {
            ends: ends.map(|own| own as u32),
            even: even as f32,
            along: lane(direction * root),
        });
    }

    /// The inverses of the diagonal blocks.
    fn preconditioner(&self) -> Vec<[Lane; 3]> {
        let mut sums = vec![([Lane::ZERO; 3], 1e-3); self.blocks.len()];
        for Spring { ends, even, along } in &self.springs {
            for &end in ends {
                let (block, diagonal) = &mut sums[end as usize];
                *block = [0, 1, 2].map(|axis| block[axis] + *along * along.to_array()[axis]);
                *diagonal += even;
            }
        }
        let inverse = |(own, (block, diagonal)): (&Matrix3<f64>, ([Lane; 3], f32))| {
            let springs = Matrix3::from_fn(|row, column| {
                f64::from(block[column].to_array()[row] + if row == column { diagonal } else { 0.0 })
            });
            lanes(&(own + springs).try_inverse().unwrap_or_default())
        };
        self.blocks.iter().zip(sums).map(inverse).collect()
    }

    /// The Gauss-Newton step, after so many `iterations`.
    pub fn step(&self, iterations: usize) -> Vec<Vector3<f64>> {
        let (blocks, inverses) = (Vec::from_iter(self.blocks.iter().map(lanes)), self.preconditioner());
        let [mut step, mut direction, mut product] = [(); 3].map(|()| vec![Lane::ZERO; blocks.len()]);
        let (mut residual, mut last) = (Vec::from_iter(self.gradient.iter().map(|own| lane(-own))), f32::INFINITY);
        for _ in 0..iterations {
            product
                .iter_mut()
                .zip(inverses.iter().zip(&residual))
                .for_each(|(own, (inverse, residual))| *own = times(inverse, residual));
            let size = dot(&residual, &product);
            for ((own, product), block) in direction.iter_mut().zip(&mut product).zip(&blocks) {
                *own = *product + *own * (size / last);
                *product = times(block, own);
            }
            for Spring { ends, even, along } in &self.springs {
                let [first, second] = ends.map(|own| own as usize);
                let difference = direction[first] - direction[second];
                let force = difference * *even + *along * (*along * difference).reduce_add();
                product[first] += force;
                product[second] -= force;
            }
            let length = size / dot(&direction, &product);
            if !length.is_normal() {
                break;
            }
            step.iter_mut().zip(&direction).for_each(|(own, direction)| *own += *direction * length);
            residual.iter_mut().zip(&product).for_each(|(own, product)| *own -= *product * length);
            last = size;
        }
        step.iter().map(|own| Vector3::from_fn(|axis, _| own.to_array()[axis].into())).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chain_that_is_held_at_one_end_and_pulled_at_the_other_stretches_evenly() {
        let (mut membrane, pull) = (Membrane::new(6, 5), Vector3::new(1.0, 2.0, 0.0));
        membrane.add(0, Matrix3::identity() * 1e6, Vector3::zeros());
        membrane.add(5, Matrix3::zeros(), -pull);
        (0..5).for_each(|own| {
            membrane.add_spring([own, own + 1], (2.0, Vector3::zeros()), (3f64.sqrt(), 0.0, Vector3::x()))
        });
        for (vertex, step) in membrane.step(18).iter().enumerate() {
            assert!((step - Vector3::new(0.2, 1.0, 0.0) * vertex as f64).norm() < 1e-3, "{vertex}: {step}");
        }
        assert_eq!(Membrane::new(2, 0).step(3), [Vector3::zeros(); 2]);
    }
}
