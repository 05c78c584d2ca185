//! One camera's recording, cut into the phase images of each frame.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use embercap_core::vision::GrayImage;
use embercap_core::{Error, Result, files, names};
use embercap_pipeline::footage::list_images;
use embercap_pipeline::recording::Recording;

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
        let mut images = BTreeMap::<u64, PathBuf>::new();
        for (path, numbers) in paths.into_iter().zip(&all) {
            let number = match numbers[..] {
                [.., frame, step] if is_by_step => {
                    frame.checked_mul(steps).and_then(|own| own.checked_add(step - first_step))
                }
                _ => numbers.last().copied(),
            };
            let number = number
                .filter(|own| *own < u64::MAX / 2)
                .ok_or_else(|| Error::at(&path, "has no number in its name"))?;
            if let Some(twin) = images.insert(number, path.clone()) {
                return Err(Error::at(&path, format!("has the number of {}", files::name(&twin)))
                    .with_help("remove any file that is no part of the take; with `packed`, a frame has one image"));
            }
        }
        // Times, and not counts.
        if !is_by_step && images.len() > 1 && !images.keys().any(|own| images.contains_key(&(own + 1))) {
            images = (0..).zip(images.into_values()).collect();
        }
        Ok(Self { images, steps, is_by_step })
    }

    pub fn of_folder(folder: &Path, steps: u64) -> Result<Self> {
        Self::new(list_images(folder)?, steps)
    }

    /// The first number and the last: of its frames, or of its images where those are counted through.
    fn span(&self) -> Option<[u64; 2]> {
        let ends = [self.images.keys().next()?, self.images.keys().next_back()?];
        Some(ends.map(|own| if self.is_by_step { own / self.steps } else { *own }))
    }

    /// The number at which the take begins. A folder that lies within another of `all` that counts alike has that
    /// one's counter, and any other a counter of its own.
    fn origin<'a>(&self, all: impl Iterator<Item = &'a Self>) -> Option<u64> {
        let counts_frames = |own: &Self| own.is_by_step || own.steps == 1;
        let ([first, last], spans) =
            (self.span()?, all.filter(|own| counts_frames(own) == counts_frames(self)).filter_map(Self::span));
        Some(spans.filter(|own| own[0] <= first && last <= own[1]).map(|own| own[0]).min().unwrap_or(first))
    }

    /// Its files among `all` of the take, with `None` for a frame that it lacks. Fails if it has only a part of one.
    pub fn slots<'a>(&self, all: impl Iterator<Item = &'a Self>) -> Result<Vec<Option<PathBuf>>> {
        /// Frames. A longer gap is a stray file's.
        const LONGEST_GAP: u64 = 10_000;
        let Some((origin, (last, path))) = self.origin(all).zip(self.images.last_key_value()) else {
            return Ok(Vec::new());
        };
        let start = if self.is_by_step { origin.saturating_mul(self.steps) } else { origin };
        let frames = (last - start) / self.steps + 1;
        if frames > self.images.len() as u64 + LONGEST_GAP {
            return Err(Error::at(
                path,
                format!("is numbered for frame {}, but its folder has {} files", frames - 1, self.images.len()),
            ));
        }
        let slots =
            Vec::from_iter((0..frames * self.steps).map(|own| self.images.get(&start.checked_add(own)?).cloned()));
        for (frame, images) in slots.chunks(self.steps as usize).enumerate() {
            if let Some((step, present)) = images.iter().position(Option::is_none).zip(images.iter().flatten().next()) {
                let cause = format!(
                    "phase image {} of 3 is missing from frame {frame}, which has {}",
                    step + 1,
                    files::name(present)
                );
                return Err(Error::at(files::parent_folder(present), cause)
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
                images: own.downsample(1).0,
                paths: [(); 3].map(|()| recording.source().to_owned()),
            }));
        }
        let mut step = || Ok::<_, Error>(recording.advance(true)?.map(|own| (own, recording.source().to_owned())));
        match [step()?, step()?, step()?] {
            [Some(a), Some(b), Some(c)] => Ok(Some(Triple { images: [a.0, b.0, c.0], paths: [a.1, b.1, c.1] })),
            // A video ends wherever it is stopped. Folders have been checked.
            _ => Ok(None),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of the first of some folders.
    fn slots(folders: &[&str]) -> Result<String> {
        let numbered =
            |names: &&str| Numbered::new(names.split(' ').map(|own| format!("cam/{own}.png").into()).collect(), 3);
        let all = folders.iter().map(numbered).collect::<Result<Vec<_>>>()?;
        Ok(all[0].slots(all.iter())?.iter().map(|own| if own.is_some() { 'x' } else { '.' }).collect())
    }

    #[test]
    fn images_are_named_by_frame_and_step_or_counted_through_or_by_their_times() {
        assert_eq!(slots(&["5_0 5_1 5_2 7_0 7_1 7_2"]).unwrap(), "xxx...xxx");
        assert_eq!(slots(&["f2-phase1 f2-phase2 f2-phase3", "1_0 2_2"]).unwrap(), "...xxx");
        assert_eq!(slots(&["cam1_01 cam1_02 cam1_03 cam1_07 cam1_08 cam1_09", "0 1 2"]).unwrap(), "xxx...xxx");
        assert_eq!(slots(&["t1700000005 t1700000011 t1700000016"]).unwrap(), "xxx");
        for (names, words) in [
            ("0_0 0_1 0_2 1_0 1_2", "image 2 of 3 is missing from frame 1"),
            ("a1 b1", "has the number of a1.png"),
            ("0 1 99999999", "has 3 files"),
        ] {
            assert!(slots(&[names]).unwrap_err().to_string().contains(words), "{names}");
        }
    }
}
