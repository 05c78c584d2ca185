//! Attaches a finer hand or face to a body, as in the Frankenstein model (Joo et al. 2018, section
//! 3).

use std::collections::{HashMap, HashSet};

use nalgebra::{Similarity3, Vector3};

use embercap_core::body::{
    ActorModel, BodyPoint, BoneWeight, Expression, ShapeBasis, VertexDisplacement, WholeBody,
    nearest_index, rigid_influences, strongest_influences,
};
use embercap_core::scene::keypoints::{FACE, HANDS, KEYPOINT_COUNT};
use embercap_core::scene::{Mesh, MeshAnchor, OrientedPoint, Point};
use embercap_core::{Error, Result};
use embercap_io::smpl::ParametricModel;

use super::part_alignment::{align, check_placement, match_joints};
use super::stitching::{boundary_edges, edge_distances, longest_loop, stitch_loops};
use super::{assemble_body, main_bone};
use crate::nearest::SurfaceIndex;

/// The body's weight in each ring of the part's vertices, from the rim inwards. These are the only
/// entries of the blending matrix that are neither 0 nor 1.
const BLEND_WEIGHTS: [f64; 3] = [0.75, 0.5, 0.25];
/// The number of a part's shape components that are kept.
const MAX_SHAPE_COMPONENTS: usize = 10;
/// The points on each edge of the rim that are projected onto the body, to cut along them.
const SAMPLES_PER_EDGE: u32 = 16;
/// A keypoint that is nearer to a joint, in metres, is that joint.
const MAX_JOINT_DISTANCE: f64 = 0.003;
/// An expression leaves out the vertices that it moves by fewer metres.
const MIN_DISPLACEMENT: f64 = 1e-5;
/// The seam consists of this many rings of vertices, from the rim inwards.
const SEAM_RINGS: usize = 2;
const MAX_SEAM_SAMPLES: usize = 24;

/// A part of the body that a finer mesh can replace.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum AttachmentSite {
    /// The left hand.
    LeftHand,
    /// The right hand.
    RightHand,
    /// The face.
    Face,
}

/// A keypoint of the body, and the vertex of a part at which it lies.
#[derive(Clone, Copy)]
pub struct PartLandmark {
    pub keypoint: usize,
    pub vertex: usize,
}

impl AttachmentSite {
    /// Returns the name of the joint that carries the part.
    pub(super) fn root_joint(self) -> &'static str {
        match self {
            Self::LeftHand => "LeftHand",
            Self::RightHand => "RightHand",
            Self::Face => "Head",
        }
    }
}

/// Returns `body` with `part` in place of a hand or the face. A hand with MANO's joints brings its
/// fingers along.
///
/// The `landmarks` align the part, unless it is in place already, and their keypoints then lie on
/// their vertices.
pub fn attach_part(
    body: &WholeBody,
    part: &ParametricModel,
    region: AttachmentSite,
    landmarks: &[PartLandmark],
) -> Result<WholeBody> {
    let attachment = Attachment::new(body, part, region, landmarks)?;
    let (joined, joined_vertices) = attachment.join_meshes()?.without_unused_vertices();
    let triangles = joined
        .triangles
        .iter()
        .map(|triangle| triangle.map(|vertex| KEYPOINT_COUNT + vertex))
        .collect();
    let kept_vertices: Vec<usize> = (0..KEYPOINT_COUNT).chain(joined_vertices).collect();

    let joints = attachment.joint_sites();
    let mut sites = attachment.vertex_sites();
    let vertex_of_keypoint = attachment.move_keypoints(&mut sites, &joints, landmarks);
    let vertices = kept_vertices
        .iter()
        .map(|&vertex| sites[vertex].clone())
        .collect();

    // A keypoint that lies on a vertex of the part follows that vertex's expressions.
    let source_of = |vertex: &usize| {
        vertex_of_keypoint
            .get(vertex)
            .map_or(*vertex, |&on| attachment.joined_index(on))
    };
    let sources: Vec<usize> = kept_vertices.iter().map(source_of).collect();
    let expressions = attachment.expressions(&sources);

    let skeleton = body.template.mean.skeleton.clone();
    Ok(WholeBody {
        seams: attachment.seams(),
        ..assemble_body(skeleton, joints, vertices, triangles, expressions)
    })
}

