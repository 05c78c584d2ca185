//! The frames of a capture folder, camera by camera, checked against the rig.

use std::path::{Path, PathBuf};

use embercap_core::scene::{Camera, Rig};
use embercap_core::vision::GrayImage;
use embercap_core::{Error, InFile, Result, files};
use embercap_io::camera_matching::{list_recordings, match_cameras};
use embercap_io::images::is_image;

use crate::recording::Recording;

/// A camera with its recording.
pub struct Feed {
    pub camera: Camera,
    pub recording: Recording,
    rig_path: PathBuf,
}

pub struct Footage {
    pub feeds: Vec<Feed>,
    pub warnings: Vec<String>,
}

/// In their order, without those of its subfolders.
pub fn list_images(folder: &Path) -> Result<Vec<PathBuf>> {
    Ok(files::list(folder)?.into_iter().filter(|path| is_image(path)).collect())
}

/// Those of a rig that are not named in `without`.
pub fn cameras_in_use<'a>(rig: &'a Rig, rig_path: &Path, without: &[String]) -> Result<Vec<&'a Camera>> {
    if let Some(unknown) = without.iter().find(|name| rig.cameras.iter().all(|camera| camera.name != **name)) {
        return Err(Error::at(rig_path, format!("has no camera \"{unknown}\" to leave out")));
    }
    let cameras: Vec<&Camera> = rig.cameras.iter().filter(|camera| !without.contains(&camera.name)).collect();
    if cameras.len() < 2 {
        return Err(Error::at(rig_path, "3D points need at least two cameras"));
    } else if cameras.iter().all(|camera| camera.centre() == cameras[0].centre()) {
        return Err(Error::at(rig_path, "has lenses alone: its cameras all stand in one place")
            .with_help("`embercap calibrate --intrinsics` adds their poses"));
    }
    Ok(cameras)
}

/// Caliscope calibrates a camera on its side as it records. If the footage in `folder` has been turned upright, this
/// turns the camera too. What is wrong with the folder is left for [`Footage::open`] to say.
pub fn follow_upright_footage(rig: &mut Rig, folder: &Path) {
    for camera in rig.cameras.iter_mut().filter(|camera| camera.quarter_turns_to_upright % 2 == 1) {
        let first_image =
            || Recording::open(&match_cameras(&[&camera.name], &list_recordings(folder)?)?[0])?.advance(true);
        if let (Some(size), Ok(Some(image))) = (camera.size, first_image())
            && check_size(camera, image.size(), folder).is_err()
        {
            *camera = camera.rotated(camera.quarter_turns_to_upright, size);
        }
    }
}

impl Footage {
    /// Opens every camera of the rig but those named in `without`.
    pub fn open(folder: &Path, rig: &Rig, rig_path: &Path, without: &[String]) -> Result<Self> {
        let cameras = cameras_in_use(rig, rig_path, without)?;
        let found = list_recordings(folder)?;
        let paths = match_cameras(&cameras.iter().map(|camera| camera.name.as_str()).collect::<Vec<_>>(), &found)
            .in_file(folder)?;
        let unused = found.iter().filter(|path| !paths.contains(path) && !is_image(path) && without.is_empty());
        let mut warnings: Vec<String> =
            unused.map(|path| format!("{} is not used: the rig has no camera of that name", path.display())).collect();
        let mut recordings: Vec<Recording> = paths.iter().map(|path| Recording::open(path)).collect::<Result<_>>()?;
        warnings.extend(Recording::align(&mut recordings)?);
        let feed = |(camera, mut recording): (&Camera, Recording)| {
            recording.offset = camera.frame_offset;
            Feed { camera: camera.clone(), recording, rig_path: rig_path.to_owned() }
        };
        Ok(Self { feeds: cameras.into_iter().zip(recordings).map(feed).collect(), warnings })
    }

    pub fn cameras(&self) -> Vec<Camera> {
        self.feeds.iter().map(|feed| feed.camera.clone()).collect()
    }

    pub fn has_ended(&self) -> bool {
        self.feeds.iter().all(|feed| feed.recording.has_ended)
    }

    /// Known ahead only of images.
    pub fn frame_count(&self) -> Option<usize> {
        self.feeds.iter().map(|feed| feed.recording.frame_count()).collect::<Option<Vec<_>>>()?.into_iter().max()
    }

    /// The videos' frame rate, if there are any.
    pub fn rate(&self) -> Result<Option<f64>> {
        Recording::shared_rate(self.feeds.iter().map(|feed| &feed.recording)).map_err(|error| {
            error
                .with_help("the cameras must be synchronised frame by frame; if they are, state the rate with `--rate`")
        })
    }
}

impl Feed {
    /// `None` for a dropped frame, and after the last.
    pub fn next_image(&mut self) -> Result<Option<GrayImage>> {
        let image = self.recording.advance(true)?;
        let fits = |image: &GrayImage| check_size(&self.camera, image.size(), self.recording.source());
        image.iter().try_for_each(fits).in_file(&self.rig_path)?;
        Ok(image)
    }
}

pub fn check_size(camera: &Camera, size @ [width, height]: [usize; 2], source: &Path) -> Result<()> {
    let centre = [camera.matrix.m13, camera.matrix.m23];
    // Codecs pad to 16 pixels, and some calibrations state the padded size.
    let is_padded = |stated: [usize; 2], size: [usize; 2]| {
        (0..2).all(|axis| [size[axis], size[axis].next_multiple_of(16)].contains(&stated[axis]))
    };
    let rotated =
        format!("the picture looks rotated; pass `--rotate {}=90` or `=270`, or calibrate it as recorded", camera.name);
    let (stated, help) = match camera.size {
        Some(stated) if is_padded(stated, size) => return Ok(()),
        None if (0..2).all(|axis| (0.3..0.7).contains(&(centre[axis] / size[axis] as f64))) => return Ok(()),
        Some(stated) if is_padded(stated, [height, width]) => {
            (format!("is {}×{}", stated[0], stated[1]), rotated.as_str())
        }
        Some([width, height]) => (format!("is {width}×{height}"), "calibrate at the size that was recorded"),
        None => (
            format!("has its centre at ({:.0}, {:.0})", centre[0], centre[1]),
            "calibrate at the size that was recorded",
        ),
    };
    Err(Error::new(format!("camera \"{}\" {stated}, but {} is {width}×{height}", camera.name, source.display()))
        .with_help(help))
}
