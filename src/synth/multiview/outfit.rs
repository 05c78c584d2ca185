//! Clothes, shoes and hair, which take a person out of the body's shapes.

use nalgebra::{Matrix3, Vector3};

use crate::base::random::Random;
use crate::body::{Body, Figure};
use crate::scene::{Binding, Garment, Mesh, Point};
use crate::synth::cloth::mottle;
use crate::synth::fabric::Fabric;

/// Heights on the mean body at rest, in metres.
const COLLAR: f64 = 0.52;
const WAIST: f64 = 0.06;
const ANKLE: f64 = -0.79;

/// The part of one of the body's meshes that `covers`, lifted off it.
fn shell(mesh: &Mesh, covers: impl Fn(&Point) -> bool, lift: impl Fn(&Point) -> f64) -> Garment {
    let triangles = mesh.triangles.iter().filter(|own| own.iter().any(|&vertex| covers(&mesh.vertices[vertex])));
    let ((part, vertices), normals) = (
        Mesh { vertices: mesh.vertices.clone(), triangles: triangles.copied().collect() }.compacted(),
        mesh.vertex_normals(),
    );
    let binding = |&vertex: &usize| {
        let lift = lift(&mesh.vertices[vertex]);
        // Loose cloth hangs.
        Binding {
            vertices: [vertex; 3],
            weights: [1.0, 0.0, 0.0],
            offset: (normals[vertex] - Vector3::z() * 0.4 * normals[vertex].z.max(0.0)) * lift,
        }
    };
    Garment { bindings: vertices.iter().map(binding).collect(), triangles: part.triangles, ..Garment::default() }
}

/// Each garment with its fabric. From a `wardrobe`, if it has them, one suit and one pair of shoes are taken;
/// the rest is made up.
pub fn outfit(wardrobe: &[Garment], random: &mut Random) -> Vec<(Garment, Fabric)> {
    let (body, figure): (_, Figure) = (Body::built_in(), Body::built_in().figure(&[], &[]));
    let (mean, seed) = (figure.rest_vertices(), random.seed() as u32);
    let [skin, tights] =
        [&body.skin, &body.tights].map(|triangles| Mesh { vertices: mean.to_vec(), triangles: triangles.clone() });
    let made = |covers: &dyn Fn(&Point, f64) -> bool, width: f32| {
        let folds = |place: &Point| {
            f64::from(width * (0.5 + mottle(seed, 14.0 * (place.x + place.y) as f32, 9.0 * place.z as f32)))
        };
        let hidden = body.skin.as_flattened().iter().copied().filter(|&vertex| covers(&mean[vertex], 0.03));
        Garment { hidden: hidden.collect(), ..shell(&tights, |place| covers(place, 0.0), folds) }
    };
    let is_shoes =
        |own: &&Garment| own.worn(mean, mean, |_| Matrix3::identity()).vertices.iter().all(|vertex| vertex.z < -0.25);
    let (shoes, suits): (Vec<&Garment>, Vec<&Garment>) = wardrobe.iter().partition(is_shoes);
    let [sleeve, hem] = [0.25..0.43, -0.77..-0.3].map(|range| f64::from(random.uniform(range)));
    let [shirt, trousers, hair] = [0.006..0.028, 0.006..0.025, 0.004..0.025].map(|range| random.uniform(range));
    let mut garments = match suits[..] {
        [] => vec![
            made(
                &|place, margin| {
                    (WAIST - 0.06 + margin..COLLAR - margin).contains(&place.z) && place.x.abs() < sleeve - margin
                },
                shirt,
            ),
            made(&|place, margin| (hem + margin..WAIST - margin).contains(&place.z) && place.x.abs() < 0.3, trousers),
        ],
        _ => vec![(*random.pick(&suits)).clone()],
    };
    if random.chance(0.75) {
        garments.push(if shoes.is_empty() {
            made(&|place, margin| place.z < ANKLE - margin, 0.008)
        } else {
            (*random.pick(&shoes)).clone()
        });
    }
    let above_hairline = |place: &Point| place.z - (0.69 - 0.55 * place.y).max(0.66);
    garments.push(shell(
        &skin,
        |place| above_hairline(place) > 0.0,
        |place| f64::from(hair) * (above_hairline(place) / 0.02).clamp(0.05, 1.0),
    ));
    garments.into_iter().map(|garment| (garment, Fabric::cloth(random))).collect()
}