/// A part that has been laid on a body. In the joined mesh, the part's vertices follow all of the
/// body's.
struct Attachment<'a> {
    body: &'a WholeBody,
    part: &'a ParametricModel,
    region: AttachmentSite,
    /// The body's joint for each of the part's; empty unless the part has MANO's joints.
    bones: Vec<usize>,
    body_from_part: Similarity3<f64>,
    /// The part's mesh, aligned with the body.
    mesh: Mesh,
    /// The loop of vertices at which the part is open.
    rim: Vec<usize>,
    /// For each of the part's vertices, the number of edges between it and the rim.
    rings: Vec<Option<usize>>,
    /// For each of the part's vertices, the point of the body's skin beneath it.
    anchors: Vec<MeshAnchor>,
    /// The body's triangles beneath the rim.
    rim_triangles: Vec<usize>,
    /// The body's triangle beneath the vertex that is furthest from the rim.
    inner_triangle: usize,
}

impl<'a> Attachment<'a> {
    /// Aligns the part, and checks that it lies on the right region of the body.
    fn new(
        body: &'a WholeBody,
        part: &'a ParametricModel,
        region: AttachmentSite,
        landmarks: &[PartLandmark],
    ) -> Result<Self> {
        let mean = &body.template.mean;
        let bones = match_joints(&mean.skeleton, part, region);
        let body_from_part = align(mean, part, &bones, landmarks)?;
        let mesh = Mesh {
            vertices: part
                .mesh
                .vertices
                .iter()
                .map(|vertex| body_from_part * vertex)
                .collect(),
            triangles: part.mesh.triangles.clone(),
        };

        let rim = longest_loop(&boundary_edges(&mesh), &mesh.vertices);
        let rings = edge_distances(&mesh, &rim, &HashSet::new());
        let innermost = (0..rings.len())
            .max_by_key(|&vertex| rings[vertex])
            .filter(|_| !rim.is_empty());
        let innermost = innermost
            .ok_or_else(|| Error::new("has no rim; it must be open where it meets the body"))?;

        let (skin_mesh, _) = mean.mesh.without_unused_vertices();
        let skin = SurfaceIndex::new(&skin_mesh);
        let normals = mesh.vertex_normals();
        let project = |position: Point, normal: Vector3<f64>| {
            skin.closest_anchor(&OrientedPoint { position, normal })
        };
        let anchors: Vec<MeshAnchor> = mesh
            .vertices
            .iter()
            .zip(&normals)
            .map(|(&position, &normal)| project(position, normal))
            .collect();

        let gaps = rim.iter().map(|&vertex| {
            (skin.point_at(&anchors[vertex]).position - mesh.vertices[vertex]).norm()
        });
        check_placement(mean, region, anchors[innermost], gaps.fold(0.0, f64::max))?;

        let mut rim_triangles = Vec::new();
        for (&from, &to) in rim.iter().zip(rim.iter().cycle().skip(1)) {
            for sample in 0..SAMPLES_PER_EDGE {
                let fraction = f64::from(sample) / f64::from(SAMPLES_PER_EDGE);
                let position = mesh.vertices[from].lerp(&mesh.vertices[to], fraction);
                rim_triangles.push(project(position, normals[from]).triangle);
            }
        }

        let inner_triangle = anchors[innermost].triangle;
        Ok(Self {
            body,
            part,
            region,
            bones,
            body_from_part,
            mesh,
            rim,
            rings,
            anchors,
            rim_triangles,
            inner_triangle,
        })
    }

