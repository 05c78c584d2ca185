//! The textures of skin, cloth and shoes, and meshes that are shaded with them.

use nalgebra::Vector3;

use super::cloth::mottle;
use super::render::{Hit, Lighting};
use crate::base::random::Random;
use crate::scene::{Mesh, Oriented, Point};

/// A reflectance for each position on a body at rest.
#[derive(Clone, Copy)]
//=> ProceduralTexture
pub struct Fabric {
    /// The reflectance outside the patches.
    //=> base_reflectance
    pub level: f32,
    patch_reflectance: f32,
    /// The value of the noise above which there is a patch. At one there are none.
    patch_threshold: f32,
    /// Cycles a metre, along each axis.
    patch_frequency: [f32; 3],
    /// The contrast of the fine detail.
    roughness: f32,
    /// The brightness of the specular highlight.
    gloss: f64,
    seed: u32,
}

impl Fabric {
    /// Draws skin, which has no patches.
    pub fn skin(random: &mut Random) -> Self {
        let reflectance = random.log_uniform(0.1..0.95).max(random.uniform(0.0..0.7));
        Self {
            level: reflectance,
            patch_reflectance: reflectance,
            patch_threshold: 1.0,
            roughness: random.uniform(0.05..0.6),
            gloss: random.uniform(0.0..0.2).into(),
            ..Self::cloth(random)
        }
    }

    /// Draws cloth that is plain, striped or blotched.
    pub fn cloth(random: &mut Random) -> Self {
        let draw_reflectance = |random: &mut Random| {
            if random.chance(0.3) { random.uniform(0.6..1.0) } else { random.log_uniform(0.02..0.7) }
        };
        Self {
            level: draw_reflectance(random),
            patch_reflectance: draw_reflectance(random),
            patch_threshold: if random.chance(0.55) { random.uniform(0.5..0.8) } else { 1.0 },
            patch_frequency: std::array::from_fn(|_| random.log_uniform(4.0..70.0)),
            roughness: random.uniform(0.0..0.6),
            gloss: random.uniform(-0.4..0.3).max(0.0).into(),
            seed: random.seed() as u32,
        }
    }

    /// Draws cloth with dark patches about as wide as a hand.
    pub fn printed(random: &mut Random) -> Self {
        Self {
            patch_reflectance: random.uniform(0.05..0.25),
            patch_threshold: random.uniform(0.45..0.6),
            level: random.uniform(0.4..0.9),
            patch_frequency: std::array::from_fn(|_| random.uniform(9.0..20.0)),
            ..Self::cloth(random)
        }
    }

    fn reflectance_at(&self, position: &Point) -> f32 {
        let [x, y, z] = <[f32; 3]>::from(position.cast::<f32>());
        let noise = |seed: u32, [fx, fy, fz]: [f32; 3]| mottle(seed, fx * x + fy * y, fz * z + 0.7 * fy * y);

        let is_in_patch = self.patch_threshold < 1.0 && noise(self.seed, self.patch_frequency) > self.patch_threshold;
        let reflectance = if is_in_patch { self.patch_reflectance } else { self.level };
        let detail = 0.6 * noise(!self.seed, [30.0, 22.0, 25.0]) + 0.4 * noise(self.seed ^ 1, [90.0, 70.0, 80.0]);
        reflectance * (1.0 + self.roughness * (detail - 0.5))
    }
}

struct MeshLayer {
    /// The index after its last triangle.
    triangle_end: usize,
    texture: Fabric,
}

/// Several meshes joined into one, each with its texture.
#[derive(Default)]
//=> LayeredMesh
pub struct Layers {
    pub mesh: Mesh,
    /// For each vertex, its position at rest, at which the texture is sampled.
    //=> rest_positions
    pub rest: Vec<Point>,
    /// For each vertex, a factor on its reflectance.
    pub tints: Vec<f32>,
    normals: Vec<Vector3<f64>>,
    layers: Vec<MeshLayer>,
}

impl Layers {
    /// Adds a layer. The texture is sampled at the `rest_positions` of the mesh's vertices.
    pub fn add(&mut self, mesh: &Mesh, rest_positions: &[Point], texture: Fabric) {
        self.mesh.append(mesh);
        self.rest.extend(rest_positions);
        self.tints.resize(self.rest.len(), 1.0);
        self.normals.extend(mesh.vertex_normals());
        self.layers.push(MeshLayer { triangle_end: self.mesh.triangles.len(), texture });
    }

    //=> layer_count
    pub fn count(&self) -> usize {
        self.layers.len()
    }

    /// Returns the index of a triangle's layer, in the order in which the layers were added.
    pub fn layer_of(&self, triangle: usize) -> usize {
        self.layers.partition_point(|layer| layer.triangle_end <= triangle)
    }

    #[inline]
    fn texture_of(&self, triangle: usize) -> &Fabric {
        &self.layers[self.layer_of(triangle)].texture
    }

    #[inline]
    fn normal_and_reflectance(&self, hit: &Hit) -> (Vector3<f64>, f32) {
        let mut rest_position = Point::origin();
        let mut normal = Vector3::zeros();
        let mut tint = 0.0;
        for (vertex, weight) in self.mesh.triangles[hit.triangle].into_iter().zip(hit.weights) {
            rest_position += self.rest[vertex].coords * weight;
            normal += self.normals[vertex] * weight;
            tint += self.tints[vertex] * weight as f32;
        }
        (normal, tint * self.texture_of(hit.triangle).reflectance_at(&rest_position))
    }

    /// Returns the point of the surface at a `hit`, and its reflectance.
    //=> surface_at
    pub fn surface(&self, hit: &Hit) -> (Oriented, f32) {
        let (normal, reflectance) = self.normal_and_reflectance(hit);
        (Oriented { place: self.mesh.point_in(hit.triangle, hit.weights), normal }, reflectance)
    }

    /// Returns the brightness at a `hit`. The highlight is brightest where the normal is the `half_vector`.
    pub fn brightness(&self, hit: &Hit, lighting: &Lighting, half_vector: &Vector3<f64>) -> f32 {
        let (normal, reflectance) = self.normal_and_reflectance(hit);
        let diffuse = reflectance * lighting.on(&normal) as f32;
        let specular = self.texture_of(hit.triangle).gloss * normal.dot(half_vector).max(0.0).powi(16);
        diffuse + specular as f32
    }
}
