//! Which images of several cameras show the same instant.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use embercap_core::{Error, Result, files, names};

/// The end of the warning that no camera has some frame.
pub const SKIP: &str = "the take plays on without a pause";

/// One camera's folder, and its images in order. `None` is a frame that it lacks.
pub type Sequence<'a> = (&'a PathBuf, &'a mut Vec<Option<PathBuf>>);

/// By the last number in each name, if every image has its own.
fn numbered(images: &[Option<PathBuf>]) -> Option<BTreeMap<u64, PathBuf>> {
    let number = |path: &PathBuf| names::last_number(&files::stem(path));
    let numbered: BTreeMap<u64, PathBuf> =
        images.iter().flatten().filter_map(|path| Some((number(path)?, path.clone()))).collect();
    (numbered.len() == images.len()).then_some(numbered)
}

fn steps<'a>(numbers: impl Iterator<Item = &'a u64> + Clone) -> Vec<u64> {
    numbers.clone().zip(numbers.skip(1)).map(|(before, after)| after - before).collect()
}

/// Puts gaps where cameras dropped frames, and gives warnings. Names decide where the cameras
/// share a counter; otherwise the images pair up in order.
pub fn align(mut sequences: Vec<Sequence>) -> Result<Vec<String>> {
    let numbers: Vec<BTreeMap<u64, PathBuf>> =
        sequences.iter().map(|sequence| numbered(sequence.1)).collect::<Option<_>>().unwrap_or_default();
    let all: BTreeSet<u64> = numbers.iter().flat_map(BTreeMap::keys).copied().collect();
    let is_shared = |own: &BTreeMap<u64, PathBuf>| {
        2 * own.keys().filter(|number| numbers.iter().filter(|other| other.contains_key(number)).count() > 1).count()
            >= own.len()
    };
    let share_a_counter = !numbers.is_empty() && numbers.iter().all(is_shared);
    let is_shifted = |own: &BTreeMap<u64, PathBuf>| steps(own.keys()) == steps(numbers[0].keys());
    let mut warnings = Vec::new();
    if !share_a_counter || (numbers.iter().all(is_shifted) && all.len() > numbers[0].len()) {
        if let Some((path, images)) = sequences.iter().find(|sequence| sequence.1.len() != sequences[0].1.len()) {
            let (first, count) = (sequences[0].0.display(), sequences[0].1.len());
            let cause = format!(
                "has {} images, but {first} has {count}, and their names do not say which are missing",
                images.len()
            );
            return Err(Error::at(path, cause).with_help("end each image's name with its frame number"));
        }
        warnings.extend(
            share_a_counter
                .then(|| "the cameras' images start at different numbers, and are paired in order".to_owned()),
        );
        return Ok(warnings);
    }
    for ((path, images), mut own) in sequences.iter_mut().zip(numbers) {
        if own.len() < all.len() {
            warnings.push(format!("{} lacks {} of the {} frames", path.display(), all.len() - own.len(), all.len()));
        }
        **images = all.iter().map(|number| own.remove(number)).collect();
    }
    let steps = steps(all.iter());
    let least = steps.iter().min();
    let skip = all.iter().zip(&steps).find(|(_, step)| Some(*step) > least);
    warnings.extend(skip.map(|(number, _)| format!("the numbers of all cameras' images skip after {number}; {SKIP}")));
    Ok(warnings)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each camera's frames, with a dot for a gap, and the warnings.
    fn aligned(cameras: &[&str]) -> Result<(Vec<String>, Vec<String>)> {
        let folder = PathBuf::from("cam");
        let mut images: Vec<Vec<_>> = cameras
            .iter()
            .map(|names| names.chars().map(|name| Some(format!("{name}.png").into())).collect())
            .collect();
        let warnings = align(images.iter_mut().map(|images| (&folder, images)).collect())?;
        Ok((
            images
                .iter()
                .map(|images| images.iter().map(|image| image.as_deref().map_or(".".into(), files::stem)).collect())
                .collect(),
            warnings,
        ))
    }

    #[test]
    fn cameras_that_drop_different_frames_stay_in_step() {
        let (frames, warnings) = aligned(&["023", "013", "012"]).unwrap();
        assert_eq!((frames, warnings.len()), (["0.23", "01.3", "012."].map(String::from).into(), 3));
        assert!(aligned(&["013", "013"]).unwrap().1[0].contains("skip after 1"));
    }

    #[test]
    fn cameras_with_counters_of_their_own_pair_in_order_or_not_at_all() {
        assert_eq!(
            aligned(&["012", "567", "abc"]).unwrap(),
            (["012", "567", "abc"].map(String::from).into(), Vec::new())
        );
        assert_eq!(aligned(&["012", "123"]).unwrap().0, ["012", "123"]);
        assert!(aligned(&["012", "56"]).unwrap_err().to_string().contains("has 2 images"));
    }
}