    fn mean(&self) -> &'a ActorModel {
        &self.body.template.mean
    }

    /// Returns the index of one of the part's vertices in the joined mesh.
    fn joined_index(&self, part_vertex: usize) -> usize {
        self.mean().mesh.vertices.len() + part_vertex
    }

    /// Returns the weight with which one of the part's vertices is blended with the body beneath
    /// it.
    fn body_weight(&self, part_vertex: usize) -> f64 {
        self.rings[part_vertex]
            .and_then(|ring| BLEND_WEIGHTS.get(ring).copied())
            .unwrap_or(0.0)
    }

    /// Cuts a hole in the body, and stitches the part's rim to it.
    fn join_meshes(&self) -> Result<Mesh> {
        let mut joined = self.cut_body()?;
        let old_boundary: HashSet<[usize; 2]> =
            boundary_edges(&self.mean().mesh).into_iter().collect();
        let mut new_boundary = boundary_edges(&joined);
        new_boundary.retain(|edge| !old_boundary.contains(edge));
        let hole = longest_loop(&new_boundary, &joined.vertices);
        if hole.is_empty() {
            return Err(encloses_nothing());
        }

        let rim: Vec<usize> = self
            .rim
            .iter()
            .map(|&vertex| self.joined_index(vertex))
            .collect();
        joined.append(&self.mesh);
        joined
            .triangles
            .extend(stitch_loops(&hole, &rim, &joined.vertices));
        Ok(joined)
    }

    /// Returns the body's mesh without the triangles within the part's rim.
    fn cut_body(&self) -> Result<Mesh> {
        let ActorModel { mesh, skeleton, .. } = self.mean();
        let cut: HashSet<usize> = self
            .rim_triangles
            .iter()
            .flat_map(|&triangle| mesh.triangles[triangle])
            .collect();
        let hips = KEYPOINT_COUNT
            + nearest_index(&mesh.vertices[KEYPOINT_COUNT..], &skeleton.joints[0].rest);
        let from_inside = edge_distances(mesh, &mesh.triangles[self.inner_triangle], &cut);
        if from_inside[hips].is_some() {
            return Err(encloses_nothing());
        }

        // Separate pieces, such as the eyes, stay.
        let from_hips_before = edge_distances(mesh, &[hips], &HashSet::new());
        let from_hips_after = edge_distances(mesh, &[hips], &cut);
        let is_kept = |&vertex: &usize| {
            from_hips_after[vertex].is_some() || from_hips_before[vertex].is_none()
        };
        let triangles = mesh
            .triangles
            .iter()
            .filter(|triangle| triangle.iter().all(is_kept))
            .copied()
            .collect();
        Ok(Mesh {
            vertices: mesh.vertices.clone(),
            triangles,
        })
    }

    /// Returns the number of shape components that the part adds.
    fn part_shape_count(&self) -> usize {
        self.part
            .shape_basis
            .first()
            .map_or(0, Vec::len)
            .min(MAX_SHAPE_COMPONENTS)
    }

    /// Returns `body_basis` followed by the part's components, aligned and times `weight`. Where
    /// there is no `part_basis`, they are zero.
    fn extend_basis(
        &self,
        mut body_basis: ShapeBasis,
        part_basis: Option<&ShapeBasis>,
        weight: f64,
    ) -> ShapeBasis {
        body_basis.extend(
            (0..self.part_shape_count()).map(|component| match part_basis {
                Some(basis) => self.body_from_part * basis[component] * weight,
                None => Vector3::zeros(),
            }),
        );
        body_basis
    }

    /// Returns a site for each vertex of the joined mesh.
    fn vertex_sites(&self) -> Vec<BodyPoint> {
        let body_sites = (0..self.mean().mesh.vertices.len()).map(|vertex| {
            let site = self.body.template.point_at_vertex(vertex);
            BodyPoint {
                shape_basis: self.extend_basis(site.shape_basis, None, 0.0),
                ..site
            }
        });
        let part_sites = (0..self.mesh.vertices.len()).map(|vertex| self.part_site(vertex));
        body_sites.chain(part_sites).collect()
    }

    /// Returns the site of one of the part's vertices. It follows the body's shape beneath it, and
    /// the part's shape.
    fn part_site(&self, vertex: usize) -> BodyPoint {
        let MeshAnchor { triangle, weights } = self.anchors[vertex];
        let beneath = self.body.template.point_in_triangle(triangle, weights);
        let body_weight = self.body_weight(vertex);
        let part_weight = 1.0 - body_weight;

        let influences = if self.bones.is_empty() {
            beneath.influences
        } else {
            let of_part = self.part.influences[vertex].map(|BoneWeight { bone, weight }| {
                BoneWeight::new(self.bones[bone], weight * part_weight)
            });
            let of_body = beneath
                .influences
                .map(|BoneWeight { bone, weight }| BoneWeight::new(bone, weight * body_weight));
            strongest_influences(of_part.into_iter().chain(of_body))
        };
        BodyPoint {
            rest: self.mesh.vertices[vertex].lerp(&beneath.rest, body_weight),
            influences,
            shape_basis: self.extend_basis(
                beneath.shape_basis,
                self.part.shape_basis.get(vertex),
                part_weight,
            ),
        }
    }

    /// Returns a site for each of the body's joints. The part's fingers replace the body's, but the
    /// wrist stays.
    fn joint_sites(&self) -> Vec<BodyPoint> {
        let mut sites = Vec::new();
        for (index, joint) in self.mean().skeleton.joints.iter().enumerate() {
            let finger = self
                .bones
                .iter()
                .position(|&bone| bone == index)
                .filter(|&part_joint| part_joint > 0);
            let finger = finger.map(|part_joint| &self.part.joints[part_joint]);
            let body_basis = self.body.template.joint_bases[index].clone();
            sites.push(BodyPoint {
                rest: finger.map_or(joint.rest, |finger| self.body_from_part * finger.rest),
                influences: rigid_influences(index),
                shape_basis: self.extend_basis(
                    body_basis,
                    finger.map(|finger| &finger.shape_basis),
                    1.0,
                ),
            });
        }
        sites
    }

    /// Moves the keypoints in `sites` onto the part. Returns the part's vertex for each keypoint on
    /// its surface.
    fn move_keypoints(
        &self,
        sites: &mut [BodyPoint],
        joints: &[BodyPoint],
        landmarks: &[PartLandmark],
    ) -> HashMap<usize, usize> {
        let mut vertex_of_keypoint = HashMap::new();
        if self.region == AttachmentSite::Face && !self.part.expressions.is_empty() {
            for keypoint in FACE {
                vertex_of_keypoint.insert(
                    keypoint,
                    nearest_index(&self.mesh.vertices, &sites[keypoint].rest),
                );
            }
        }

        if !self.bones.is_empty() {
            let hand = HANDS[usize::from(self.region == AttachmentSite::RightHand)].clone();
            // The first keypoint is not on a finger.
            for keypoint in hand.skip(1) {
                let BodyPoint {
                    rest, influences, ..
                } = sites[keypoint];
                if let Some(joint) = self.joint_at(&rest) {
                    sites[keypoint] = BodyPoint {
                        influences,
                        ..joints[joint].clone()
                    };
                } else if let Some(tip) = self.fingertip(main_bone(&influences), sites, joints) {
                    vertex_of_keypoint.insert(keypoint, tip);
                }
            }
        }

        vertex_of_keypoint.extend(
            landmarks
                .iter()
                .map(|landmark| (landmark.keypoint, landmark.vertex)),
        );
        for (&keypoint, &vertex) in &vertex_of_keypoint {
            sites[keypoint] = sites[self.joined_index(vertex)].clone();
        }
        vertex_of_keypoint
    }

    /// Returns the joint of the body's hand that lies at `position`, if there is one.
    fn joint_at(&self, position: &Point) -> Option<usize> {
        let joints = &self.mean().skeleton.joints;
        self.bones
            .iter()
            .copied()
            .find(|&bone| (joints[bone].rest - position).norm() < MAX_JOINT_DISTANCE)
    }

    /// Returns the part's vertex on a `bone` that is furthest from that bone's joint.
    fn fingertip(&self, bone: usize, sites: &[BodyPoint], joints: &[BodyPoint]) -> Option<usize> {
        let is_on_bone =
            |&vertex: &usize| main_bone(&sites[self.joined_index(vertex)].influences) == bone;
        let distance = |vertex: usize| (self.mesh.vertices[vertex] - joints[bone].rest).norm();
        let on_bone = (0..self.mesh.vertices.len()).filter(is_on_bone);
        on_bone.max_by(|&left, &right| distance(left).total_cmp(&distance(right)))
    }

    /// Returns the part's expressions, or the body's if it has none. `sources` has, for each vertex
    /// of the new model, the vertex of the joined mesh that it follows.
    fn expressions(&self, sources: &[usize]) -> Vec<Expression> {
        if self.part.expressions.is_empty() {
            self.body
                .expressions
                .iter()
                .map(|expression| self.transfer_body_expression(expression, sources))
                .collect()
        } else {
            self.part
                .expressions
                .iter()
                .map(|expression| self.transfer_part_expression(expression, sources))
                .collect()
        }
    }

    /// Extends one of the body's expressions to the part, whose vertices move with the skin beneath
    /// them.
    fn transfer_body_expression(&self, expression: &Expression, sources: &[usize]) -> Expression {
        let body_mesh = &self.mean().mesh;
        let displacements: HashMap<usize, Vector3<f64>> = expression
            .iter()
            .map(|moved| (moved.vertex, moved.displacement))
            .collect();
        let displacement_of =
            |vertex: usize| displacements.get(&vertex).copied().unwrap_or_default();
        sparse_expression(sources, |vertex| {
            let Some(part_vertex) = vertex.checked_sub(body_mesh.vertices.len()) else {
                return displacement_of(vertex);
            };
            let MeshAnchor { triangle, weights } = self.anchors[part_vertex];
            let corners = body_mesh.triangles[triangle].into_iter().zip(weights);
            corners
                .map(|(corner, weight)| displacement_of(corner) * weight)
                .sum()
        })
    }

    /// Aligns one of the part's expressions, and fades it out towards the rim.
    fn transfer_part_expression(&self, expression: &Expression, sources: &[usize]) -> Expression {
        let mut displacements = HashMap::new();
        for &VertexDisplacement {
            vertex,
            displacement,
        } in expression
        {
            let faded = self.body_from_part * displacement * (1.0 - self.body_weight(vertex));
            displacements.insert(self.joined_index(vertex), faded);
        }
        sparse_expression(sources, |vertex| {
            displacements.get(&vertex).copied().unwrap_or_default()
        })
    }

    /// Returns the body's seams and samples of the new one: how far each shape component would open
    /// them.
    fn seams(&self) -> Vec<ShapeBasis> {
        let mut seams: Vec<ShapeBasis> = self
            .body
            .seams
            .iter()
            .map(|seam| self.extend_basis(seam.clone(), None, 0.0))
            .collect();
        if self.part_shape_count() == 0 {
            return seams;
        }

        let is_on_seam = |&vertex: &usize| self.rings[vertex].is_some_and(|ring| ring < SEAM_RINGS);
        let seam_vertices: Vec<usize> = (0..self.rings.len()).filter(is_on_seam).collect();
        let stride = seam_vertices.len().div_ceil(MAX_SEAM_SAMPLES).max(1);
        for &vertex in seam_vertices.iter().step_by(stride) {
            let body_basis = vec![Vector3::zeros(); self.body.template.shape_count()];
            seams.push(self.extend_basis(body_basis, self.part.shape_basis.get(vertex), 1.0));
        }
        seams
    }
}

