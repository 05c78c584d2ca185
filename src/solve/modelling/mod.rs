//! Body models other than the built-in one: with finer parts, learnt from people, or of the SMPL family.

mod learning;
mod licensed;
mod parts;
mod stitching;

pub use learning::{check_wears, learn};
pub use licensed::adapt;
pub use parts::{Place, attach};

use crate::body::{ActorModel, Expression, Site, Skinning, Template, WholeBody};
use crate::scene::{Mesh, Skeleton};

/// A model from a site for each keypoint and vertex, and one for each joint.
fn assembled(
    mut skeleton: Skeleton,
    joints: Vec<Site>,
    vertices: Vec<Site>,
    triangles: Vec<[usize; 3]>,
    expressions: Vec<Expression>,
) -> WholeBody {
    skeleton.joints.iter_mut().zip(&joints).for_each(|(joint, site)| joint.rest = site.rest);
    let mean = ActorModel {
        skeleton,
        skinning: Skinning::Linear,
        mesh: Mesh { vertices: vertices.iter().map(|site| site.rest).collect(), triangles },
        influences: vertices.iter().map(|site| site.influences).collect(),
        points: WholeBody::labels(),
        colours: Vec::new(),
    };
    let [vertex_moves, joint_moves] =
        [vertices, joints].map(|sites| sites.into_iter().map(|site| site.moves).collect());
    WholeBody { template: Template { mean, vertex_moves, joint_moves }, expressions, seams: Vec::new() }
}
