//! Annotates a capture's images from its take's 3D points. The other cameras thus give their codes
//! to the squares that one camera misreads.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use schemars::JsonSchema;
use serde::Serialize;

use embercap_core::names::sanitise_file_name;
use embercap_core::scene::{
    Annotation, Camera, CodedSquare, Method, Point, SuitLayout, TakeManifest,
};
use embercap_core::statistics::evenly_spaced;
use embercap_core::vision::{GrayImage, PixelIndex, Pyramid, rectify};
use embercap_core::{Error, Observer, Result, Stage, output};
use embercap_io::annotation::write_labelme;
use embercap_io::c3d::C3dReader;
use embercap_io::images::{BitDepth, write_gray_png};
use embercap_io::suit_layout::read_layout;
use embercap_io::take::{POINTS, read_take};
use embercap_pipeline::footage::{CameraFeed, Footage};
use embercap_pipeline::{CameraOptions, CaptureOptions, RigFile};

use crate::capture::lattice::all_present;
use crate::nets::cornerdet::CORNER_THRESHOLD;
use crate::options::LAYOUT_JSON;
use crate::{SuitNetworks, SuitReader, SuitSettings};

/// The cosine of the steepest view in which a code is legible.
const MIN_FACING_COSINE: f64 = 0.45;
/// The images that are annotated at once. Each takes much memory.
const IMAGES_AT_ONCE: usize = 6;

/// The options of [`annotate_take`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct AnnotateOptions {
    /// The number of frames to annotate, which are evenly spread; by default 4.
    pub frames: usize,
    /// The capture folder; by default the one that the take names.
    pub input: Option<PathBuf>,
    /// The calibration; by default the one that the take names, or else that of the capture folder.
    pub rig: Option<PathBuf>,
    /// The networks that find the corners.
    pub networks: SuitNetworks,
    /// Writes into a folder that holds other work.
    pub overwrite: bool,
}

impl Default for AnnotateOptions {
    fn default() -> Self {
        Self {
            frames: 4,
            input: None,
            rig: None,
            networks: SuitNetworks::default(),
            overwrite: false,
        }
    }
}

/// What [`annotate_take`] wrote.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct AnnotateSummary {
    /// The number of images.
    pub images: usize,
    /// The number of coded squares in them.
    pub squares: usize,
}

/// Labels the images that a take was captured from with its 3D points, for fine-tuning. Writes each
/// image with its LabelMe file into the folder `out`.
pub fn annotate_take(
    take: impl AsRef<Path>,
    out: impl AsRef<Path>,
    options: &AnnotateOptions,
    observer: &dyn Observer,
) -> Result<AnnotateSummary> {
    let take = take.as_ref();
    let out = out.as_ref();
    output::check_folder(out, options.overwrite)?;

    let manifest = read_take(take)?;
    let input = find_capture_folder(take, &manifest, options)?;
    let mut footage = open_footage(&input, &manifest, options)?;
    let mut point_reader = C3dReader::open(&take.join(POINTS))?;
    let layout = read_layout(&take.join(LAYOUT_JSON))?;
    let reader = SuitReader::new(&options.networks, SuitSettings::default())?;

    let frames: Vec<usize> =
        evenly_spaced(point_reader.header.frame_count, options.frames).collect();
    let stage = Stage::start(
        observer,
        "labelling",
        Some(frames.len() * footage.feeds.len()),
    );
    let mut summary = AnnotateSummary::default();
    for frame in frames {
        let points = point_reader.read_frames(frame..frame + 1)?.concat();
        let annotate_feed = |feed: &mut CameraFeed| {
            let Some(image) = read_frame(feed, frame)? else {
                return Ok(0);
            };
            stage.advance()?;
            let annotation = annotate_image(&reader, &feed.camera, &image, &points, &layout);
            if !annotation.squares.is_empty() {
                let name = format!("{}_{frame:06}.png", sanitise_file_name(&feed.camera.name));
                write_annotated_image(&out.join(name), &image, &annotation)?;
            }
            Ok(annotation.squares.len())
        };

        for feeds in footage.feeds.chunks_mut(IMAGES_AT_ONCE) {
            let square_counts: Vec<usize> = feeds
                .par_iter_mut()
                .map(annotate_feed)
                .collect::<Result<_>>()?;
            summary.images += square_counts.iter().filter(|&&count| count > 0).count();
            summary.squares += square_counts.iter().sum::<usize>();
        }
    }

    if summary.squares == 0 {
        return Err(Error::at(
            take,
            format!("none of its points land on corners in {}", input.display()),
        ));
    }
    Ok(summary)
}

