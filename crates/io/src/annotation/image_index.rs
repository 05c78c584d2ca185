//! Finds the image that an annotation names, even if the files have been moved since it was made.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use embercap_core::{Error, Result, files, names};

use crate::images::is_image;

/// The images of all searched folders, by their file names in lower case.
pub struct ImageIndex {
    paths_by_name: BTreeMap<String, Vec<PathBuf>>,
}

/// How well a path fits the one that an annotation states. Larger is better, and the first field
/// decides first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct PathScore {
    /// The number of last components that it shares with the stated path.
    shared_suffix: usize,
    /// The number of first components that it shares with the path of the annotation's file.
    shared_prefix: usize,
}

impl PathScore {
    fn of(path: &Path, annotation_path: &Path, stated_path: &Path) -> Self {
        let from_end = path.iter().rev().zip(stated_path.iter().rev());
        let from_start = path.iter().zip(annotation_path);
        Self {
            shared_suffix: from_end
                .take_while(|(part, stated_part)| part.eq_ignore_ascii_case(stated_part))
                .count(),
            shared_prefix: from_start
                .take_while(|(part, annotation_part)| part == annotation_part)
                .count(),
        }
    }
}

/// Returns whether the stated folder exists beside the image's, as `cam1` beside `cam2`. Then the
/// image is another one of the same name.
fn is_in_sibling_folder(path: &Path, stated_path: &Path) -> bool {
    let folder = files::parent_folder(path);
    let stated_name = files::name(files::parent_folder(stated_path));
    !stated_name.is_empty()
        && !files::name(folder).eq_ignore_ascii_case(&stated_name)
        && folder.with_file_name(stated_name).is_dir()
}

impl ImageIndex {
    /// Indexes the images among some `paths`.
    pub fn new<'a>(paths: impl Iterator<Item = &'a PathBuf>) -> Self {
        let images: BTreeSet<&PathBuf> = paths.filter(|path| is_image(path)).collect();
        let mut paths_by_name: BTreeMap<String, Vec<PathBuf>> = BTreeMap::new();
        for image in images {
            paths_by_name
                .entry(names::fold_case(&files::name(image)))
                .or_default()
                .push(image.clone());
        }
        Self { paths_by_name }
    }

    /// Returns the image whose path best fits the `stated_path` in the file at `annotation_path`.
    /// The image may have been moved out of the stated folder. Fails if there is none, or a tie.
    pub fn find(&self, annotation_path: &Path, stated_path: &Path) -> Result<PathBuf> {
        let name = names::fold_case(&files::name(stated_path));
        let mut candidates = self.paths_by_name.get(&name).cloned().unwrap_or_default();
        candidates.retain(|path| !is_in_sibling_folder(path, stated_path));

        let score = |path: &PathBuf| PathScore::of(path, annotation_path, stated_path);
        let Some(best_score) = candidates.iter().map(score).max() else {
            return Err(Error::new(format!(
                "its image {} is not found",
                stated_path.display()
            )));
        };
        candidates.retain(|path| score(path) == best_score);
        match &candidates[..] {
            [path] => Ok(path.clone()),
            _ => Err(Error::new(format!(
                "its image {} could be any of several",
                stated_path.display()
            ))),
        }
    }
}
