//! Sorts a sensor's files into frames, by the numbers in their names.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use embercap_core::{Error, Result, files, names};

/// The most frames that a folder may lack. With more, one of its files is no part of the take.
const MAX_MISSING_FRAMES: u64 = 10_000;

/// A sensor's files by their numbers.
pub struct NumberedFiles {
    /// Where they are named by frame and step, the number counts the steps of all frames.
    paths: BTreeMap<u64, PathBuf>,
    files_per_frame: u64,
    is_named_by_step: bool,
}

impl NumberedFiles {
    /// Numbers some files. `000012_0.png` is step 0 of frame 12, and steps may also count from 1.
    /// In other names, the last number counts the files.
    pub fn new(paths: Vec<PathBuf>, files_per_frame: u64) -> Result<Self> {
        let numbers_by_file: Vec<Vec<u64>> =
            paths.iter().map(|path| numbers_in_name(path)).collect();
        let last_numbers = || {
            numbers_by_file
                .iter()
                .filter_map(|numbers| numbers.last().copied())
        };
        let first_step = u64::from(last_numbers().max() == Some(files_per_frame));
        let steps = first_step..first_step + files_per_frame;
        let is_named_by_step = files_per_frame > 1
            && numbers_by_file.iter().all(|numbers| numbers.len() > 1)
            && last_numbers().all(|number| steps.contains(&number));

        let number_of = |numbers: &[u64]| match *numbers {
            [.., frame, step] if is_named_by_step => frame
                .checked_mul(files_per_frame)?
                .checked_add(step - first_step),
            _ => numbers.last().copied(),
        };
        let mut numbered = BTreeMap::<u64, PathBuf>::new();
        for (path, numbers) in paths.into_iter().zip(&numbers_by_file) {
            let Some(number) = number_of(numbers).filter(|&number| number < u64::MAX / 2) else {
                return Err(Error::at(&path, "has no number in its name"));
            };
            if let Some(duplicate) = numbered.insert(number, path.clone()) {
                return Err(Error::at(&path, format!("has the number of {}", files::name(&duplicate)))
                    .with_help("remove any file that is no part of the take; with `packed`, a frame has one image"));
            }
        }

        let has_consecutive_numbers = numbered
            .keys()
            .any(|number| numbered.contains_key(&(number + 1)));
        let are_timestamps = !is_named_by_step && numbered.len() > 1 && !has_consecutive_numbers;
        if are_timestamps {
            numbered = (0..).zip(numbered.into_values()).collect();
        }
        Ok(Self {
            paths: numbered,
            files_per_frame,
            is_named_by_step,
        })
    }

    /// Lists its files from the start of the take that `all` folders make, with `None` for those of
    /// a missing frame. Fails if it has only a part of a frame.
    pub fn timeline<'a>(
        &self,
        all: impl Iterator<Item = &'a Self>,
    ) -> Result<Vec<Option<PathBuf>>> {
        let (Some(origin), Some((last_number, last_path))) =
            (self.origin(all), self.paths.last_key_value())
        else {
            return Ok(Vec::new());
        };
        let start = if self.is_named_by_step {
            origin.saturating_mul(self.files_per_frame)
        } else {
            origin
        };
        let last_frame = (last_number - start) / self.files_per_frame;
        let file_count = self.paths.len();
        if last_frame >= file_count as u64 + MAX_MISSING_FRAMES {
            let cause = format!(
                "is numbered for frame {last_frame}, but its folder has {file_count} files"
            );
            return Err(Error::at(last_path, cause));
        }

        let path_at = |index: u64| self.paths.get(&start.checked_add(index)?).cloned();
        let timeline: Vec<Option<PathBuf>> = (0..(last_frame + 1) * self.files_per_frame)
            .map(path_at)
            .collect();
        for (frame, steps) in timeline.chunks(self.files_per_frame as usize).enumerate() {
            ensure_whole_or_missing(frame, steps)?;
        }
        Ok(timeline)
    }

    /// Returns the number at which the take begins. A folder whose range lies within that of
    /// another that counts alike shares that one's counter. Any other has a counter to itself.
    fn origin<'a>(&self, all: impl Iterator<Item = &'a Self>) -> Option<u64> {
        let range = self.range()?;
        let alike = all
            .filter(|folder| folder.counts_frames() == self.counts_frames())
            .filter_map(Self::range);
        let enclosing =
            alike.filter(|outer| outer.start() <= range.start() && range.end() <= outer.end());
        Some(
            enclosing
                .map(|outer| *outer.start())
                .min()
                .unwrap_or(*range.start()),
        )
    }

    /// Whether the names count frames, and not the single images of frames.
    fn counts_frames(&self) -> bool {
        self.is_named_by_step || self.files_per_frame == 1
    }

    /// Returns the first and the last of what the names count.
    fn range(&self) -> Option<RangeInclusive<u64>> {
        let divisor = if self.is_named_by_step {
            self.files_per_frame
        } else {
            1
        };
        Some(self.paths.keys().next()? / divisor..=self.paths.keys().next_back()? / divisor)
    }
}

