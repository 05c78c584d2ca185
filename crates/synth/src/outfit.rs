//! Clothes, shoes and hair, which take a person out of the body model's shape space.

use nalgebra::{Matrix3, Vector3};

use embercap_core::body::Body;
use embercap_core::random::Random;
use embercap_core::scene::{Garment, GarmentVertex, Mesh, Point};

use crate::noise::value_noise;
use crate::texture::ProceduralTexture;

// Heights on the mean body at rest, in metres from the root.
const COLLAR_HEIGHT: f64 = 0.52;
const WAIST_HEIGHT: f64 = 0.06;
const MID_THIGH_HEIGHT: f64 = -0.25;
const ANKLE_HEIGHT: f64 = -0.79;
/// Metres inside a garment's edge from which the skin is not drawn.
const HIDDEN_SKIN_MARGIN: f64 = 0.03;

/// A garment with its texture.
pub struct TexturedGarment {
    pub garment: Garment,
    pub texture: ProceduralTexture,
}

/// Draws what a person wears. One suit and one pair of shoes are taken from the `wardrobe`, if it
/// has them. The rest is made up.
pub fn random_outfit(wardrobe: &[Garment], random: &mut Random) -> Vec<TexturedGarment> {
    let maker = GarmentMaker::new(random.next_seed() as u32);
    let (shoes, suits): (Vec<&Garment>, Vec<&Garment>) =
        wardrobe.iter().partition(|garment| maker.is_shoes(garment));

    let sleeve_end = f64::from(random.uniform(0.25..0.43));
    let hem_height = f64::from(random.uniform(-0.77..-0.3));
    let shirt_looseness = random.uniform(0.006..0.028);
    let trouser_looseness = random.uniform(0.006..0.025);
    let hair_thickness = f64::from(random.uniform(0.004..0.025));

    let mut garments = if suits.is_empty() {
        vec![
            maker.shirt(sleeve_end, shirt_looseness),
            maker.trousers(hem_height, trouser_looseness),
        ]
    } else {
        vec![Garment::clone(random.choose::<&Garment>(&suits))]
    };
    if random.chance(0.75) {
        garments.push(if shoes.is_empty() {
            maker.shoes()
        } else {
            Garment::clone(random.choose::<&Garment>(&shoes))
        });
    }
    garments.push(maker.hair(hair_thickness));
    garments
        .into_iter()
        .map(|garment| TexturedGarment {
            garment,
            texture: ProceduralTexture::cloth(random),
        })
        .collect()
}

/// Makes garments by lifting parts of the mean body's meshes off it. All lengths are in metres.
struct GarmentMaker {
    skin: Mesh,
    tights: Mesh,
    fold_seed: u32,
}

impl GarmentMaker {
    fn new(fold_seed: u32) -> Self {
        let body = Body::built_in();
        let mean = body.with_shape(&[], &[]);
        let [skin, tights] = [&body.skin, &body.tights].map(|triangles| Mesh {
            vertices: mean.rest_vertices().to_vec(),
            triangles: triangles.clone(),
        });
        Self {
            skin,
            tights,
            fold_seed,
        }
    }

    fn is_shoes(&self, garment: &Garment) -> bool {
        let mean = &self.skin.vertices;
        garment
            .fit_to_body(mean, mean, |_| Matrix3::identity())
            .vertices
            .iter()
            .all(|vertex| vertex.z < MID_THIGH_HEIGHT)
    }

    /// Returns a shirt whose sleeves end `sleeve_end` to either side of the middle.
    fn shirt(&self, sleeve_end: f64, looseness: f32) -> Garment {
        self.loose_garment(looseness, |position, margin| {
            (WAIST_HEIGHT - 0.06 + margin..COLLAR_HEIGHT - margin).contains(&position.z)
                && position.x.abs() < sleeve_end - margin
        })
    }

    fn trousers(&self, hem_height: f64, looseness: f32) -> Garment {
        self.loose_garment(looseness, |position, margin| {
            (hem_height + margin..WAIST_HEIGHT - margin).contains(&position.z)
                && position.x.abs() < 0.3
        })
    }

    fn shoes(&self) -> Garment {
        self.loose_garment(0.008, |position, margin| position.z < ANKLE_HEIGHT - margin)
    }

    fn hair(&self, thickness: f64) -> Garment {
        let above_hairline = |position: &Point| position.z - (0.69 - 0.55 * position.y).max(0.66);
        let offset_at =
            |position: &Point| thickness * (above_hairline(position) / 0.02).clamp(0.05, 1.0);
        offset_surface_mesh(
            &self.skin,
            |position| above_hairline(position) > 0.0,
            offset_at,
        )
    }

    /// Returns a garment with folds, about `looseness` from the body. `covers` says whether a
    /// position lies at least some margin inside the garment's edge.
    fn loose_garment(&self, looseness: f32, covers: impl Fn(&Point, f64) -> bool) -> Garment {
        let offset_at = |position: &Point| {
            let fold = value_noise(
                self.fold_seed,
                14.0 * (position.x + position.y) as f32,
                9.0 * position.z as f32,
            );
            f64::from(looseness * (0.5 + fold))
        };
        let skin_vertices = self.skin.triangles.as_flattened().iter().copied();
        let hidden =
            skin_vertices.filter(|&vertex| covers(&self.skin.vertices[vertex], HIDDEN_SKIN_MARGIN));
        Garment {
            hidden_vertices: hidden.collect(),
            ..offset_surface_mesh(&self.tights, |position| covers(position, 0.0), offset_at)
        }
    }
}

/// Returns the covered part of one of the body's meshes, lifted off it by `offset_at` metres.
fn offset_surface_mesh(
    mesh: &Mesh,
    covers: impl Fn(&Point) -> bool,
    offset_at: impl Fn(&Point) -> f64,
) -> Garment {
    let is_covered = |triangle: &[usize; 3]| {
        triangle
            .iter()
            .any(|&vertex| covers(&mesh.vertices[vertex]))
    };
    let triangles = mesh.triangles.iter().copied().filter(is_covered).collect();
    let (part, body_vertices) = Mesh {
        vertices: mesh.vertices.clone(),
        triangles,
    }
    .without_unused_vertices();

    let normals = mesh.vertex_normals();
    let bind = |&vertex: &usize| {
        // Loose cloth hangs, so it lies closer to surfaces that face up.
        let direction = normals[vertex] - Vector3::z() * 0.4 * normals[vertex].z.max(0.0);
        GarmentVertex {
            vertices: [vertex; 3],
            weights: [1.0, 0.0, 0.0],
            offset: direction * offset_at(&mesh.vertices[vertex]),
        }
    };
    Garment {
        bindings: body_vertices.iter().map(bind).collect(),
        triangles: part.triangles,
        ..Garment::default()
    }
}
