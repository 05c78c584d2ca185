//! Body models other than the built-in one: with finer parts, learnt from people, or of the SMPL family.

mod learning;
mod licensed;
mod parts;
mod stitching;

pub use learning::{check_wears, learn};
pub use licensed::adapt;
pub use parts::{Place, attach};

use crate::body::{ActorModel, Expression, Influences, Site, Skinning, Template, WholeBody};
use crate::scene::{Mesh, Skeleton};

/// Builds a model without seams. `vertices` has the keypoints first, and then the surface.
fn assemble_body(
    mut skeleton: Skeleton,
    joints: Vec<Site>,
    vertices: Vec<Site>,
    triangles: Vec<[usize; 3]>,
    expressions: Vec<Expression>,
) -> WholeBody {
    for (joint, site) in skeleton.joints.iter_mut().zip(&joints) {
        joint.rest = site.rest;
    }
    let mean = ActorModel {
        skeleton,
        skinning: Skinning::Linear,
        mesh: Mesh { vertices: vertices.iter().map(|site| site.rest).collect(), triangles },
        influences: vertices.iter().map(|site| site.influences).collect(),
        points: WholeBody::labels(),
        colours: Vec::new(),
    };
    let template = Template {
        mean,
        vertex_moves: vertices.into_iter().map(|site| site.moves).collect(),
        joint_moves: joints.into_iter().map(|site| site.moves).collect(),
    };
    WholeBody { template, expressions, seams: Vec::new() }
}

/// Returns the bone with the largest weight among some influences, which are sorted by weight.
fn main_bone(influences: &Influences) -> usize {
    let [(bone, _), ..] = *influences;
    bone
}