fn encloses_nothing() -> Error {
    Error::new("its rim does not enclose a part of the body")
}

/// Returns the displacements of the `sources` that move noticeably, each with its index among them.
fn sparse_expression(
    sources: &[usize],
    displacement_of: impl Fn(usize) -> Vector3<f64>,
) -> Expression {
    let displacements = sources
        .iter()
        .map(|&vertex| displacement_of(vertex))
        .enumerate();
    displacements
        .map(|(vertex, displacement)| VertexDisplacement {
            vertex,
            displacement,
        })
        .filter(|moved| moved.displacement.norm() > MIN_DISPLACEMENT)
        .collect()
}

#[cfg(test)]
mod tests {
    use nalgebra::Isometry3;

    use embercap_core::scene::keypoints::find_keypoint;
    use embercap_io::smpl::ParametricJoint;

    use super::*;
    use crate::modelling::smpl_adapter::hand_joints;

    /// Returns the built-in body's surface within `radius` of a keypoint, a millimetre thicker, and
    /// each of its vertices' indices in the body.
    fn surface_around(keypoint: &str, radius: f64) -> (Mesh, Vec<usize>) {
        let mesh = &WholeBody::built_in().template.mean.mesh;
        let centre = mesh.vertices[find_keypoint(keypoint).unwrap()];
        let is_near = |&vertex: &usize| (mesh.vertices[vertex] - centre).norm() < radius;
        let triangles = mesh
            .triangles
            .iter()
            .filter(|triangle| triangle.iter().all(is_near))
            .copied()
            .collect();
        let normals = mesh.vertex_normals();
        let vertices = mesh
            .vertices
            .iter()
            .zip(normals)
            .map(|(vertex, normal)| vertex + normal * 0.001)
            .collect();
        Mesh {
            vertices,
            triangles,
        }
        .without_unused_vertices()
    }

