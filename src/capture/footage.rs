//! The frames of a capture folder, camera by camera, checked against the rig.

use std::path::{Path, PathBuf};

use super::timeline;
use crate::base::{Error, InFile, Result, files};
use crate::formats::matching::{match_cameras, recordings};
use crate::formats::picture::{is_image, read_image};
use crate::formats::video::Video;
use crate::scene::{Camera, Rig};
use crate::vision::GrayImage;

enum Frames {
    /// By frame; `None` where the camera dropped one.
    Images(Vec<Option<PathBuf>>),
    Video(Video),
}

/// One camera's recording.
pub struct Feed {
    pub camera: Camera,
    pub path: PathBuf,
    rig_path: PathBuf,
    frames: Frames,
    /// Frames given so far, dropped ones included.
    pub given: usize,
    pub has_ended: bool,
}

pub struct Footage {
    pub feeds: Vec<Feed>,
    pub warnings: Vec<String>,
}

/// Those of a rig that are not named in `without`.
pub fn cameras_in_use<'a>(rig: &'a Rig, rig_path: &Path, without: &[String]) -> Result<Vec<&'a Camera>> {
    if let Some(unknown) = without.iter().find(|name| rig.cameras.iter().all(|camera| camera.name != **name)) {
        return Err(Error::at(rig_path, format!("has no camera \"{unknown}\" to leave out")));
    }
    let cameras: Vec<&Camera> = rig.cameras.iter().filter(|camera| !without.contains(&camera.name)).collect();
    if cameras.len() < 2 {
        return Err(Error::at(rig_path, "3D points need at least two cameras"));
    }
    Ok(cameras)
}

impl Footage {
    /// Opens every camera of the rig but those named in `without`.
    pub fn open(folder: &Path, rig: &Rig, rig_path: &Path, without: &[String]) -> Result<Self> {
        let cameras = cameras_in_use(rig, rig_path, without)?;
        let found = recordings(folder)?;
        let paths = match_cameras(&cameras.iter().map(|camera| camera.name.as_str()).collect::<Vec<_>>(), &found)
            .in_file(folder)?;
        let unused = found.iter().filter(|path| !paths.contains(path) && !is_image(path) && without.is_empty());
        let mut warnings: Vec<String> =
            unused.map(|path| format!("{} is not used: the rig has no camera of that name", path.display())).collect();
        let feed = |(camera, path): (&Camera, PathBuf)| {
            let frames = match &path {
                folder if folder.is_dir() => {
                    Frames::Images(files::list(folder)?.into_iter().filter(|file| is_image(file)).map(Some).collect())
                }
                image if is_image(image) => Frames::Images(vec![Some(image.clone())]),
                video => Frames::Video(Video::open(video)?),
            };
            Ok(Feed { camera: camera.clone(), path, rig_path: rig_path.to_owned(), frames, given: 0, has_ended: false })
        };
        let mut feeds: Vec<Feed> = cameras.into_iter().zip(paths).map(feed).collect::<Result<_>>()?;
        let sequences = feeds.iter_mut().filter_map(|Feed { path, frames, .. }| match frames {
            Frames::Images(images) if path.is_dir() => Some((&*path, images)),
            _ => None,
        });
        warnings.extend(timeline::align(sequences.collect())?);
        Ok(Self { feeds, warnings })
    }

    /// Known ahead only of images.
    pub fn frame_count(&self) -> Option<usize> {
        self.feeds.iter().map(|feed| feed.images().map(<[_]>::len)).collect::<Option<Vec<_>>>()?.into_iter().max()
    }

    /// The videos' frame rate, if there are any.
    pub fn rate(&self) -> Result<Option<f64>> {
        let rates = self.feeds.iter().filter_map(|feed| {
            if let Frames::Video(video) = &feed.frames { Some((&feed.path, video.rate)) } else { None }
        });
        let rates: Vec<_> = rates.filter(|(_, rate)| rate.is_normal()).collect();
        match rates.iter().find(|(_, rate)| (rate / rates[0].1 - 1.0).abs() > 0.01) {
            Some((path, rate)) => Err(Error::at(
                path,
                format!("has {rate:.2} frames a second, but {} has {:.2}", rates[0].0.display(), rates[0].1),
            )
            .with_help("the cameras must be synchronised frame by frame; if they are, state the rate with `--rate`")),
            None => Ok(rates.first().map(|first| first.1)),
        }
    }
}

impl Feed {
    fn images(&self) -> Option<&[Option<PathBuf>]> {
        if let Frames::Images(images) = &self.frames { Some(images) } else { None }
    }

    /// `None` for a dropped frame, and after the last.
    pub fn next_image(&mut self) -> Result<Option<GrayImage>> {
        let (image, source) = match &mut self.frames {
            Frames::Video(video) => (video.next_frame()?.map(Some), &self.path),
            Frames::Images(images) => match images.get(self.given) {
                Some(Some(path)) => (Some(Some(read_image(path)?)), path),
                dropped_or_ended => (dropped_or_ended.map(|_| None), &self.path),
            },
        };
        (self.has_ended, self.given) = (image.is_none(), self.given + usize::from(image.is_some()));
        let image = image.flatten();
        image.iter().try_for_each(|image| check_size(&self.camera, image.size(), source)).in_file(&self.rig_path)?;
        Ok(image)
    }
}

fn check_size(camera: &Camera, size @ [width, height]: [usize; 2], source: &Path) -> Result<()> {
    let centre = [camera.matrix.m13, camera.matrix.m23];
    let (stated, help) = match camera.size {
        // Codecs pad to 16 pixels, and some calibrations state the padded size.
        Some(stated) if (0..2).all(|axis| [size[axis], size[axis].next_multiple_of(16)].contains(&stated[axis])) => {
            return Ok(());
        }
        None if (0..2).all(|axis| (0.3..0.7).contains(&(centre[axis] / size[axis] as f64))) => return Ok(()),
        Some(stated) if stated == [height, width] => {
            (format!("is {height}×{width}"), "the picture looks rotated; turn it back, or calibrate it as recorded")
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
