//! The frames of a capture folder, camera by camera, checked against the rig.

use std::ops::Range;
use std::path::{Path, PathBuf};

use embercap_core::scene::{Camera, Rig};
use embercap_core::vision::GrayImage;
use embercap_core::{Error, InFile, Result, files};
use embercap_io::camera_matching::{list_recordings, match_cameras};
use embercap_io::images::is_image;

use crate::recording::Recording;

/// Codecs pad a picture to a multiple of this many pixels, and some calibrations state the padded
/// size.
const CODEC_BLOCK_SIZE: usize = 16;
/// Where a camera's principal point lies, as a fraction of the image's width or height.
const USUAL_PRINCIPAL_POINT: Range<f64> = 0.3..0.7;

/// The recordings of the cameras of a rig, on one clock.
pub struct Footage {
    pub feeds: Vec<CameraFeed>,
    pub warnings: Vec<String>,
}

/// A camera with its recording.
pub struct CameraFeed {
    pub camera: Camera,
    pub recording: Recording,
    rig_path: PathBuf,
}

impl Footage {
    /// Opens the recording in `folder` of every camera of the `rig` that is not `excluded` by name.
    pub fn open(folder: &Path, rig: &Rig, rig_path: &Path, excluded: &[String]) -> Result<Self> {
        let cameras = cameras_in_use(rig, rig_path, excluded)?;
        let names: Vec<&str> = cameras.iter().map(|camera| camera.name.as_str()).collect();
        let candidates = list_recordings(folder)?;
        let paths = match_cameras(&names, &candidates).in_file(folder)?;

        let mut warnings = Vec::new();
        if excluded.is_empty() {
            for unused in candidates
                .iter()
                .filter(|path| !paths.contains(path) && !is_image(path))
            {
                warnings.push(format!(
                    "{} is not used: the rig has no camera of that name",
                    unused.display()
                ));
            }
        }

        let mut recordings: Vec<Recording> = paths
            .iter()
            .map(|path| Recording::open(path))
            .collect::<Result<_>>()?;
        warnings.extend(Recording::align(&mut recordings)?);

        let mut feeds = Vec::new();
        for (camera, mut recording) in cameras.into_iter().zip(recordings) {
            recording.offset = camera.frame_offset;
            feeds.push(CameraFeed {
                camera: camera.clone(),
                recording,
                rig_path: rig_path.to_owned(),
            });
        }
        Ok(Self { feeds, warnings })
    }

    /// Returns the cameras, in the order of the feeds.
    pub fn cameras(&self) -> Vec<Camera> {
        self.feeds.iter().map(|feed| feed.camera.clone()).collect()
    }

    /// Returns whether every recording has ended.
    pub fn has_ended(&self) -> bool {
        self.feeds.iter().all(|feed| feed.recording.has_ended)
    }

    /// Returns the length of the longest recording. It is known ahead only if all are images.
    pub fn frame_count(&self) -> Option<usize> {
        let counts: Option<Vec<usize>> = self
            .feeds
            .iter()
            .map(|feed| feed.recording.frame_count())
            .collect();
        counts?.into_iter().max()
    }

    /// Returns the videos' frame rate, if there are any videos.
    pub fn rate(&self) -> Result<Option<f64>> {
        let help = "the cameras must be synchronised frame by frame; if they are, state the rate with `--rate`";
        Recording::shared_rate(self.feeds.iter().map(|feed| &feed.recording))
            .map_err(|error| error.with_help(help))
    }
}

impl CameraFeed {
    /// Reads the next image. Returns `None` for a dropped frame, and after the last.
    pub fn next_image(&mut self) -> Result<Option<GrayImage>> {
        let image = self.recording.advance(true)?;
        if let Some(image) = &image {
            check_image_size(&self.camera, image.size(), self.recording.current_file())
                .in_file(&self.rig_path)?;
        }
        Ok(image)
    }
}