    /// Returns the built-in left hand, moved elsewhere, with MANO's joints and one shape component
    /// that thickens it.
    fn rigged_hand() -> ParametricModel {
        let mean = &WholeBody::built_in().template.mean;
        let part_from_body = Isometry3::new(Vector3::x(), Vector3::new(0.5, 1.0, 2.0));
        let (mut mesh, body_vertices) = surface_around("LMiddle1", 0.13);
        for vertex in &mut mesh.vertices {
            *vertex = part_from_body * *vertex;
        }

        let bones: Vec<usize> = hand_joints("LeftHand")
            .map(|name| mean.skeleton.find(&name).unwrap())
            .collect();
        let part_joint = |body_joint: usize| {
            bones
                .iter()
                .position(|&bone| bone == body_joint)
                .unwrap_or(0)
        };
        let influences_of = |&vertex: &usize| {
            mean.influences[vertex]
                .map(|BoneWeight { bone, weight }| BoneWeight::new(part_joint(bone), weight))
        };
        let joint_of = |&bone: &usize| ParametricJoint {
            rest: part_from_body * mean.skeleton.joints[bone].rest,
            shape_basis: vec![Vector3::zeros()],
        };
        ParametricModel {
            shape_basis: mesh
                .vertex_normals()
                .into_iter()
                .map(|normal| vec![normal * 0.002])
                .collect(),
            influences: body_vertices.iter().map(influences_of).collect(),
            joints: bones.iter().map(joint_of).collect(),
            mesh,
            expressions: Vec::new(),
        }
    }

