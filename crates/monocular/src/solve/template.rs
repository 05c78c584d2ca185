//! The template of one actor: a rigged, coloured mesh with a material class for each vertex.

use nalgebra::Vector3;

use embercap_core::body::{
    ActorModel, BodyPoint, BodyTemplate, WholeBody, apply_shape, rigid_influences,
};
use embercap_core::scene::keypoints::KEYPOINT_COUNT;
use embercap_core::scene::{Colour, Material, POSE_JOINTS, Point, Skeleton};
use embercap_solve::edges::fill_colours;

/// The joints at which the head and the limbs begin.
const PART_ROOTS: [&str; 5] = ["LeftArm", "RightArm", "LeftUpLeg", "RightUpLeg", "Head"];

/// The sites on a body that correspond to detected keypoints and to lifted 3D joints.
#[derive(Clone)]
pub struct BodyLandmarks {
    pub keypoints: Vec<BodyPoint>,
    /// The sites of the [`POSE_JOINTS`].
    pub joints: Vec<BodyPoint>,
    /// The body's size relative to the mean body.
    pub scale: f64,
}

impl BodyLandmarks {
    /// Returns the landmarks of the mean body, with the shape basis that fits them to any other.
    pub fn of_mean_body() -> Self {
        let template = WholeBody::with_rigid_hands();
        let joint_site = |name: &str| {
            let joint = template.mean.skeleton.find(name).unwrap_or(0);
            let rest = template.mean.skeleton.joints[joint].rest;
            BodyPoint {
                rest,
                influences: rigid_influences(joint),
                shape_basis: template.joint_bases[joint].clone(),
            }
        };
        Self {
            keypoints: (0..KEYPOINT_COUNT)
                .map(|keypoint| template.point_at_vertex(keypoint))
                .collect(),
            joints: POSE_JOINTS.map(joint_site).into(),
            scale: 1.0,
        }
    }

    fn sites_mut(&mut self) -> impl Iterator<Item = &mut BodyPoint> {
        self.keypoints.iter_mut().chain(&mut self.joints)
    }
}

/// The rigged and coloured mesh of one actor, which is tracked through a video.
#[derive(Clone)]
pub struct ActorTemplate {
    /// The surface, without keypoints. Its colours are empty until they are set.
    pub model: ActorModel,
    pub landmarks: BodyLandmarks,
    /// The class of each vertex, which says how freely it deforms.
    pub materials: Vec<Material>,
    /// For each vertex, whether its colour was observed rather than filled in from its neighbours.
    pub has_observed_colour: Vec<bool>,
    /// The mesh's edges, and extra ones that hold its separate pieces together.
    pub edges: Vec<[usize; 2]>,
    /// The vertices in the scan's pose, axes and unit; empty without a scan.
    pub scan_vertices: Vec<Point>,
}

impl ActorTemplate {
    /// Creates the template of a `model` whose skeleton is that of the built-in body in some
    /// `shape`.
    pub fn new(
        model: ActorModel,
        shape: &[f64],
        materials: Vec<Material>,
        edges: Vec<[usize; 2]>,
    ) -> Self {
        let mut landmarks = BodyLandmarks::of_mean_body();
        landmarks.scale = model.skeleton.total_bone_length()
            / BodyTemplate::built_in().mean.skeleton.total_bone_length();
        for site in landmarks.sites_mut() {
            let shape_basis = std::mem::take(&mut site.shape_basis);
            site.rest = apply_shape(&site.rest, &shape_basis, shape);
        }
        let has_observed_colour = vec![false; materials.len()];
        Self {
            model,
            landmarks,
            materials,
            has_observed_colour,
            edges,
            scan_vertices: Vec::new(),
        }
    }

    /// Scales the template to a height in `metres`.
    pub fn scale_to_height(&mut self, metres: f64) {
        let factor = metres / self.model.height();
        for vertex in &mut self.model.mesh.vertices {
            *vertex *= factor;
        }
        for joint in &mut self.model.skeleton.joints {
            joint.rest *= factor;
        }
        for site in self.landmarks.sites_mut() {
            site.rest *= factor;
        }
        self.landmarks.scale *= factor;
    }

    /// Returns whether a vertex is of loose clothing.
    #[inline]
    pub fn is_loose(&self, vertex: usize) -> bool {
        self.materials[vertex] == Material::Loose
    }

    /// Returns whether a vertex is of clothing that hangs free of the legs, which only a scan has.
    pub fn hangs_free(&self, vertex: usize) -> bool {
        self.is_loose(vertex) && !self.scan_vertices.is_empty()
    }

    /// Returns the body part of each vertex. Loose clothes belong to the trunk, which is part 0.
    pub fn body_parts(&self) -> Vec<usize> {
        let skeleton = &self.model.skeleton;
        let bone_parts: Vec<usize> = (0..skeleton.joints.len())
            .map(|bone| body_part(skeleton, bone))
            .collect();
        let vertex_part = |vertex: usize| {
            let bone = self.model.influences[vertex][0].bone;
            if self.is_loose(vertex) {
                0
            } else {
                bone_parts[bone]
            }
        };
        (0..self.materials.len()).map(vertex_part).collect()
    }

    /// Sets the vertices' colours, and fills in the missing ones from their neighbours.
    pub fn set_colours(&mut self, colours: &[Option<Colour>]) {
        self.model.colours = fill_colours(&self.edges, colours);
        self.has_observed_colour = colours.iter().map(Option::is_some).collect();
    }

    /// Returns the fitter's site for a vertex that is moved by `offset` in the rest pose.
    pub fn site(&self, vertex: usize, offset: Vector3<f64>) -> BodyPoint {
        let rest = self.model.mesh.vertices[vertex] + offset;
        BodyPoint {
            rest,
            influences: self.model.influences[vertex],
            shape_basis: Vec::new(),
        }
    }
}

/// Returns the first joint of the limb or head that a bone belongs to, or 0 for the trunk.
fn body_part(skeleton: &Skeleton, bone: usize) -> usize {
    skeleton
        .path_to_root(bone)
        .find(|&joint| PART_ROOTS.contains(&skeleton.joints[joint].name.as_str()))
        .unwrap_or(0)
}

/// Guesses the class of a vertex from the name of its `bone` and its `gap` from the body, in
/// metres.
pub fn guess_material(bone: &str, gap: f64) -> Material {
    /// The gap beyond which cloth hangs free.
    const MIN_LOOSE_GAP: f64 = 0.035;
    /// The gap within which there is no cloth.
    const MAX_SKIN_GAP: f64 = 0.008;

    match bone.trim_start_matches("Left").trim_start_matches("Right") {
        "Neck" if gap > MIN_LOOSE_GAP => Material::Scarf,
        "Head" | "Neck" => Material::Head,
        "Hips" | "UpLeg" | "Leg" | "Foot" | "ToeBase" if gap > MIN_LOOSE_GAP => Material::Loose,
        "Hand" | "Foot" | "ToeBase" => Material::Stiff,
        "ForeArm" | "Leg" if gap < MAX_SKIN_GAP => Material::Skin,
        "Hips" | "UpLeg" | "Leg" => Material::Trousers,
        _ => Material::Top,
    }
}
