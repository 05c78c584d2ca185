//! The videos that go with some keypoints, which can be played more than once.

use std::path::{Path, PathBuf};

use rayon::prelude::*;

use embercap_core::scene::Rig;
use embercap_core::vision::GrayImage;
use embercap_core::{Error, Result};
use embercap_io::camera_matching::list_recordings;
use embercap_io::images::is_image;
use embercap_pipeline::footage::{Feed, Footage};
use embercap_pipeline::keypoints::Inputs;
use embercap_pipeline::recording::Recording;

pub struct Reel {
    folder: PathBuf,
    rig: Rig,
    rig_path: PathBuf,
    without: Vec<String>,
    /// The frames before the first with keypoints.
    skipped: usize,
}

impl Reel {
    /// Whether a folder has footage.
    pub fn is_in(folder: &Path) -> Result<bool> {
        Ok(list_recordings(folder)?.iter().any(|path| !is_image(path)))
    }

    /// `None` if the folder has no footage.
    pub fn find(
        folder: &Path,
        rig: &Rig,
        rig_path: &Path,
        without: &[String],
        inputs: &Inputs,
    ) -> Result<Option<Self>> {
        let skipped = inputs.frames_before(&list_recordings(folder)?);
        let reel = || Self {
            folder: folder.to_owned(),
            rig: rig.clone(),
            rig_path: rig_path.to_owned(),
            without: without.to_vec(),
            skipped,
        };
        Ok(Self::is_in(folder)?.then(reel))
    }

    pub fn open(&self) -> Result<Footage> {
        Footage::open(&self.folder, &self.rig, &self.rig_path, &self.without)
    }

    /// Shows up to so many `frames`, each by camera. Gives how many there were, with a warning if the keypoints
    /// and the videos differ in length; `expected` is that of the keypoints.
    pub fn play(
        &self,
        [frames, expected]: [usize; 2],
        mut show: impl FnMut(usize, Vec<Option<GrayImage>>) -> Result<()>,
    ) -> Result<(usize, Option<String>)> {
        let (mut footage, skipped) = (self.open()?, self.skipped);
        for index in 0..skipped + frames {
            let images = footage.feeds.par_iter_mut().map(Feed::next_image).collect::<Result<Vec<_>>>()?;
            match (
                footage.feeds.iter().map(|feed| &feed.recording).find(|own| own.has_ended),
                index.checked_sub(skipped),
            ) {
                (Some(Recording { path, .. }), Some(frame @ 1..)) => {
                    return Ok((
                        frame,
                        Some(format!(
                            "{} ends after {frame} of the keypoints' {expected} frames, so the take is cut there",
                            path.display()
                        )),
                    ));
                }
                (Some(Recording { path, .. }), _) => {
                    return Err(Error::at(path, format!("ends before frame {skipped}, where the keypoints start")));
                }
                (None, Some(frame)) => show(frame, images)?,
                (None, None) => (),
            }
        }
        let longer = footage
            .feeds
            .iter_mut()
            .filter(|feed| frames == expected && feed.camera.frame_offset == 0)
            .find_map(|feed| feed.next_image().ok()?.map(|_| feed.recording.path.display().to_string()));
        Ok((
            frames,
            longer.map(|path| {
                format!("{path} is longer than the {frames} frames that all inputs share, and is cut there")
            }),
        ))
    }
}
