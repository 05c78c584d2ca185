//! A take in the formats of other programs.

use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::axes::Up;
use super::mesh_files::MeshFrame;
use super::take::{self, TakeBody};
use super::tracks::TrackReader;
use super::{bvh, glb};
use crate::base::{Result, files};
use crate::scene::Take;

const EXPORTED_POINTS: [&str; 2] = [take::FILLED_POINTS, take::JOINTS];

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Export {
    /// Points for OpenSim, with Y up
    Trc,
    /// Points as a table
    Csv,
    /// A mesh for each frame, with Y up
    Obj,
    /// A mesh for each frame, with its measured vertices marked
    Ply,
    /// Points; every take has this
    C3d,
    /// The skeleton's motion; every take has this
    Bvh,
    /// The animated mesh; every take has this
    Glb,
}

impl Export {
    pub fn of(path: &Path) -> Option<Self> {
        clap::ValueEnum::from_str(&files::extension(path), true).ok()
    }

    pub fn extension(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    /// What the format's usual readers expect.
    pub fn usual_up(self) -> Up {
        if [Self::Csv, Self::Ply, Self::C3d].contains(&self) { Up::Z } else { Up::Y }
    }

    pub fn is_sequence(self) -> bool {
        [Self::Obj, Self::Ply].contains(&self)
    }

    /// Where `--export` puts a take's file of `points`.
    fn beside(self, points: &Path) -> PathBuf {
        points.with_extension(self.extension())
    }

    /// Where it puts a sequence.
    fn sequence_in(self, folder: &Path) -> PathBuf {
        folder.join(self.extension()).join("body").with_extension(self.extension())
    }

    /// Adds to a take what `--export` asks for.
    pub fn add_to(self, folder: &Path, take: &Take) -> Result<()> {
        let mut points = EXPORTED_POINTS.iter().map(|name| folder.join(name));
        match self {
            Self::Trc | Self::Csv => {
                TakeBody::open(folder, take)?;
                points.try_for_each(|points| copy_points(&points, &self.beside(&points), self.usual_up()))
            }
            Self::Obj | Self::Ply => self.write(folder, take, &self.sequence_in(folder), self.usual_up()),
            Self::C3d | Self::Bvh | Self::Glb => Ok(()),
        }
    }

    /// The files in a take that are made from its points, exports included, but for the actor model.
    pub fn derived_files(folder: &Path) -> Vec<PathBuf> {
        let own = [
            take::FILLED_POINTS,
            take::UNLABELLED_POINTS,
            take::JOINTS,
            take::BODY_FRAMES,
            take::MOTION,
            take::GLB,
            take::EXPRESSIONS,
            take::TEMPLATE,
            take::REPORT,
        ];
        let tables = [Self::Trc, Self::Csv].map(|format| EXPORTED_POINTS.map(|name| format.beside(&folder.join(name))));
        let meshes = [Self::Obj, Self::Ply].map(|format| format.files_at(&format.sequence_in(folder)));
        own.map(|name| folder.join(name))
            .into_iter()
            .chain(tables.into_iter().flatten())
            .chain(meshes.into_iter().flatten())
            .collect()
    }

    /// The files that an earlier export to `path` left.
    pub fn files_at(self, path: &Path) -> Vec<PathBuf> {
        match self.is_sequence() {
            true => (0..).map(|frame| numbered(path, frame)).take_while(|path| path.exists()).collect(),
            false => Vec::from_iter(path.exists().then(|| path.to_owned())),
        }
    }

    /// Writes the take in `folder` to `path`. A format of points gets the filled ones, if there are any.
    pub fn write(self, folder: &Path, take: &Take, path: &Path, up: Up) -> Result<()> {
        let body = || TakeBody::open(folder, take);
        let filled = Some(folder.join(take::FILLED_POINTS)).filter(|filled| filled.exists());
        match self {
            Self::Trc | Self::Csv | Self::C3d => copy_points(&filled.unwrap_or(folder.join(take::POINTS)), path, up),
            Self::Bvh => bvh::write(path, &body()?.motion()?),
            Self::Glb => glb::write(path, &mut body()?).map(drop),
            Self::Obj | Self::Ply => self.write_sequence(body()?, path, up),
        }
    }

    fn write_sequence(self, TakeBody { model, mut frames, .. }: TakeBody, path: &Path, up: Up) -> Result<()> {
        let count = frames.count;
        (0..count).map(|index| (index, frames.read(index))).par_bridge().try_for_each(|(index, frame)| {
            let frame = frame?;
            let mesh = MeshFrame {
                vertices: model.vertices(&frame),
                triangles: &model.mesh.triangles,
                sources: &frame.sources,
                colours: &model.colours,
                up,
            };
            files::write(&numbered(path, index), if self == Self::Obj { mesh.to_obj() } else { mesh.to_ply() })
        })?;
        // The end of a longer sequence would pass for this one's.
        self.files_at(path).iter().skip(count).try_for_each(|path| files::remove_if_present(path))
    }
}

fn copy_points(c3d: &Path, path: &Path, up: Up) -> Result<()> {
    match (Export::of(path), up) {
        // This keeps the marks of what was filled.
        (Some(Export::C3d), Up::Z) => files::write(path, files::read(c3d)?),
        _ => TrackReader::open(c3d, Up::Z, None)?.write(path, up),
    }
}

/// `body.obj` becomes `body_000012.obj`.
pub fn numbered(path: &Path, frame: usize) -> PathBuf {
    let mut name = path.file_stem().unwrap_or_default().to_owned();
    name.push(format!("_{frame:06}."));
    name.push(path.extension().unwrap_or_default());
    path.with_file_name(name)
}
