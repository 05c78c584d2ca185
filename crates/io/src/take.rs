//! The files of a take.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use embercap_core::body::ActorModel;
use embercap_core::scene::{FRAME_RATES, Motion, TakeManifest};
use embercap_core::{Error, InFile, Result, files};

use crate::actor::read_actor;
use crate::body_frames::BodyFramesReader;

const FORMAT: u32 = 1;
pub const TAKE_JSON: &str = "take.json";
pub const POINTS: &str = "points.c3d";
pub const FILLED_POINTS: &str = "points-filled.c3d";
pub const UNLABELLED_POINTS: &str = "points-unlabelled.c3d";
pub const MARKER_SET: &str = "marker-set.toml";
pub const JOINTS: &str = "joints.c3d";
pub const ACTOR: &str = "actor.safetensors";
pub const BODY_FRAMES: &str = "body.bin";
pub const MOTION: &str = "motion.bvh";
pub const GLB: &str = "body.glb";
pub const CAMERAS: &str = "cameras.csv";
pub const EXPRESSIONS: &str = "expressions.csv";
pub const RIG: &str = "rig.toml";
pub const TEMPLATE: &str = "template.ply";
/// A folder of PLY files for each camera of structured light; in a true take, for each projector.
pub const SCANS: &str = "scans";
/// The file name of the HTML report.
pub const REPORT: &str = "report.html";
/// In a true take: a folder of silhouettes for each camera, and points of the surface.
pub const MASKS: &str = "masks";
pub const SURFACES: &str = "surface";
/// In a true take of a scanned actor: the scan with its classes, and its vertices in some frames.
pub const VERTICES: &str = "vertices";
pub const SCAN: &str = "scan.ply";

fn folder_of_person(folder: &Path, index: usize) -> PathBuf {
    folder.join(format!("person-{}", index + 1))
}

/// Where the takes of so many `people` go.
pub fn folders_of_people(folder: &Path, people: usize) -> Vec<PathBuf> {
    if people == 1 {
        vec![folder.to_owned()]
    } else {
        (0..people)
            .map(|index| folder_of_person(folder, index))
            .collect()
    }
}

/// The takes in a folder of several people's.
pub fn people_in(folder: &Path) -> Vec<PathBuf> {
    (0..)
        .map(|index| folder_of_person(folder, index))
        .take_while(|person| person.join(TAKE_JSON).exists())
        .collect()
}

/// Returns the folder of a take that is named by its folder or by its `take.json`. Any folder
/// passes for a take's.
pub fn as_take_folder(path: &Path) -> Option<&Path> {
    if path.is_dir() {
        return Some(path);
    }
    path.parent().filter(|_| path.ends_with(TAKE_JSON))
}

#[derive(Serialize, Deserialize)]
struct TakeFile {
    format: u32,
    #[serde(flatten)]
    take: TakeManifest,
}

pub fn write_take(folder: &Path, take: &TakeManifest) -> Result<()> {
    files::write_json(
        &folder.join(TAKE_JSON),
        &TakeFile {
            format: FORMAT,
            take: take.clone(),
        },
    )
}

pub fn read_take(folder: &Path) -> Result<TakeManifest> {
    let path = folder.join(TAKE_JSON);
    if folder.is_dir() && !path.exists() {
        let error = Error::at(folder, format!("is no take: it has no {TAKE_JSON}"));
        return Err(people_in(folder)
            .iter()
            .take(1)
            .fold(error, |error, first| {
                error.with_help(format!("name one person's, such as {}", first.display()))
            }));
    }
    Ok(
        files::parse_versioned::<TakeFile>(&files::read_text(&path)?, FORMAT)
            .in_file(&path)?
            .take,
    )
}

/// The moving body of a take.
pub struct TakeBody {
    pub model: ActorModel,
    pub frames: BodyFramesReader,
    /// Frames a second.
    pub rate: f64,
    /// The frames with nobody in them, in which the body only stands as it last did.
    pub empty_frames: Vec<usize>,
}

impl TakeBody {
    pub fn is_in(folder: &Path) -> bool {
        folder.join(BODY_FRAMES).exists()
    }

    pub fn open(
        folder: &Path,
        take @ &TakeManifest {
            rate,
            frames: count,
            ..
        }: &TakeManifest,
    ) -> Result<Self> {
        if !Self::is_in(folder) {
            return Err(
                Error::at(folder, format!("has no body: {BODY_FRAMES} is missing"))
                    .with_help(format!("`embercap capture` fits one to its {POINTS}")),
            );
        }
        if !FRAME_RATES.contains(&rate) {
            return Err(Error::at(
                &folder.join(TAKE_JSON),
                format!("{rate} is no frame rate"),
            ));
        }
        let model = read_actor(&folder.join(ACTOR))?;
        let frames = BodyFramesReader::open(&folder.join(BODY_FRAMES), &model)?;
        if frames.frame_count != count {
            return Err(Error::at(
                &folder.join(BODY_FRAMES),
                format!(
                    "has {} frames, but {TAKE_JSON} states {count}",
                    frames.frame_count
                ),
            ));
        }
        Ok(Self {
            frames,
            model,
            rate,
            empty_frames: take.empty_frames(),
        })
    }

    /// Whether its frames have the detail of the surface, and not only that of markers.
    pub fn has_surface_detail(&self) -> bool {
        self.frames.vertex_count == self.model.mesh.vertices.len()
    }

    /// Whether its points lie off the mesh, so that their detail is no part of the surface.
    pub fn has_loose_points(&self) -> bool {
        self.model
            .mesh
            .triangles
            .as_flattened()
            .iter()
            .all(|&vertex| vertex >= self.model.point_labels.len())
    }

    pub fn motion(&mut self) -> Result<Motion> {
        let poses = (0..self.frames.frame_count)
            .map(|frame| Ok(self.frames.read(frame)?.pose))
            .collect::<Result<_>>()?;
        Ok(Motion {
            skeleton: self.model.skeleton.clone(),
            poses,
            rate: self.rate,
        })
    }
}
