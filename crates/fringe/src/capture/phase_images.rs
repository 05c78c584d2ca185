//! Reads one camera's recording as the three phase images of each frame.

use std::path::PathBuf;

use embercap_core::Result;
use embercap_core::vision::GrayImage;
use embercap_pipeline::recording::Recording;

use super::station::NamedImages;

/// One frame's three images, with their files.
pub struct PhaseImages {
    images: [GrayImage; 3],
    paths: [PathBuf; 3],
}

impl PhaseImages {
    pub fn as_named(&self) -> NamedImages<'_> {
        NamedImages {
            images: &self.images,
            names: &self.paths,
        }
    }
}

/// Reads the frames of one camera.
pub struct PhaseImageReader {
    pub recording: Recording,
    /// Whether one colour image holds all three steps.
    is_packed: bool,
}

impl PhaseImageReader {
    pub fn new(recording: Recording, is_packed: bool) -> Result<Self> {
        let recording = if is_packed {
            recording.in_colour()?
        } else {
            recording
        };
        Ok(Self {
            recording,
            is_packed,
        })
    }

    pub fn images_per_frame(&self) -> usize {
        if self.is_packed { 1 } else { 3 }
    }

    /// Reads the next frame. Returns `None` for one that the recording lacks, and after its last.
    pub fn read_frame(&mut self) -> Result<Option<PhaseImages>> {
        if self.is_packed {
            return self.read_packed_frame();
        }

        let steps = [self.read_step()?, self.read_step()?, self.read_step()?];
        // A video ends wherever it was stopped. Folders have been checked for partial frames.
        let [
            Some((first, first_path)),
            Some((second, second_path)),
            Some((third, third_path)),
        ] = steps
        else {
            return Ok(None);
        };
        Ok(Some(PhaseImages {
            images: [first, second, third],
            paths: [first_path, second_path, third_path],
        }))
    }

    fn read_packed_frame(&mut self) -> Result<Option<PhaseImages>> {
        let Some(image) = self.recording.advance_in_colour(true)? else {
            return Ok(None);
        };
        let images = image.downsample(1).planes;
        Ok(Some(PhaseImages {
            images,
            paths: std::array::from_fn(|_| self.recording.current_file().to_owned()),
        }))
    }

    fn read_step(&mut self) -> Result<Option<(GrayImage, PathBuf)>> {
        let image = self.recording.advance(true)?;
        Ok(image.map(|image| (image, self.recording.current_file().to_owned())))
    }
}
