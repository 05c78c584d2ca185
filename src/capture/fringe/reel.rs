//! One camera's recording, cut into the phase images of each frame.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use crate::base::{Error, Result, files, limits, names};
use crate::capture::recording::Recording;
use crate::formats::picture::is_image;
use crate::vision::GrayImage;

/// A camera's images by their numbers.
pub struct Numbered {
    /// Where there are several to a frame and they are named by frame and step, the number counts the steps of all frames.
    images: BTreeMap<u64, PathBuf>,
    /// The images of a frame.
    steps: u64,
    is_by_step: bool,
}

fn numbers(path: &Path) -> Vec<u64> {
    names::name_parts(&files::stem(path)).iter().filter_map(|own| own.parse().ok()).collect()
}

impl Numbered {
    /// `000012_0.png` is step 0 of frame 12, and steps may also count from 1. Otherwise the last number counts the images.
    pub fn new(paths: Vec<PathBuf>, steps: u64) -> Result<Self> {
        let all = Vec::from_iter(paths.iter().map(|path| numbers(path)));
        let lasts = || all.iter().filter_map(|own| own.last().copied());
        let first_step = u64::from(lasts().max() == Some(steps));
        let is_by_step = steps > 1
            && all.iter().all(|own| own.len() > 1)
            && lasts().all(|own| (first_step..first_step + steps).contains(&own));
        let mut images = BTreeMap::new();
        for (path, numbers) in paths.into_iter().zip(&all) {
            let number = match numbers[..] {
                [.., frame, step] if is_by_step => {
                    frame.checked_mul(steps).and_then(|own| own.checked_add(step - first_step))
                }
                _ => numbers.last().copied(),
            };
            let number = number.filter(|own| !images.contains_key(own));
            images.insert(number.ok_or_else(|| Error::at(&path, "has no number of its own in its name"))?, path);
        }
        Ok(Self { images, steps, is_by_step })
    }

    pub fn of_folder(folder: &Path, steps: u64) -> Result<Self> {
        Self::new(files::list(folder)?.into_iter().filter(|own| is_image(own)).collect(), steps)
    }

    /// The number that its first frame has in its names, or that its first image has.
    pub fn first(&self) -> Option<u64> {
        self.images.keys().next().map(|own| if self.is_by_step { own / self.steps } else { *own })
    }

    /// From the take's [`Self::first`] on, with `None` for a frame that it lacks. Fails if it has only a part of one.
    pub fn slots(&self, first: u64) -> Result<Vec<Option<PathBuf>>> {
        let start = if self.is_by_step { first.saturating_mul(self.steps) } else { first };
        let Some((last, path)) = self.images.range(start..).next_back() else { return Ok(Vec::new()) };
        let frames = (last - start) / self.steps + 1;
        limits::FRAMES.check(frames as usize).map_err(|error| error.in_file(path))?;
        let slots =
            Vec::from_iter((0..frames * self.steps).map(|own| self.images.get(&start.checked_add(own)?).cloned()));
        for (frame, images) in slots.chunks(self.steps as usize).enumerate() {
            if let Some((step, present)) = images.iter().position(Option::is_none).zip(images.iter().flatten().next()) {
                let cause = format!(
                    "phase image {} of 3 is missing from frame {frame}, which has {}",
                    step + 1,
                    files::name(present)
                );
                return Err(Error::at(files::folder_of(present), cause)
                    .with_help("restore it, or remove the frame's other images too"));
            }
        }
        Ok(slots)
    }
}

/// One frame's three images, with their files.
pub struct Triple {
    pub images: [GrayImage; 3],
    pub paths: [PathBuf; 3],
}

pub struct Reel {
    pub recording: Recording,
    /// Whether one colour image holds all three.
    pub is_packed: bool,
}

impl Reel {
    pub fn steps(&self) -> usize {
        if self.is_packed { 1 } else { 3 }
    }

    /// `None` for a frame that it lacks, and after its last.
    pub fn next(&mut self) -> Result<Option<Triple>> {
        let recording = &mut self.recording;
        if self.is_packed {
            let image = recording.advance_in_colour(true)?;
            return Ok(image.map(|own| Triple {
                images: own.reduced(1).0,
                paths: [(); 3].map(|()| recording.source().to_owned()),
            }));
        }
        let mut step = || Ok::<_, Error>(recording.advance(true)?.map(|own| (own, recording.source().to_owned())));
        match [step()?, step()?, step()?] {
            [Some(a), Some(b), Some(c)] => Ok(Some(Triple { images: [a.0, b.0, c.0], paths: [a.1, b.1, c.1] })),
            [None, None, None] => Ok(None),
            _ => Err(Error::at(
                &recording.path,
                format!("a phase image is missing: its {} images are no multiple of three", recording.given),
            )
            .with_help("cut it to whole frames, or stop before its end with `--frames`")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn slots(names: &str, first: u64) -> Result<String> {
        let numbered = Numbered::new(names.split(' ').map(|own| format!("cam/{own}.png").into()).collect(), 3)?;
        Ok(numbered.slots(first)?.iter().map(|own| if own.is_some() { 'x' } else { '.' }).collect())
    }

    #[test]
    fn images_are_named_by_frame_and_step_or_counted_through() {
        assert_eq!(slots("5_0 5_1 5_2 7_0 7_1 7_2", 5).unwrap(), "xxx...xxx");
        assert_eq!(slots("f2-phase1 f2-phase2 f2-phase3", 1).unwrap(), "...xxx");
        assert_eq!(slots("cam1_01 cam1_02 cam1_03 cam1_07 cam1_08 cam1_09", 1).unwrap(), "xxx...xxx");
        assert!(
            slots("0_0 0_1 0_2 1_0 1_2", 0).unwrap_err().to_string().contains("image 2 of 3 is missing from frame 1")
        );
        assert!(slots("a1 b1 c", 0).unwrap_err().to_string().contains("b1.png: has no number"));
    }
}