fn numbers_in_name(path: &Path) -> Vec<u64> {
    names::name_parts(&files::stem(path))
        .iter()
        .filter_map(|part| part.parse().ok())
        .collect()
}

fn ensure_whole_or_missing(frame: usize, steps: &[Option<PathBuf>]) -> Result<()> {
    if let Some(missing) = steps.iter().position(Option::is_none)
        && let Some(present) = steps.iter().flatten().next()
    {
        let name = files::name(present);
        let cause = format!(
            "phase image {} of 3 is missing from frame {frame}, which has {name}",
            missing + 1
        );
        return Err(Error::at(files::parent_folder(present), cause)
            .with_help("restore it, or remove the frame's other images too"));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Draws the timeline of the first of some folders, with an x for each file and a dot for each
    /// gap.
    fn draw_timeline(folders: &[&str]) -> Result<String> {
        let number_files = |names: &&str| {
            NumberedFiles::new(
                names
                    .split(' ')
                    .map(|name| format!("cam/{name}.png").into())
                    .collect(),
                3,
            )
        };
        let all: Vec<NumberedFiles> = folders.iter().map(number_files).collect::<Result<_>>()?;
        Ok(all[0]
            .timeline(all.iter())?
            .iter()
            .map(|path| if path.is_some() { 'x' } else { '.' })
            .collect())
    }

    #[test]
    fn images_are_named_by_frame_and_step_or_counted_through_or_by_their_times() {
        assert_eq!(
            draw_timeline(&["5_0 5_1 5_2 7_0 7_1 7_2"]).unwrap(),
            "xxx...xxx"
        );
        assert_eq!(
            draw_timeline(&["f2-phase1 f2-phase2 f2-phase3", "1_0 2_2"]).unwrap(),
            "...xxx"
        );
        assert_eq!(
            draw_timeline(&["cam1_01 cam1_02 cam1_03 cam1_07 cam1_08 cam1_09", "0 1 2"]).unwrap(),
            "xxx...xxx"
        );
        assert_eq!(
            draw_timeline(&["t1700000005 t1700000011 t1700000016"]).unwrap(),
            "xxx"
        );
    }

    #[test]
    fn a_partial_frame_a_repeated_number_and_a_distant_number_are_errors() {
        for (names, message) in [
            (
                "0_0 0_1 0_2 1_0 1_2",
                "image 2 of 3 is missing from frame 1",
            ),
            ("a1 b1", "has the number of a1.png"),
            ("0 1 99999999", "has 3 files"),
        ] {
            assert!(
                draw_timeline(&[names])
                    .unwrap_err()
                    .to_string()
                    .contains(message),
                "{names}"
            );
        }
    }
}
