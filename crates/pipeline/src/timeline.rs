//! Matches the images of several cameras that show the same instant.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use embercap_core::{Error, Result, files, names};

/// The end of the warning that no camera has some frame.
pub const SKIPPED_FRAMES_NOTE: &str = "the take plays on without a pause";

/// One camera's folder, and its images in order. `None` is a frame that it lacks.
pub type ImageSequence<'a> = (&'a PathBuf, &'a mut Vec<Option<PathBuf>>);

/// One camera's images, by the last number in their names.
type NumberedImages = BTreeMap<u64, PathBuf>;

/// Puts gaps where cameras dropped frames, and returns warnings.
///
/// The images' names decide if the cameras share a counter. Otherwise the images are paired in
/// order.
pub fn align(sequences: Vec<ImageSequence>) -> Result<Vec<String>> {
    let numbered: Option<Vec<NumberedImages>> = sequences
        .iter()
        .map(|(_, images)| number_images(images))
        .collect();
    let Some(numbered) = numbered.filter(|numbered| share_a_counter(numbered)) else {
        check_equal_lengths(&sequences)?;
        return Ok(Vec::new());
    };

    let all_numbers: BTreeSet<u64> = numbered.iter().flat_map(BTreeMap::keys).copied().collect();
    let first_steps = steps_between(numbered[0].keys());
    let have_same_steps = numbered
        .iter()
        .all(|images| steps_between(images.keys()) == first_steps);
    if have_same_steps && all_numbers.len() > numbered[0].len() {
        check_equal_lengths(&sequences)?;
        return Ok(vec![
            "the cameras' images start at different numbers, and are paired in order".to_owned(),
        ]);
    }

    let frame_count = all_numbers.len();
    let mut warnings = Vec::new();
    for ((folder, images), mut by_number) in sequences.into_iter().zip(numbered) {
        let missing_count = frame_count - by_number.len();
        if missing_count > 0 {
            warnings.push(format!(
                "{} lacks {missing_count} of the {frame_count} frames",
                folder.display()
            ));
        }
        *images = all_numbers
            .iter()
            .map(|number| by_number.remove(number))
            .collect();
    }
    warnings.extend(skip_warning(&all_numbers));
    Ok(warnings)
}

/// Returns the images by their numbers, if each has a different one.
fn number_images(images: &[Option<PathBuf>]) -> Option<NumberedImages> {
    let with_number =
        |path: &PathBuf| Some((names::last_number(&files::stem(path))?, path.clone()));
    let numbered: NumberedImages = images.iter().flatten().filter_map(with_number).collect();
    (numbered.len() == images.len()).then_some(numbered)
}

/// Returns whether at least half of each camera's numbers occur in another camera.
fn share_a_counter(cameras: &[NumberedImages]) -> bool {
    let is_shared = |number: &&u64| {
        cameras
            .iter()
            .filter(|images| images.contains_key(number))
            .count()
            > 1
    };
    !cameras.is_empty()
        && cameras
            .iter()
            .all(|images| 2 * images.keys().filter(is_shared).count() >= images.len())
}

fn steps_between<'a>(numbers: impl Iterator<Item = &'a u64> + Clone) -> Vec<u64> {
    numbers
        .clone()
        .zip(numbers.skip(1))
        .map(|(before, after)| after - before)
        .collect()
}

fn check_equal_lengths(sequences: &[ImageSequence]) -> Result<()> {
    let Some((first_folder, first_images)) = sequences.first() else {
        return Ok(());
    };
    for (folder, images) in sequences {
        if images.len() != first_images.len() {
            let cause = format!(
                "has {} images, but {} has {}, and their names do not say which are missing",
                images.len(),
                first_folder.display(),
                first_images.len()
            );
            return Err(
                Error::at(folder, cause).with_help("end each image's name with its frame number")
            );
        }
    }
    Ok(())
}

/// Returns a warning of the first step between the `numbers` that is longer than the shortest.
fn skip_warning(numbers: &BTreeSet<u64>) -> Option<String> {
    let steps = steps_between(numbers.iter());
    let min_step = steps.iter().min()?;
    let (number, _) = numbers
        .iter()
        .zip(&steps)
        .find(|&(_, step)| step > min_step)?;
    Some(format!(
        "the numbers of all cameras' images skip after {number}; {SKIPPED_FRAMES_NOTE}"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug)]
    struct Aligned {
        /// The names of each camera's images, with a dot for a gap.
        frames: Vec<String>,
        warnings: Vec<String>,
    }

    /// Aligns cameras whose images are each named by one character.
    fn align_names(cameras: &[&str]) -> Result<Aligned> {
        let folder = PathBuf::from("cam");
        let to_paths = |names: &&str| {
            names
                .chars()
                .map(|name| Some(format!("{name}.png").into()))
                .collect()
        };
        let mut sequences: Vec<Vec<Option<PathBuf>>> = cameras.iter().map(to_paths).collect();

        let warnings = align(
            sequences
                .iter_mut()
                .map(|images| (&folder, images))
                .collect(),
        )?;

        let to_name = |image: &Option<PathBuf>| image.as_deref().map_or(".".into(), files::stem);
        let frames = sequences
            .iter()
            .map(|images| images.iter().map(to_name).collect())
            .collect();
        Ok(Aligned { frames, warnings })
    }

    #[test]
    fn cameras_that_drop_different_frames_stay_in_step() {
        let aligned = align_names(&["023", "013", "012"]).unwrap();
        assert_eq!(aligned.frames, ["0.23", "01.3", "012."]);
        assert_eq!(aligned.warnings.len(), 3);

        assert!(align_names(&["013", "013"]).unwrap().warnings[0].contains("skip after 1"));
    }

    #[test]
    fn cameras_with_separate_counters_pair_in_order_or_not_at_all() {
        let aligned = align_names(&["012", "567", "abc"]).unwrap();
        assert_eq!(aligned.frames, ["012", "567", "abc"]);
        assert!(aligned.warnings.is_empty());

        assert_eq!(align_names(&["012", "123"]).unwrap().frames, ["012", "123"]);
        assert!(
            align_names(&["012", "56"])
                .unwrap_err()
                .to_string()
                .contains("has 2 images")
        );
    }
}
