//! Body models other than the built-in one: with finer parts, learnt from people, or of the SMPL
//! family.

mod attachment;
mod learning;
mod model_files;
mod part_alignment;
mod smpl_adapter;
mod stitching;

pub use attachment::AttachmentSite;
pub use model_files::{
    BodyModelSummary, LearntBody, attach_part_from_file, export_mean_mesh, learn_body_from_takes,
    open_body,
};

use embercap_core::body::{
    ActorModel, BodyPoint, BodyTemplate, Expression, Influences, Skinning, WholeBody,
};
use embercap_core::scene::{Mesh, Skeleton};

/// Builds a model without seams. `vertices` has the keypoints first, and then the surface.
fn assemble_body(
    mut skeleton: Skeleton,
    joints: Vec<BodyPoint>,
    vertices: Vec<BodyPoint>,
    triangles: Vec<[usize; 3]>,
    expressions: Vec<Expression>,
) -> WholeBody {
    for (joint, site) in skeleton.joints.iter_mut().zip(&joints) {
        joint.rest = site.rest;
    }
    let mean = ActorModel {
        skeleton,
        skinning: Skinning::Linear,
        mesh: Mesh {
            vertices: vertices.iter().map(|site| site.rest).collect(),
            triangles,
        },
        influences: vertices.iter().map(|site| site.influences).collect(),
        point_labels: WholeBody::keypoint_labels(),
        colours: Vec::new(),
    };
    let template = BodyTemplate {
        mean,
        vertex_bases: vertices.into_iter().map(|site| site.shape_basis).collect(),
        joint_bases: joints.into_iter().map(|site| site.shape_basis).collect(),
    };
    WholeBody {
        template,
        expressions,
        seams: Vec::new(),
    }
}

/// Returns the bone with the largest weight among some influences, which are sorted by weight.
fn main_bone(influences: &Influences) -> usize {
    influences[0].bone
}