    #[test]
    fn a_rigged_hand_from_elsewhere_is_stitched_on_and_brings_its_fingers_and_its_shape() {
        let body = WholeBody::built_in();
        let joined = attach_part(body, &rigged_hand(), AttachmentSite::LeftHand, &[]).unwrap();
        let mean = &joined.template.mean;
        assert!(mean.mesh.is_closed());
        assert_eq!(
            joined.template.shape_count(),
            body.template.shape_count() + 1
        );
        assert!(!joined.seams.is_empty());
        assert!(
            joined
                .seams
                .iter()
                .all(|seam| (seam.last().unwrap().norm() - 0.002).abs() < 1e-6)
        );

        let tip = find_keypoint("LIndex4").unwrap();
        assert!((mean.mesh.vertices[tip] - body.template.mean.mesh.vertices[tip]).norm() < 0.01);
        assert_eq!(
            mean.skeleton.joints[main_bone(&mean.influences[tip])].name,
            "LeftHandIndex3"
        );
    }

    #[test]
    fn a_plain_face_takes_the_expressions_of_the_body_and_is_refused_as_a_hand() {
        let body = WholeBody::built_in();
        let (mesh, _) = surface_around("Nose", 0.155);
        let face = ParametricModel {
            mesh,
            ..ParametricModel::default()
        };
        let max_displacement = |body: &WholeBody| {
            let on_surface = body.expressions[24]
                .iter()
                .filter(|moved| moved.vertex >= KEYPOINT_COUNT);
            on_surface
                .map(|moved| moved.displacement.norm())
                .fold(0.0, f64::max)
        };

        let joined = attach_part(body, &face, AttachmentSite::Face, &[]).unwrap();
        assert!(joined.template.mean.mesh.is_closed());
        assert!((max_displacement(&joined) - max_displacement(body)).abs() < 0.003);
        assert!(
            attach_part(body, &face, AttachmentSite::LeftHand, &[])
                .is_err_and(|error| error.to_string().contains("LeftHand"))
        );
    }
}
