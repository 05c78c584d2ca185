//! Detects the board for projectors. A projector sees it through a camera: about each corner, the
//! decoded patterns map the camera's pixels to the projector's (Moreno and Taubin 2012).

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use embercap_core::scene::{Board, FringeSetup, PatternGroup, Pixel};
use embercap_core::statistics::median;
use embercap_core::vision::GrayImage;
use embercap_core::vision::board::{self, BoardCorner, BoardCorners, BoardDetection};
use embercap_core::vision::distance_transform::ImageRegion;
use embercap_core::vision::fringe::{PhaseMap, PhaseSettings};
use embercap_core::vision::homography::Homography;
use embercap_core::{Error, Result, Stage, files};
use embercap_io::images::{is_image, read_image};

use super::cameras::CameraDetections;
use super::detections::{BoardDetections, ImageDetection};
use super::sources::FLOOR_FOLDERS;
use crate::footage::list_images;
use crate::fringe_photos::FringePhotos;

/// The radius of the window about a corner, as a fraction of the distance to the nearest corner.
const WINDOW_FRACTION: f64 = 0.8;
const MAX_WINDOW_RADIUS_PX: f64 = 30.0;
/// The decoded pixels that a window needs for a homography.
const MIN_WINDOW_PIXELS: usize = 40;
/// In each round, the pixels whose error exceeds the median by [`OUTLIER_FACTOR`] are dropped.
const OUTLIER_ROUNDS: usize = 3;
const OUTLIER_FACTOR: f64 = 2.5;
/// The largest median error of a homography, in the projector's pixels.
const MAX_MEDIAN_ERROR_PX: f64 = 1.5;
/// The corners that a projector's view of the board needs.
const MIN_CORNERS: usize = 8;

/// The stations of structured light, with the file that they came from.
pub struct SetupFile {
    pub setup: FringeSetup,
    pub path: PathBuf,
}

impl SetupFile {
    pub fn has_projector(&self, name: &str) -> bool {
        self.setup
            .stations
            .iter()
            .any(|station| station.projector == name)
    }

    fn ensure_sequence_can_calibrate(&self) -> Result<()> {
        let sequence = &self.setup.sequence;
        let is_absolute = |axis: usize| {
            sequence
                .iter()
                .filter(|group| group.axis() == Some(axis))
                .count()
                > 1
        };
        if is_absolute(0) && is_absolute(1) && sequence.contains(&PatternGroup::White) {
            return Ok(());
        }
        Err(Error::at(&self.path, "its `sequence` cannot calibrate a projector")
            .with_help("it needs white, and for columns and rows a period with a Gray code or a second period"))
    }
}

/// Detects the board for each camera and projector. Each folder in `input` is one pose of it, and
/// one may be `floor/`.
pub fn detect_in_stations(
    input: &Path,
    stations: &SetupFile,
    board: &Board,
    stage: &Stage,
) -> Result<Vec<CameraDetections>> {
    stations.ensure_sequence_can_calibrate()?;
    let mut folders = files::list(input)?;
    folders.retain(|path| path.is_dir() && files::name(path) != "truth");
    let detect = |folder: &PathBuf| PoseDetections::detect(folder, &stations.setup, board, stage);
    let mut poses: Vec<PoseDetections> = folders.par_iter().map(detect).collect::<Result<_>>()?;

    let mut devices = Vec::new();
    for station in &stations.setup.stations {
        // A camera comes first, since the first device is the one that the adjustment holds still.
        for name in station
            .cameras
            .iter()
            .chain(&station.colour)
            .chain([&station.projector])
        {
            devices.push(take_device(name, &mut poses, input, stations)?);
        }
    }
    if devices.is_empty() {
        return Err(Error::at(&stations.path, "lists no [[stations]]"));
    }
    Ok(devices)
}

/// Moves the detections of the camera or projector with a `name` out of all `poses`.
fn take_device(
    name: &str,
    poses: &mut [PoseDetections],
    input: &Path,
    stations: &SetupFile,
) -> Result<CameraDetections> {
    let sees_board = poses.iter().any(|pose| {
        pose.by_device
            .get(name)
            .is_some_and(|image| corner_count(image) > 0)
    });

    let floor_folder = files::find(input, &FLOOR_FOLDERS);
    let mut simultaneous = BoardDetections::empty(input);
    let mut floor = BoardDetections::empty(input);
    for pose in poses {
        let detections = if Some(&pose.folder) == floor_folder.as_ref() {
            &mut floor
        } else {
            &mut simultaneous
        };
        detections.push(pose.by_device.remove(name), &pose.folder.join(name))?;
    }

    if simultaneous.size.is_none() {
        let help = "each pose is a folder with PROJECTOR/CAMERA/ for the patterns, and CAMERA.png for a camera without them";
        return Err(Error::at(
            input,
            format!("no pose of the board has images of \"{name}\""),
        )
        .with_help(help));
    }
    if stations.has_projector(name) && !sees_board {
        let cause = format!(
            "the patterns of \"{name}\" give absolute columns and rows on no pose of the board"
        );
        return Err(Error::at(input, cause).with_help(
            "check the `sequence`, and what `embercap decode` says of one camera's folder",
        ));
    }
    Ok(CameraDetections {
        name: name.to_owned(),
        frame_offset: 0,
        simultaneous,
        lens: BoardDetections::default(),
        floor,
    })
}