fn find_capture_folder(
    take: &Path,
    manifest: &TakeManifest,
    options: &AnnotateOptions,
) -> Result<PathBuf> {
    let Some(recorded) = manifest
        .inputs
        .get("folder")
        .filter(|_| manifest.method == Method::Suit)
    else {
        return Err(Error::at(
            take,
            "is no take that `capture suit` made from footage",
        ));
    };
    let folder = options.input.clone().unwrap_or_else(|| recorded.into());
    if !folder.is_dir() {
        return Err(Error::at(&folder, "the take's capture folder is not there")
            .with_help("pass `--input DIR`"));
    }
    Ok(folder)
}

/// Opens the recordings as the take's capture did: the same cameras, with the same offsets and
/// rotations.
fn open_footage(
    folder: &Path,
    manifest: &TakeManifest,
    options: &AnnotateOptions,
) -> Result<Footage> {
    let recorded_rig = manifest
        .inputs
        .get("rig")
        .map(PathBuf::from)
        .filter(|path| path.exists());
    let mut capture = CaptureOptions::default();
    capture.rig = options.rig.clone().or(recorded_rig);
    capture.cameras = CameraOptions::of_take(manifest);
    let RigFile { rig, path } = capture.open_rig(folder)?;

    let names = rig.cameras.iter().map(|camera| camera.name.clone());
    let unused: Vec<String> = names
        .filter(|name| !manifest.inputs.contains_key(&format!("camera {name}")))
        .collect();
    Footage::open(folder, &rig, &path, &unused)
}

/// Skips ahead to a frame, and reads its image.
fn read_frame(feed: &mut CameraFeed, frame: usize) -> Result<Option<GrayImage>> {
    for _ in feed.recording.frames_read..frame {
        feed.recording.advance(false)?;
    }
    feed.next_image()
}

fn write_annotated_image(path: &Path, image: &GrayImage, annotation: &Annotation) -> Result<()> {
    // An image that uses few of its 16 bits would be lost in 8.
    let is_dark = image.pixels().iter().all(|&pixel| pixel < 0.1);
    let depth = if is_dark {
        BitDepth::Sixteen
    } else {
        BitDepth::Eight
    };
    write_gray_png(path, image, depth)?;
    write_labelme(
        &path.with_extension("json"),
        path,
        image.size(),
        annotation,
        &[],
    )
}

/// Returns the squares whose measured `points` face the camera and land on corners in its image.
/// The other corners in the image are marked as unclear.
fn annotate_image(
    reader: &SuitReader,
    camera: &Camera,
    image: &GrayImage,
    points: &[Option<Point>],
    layout: &SuitLayout,
) -> Annotation {
    let corners = reader.detect_corners(&Pyramid::new(image));
    let index = PixelIndex::new(corners.iter().map(|corner| corner.position));
    let corner_at =
        |point: Point| index.nearest(camera.project(&point)?, reader.settings.most_error_px);

    let mut annotation = Annotation::default();
    let mut used = BTreeSet::new();
    for square in layout.squares() {
        let Some(quad) = all_present(square.corners.map(|id| points.get(id).copied().flatten()))
        else {
            continue;
        };
        let Some(found) = all_present(quad.map(corner_at)) else {
            continue;
        };

        let outline = found.map(|corner| corners[corner].position);
        let is_convex = rectify::corner_sines(&outline)
            .iter()
            .all(|&sine| sine > 0.0);
        if is_convex && facing_cosine(quad, camera) > MIN_FACING_COSINE {
            used.extend(found);
            annotation.squares.push(CodedSquare {
                corners: outline,
                code: square.code,
            });
        }
    }

    for (index, corner) in corners.iter().enumerate() {
        if used.contains(&index) {
            annotation.corners.push(corner.position);
        } else if corner.confidence >= CORNER_THRESHOLD {
            annotation.unclear_corners.push(corner.position);
        }
    }
    annotation
}

/// Returns the cosine of the angle between a square's normal and the direction to the camera.
fn facing_cosine(
    [top_left, top_right, bottom_right, bottom_left]: [Point; 4],
    camera: &Camera,
) -> f64 {
    let normal = (bottom_left - top_right).cross(&(bottom_right - top_left));
    normal.angle(&(camera.centre() - top_left)).cos()
}
