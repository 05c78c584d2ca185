//! Converts a file of points, a take or a calibration to the format that an extension names.

use std::ops::Range;
use std::path::{Path, PathBuf};

use embercap_core::scene::Rig;
use embercap_core::{Error, InFile, Observer, Result, files, output};

use crate::axes::UpAxis;
use crate::export::{ExportFormat, frame_path};
use crate::rig::{read_rig_with_unit, write_rig};
use crate::take::{TakeBody, as_take_folder, read_take};
use crate::tracks::{TrackReader, is_track_file};

/// The largest distance between two cameras, in metres, of a rig whose unit is likely to be right.
const PLAUSIBLE_RIG_SPAN: Range<f64> = 0.02..40.0;

/// The options of [`convert`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ConvertOptions {
    /// The up axis of a file of points or of a calibration; by default Z.
    pub input_up: Option<UpAxis>,
    /// The up axis to write. By default a file of points keeps its own, and a take gets the
    /// format's usual one.
    pub output_up: Option<UpAxis>,
    /// The frames a second of a file of points or of a calibration, in place of its own.
    pub rate: Option<f64>,
    /// The unit of a calibration; by default 1, or 0.001 for cameras that are over 200 units apart.
    pub metres_per_unit: Option<f64>,
    /// Writes over files that exist.
    pub overwrite: bool,
}

/// What [`convert`] wrote.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Converted {
    /// One file with this many frames.
    File { frames: usize },
    /// A mesh file for each frame.
    Sequence { first_file: PathBuf, frames: usize },
    /// A rig, whose cameras are at most `span` metres apart.
    Rig { cameras: usize, span: f64 },
}

/// Converts `input` to the format that the extension of `output` names.
///
/// Points convert between C3D, TRC and CSV. A take converts to those, or to BVH, GLB, OBJ or PLY;
/// `body.obj` then becomes `body_000000.obj` and so on. A calibration in any known format converts
/// to TOML.
pub fn convert(
    input: impl AsRef<Path>,
    output: impl AsRef<Path>,
    options: &ConvertOptions,
    observer: &dyn Observer,
) -> Result<Converted> {
    let input = input.as_ref();
    let output = output.as_ref();
    if files::extension(output) == "toml" {
        return convert_rig(input, output, options, observer);
    }
    if options.metres_per_unit.is_some() {
        return Err(Error::usage("`--scale` is for a calibration"));
    }

    let format = ExportFormat::from_path(output).ok_or_else(|| {
        Error::at(output, "has no extension that names a format")
            .with_help("use .c3d, .trc, .csv, .bvh, .glb, .obj or .ply, or .toml for a rig")
    })?;
    std::fs::metadata(input).in_file(input)?;
    for file in format.existing_files(output) {
        output::check_file(&file, options.overwrite)?;
    }

    let frames = match as_take_folder(input) {
        Some(folder) => convert_take(folder, output, format, options)?,
        None => convert_points(input, output, options, observer)?,
    };
    if format.is_sequence() {
        return Ok(Converted::Sequence {
            first_file: frame_path(output, 0),
            frames,
        });
    }
    Ok(Converted::File { frames })
}

fn convert_rig(
    input: &Path,
    output: &Path,
    options: &ConvertOptions,
    observer: &dyn Observer,
) -> Result<Converted> {
    if options.output_up == Some(UpAxis::Y) {
        return Err(Error::usage("a rig always has Z up"));
    }
    output::check_file(output, options.overwrite)?;

    let mut rig = read_rig_with_unit(input, options.metres_per_unit)?;
    for camera in &mut rig.cameras {
        options.input_up.unwrap_or_default().import_camera(camera);
    }
    rig.rate = options.rate.or(rig.rate);
    write_rig(output, &rig)?;

    let span = largest_camera_distance(&rig);
    if span > 0.0 && !PLAUSIBLE_RIG_SPAN.contains(&span) {
        observer.warn(format!(
            "the cameras are {span:.3} m apart; if they are not, pass `--scale`"
        ));
    }
    Ok(Converted::Rig {
        cameras: rig.cameras.len(),
        span,
    })
}

fn largest_camera_distance(rig: &Rig) -> f64 {
    let mut largest: f64 = 0.0;
    for first in &rig.cameras {
        for second in &rig.cameras {
            largest = largest.max((first.centre() - second.centre()).norm());
        }
    }
    largest
}

/// Returns the number of frames.
fn convert_take(
    folder: &Path,
    output: &Path,
    format: ExportFormat,
    options: &ConvertOptions,
) -> Result<usize> {
    if options.input_up.is_some() || options.rate.is_some() {
        return Err(Error::usage(
            "`--up` and `--rate` are for a file of points; a take states its own",
        ));
    }
    if options.output_up == Some(UpAxis::Z)
        && matches!(format, ExportFormat::Bvh | ExportFormat::Glb)
    {
        return Err(Error::usage("BVH and GLB always have Y up"));
    }

    let manifest = read_take(folder)?;
    if format.is_sequence() {
        // A file of an earlier sequence may lie beyond a gap in its numbers.
        for frame in 0..TakeBody::open(folder, &manifest)?.frames.frame_count {
            output::check_file(&frame_path(output, frame), options.overwrite)?;
        }
    }
    format.write(
        folder,
        &manifest,
        output,
        options.output_up.unwrap_or(format.default_up()),
    )?;
    Ok(manifest.frames)
}

/// Returns the number of frames.
fn convert_points(
    input: &Path,
    output: &Path,
    options: &ConvertOptions,
    observer: &dyn Observer,
) -> Result<usize> {
    let input_up = options.input_up.unwrap_or_default();
    let reader = TrackReader::open(input, input_up, options.rate)?;
    if !is_track_file(output) {
        return Err(
            Error::at(input, "holds points, and no skeleton or mesh").with_help(
                "convert a take's folder; `embercap capture suit` makes one of a suit's points",
            ),
        );
    }

    observer.warn_all(&reader.warnings);
    let writes_c3d = ExportFormat::from_path(output) == Some(ExportFormat::C3d);
    if writes_c3d && reader.header.skipped_frames >= usize::from(u16::MAX) {
        observer.warn("C3D cannot start as late as this, so the time starts from zero");
    }

    let frames = reader.header.frame_count;
    reader.write_to(output, options.output_up.unwrap_or(input_up))?;
    Ok(frames)
}
