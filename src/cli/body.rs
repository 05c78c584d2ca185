use std::borrow::Cow;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use embercap_core::body::WholeBody;
use embercap_core::scene::keypoints::named;
use embercap_core::{Error, InFile, Result, files, settings};
use embercap_io::actor::read_actor;
use embercap_io::axes::Up;
use embercap_io::body_model::{read_body, write_body};
use embercap_io::mesh_files::MeshFrame;
use embercap_io::obj::read_obj;
use embercap_io::ply::read_ply;
use embercap_io::smpl::{Parametric, read_parametric};
use embercap_io::take::{ACTOR, read_take};
use embercap_pipeline::report::table;
use embercap_solve::modelling::{Place, adapt, attach, check_wears, learn};

use super::context::Context;

/// Make a body model for `capture multiview --body`
#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    task: Task,
    /// The model to start from: a file of this command's, or a .npz of the SMPL family [default: the built-in one]
    #[arg(long, value_name = "FILE", global = true)]
    body: Option<PathBuf>,
}

#[derive(clap::Subcommand)]
enum Task {
    /// Learn a model from many people who were fitted to point clouds
    Learn {
        /// A take of `capture multiview` for each person
        #[arg(required = true, value_name = "TAKE")]
        takes: Vec<PathBuf>,
        /// The model's .safetensors file
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
        /// The most components of shape
        #[arg(long, value_name = "N", default_value_t = 40, value_parser = clap::value_parser!(u8).range(1..=200))]
        components: u8,
    },
    /// Put a finer hand or face on a model
    Attach {
        /// An OBJ or PLY mesh that is open where it meets the body, or MANO's or FLAME's .npz
        part: PathBuf,
        #[arg(long, value_name = "PLACE")]
        at: Place,
        /// Keypoints with their vertices of the part, from 0, in TOML: `LIndex4 = 320` [default: the part is
        /// in place, or has a hand's joints]
        #[arg(long, value_name = "FILE")]
        landmarks: Option<PathBuf>,
        /// The model's .safetensors file
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
    /// Write a model's mean at rest, to model a part on: OBJ with Y up, or PLY with Z up
    Export {
        /// An .obj or .ply file
        out: PathBuf,
    },
}

/// The model of `--body`.
pub fn open(path: Option<&Path>) -> Result<Cow<'static, WholeBody>> {
    Ok(match path {
        None => Cow::Borrowed(WholeBody::built_in()),
        Some(path) if ["npz", "pkl"].contains(&files::extension(path).as_str()) => {
            Cow::Owned(adapt(&read_parametric(path)?).in_file(path)?)
        }
        Some(path) => Cow::Owned(read_body(path)?),
    })
}

pub fn describe(WholeBody { template, expressions, .. }: &WholeBody) -> Value {
    json!({
        "vertices": template.mean.mesh.vertices.len() - template.mean.points.len(),
        "joints": template.mean.skeleton.joints.len(),
        "shapes": template.shape_count(),
        "expressions": expressions.len(),
        "height_m": template.mean.height(),
    })
}

fn read_part(path: &Path) -> Result<Parametric> {
    let (mut mesh, up) = match files::extension(path).as_str() {
        "obj" => (read_obj(path)?.mesh, Up::Y),
        "ply" => (read_ply(path)?.mesh, Up::Z),
        _ => return read_parametric(path),
    };
    if mesh.triangles.is_empty() || !mesh.vertices.iter().all(|vertex| vertex.coords.norm() < 1e9) {
        return Err(Error::at(path, "has no faces, or vertices that are no numbers"));
    }
    mesh.vertices.iter_mut().for_each(|vertex| vertex.coords = up.read(vertex.coords));
    Ok(Parametric { mesh, ..Parametric::default() })
}

/// Of a part with so many `vertices`.
fn read_landmarks(path: &Path, vertices: usize) -> Result<Vec<(usize, usize)>> {
    let landmark = |(name, vertex): (String, toml::Value)| {
        let keypoint = named(&name).ok_or_else(|| {
            Error::at(path, format!("`{name}` is no keypoint"))
                .with_help("use names such as LPalm, LIndex1, Nose or Face30")
        })?;
        let vertex = vertex.as_integer().and_then(|own| usize::try_from(own).ok()).filter(|own| *own < vertices);
        Ok((keypoint, vertex.ok_or_else(|| Error::at(path, format!("`{name}` must be a vertex below {vertices}")))?))
    };
    settings::read(path)?.into_iter().map(landmark).collect()
}

fn learn_from(takes: &[PathBuf], base: &WholeBody, components: usize, context: &Context) -> Result<(WholeBody, Value)> {
    if takes.len() < 2 {
        return Err(Error::at(&takes[0], "one person makes no model")
            .with_help("give a take for each of many people; the paper has 70"));
    }
    let person = |path: &PathBuf| {
        let folder = super::take_folder(path).ok_or_else(|| Error::at(path, "is no take"))?;
        let (take, actor) = (read_take(folder)?, read_actor(&folder.join(ACTOR))?);
        check_wears(&actor, base).in_file(folder)?;
        if take.quality["cloud_frames"] == 0 || take.settings["clothes"] == false {
            context.warn(format!(
                "{} has no surface from point clouds, and teaches little but keypoints",
                folder.display()
            ));
        }
        Ok(actor)
    };
    let (body, held) = learn(base, &takes.iter().map(person).collect::<Result<Vec<_>>>()?, components);
    Ok((body, json!({ "people": takes.len(), "variance_held": held })))
}

pub fn run(Arguments { task, body }: &Arguments, context: &Context) -> Result<()> {
    let (Task::Learn { out, .. } | Task::Attach { out, .. } | Task::Export { out }) = task;
    let kinds: &[&str] = if matches!(task, Task::Export { .. }) { &["obj", "ply"] } else { &["safetensors"] };
    if !kinds.contains(&files::extension(out).as_str()) {
        super::misused(&format!("the file to write must end in .{}", kinds.join(" or .")));
    }
    context.check_output_file(out)?;
    let base = open(body.as_deref())?;
    let (body, figures) = match task {
        Task::Learn { takes, components, .. } => learn_from(takes, &base, (*components).into(), context)?,
        Task::Attach { part: path, at, landmarks, .. } => {
            let part = read_part(path)?;
            let landmarks =
                landmarks.as_deref().map(|path| read_landmarks(path, part.mesh.vertices.len())).transpose()?;
            (attach(&base, &part, *at, &landmarks.unwrap_or_default()).in_file(path)?, json!({}))
        }
        Task::Export { .. } => (base.into_owned(), json!({})),
    };
    let mesh = body.template.mean.mesh.compacted().0;
    let frame =
        |up| MeshFrame { vertices: mesh.vertices.clone(), triangles: &mesh.triangles, sources: &[], colours: &[], up };
    match files::extension(out).as_str() {
        "obj" => files::write(out, frame(Up::Y).to_obj())?,
        "ply" => files::write(out, frame(Up::Z).to_ply())?,
        _ => write_body(out, &body)?,
    }
    let result = super::joined(super::joined(json!({ "out": out.to_string_lossy() }), describe(&body)), figures);
    context.print(&result, || table::figures(&result))
}
