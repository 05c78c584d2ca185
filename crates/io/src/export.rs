//! Exports a take in the formats of other programs.

use std::path::{Path, PathBuf};

use rayon::prelude::*;

use embercap_core::scene::TakeManifest;
use embercap_core::{Result, files};

use crate::axes::UpAxis;
use crate::mesh_frame::MeshFrame;
use crate::take::{self, TakeBody};
use crate::tracks::TrackReader;
use crate::{bvh, glb};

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
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum ExportFormat {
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

impl ExportFormat {
    /// Returns the format that a path's extension names.
    pub fn from_path(path: &Path) -> Option<Self> {
        match files::extension(path).as_str() {
            "trc" => Some(Self::Trc),
            "csv" => Some(Self::Csv),
            "obj" => Some(Self::Obj),
            "ply" => Some(Self::Ply),
            "c3d" => Some(Self::C3d),
            "bvh" => Some(Self::Bvh),
            "glb" => Some(Self::Glb),
            _ => None,
        }
    }

    /// Returns the format's file extension, without the dot.
    pub fn extension(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    /// Returns the up axis that the format's usual readers expect.
    #[doc(hidden)]
    pub fn default_up(self) -> UpAxis {
        match self {
            Self::Csv | Self::Ply | Self::C3d => UpAxis::Z,
            Self::Trc | Self::Obj | Self::Bvh | Self::Glb => UpAxis::Y,
        }
    }

    /// Returns whether the format has a file for each frame.
    #[doc(hidden)]
    pub fn is_sequence(self) -> bool {
        matches!(self, Self::Obj | Self::Ply)
    }

    /// Returns where `--export` puts the copy of a take's file of points.
    fn points_path(self, folder: &Path, name: &str) -> PathBuf {
        folder.join(name).with_extension(self.extension())
    }

    /// Returns where `--export` puts a sequence, before the frame's number is added.
    fn sequence_path(self, folder: &Path) -> PathBuf {
        folder
            .join(self.extension())
            .join("body")
            .with_extension(self.extension())
    }

    /// Adds the files that `--export` asks for to the take in `folder`.
    #[doc(hidden)]
    pub fn add_to_take(self, folder: &Path, take: &TakeManifest) -> Result<()> {
        match self {
            Self::Trc | Self::Csv => {
                // This refuses a take without a body, which has no such points.
                TakeBody::open(folder, take)?;
                for name in EXPORTED_POINTS {
                    convert_points(
                        &folder.join(name),
                        &self.points_path(folder, name),
                        self.default_up(),
                    )?;
                }
                Ok(())
            }
            Self::Obj | Self::Ply => {
                self.write(folder, take, &self.sequence_path(folder), self.default_up())
            }
            Self::C3d | Self::Bvh | Self::Glb => Ok(()),
        }
    }

    /// Returns the files of a take that are computed from its points: the exports too, but not the
    /// actor model.
    #[doc(hidden)]
    pub fn derived_files(folder: &Path) -> Vec<PathBuf> {
        let mut paths: Vec<PathBuf> = DERIVED_FILES.iter().map(|name| folder.join(name)).collect();
        for format in [Self::Trc, Self::Csv] {
            paths.extend(EXPORTED_POINTS.map(|name| format.points_path(folder, name)));
        }
        for format in [Self::Obj, Self::Ply] {
            paths.extend(format.existing_files(&format.sequence_path(folder)));
        }
        paths
    }

    /// Returns the files that an earlier export to `path` left.
    #[doc(hidden)]
    pub fn existing_files(self, path: &Path) -> Vec<PathBuf> {
        if self.is_sequence() {
            (0..)
                .map(|frame| frame_path(path, frame))
                .take_while(|path| path.exists())
                .collect()
        } else if path.exists() {
            vec![path.to_owned()]
        } else {
            Vec::new()
        }
    }

    /// Writes the take in `folder` to `path`. A format of points gets the filled ones, if there are
    /// any.
    #[doc(hidden)]
    pub fn write(self, folder: &Path, take: &TakeManifest, path: &Path, up: UpAxis) -> Result<()> {
        match self {
            Self::Trc | Self::Csv | Self::C3d => {
                let filled = folder.join(take::FILLED_POINTS);
                let points = if filled.exists() {
                    filled
                } else {
                    folder.join(take::POINTS)
                };
                convert_points(&points, path, up)
            }
            Self::Bvh => bvh::write(path, &TakeBody::open(folder, take)?.motion()?),
            Self::Glb => glb::write(path, &mut TakeBody::open(folder, take)?).map(drop),
            Self::Obj | Self::Ply => self.write_sequence(TakeBody::open(folder, take)?, path, up),
        }
    }

    fn write_sequence(self, body: TakeBody, path: &Path, up: UpAxis) -> Result<()> {
        let TakeBody {
            model, mut frames, ..
        } = body;
        let frame_count = frames.frame_count;
        let indexed_frames = (0..frame_count).map(|index| (index, frames.read(index)));
        indexed_frames.par_bridge().try_for_each(|(index, frame)| {
            let frame = frame?;
            let mesh = MeshFrame {
                vertices: model.posed_vertices(&frame),
                triangles: &model.mesh.triangles,
                sources: &frame.sources,
                colours: &model.colours,
                up,
            };
            let bytes = if self == Self::Obj {
                mesh.to_obj()
            } else {
                mesh.to_ply()
            };
            files::write(&frame_path(path, index), bytes)
        })?;

        // The end of an earlier, longer sequence would pass for this one's.
        for stale in self.existing_files(path).iter().skip(frame_count) {
            files::remove_if_present(stale)?;
        }
        Ok(())
    }
}

/// Converts a take's C3D file to the format that the extension of `destination` names.
fn convert_points(c3d: &Path, destination: &Path, up: UpAxis) -> Result<()> {
    if ExportFormat::from_path(destination) == Some(ExportFormat::C3d) && up == UpAxis::Z {
        // A plain copy keeps the marks on the points that were filled.
        return files::write(destination, files::read(c3d)?);
    }
    TrackReader::open(c3d, UpAxis::Z, None)?.write_to(destination, up)
}

/// Returns the path of one frame of a sequence: `body.obj` becomes `body_000012.obj`.
pub fn frame_path(path: &Path, frame: usize) -> PathBuf {
    let mut name = path.file_stem().unwrap_or_default().to_owned();
    name.push(format!("_{frame:06}."));
    name.push(path.extension().unwrap_or_default());
    path.with_file_name(name)
}