/// What the cameras and projectors detect in one pose of the board.
struct PoseDetections {
    folder: PathBuf,
    by_device: BTreeMap<String, ImageDetection>,
}

impl PoseDetections {
    /// The `folder` has `CAMERA.png`, or `PROJECTOR/CAMERA/` with the images of the sequence.
    fn detect(folder: &Path, setup: &FringeSetup, board: &Board, stage: &Stage) -> Result<Self> {
        let detect = |image: &GrayImage| -> Result<ImageDetection> {
            stage.advance()?;
            Ok(ImageDetection {
                size: image.size(),
                detection: board::find(image, board),
            })
        };

        let mut pose = Self {
            folder: folder.to_owned(),
            by_device: BTreeMap::new(),
        };
        for entry in files::list(folder)? {
            if is_image(&entry) {
                pose.keep_best(files::stem(&entry), detect(&read_image(&entry)?)?);
            }
            for camera_folder in files::list(&entry)
                .into_iter()
                .flatten()
                .filter(|path| path.is_dir())
            {
                let images = list_images(&camera_folder)?;
                let size = setup.projector_size;
                let photos = FringePhotos::new(
                    &images,
                    &camera_folder,
                    &setup.sequence,
                    size,
                    PhaseSettings::default(),
                )?;
                let Some(white) = photos.read_white()? else {
                    continue;
                };

                let in_camera = detect(&white)?;
                let detection = map_to_projector(&in_camera.detection, &photos)?;
                pose.keep_best(files::name(&entry), ImageDetection { size, detection });
                pose.keep_best(files::name(&camera_folder), in_camera);
            }
        }
        Ok(pose)
    }

    /// Keeps an `image` of a `device`, unless an earlier one has as many corners.
    fn keep_best(&mut self, device: String, image: ImageDetection) {
        if self
            .by_device
            .get(&device)
            .is_none_or(|best| corner_count(best) < corner_count(&image))
        {
            self.by_device.insert(device, image);
        }
    }
}

fn corner_count(image: &ImageDetection) -> usize {
    match &image.detection {
        BoardDetection::Board(corners, _) => corners.len(),
        _ => 0,
    }
}

/// Returns a camera's `detection` in the pixels of the projector whose patterns are in the camera's
/// `photos`.
fn map_to_projector(detection: &BoardDetection, photos: &FringePhotos) -> Result<BoardDetection> {
    let BoardDetection::Board(corners, variant) = detection else {
        return Ok(BoardDetection::Nothing);
    };
    let (columns, rows) = match [photos.decode(0)?, photos.decode(1)?] {
        [Some(columns), Some(rows)] if columns.metrics.is_absolute && rows.metrics.is_absolute => {
            (columns, rows)
        }
        _ => return Ok(BoardDetection::Nothing),
    };

    let map_corner = |&BoardCorner { index, pixel }: &BoardCorner| {
        let other_corners = corners.iter().filter(|corner| corner.index != index);
        let spacing = other_corners
            .map(|corner| (corner.pixel - pixel).norm())
            .reduce(f64::min)?;
        let radius = (WINDOW_FRACTION * spacing).min(MAX_WINDOW_RADIUS_PX);
        let homography =
            fit_local_homography(pixel, radius, &columns.coordinates, &rows.coordinates)?;
        Some(BoardCorner {
            index,
            pixel: homography.transform_point(pixel),
        })
    };
    let mapped: BoardCorners = corners.iter().filter_map(map_corner).collect();
    Ok(if mapped.len() >= MIN_CORNERS {
        BoardDetection::Board(mapped, *variant)
    } else {
        BoardDetection::Nothing
    })
}

/// Fits the map from the camera's pixels to the projector's, within a `radius` of a `corner`.
fn fit_local_homography(
    corner: Pixel,
    radius: f64,
    columns: &PhaseMap,
    rows: &PhaseMap,
) -> Option<Homography> {
    let window = ImageRegion::bounding([corner].into_iter(), radius, columns.size)?;
    let mut matches = Vec::new();
    for y in window.rows {
        for x in window.columns.clone() {
            if let [Some(column), Some(row)] =
                [columns, rows].map(|map| map.values[y * map.size[0] + x])
            {
                matches.push((
                    Pixel::new(x as f64, y as f64),
                    Pixel::new(column.into(), row.into()),
                ));
            }
        }
    }

    let mut median_error = 0.0;
    for _ in 0..OUTLIER_ROUNDS {
        if matches.len() < MIN_WINDOW_PIXELS {
            return None;
        }
        let homography = Homography::fit(&matches)?;
        let error = |&(in_camera, in_projector): &(Pixel, Pixel)| {
            (homography.transform_point(in_camera) - in_projector).norm()
        };
        median_error = median(matches.iter().map(error).collect())?;
        matches.retain(|pair| error(pair) <= OUTLIER_FACTOR * median_error);
    }
    Homography::fit(&matches).filter(|_| median_error < MAX_MEDIAN_ERROR_PX)
}
