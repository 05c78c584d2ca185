//! Exports a take in the formats of other programs.

use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::axes::Up;
use super::mesh_files::MeshFrame;
use super::take::{self, TakeBody};
use super::tracks::TrackReader;
use super::{bvh, glb};
use crate::base::{Result, files};
use crate::scene::Take;

/// The files of points that `--export` converts.
const EXPORTED_POINTS: [&str; 2] = [take::FILLED_POINTS, take::JOINTS];

/// The files of a take that are computed from its points, apart from exports and the actor model.
const DERIVED_FILES: [&str; 9] = [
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

/// A format in which a take can be exported.
#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
//=> ExportFormat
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
    /// Returns the format that a path's extension names.
    //=> from_path
    pub fn of(path: &Path) -> Option<Self> {
        clap::ValueEnum::from_str(&files::extension(path), true).ok()
    }

    pub fn extension(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    /// Returns the up axis that the format's usual readers expect.
    //=> default_up
    pub fn usual_up(self) -> Up {
        match self {
            Self::Csv | Self::Ply | Self::C3d => Up::Z,
            Self::Trc | Self::Obj | Self::Bvh | Self::Glb => Up::Y,
        }
    }

    /// Returns whether the format has a file for each frame.
    pub fn is_sequence(self) -> bool {
        matches!(self, Self::Obj | Self::Ply)
    }

    /// Returns where `--export` puts the copy of a take's file of points.
    fn points_path(self, folder: &Path, name: &str) -> PathBuf {
        folder.join(name).with_extension(self.extension())
    }

    /// Returns where `--export` puts a sequence, before the frame's number is added.
    fn sequence_path(self, folder: &Path) -> PathBuf {
        folder.join(self.extension()).join("body").with_extension(self.extension())
    }

    /// Adds the files that `--export` asks for to the take in `folder`.
    //=> add_to_take
    pub fn add_to(self, folder: &Path, take: &Take) -> Result<()> {
        match self {
            Self::Trc | Self::Csv => {
                // This refuses a take without a body, which has no such points.
                TakeBody::open(folder, take)?;
                for name in EXPORTED_POINTS {
                    convert_points(&folder.join(name), &self.points_path(folder, name), self.usual_up())?;
                }
                Ok(())
            }
            Self::Obj | Self::Ply => self.write(folder, take, &self.sequence_path(folder), self.usual_up()),
            Self::C3d | Self::Bvh | Self::Glb => Ok(()),
        }
    }

    /// Returns the files of a take that are computed from its points: the exports too, but not the actor model.
    pub fn derived_files(folder: &Path) -> Vec<PathBuf> {
        let mut paths: Vec<PathBuf> = DERIVED_FILES.iter().map(|name| folder.join(name)).collect();
        for format in [Self::Trc, Self::Csv] {
            paths.extend(EXPORTED_POINTS.map(|name| format.points_path(folder, name)));
        }
        for format in [Self::Obj, Self::Ply] {
            paths.extend(format.files_at(&format.sequence_path(folder)));
        }
        paths
    }

    /// Returns the files that an earlier export to `path` left.
    //=> existing_files
    pub fn files_at(self, path: &Path) -> Vec<PathBuf> {
        if self.is_sequence() {
            (0..).map(|frame| numbered(path, frame)).take_while(|path| path.exists()).collect()
        } else if path.exists() {
            vec![path.to_owned()]
        } else {
            Vec::new()
        }
    }

    /// Writes the take in `folder` to `path`. A format of points gets the filled ones, if there are any.
    pub fn write(self, folder: &Path, take: &Take, path: &Path, up: Up) -> Result<()> {
        match self {
            Self::Trc | Self::Csv | Self::C3d => {
                let filled = folder.join(take::FILLED_POINTS);
                let points = if filled.exists() { filled } else { folder.join(take::POINTS) };
                convert_points(&points, path, up)
            }
            Self::Bvh => bvh::write(path, &TakeBody::open(folder, take)?.motion()?),
            Self::Glb => glb::write(path, &mut TakeBody::open(folder, take)?).map(drop),
            Self::Obj | Self::Ply => self.write_sequence(TakeBody::open(folder, take)?, path, up),
        }
    }

    fn write_sequence(self, body: TakeBody, path: &Path, up: Up) -> Result<()> {
        let TakeBody { model, mut frames, .. } = body;
        let frame_count = frames.count;
        let indexed_frames = (0..frame_count).map(|index| (index, frames.read(index)));
        indexed_frames.par_bridge().try_for_each(|(index, frame)| {
            let frame = frame?;
            let mesh = MeshFrame {
                vertices: model.vertices(&frame),
                triangles: &model.mesh.triangles,
                sources: &frame.sources,
                colours: &model.colours,
                up,
            };
            let bytes = if self == Self::Obj { mesh.to_obj() } else { mesh.to_ply() };
            files::write(&numbered(path, index), bytes)
        })?;

        // The end of an earlier, longer sequence would pass for this one's.
        for stale in self.files_at(path).iter().skip(frame_count) {
            files::remove_if_present(stale)?;
        }
        Ok(())
    }
}

/// Converts a take's C3D file to the format that the extension of `destination` names.
fn convert_points(c3d: &Path, destination: &Path, up: Up) -> Result<()> {
    if Export::of(destination) == Some(Export::C3d) && up == Up::Z {
        // A plain copy keeps the marks on the points that were filled.
        return files::write(destination, files::read(c3d)?);
    }
    TrackReader::open(c3d, Up::Z, None)?.write(destination, up)
}

/// Returns the path of one frame of a sequence: `body.obj` becomes `body_000012.obj`.
//=> frame_path
pub fn numbered(path: &Path, frame: usize) -> PathBuf {
    let mut name = path.file_stem().unwrap_or_default().to_owned();
    name.push(format!("_{frame:06}."));
    name.push(path.extension().unwrap_or_default());
    path.with_file_name(name)
}
