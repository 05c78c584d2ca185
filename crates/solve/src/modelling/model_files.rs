//! Opens, makes and exports body models through files.

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use serde::Serialize;

use embercap_core::body::{ActorModel, WholeBody};
use embercap_core::scene::keypoints::find_keypoint;
use embercap_core::{Error, InFile, Observer, Result, files, settings};
use embercap_io::actor::read_actor;
use embercap_io::axes::UpAxis;
use embercap_io::body_model::read_body_model;
use embercap_io::mesh_frame::MeshFrame;
use embercap_io::obj::read_obj;
use embercap_io::ply::read_ply;
use embercap_io::smpl::{ParametricModel, read_parametric_model};
use embercap_io::take::{ACTOR, as_take_folder, read_take};

use super::attachment::{AttachmentSite, PartLandmark, attach_part};
use super::learning::{check_fitted_with, learn_body_model};
use super::smpl_adapter::adapt_smpl_body;

/// A vertex that is farther from the origin than this, in a file's units, is taken for damage.
const MAX_VERTEX_DISTANCE: f64 = 1e9;

/// The size of a body model.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct BodyModelSummary {
    /// The number of vertices of its surface, without its keypoints.
    pub vertices: usize,
    /// The number of joints.
    pub joints: usize,
    /// The number of shape components.
    pub shapes: usize,
    /// The number of facial expressions.
    pub expressions: usize,
    /// The height of its mean, in metres.
    pub height_m: f64,
}

/// A body model that was learnt from people.
#[non_exhaustive]
pub struct LearntBody {
    /// The model.
    pub body: WholeBody,
    /// The fraction of the people's variance that its shape components explain.
    pub explained_variance: f64,
}

impl BodyModelSummary {
    /// Summarises a body model.
    pub fn new(body: &WholeBody) -> Self {
        let mean = &body.template.mean;
        Self {
            vertices: mean.mesh.vertices.len() - mean.point_labels.len(),
            joints: mean.skeleton.joints.len(),
            shapes: body.template.shape_count(),
            expressions: body.expressions.len(),
            height_m: mean.height(),
        }
    }
}

/// Opens a body model of embercap's or of the SMPL family. Without a path, returns the built-in
/// one.
pub fn open_body(path: Option<&Path>) -> Result<Cow<'static, WholeBody>> {
    let Some(path) = path else {
        return Ok(Cow::Borrowed(WholeBody::built_in()));
    };
    let body = match files::extension(path).as_str() {
        "npz" | "pkl" => adapt_smpl_body(&read_parametric_model(path)?).in_file(path)?,
        _ => read_body_model(path)?,
    };
    Ok(Cow::Owned(body))
}

/// Learns a model with up to `max_components` shape components from the `takes` of two or more
/// people, who were all fitted to point clouds with the model `base`.
pub fn learn_body_from_takes(
    base: &WholeBody,
    takes: &[PathBuf],
    max_components: usize,
    observer: &dyn Observer,
) -> Result<LearntBody> {
    let help = "give a take for each of many people; the paper has 70";
    match takes {
        [] => return Err(Error::usage("there is no take to learn from").with_help(help)),
        [only] => return Err(Error::at(only, "one person makes no model").with_help(help)),
        _ => {}
    }

    let people: Vec<ActorModel> = takes
        .iter()
        .map(|take| read_person(take, base, observer))
        .collect::<Result<_>>()?;
    let (body, explained_variance) = learn_body_model(base, &people, max_components);
    Ok(LearntBody {
        body,
        explained_variance,
    })
}

/// Returns `base` with the part in the file `part_path` in place of a hand or the face.
///
/// The part is an OBJ mesh with Y up or a PLY mesh with Z up, which is open where it meets the
/// body, or MANO's or FLAME's `.npz`. The file of landmarks gives keypoints their vertices of the
/// part, from 0, in TOML: `LIndex4 = 320`. Without one, the part must be in place already, or have
/// a hand's joints.
pub fn attach_part_from_file(
    base: &WholeBody,
    part_path: &Path,
    site: AttachmentSite,
    landmarks_path: Option<&Path>,
) -> Result<WholeBody> {
    let part = read_part(part_path)?;
    let landmarks = match landmarks_path {
        Some(path) => read_landmarks(path, part.mesh.vertices.len())?,
        None => Vec::new(),
    };
    attach_part(base, &part, site, &landmarks).in_file(part_path)
}

/// Writes the surface of a model's mean at rest, as OBJ with Y up or as PLY with Z up.
pub fn export_mean_mesh(path: &Path, body: &WholeBody) -> Result<()> {
    let (mesh, _) = body.template.mean.mesh.without_unused_vertices();
    let frame = |up| MeshFrame {
        vertices: mesh.vertices.clone(),
        triangles: &mesh.triangles,
        sources: &[],
        colours: &[],
        up,
    };
    match files::extension(path).as_str() {
        "obj" => files::write(path, frame(UpAxis::Y).to_obj()),
        "ply" => files::write(path, frame(UpAxis::Z).to_ply()),
        _ => Err(Error::at(path, "is not an .obj or .ply file")),
    }
}

/// Reads the actor of a take, who must have been fitted with `base`.
fn read_person(take: &Path, base: &WholeBody, observer: &dyn Observer) -> Result<ActorModel> {
    let folder = as_take_folder(take).ok_or_else(|| Error::at(take, "is no take"))?;
    let manifest = read_take(folder)?;
    let actor = read_actor(&folder.join(ACTOR))?;
    check_fitted_with(&actor, base).in_file(folder)?;

    if manifest.quality["cloud_frames"] == 0 || manifest.settings["clothes"] == false {
        let folder = folder.display();
        observer.warn(format!(
            "{folder} has no surface from point clouds, and teaches little but keypoints"
        ));
    }
    Ok(actor)
}

fn read_part(path: &Path) -> Result<ParametricModel> {
    let (mut mesh, up) = match files::extension(path).as_str() {
        "obj" => (read_obj(path)?.mesh, UpAxis::Y),
        "ply" => (read_ply(path)?.mesh, UpAxis::Z),
        _ => return read_parametric_model(path),
    };
    if mesh.triangles.is_empty()
        || !mesh
            .vertices
            .iter()
            .all(|vertex| vertex.coords.norm() < MAX_VERTEX_DISTANCE)
    {
        return Err(Error::at(
            path,
            "has no faces, or vertices that are no numbers",
        ));
    }

    for vertex in &mut mesh.vertices {
        vertex.coords = up.import_vector(vertex.coords);
    }
    Ok(ParametricModel {
        mesh,
        ..ParametricModel::default()
    })
}

/// Reads the landmarks of a part with `vertex_count` vertices.
fn read_landmarks(path: &Path, vertex_count: usize) -> Result<Vec<PartLandmark>> {
    let mut landmarks = Vec::new();
    for (name, number) in settings::read(path)? {
        let Some(keypoint) = find_keypoint(&name) else {
            return Err(Error::at(path, format!("`{name}` is no keypoint"))
                .with_help("use names such as LPalm, LIndex1, Nose or Face30"));
        };
        match number.as_integer().map(usize::try_from) {
            Some(Ok(vertex)) if vertex < vertex_count => {
                landmarks.push(PartLandmark { keypoint, vertex })
            }
            _ => {
                return Err(Error::at(
                    path,
                    format!("`{name}` must be a vertex below {vertex_count}"),
                ));
            }
        }
    }
    Ok(landmarks)
}
