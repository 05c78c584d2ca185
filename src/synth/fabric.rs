//! The patterns of skin, cloth and shoes, and the light on them.

use nalgebra::Vector3;

use super::cloth::mottle;
use super::render::{Hit, Lighting};
use crate::base::random::Random;
use crate::scene::{Mesh, Oriented, Point};

/// A reflectance for each place on a body at rest.
#[derive(Clone, Copy)]
pub struct Fabric {
    pub level: f32,
    /// The reflectance of patches, and the share of the surface that has none.
    patches: (f32, f32),
    /// Cycles a metre of the patches, along each axis.
    pitch: [f32; 3],
    roughness: f32,
    gloss: f64,
    seed: u32,
}

impl Fabric {
    pub fn skin(random: &mut Random) -> Self {
        let level = random.log_uniform(0.1..0.95).max(random.uniform(0.0..0.7));
        Self {
            patches: (level, 1.0),
            roughness: random.uniform(0.05..0.6),
            gloss: random.uniform(0.0..0.2).into(),
            level,
            ..Self::cloth(random)
        }
    }

    /// Plain, striped or blotched.
    pub fn cloth(random: &mut Random) -> Self {
        let [level, other] =
            [(); 2].map(|()| if random.chance(0.3) { random.uniform(0.6..1.0) } else { random.log_uniform(0.02..0.7) });
        Self {
            level,
            patches: (other, if random.chance(0.55) { random.uniform(0.5..0.8) } else { 1.0 }),
            pitch: [(); 3].map(|()| random.log_uniform(4.0..70.0)),
            roughness: random.uniform(0.0..0.6),
            gloss: random.uniform(-0.4..0.3).max(0.0).into(),
            seed: random.seed() as u32,
        }
    }

    /// With patches about as wide as a hand.
    pub fn printed(random: &mut Random) -> Self {
        let patches = (random.uniform(0.05..0.25), random.uniform(0.45..0.6));
        Self {
            level: random.uniform(0.4..0.9),
            patches,
            pitch: [(); 3].map(|()| random.uniform(9.0..20.0)),
            ..Self::cloth(random)
        }
    }

    fn reflectance(&self, place: &Point) -> f32 {
        let [x, y, z] = <[f32; 3]>::from(place.cast::<f32>());
        let noise =
            |seed: u32, [across, along, up]: [f32; 3]| mottle(seed, across * x + along * y, up * z + 0.7 * along * y);
        let level = if self.patches.1 < 1.0 && noise(self.seed, self.pitch) > self.patches.1 {
            self.patches.0
        } else {
            self.level
        };
        level
            * (1.0
                + self.roughness
                    * (0.6 * noise(!self.seed, [30.0, 22.0, 25.0]) + 0.4 * noise(self.seed ^ 1, [90.0, 70.0, 80.0])
                        - 0.5))
    }
}

/// Meshes in their fabrics, as one.
#[derive(Default)]
pub struct Layers {
    pub mesh: Mesh,
    pub rest: Vec<Point>,
    /// For each vertex, what its reflectance is multiplied by.
    pub tints: Vec<f32>,
    normals: Vec<Vector3<f64>>,
    /// Each with the end of its triangles.
    fabrics: Vec<(usize, Fabric)>,
}

impl Layers {
    /// `rest` has the places of the mesh's vertices in the pattern.
    pub fn add(&mut self, mesh: &Mesh, rest: &[Point], fabric: Fabric) {
        self.mesh.append(mesh);
        self.rest.extend(rest);
        self.tints.resize(self.rest.len(), 1.0);
        self.normals.extend(mesh.vertex_normals());
        self.fabrics.push((self.mesh.triangles.len(), fabric));
    }

    pub fn count(&self) -> usize {
        self.fabrics.len()
    }

    /// In the order in which they were added.
    pub fn layer_of(&self, triangle: usize) -> usize {
        self.fabrics.partition_point(|own| own.0 <= triangle)
    }

    /// The normal at a `hit`, and the reflectance.
    #[inline]
    fn material(&self, hit: &Hit) -> (Vector3<f64>, f32) {
        let (mut rest, mut normal, mut tint) = (Point::origin(), Vector3::zeros(), 0.0);
        for (vertex, weight) in self.mesh.triangles[hit.triangle].into_iter().zip(hit.weights) {
            rest += self.rest[vertex].coords * weight;
            normal += self.normals[vertex] * weight;
            tint += self.tints[vertex] * weight as f32;
        }
        (normal, tint * self.fabrics[self.layer_of(hit.triangle)].1.reflectance(&rest))
    }

    /// With its reflectance.
    pub fn surface(&self, hit: &Hit) -> (Oriented, f32) {
        let (normal, reflectance) = self.material(hit);
        (Oriented { place: self.mesh.point_in(hit.triangle, hit.weights), normal }, reflectance)
    }

    /// `shine` is the normal at which a gloss is brightest.
    pub fn brightness(&self, hit: &Hit, lighting: &Lighting, shine: &Vector3<f64>) -> f32 {
        let (normal, reflectance) = self.material(hit);
        let fabric = &self.fabrics[self.layer_of(hit.triangle)].1;
        reflectance * lighting.on(&normal) as f32 + (fabric.gloss * normal.dot(shine).max(0.0).powi(16)) as f32
    }
}
