//! The textures of skin, cloth and shoes, and meshes that are shaded with them.

use nalgebra::Vector3;

use embercap_core::random::Random;
use embercap_core::scene::{Mesh, OrientedPoint, Point};

use crate::noise::value_noise;
use crate::render::{Lighting, SurfaceHit};

/// A reflectance for each position on a body at rest.
#[derive(Clone, Copy)]
pub struct ProceduralTexture {
    /// The reflectance outside the patches.
    pub base_reflectance: f32,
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

impl ProceduralTexture {
    /// Draws skin, which has no patches.
    pub fn skin(random: &mut Random) -> Self {
        let reflectance = random.log_uniform(0.1..0.95).max(random.uniform(0.0..0.7));
        Self {
            base_reflectance: reflectance,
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
            if random.chance(0.3) {
                random.uniform(0.6..1.0)
            } else {
                random.log_uniform(0.02..0.7)
            }
        };
        Self {
            base_reflectance: draw_reflectance(random),
            patch_reflectance: draw_reflectance(random),
            patch_threshold: if random.chance(0.55) {
                random.uniform(0.5..0.8)
            } else {
                1.0
            },
            patch_frequency: std::array::from_fn(|_| random.log_uniform(4.0..70.0)),
            roughness: random.uniform(0.0..0.6),
            gloss: random.uniform(-0.4..0.3).max(0.0).into(),
            seed: random.next_seed() as u32,
        }
    }

    /// Draws cloth with dark patches about as wide as a hand.
    pub fn printed(random: &mut Random) -> Self {
        Self {
            patch_reflectance: random.uniform(0.05..0.25),
            patch_threshold: random.uniform(0.45..0.6),
            base_reflectance: random.uniform(0.4..0.9),
            patch_frequency: std::array::from_fn(|_| random.uniform(9.0..20.0)),
            ..Self::cloth(random)
        }
    }

    fn reflectance_at(&self, position: &Point) -> f32 {
        let [x, y, z] = <[f32; 3]>::from(position.cast::<f32>());
        let noise = |seed: u32, [fx, fy, fz]: [f32; 3]| {
            value_noise(seed, fx * x + fy * y, fz * z + 0.7 * fy * y)
        };

        let is_in_patch = self.patch_threshold < 1.0
            && noise(self.seed, self.patch_frequency) > self.patch_threshold;
        let reflectance = if is_in_patch {
            self.patch_reflectance
        } else {
            self.base_reflectance
        };
        let detail = 0.6 * noise(!self.seed, [30.0, 22.0, 25.0])
            + 0.4 * noise(self.seed ^ 1, [90.0, 70.0, 80.0]);
        reflectance * (1.0 + self.roughness * (detail - 0.5))
    }
}

struct MeshLayer {
    /// The index after its last triangle.
    triangle_end: usize,
    texture: ProceduralTexture,
}

/// Several meshes joined into one, each with its texture.
#[derive(Default)]
pub struct LayeredMesh {
    pub mesh: Mesh,
    /// For each vertex, its position at rest, at which the texture is sampled.
    pub rest_positions: Vec<Point>,
    /// For each vertex, a factor on its reflectance.
    pub tints: Vec<f32>,
    normals: Vec<Vector3<f64>>,
    layers: Vec<MeshLayer>,
}

impl LayeredMesh {
    /// Adds a layer. The texture is sampled at the `rest_positions` of the mesh's vertices.
    pub fn add(&mut self, mesh: &Mesh, rest_positions: &[Point], texture: ProceduralTexture) {
        self.mesh.append(mesh);
        self.rest_positions.extend(rest_positions);
        self.tints.resize(self.rest_positions.len(), 1.0);
        self.normals.extend(mesh.vertex_normals());
        self.layers.push(MeshLayer {
            triangle_end: self.mesh.triangles.len(),
            texture,
        });
    }

    pub fn layer_count(&self) -> usize {
        self.layers.len()
    }

    /// Returns the index of a triangle's layer, in the order in which the layers were added.
    pub fn layer_of(&self, triangle: usize) -> usize {
        self.layers
            .partition_point(|layer| layer.triangle_end <= triangle)
    }

    #[inline]
    fn texture_of(&self, triangle: usize) -> &ProceduralTexture {
        &self.layers[self.layer_of(triangle)].texture
    }

    #[inline]
    fn normal_and_reflectance(&self, hit: &SurfaceHit) -> (Vector3<f64>, f32) {
        let mut rest_position = Point::origin();
        let mut normal = Vector3::zeros();
        let mut tint = 0.0;
        for (vertex, weight) in self.mesh.triangles[hit.triangle]
            .into_iter()
            .zip(hit.weights)
        {
            rest_position += self.rest_positions[vertex].coords * weight;
            normal += self.normals[vertex] * weight;
            tint += self.tints[vertex] * weight as f32;
        }
        (
            normal,
            tint * self.texture_of(hit.triangle).reflectance_at(&rest_position),
        )
    }

    /// Returns the point of the surface at a `hit`, and its reflectance.
    pub fn surface_at(&self, hit: &SurfaceHit) -> (OrientedPoint, f32) {
        let (normal, reflectance) = self.normal_and_reflectance(hit);
        (
            OrientedPoint {
                position: self.mesh.point_in_triangle(hit.triangle, hit.weights),
                normal,
            },
            reflectance,
        )
    }

    /// Returns the brightness at a `hit`. The highlight is brightest where the normal is the
    /// `half_vector`.
    pub fn brightness(
        &self,
        hit: &SurfaceHit,
        lighting: &Lighting,
        half_vector: &Vector3<f64>,
    ) -> f32 {
        let (normal, reflectance) = self.normal_and_reflectance(hit);
        let diffuse = reflectance * lighting.irradiance(&normal) as f32;
        let specular =
            self.texture_of(hit.triangle).gloss * normal.dot(half_vector).max(0.0).powi(16);
        diffuse + specular as f32
    }
}
