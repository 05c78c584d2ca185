//! The videos that go with a capture's keypoints.

use std::path::{Path, PathBuf};

use rayon::prelude::*;

use embercap_core::vision::GrayImage;
use embercap_core::{Error, Result};
use embercap_io::camera_matching::list_recordings;
use embercap_io::images::is_image;
use embercap_pipeline::RigFile;
use embercap_pipeline::footage::{CameraFeed, Footage};
use embercap_pipeline::keypoints::KeypointInputs;

/// The videos of a capture folder. They can be played more than once.
pub struct VideoSet {
    folder: PathBuf,
    rig_file: RigFile,
    /// The names of the cameras that are left out.
    without: Vec<String>,
    /// The number of frames before the first with keypoints.
    skipped_frames: usize,
}

/// How far the videos played.
pub struct VideoReadExtent {
    pub frame_count: usize,
    /// Says that the keypoints and the videos differ in length.
    pub warning: Option<String>,
}

/// Whether a folder holds footage, and not just loose images.
pub fn has_videos(folder: &Path) -> Result<bool> {
    Ok(list_recordings(folder)?.iter().any(|path| !is_image(path)))
}

impl VideoSet {
    /// Returns the videos in a folder, if it has any.
    pub fn find(
        folder: &Path,
        rig_file: &RigFile,
        without: &[String],
        keypoints: &KeypointInputs,
    ) -> Result<Option<Self>> {
        if !has_videos(folder)? {
            return Ok(None);
        }
        Ok(Some(Self {
            folder: folder.to_owned(),
            rig_file: rig_file.clone(),
            without: without.to_vec(),
            skipped_frames: keypoints.frames_before(&list_recordings(folder)?),
        }))
    }

    /// Calls `on_frame` with the index and each camera's image of up to `frame_count` frames.
    ///
    /// `keypoint_frames` is the length of the keypoints, of which the take may be only the start.
    pub fn for_each_frame(
        &self,
        frame_count: usize,
        keypoint_frames: usize,
        mut on_frame: impl FnMut(usize, Vec<Option<GrayImage>>) -> Result<()>,
    ) -> Result<VideoReadExtent> {
        let mut footage = Footage::open(
            &self.folder,
            &self.rig_file.rig,
            &self.rig_file.path,
            &self.without,
        )?;
        for index in 0..self.skipped_frames + frame_count {
            let images = footage
                .feeds
                .par_iter_mut()
                .map(CameraFeed::next_image)
                .collect::<Result<Vec<_>>>()?;
            if let Some(ended) = footage.feeds.iter().find(|feed| feed.recording.has_ended) {
                return self.end_early(&ended.recording.path, index, keypoint_frames);
            }
            if let Some(frame) = index.checked_sub(self.skipped_frames) {
                on_frame(frame, images)?;
            }
        }

        let longer_video = if frame_count == keypoint_frames {
            find_unfinished_video(&mut footage)
        } else {
            None
        };
        let warning = longer_video.map(|path| {
            format!(
                "{} is longer than the {frame_count} frames that all inputs share, and is cut there",
                path.display()
            )
        });
        Ok(VideoReadExtent {
            frame_count,
            warning,
        })
    }

    /// Returns the outcome when the video at `path` has only `length` frames. Fails if none of them
    /// has keypoints.
    fn end_early(
        &self,
        path: &Path,
        length: usize,
        keypoint_frames: usize,
    ) -> Result<VideoReadExtent> {
        let skipped = self.skipped_frames;
        if length <= skipped {
            return Err(Error::at(
                path,
                format!("ends before frame {skipped}, where the keypoints start"),
            ));
        }
        let frame_count = length - skipped;
        let warning = format!(
            "{} ends after {frame_count} of the keypoints' {keypoint_frames} frames, so the take is cut there",
            path.display()
        );
        Ok(VideoReadExtent {
            frame_count,
            warning: Some(warning),
        })
    }
}

/// Returns the path of a video that has a further frame, among those of cameras without an offset.
fn find_unfinished_video(footage: &mut Footage) -> Option<PathBuf> {
    for feed in &mut footage.feeds {
        if feed.camera.frame_offset == 0 && matches!(feed.next_image(), Ok(Some(_))) {
            return Some(feed.recording.path.clone());
        }
    }
    None
}
