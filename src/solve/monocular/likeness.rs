//! The template of one actor: a rigged, coloured mesh whose parts know how freely they deform.

use nalgebra::Vector3;

use crate::body::{ActorModel, Site, Template, WholeBody, shaped, strongest};
use crate::scene::keypoints::COUNT;
use crate::scene::{Colour, Material, POSE_JOINTS, Point, Skeleton};
use crate::solve::edges::filled_colours;

/// The places on a body that keypoints and lifted joints show.
#[derive(Clone)]
pub struct Marks {
    pub keypoints: Vec<Site>,
    /// The [`POSE_JOINTS`].
    pub joints: Vec<Site>,
    /// Against the mean body.
    pub size: f64,
}

impl Marks {
    /// They move with the body's shape.
    pub fn of_anyone() -> Self {
        let template = WholeBody::with_rigid_hands();
        let joint = |name: &str| {
            let joint = template.mean.skeleton.find(name).unwrap_or(0);
            let rest = template.mean.skeleton.joints[joint].rest;
            Site { rest, influences: strongest([(joint, 1.0)]), moves: template.joint_moves[joint].clone() }
        };
        Self {
            keypoints: (0..COUNT).map(|own| template.vertex(own)).collect(),
            joints: POSE_JOINTS.map(joint).into(),
            size: 1.0,
        }
    }

    fn sites(&mut self) -> impl Iterator<Item = &mut Site> {
        self.keypoints.iter_mut().chain(&mut self.joints)
    }
}

#[derive(Clone)]
pub struct Likeness {
    /// The surface alone. Its colours are empty until it has some.
    pub model: ActorModel,
    pub marks: Marks,
    pub materials: Vec<Material>,
    /// For each vertex, whether its colour was seen, and not taken from its neighbours.
    pub are_seen: Vec<bool>,
    /// The sides of the mesh, and stitches that hold separate pieces together.
    pub edges: Vec<[usize; 2]>,
    /// The vertices where the scan has them, in its own axes and unit; empty without a scan.
    pub scanned: Vec<Point>,
}

/// The trunk, the head and each limb have a number of their own. The trunk's is 0.
fn part_of(skeleton: &Skeleton, bone: usize) -> usize {
    let starts_part = |joint: &usize| {
        ["LeftArm", "RightArm", "LeftUpLeg", "RightUpLeg", "Head"].contains(&skeleton.joints[*joint].name.as_str())
    };
    skeleton.lineage(bone).find(starts_part).unwrap_or(0)
}

/// The class of a vertex of a `bone`, so many metres off the body.
pub fn material_by_part(bone: &str, gap: f64) -> Material {
    /// Metres beyond which cloth hangs free, and within which there is none.
    const LOOSE: f64 = 0.035;
    const BARE: f64 = 0.008;
    match bone.trim_start_matches("Left").trim_start_matches("Right") {
        "Neck" if gap > LOOSE => Material::Scarf,
        "Head" | "Neck" => Material::Head,
        "Hips" | "UpLeg" | "Leg" | "Foot" | "ToeBase" if gap > LOOSE => Material::Loose,
        "Hand" | "Foot" | "ToeBase" => Material::Stiff,
        "ForeArm" | "Leg" if gap < BARE => Material::Skin,
        "Hips" | "UpLeg" | "Leg" => Material::Trousers,
        _ => Material::Top,
    }
}

impl Likeness {
    /// Of a `model` whose skeleton is that of the body in some `shape`.
    pub fn new(model: ActorModel, shape: &[f64], materials: Vec<Material>, edges: Vec<[usize; 2]>) -> Self {
        let mut marks =
            Marks { size: model.skeleton.length() / Template::built_in().mean.skeleton.length(), ..Marks::of_anyone() };
        marks.sites().for_each(|site| site.rest = shaped(&site.rest, &std::mem::take(&mut site.moves), shape));
        Self { are_seen: vec![false; materials.len()], model, marks, materials, edges, scanned: Vec::new() }
    }

    /// Makes it so many `metres` tall.
    pub fn scale_to(&mut self, metres: f64) {
        let factor = metres / self.model.height();
        let ActorModel { mesh, skeleton, .. } = &mut self.model;
        let places = mesh.vertices.iter_mut().chain(skeleton.joints.iter_mut().map(|joint| &mut joint.rest));
        places.chain(self.marks.sites().map(|site| &mut site.rest)).for_each(|place| *place *= factor);
        self.marks.size *= factor;
    }

    /// For each vertex. Loose clothes belong to the trunk.
    pub fn parts(&self) -> Vec<usize> {
        let of_bone =
            Vec::from_iter((0..self.model.skeleton.joints.len()).map(|bone| part_of(&self.model.skeleton, bone)));
        let of_vertex = self.model.influences.iter().zip(&self.materials);
        of_vertex.map(|(own, &material)| if material == Material::Loose { 0 } else { of_bone[own[0].0] }).collect()
    }

    pub fn paint(&mut self, colours: &[Option<Colour>]) {
        (self.model.colours, self.are_seen) =
            (filled_colours(&self.edges, colours), colours.iter().map(Option::is_some).collect());
    }

    /// A vertex with its `detail`, for the fitter.
    pub fn site(&self, vertex: usize, detail: Vector3<f64>) -> Site {
        let rest = self.model.mesh.vertices[vertex] + detail;
        Site { rest, influences: self.model.influences[vertex], moves: Vec::new() }
    }
}