/// Lists the images in a folder in their order, without those of its subfolders.
pub fn list_images(folder: &Path) -> Result<Vec<PathBuf>> {
    Ok(files::list(folder)?
        .into_iter()
        .filter(|path| is_image(path))
        .collect())
}

/// Returns the cameras of a `rig` that are not `excluded` by name. Fails unless they can
/// triangulate.
pub fn cameras_in_use<'a>(
    rig: &'a Rig,
    rig_path: &Path,
    excluded: &[String],
) -> Result<Vec<&'a Camera>> {
    if let Some(unknown) = excluded
        .iter()
        .find(|name| rig.cameras.iter().all(|camera| camera.name != **name))
    {
        return Err(Error::at(
            rig_path,
            format!("has no camera \"{unknown}\" to leave out"),
        ));
    }

    let cameras: Vec<&Camera> = rig
        .cameras
        .iter()
        .filter(|camera| !excluded.contains(&camera.name))
        .collect();
    if cameras.len() < 2 {
        return Err(Error::at(rig_path, "3D points need at least two cameras"));
    }
    if cameras
        .iter()
        .all(|camera| camera.centre() == cameras[0].centre())
    {
        return Err(Error::at(
            rig_path,
            "has lenses alone: its cameras all stand in one place",
        )
        .with_help("`embercap calibrate --intrinsics` adds their poses"));
    }
    Ok(cameras)
}

/// Rotates each camera that was calibrated on its side, as Caliscope does, if its footage has been
/// rotated upright.
///
/// Whatever is wrong with the `folder` is left for [`Footage::open`] to report.
pub fn follow_upright_footage(rig: &mut Rig, folder: &Path) {
    for camera in rig
        .cameras
        .iter_mut()
        .filter(|camera| camera.quarter_turns_to_upright % 2 == 1)
    {
        let Some(size) = camera.size else { continue };
        let Ok(Some(image)) = read_first_image(camera, folder) else {
            continue;
        };
        if check_image_size(camera, image.size(), folder).is_err() {
            *camera = camera.rotated(camera.quarter_turns_to_upright, size);
        }
    }
}

fn read_first_image(camera: &Camera, folder: &Path) -> Result<Option<GrayImage>> {
    let paths = match_cameras(&[&camera.name], &list_recordings(folder)?)?;
    Recording::open(&paths[0])?.advance(true)
}

/// Fails unless a `camera` was calibrated for images of this `size`, which the file `source` has.
pub fn check_image_size(camera: &Camera, size: [usize; 2], source: &Path) -> Result<()> {
    let [width, height] = size;
    let name = &camera.name;
    let mismatch = |calibration: String| {
        Error::new(format!(
            "camera \"{name}\" {calibration}, but {} is {width}×{height}",
            source.display()
        ))
    };
    let recalibrate = "calibrate at the size that was recorded";

    let Some(stated @ [stated_width, stated_height]) = camera.size else {
        let x = camera.matrix.m13;
        let y = camera.matrix.m23;
        if USUAL_PRINCIPAL_POINT.contains(&(x / width as f64))
            && USUAL_PRINCIPAL_POINT.contains(&(y / height as f64))
        {
            return Ok(());
        }
        return Err(mismatch(format!("has its centre at ({x:.0}, {y:.0})")).with_help(recalibrate));
    };
    if is_same_or_padded(stated, size) {
        return Ok(());
    }

    let help = if is_same_or_padded(stated, [height, width]) {
        format!(
            "the picture looks rotated; pass `--rotate {name}=90` or `=270`, or calibrate it as recorded"
        )
    } else {
        recalibrate.to_owned()
    };
    Err(mismatch(format!("is {stated_width}×{stated_height}")).with_help(help))
}

fn is_same_or_padded(stated: [usize; 2], size: [usize; 2]) -> bool {
    (0..2).all(|axis| {
        stated[axis] == size[axis] || stated[axis] == size[axis].next_multiple_of(CODEC_BLOCK_SIZE)
    })
}
