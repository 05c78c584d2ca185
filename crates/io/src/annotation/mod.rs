//! Annotated images of a suit: Chen et al.'s JSON, LabelMe's JSON, CVAT's XML, COCO's JSON, or
//! rectified crops with a `labels.csv`.

mod chen;
mod coco;
mod crops;
mod cvat;
mod image_index;
mod labelme;
mod shapes;
#[cfg(test)]
mod tests;
mod validation;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use embercap_core::scene::Annotation;
use embercap_core::vision::GrayImage;
use embercap_core::{Error, InFile, Result, files, names};

use self::image_index::ImageIndex;
use self::shapes::RawAnnotation;
use self::validation::validate;
use crate::images::{self, is_image};
use crate::json;

pub use chen::write_annotation;
pub use crops::read_crop;
pub use labelme::write_labelme;
pub use validation::AnnotationConstraints;

/// The number of faulty annotations that one error message lists.
const MAX_LISTED_ERRORS: usize = 40;

/// An image on disk with its annotation.
pub struct AnnotatedImage {
    /// The image, or the LabelMe file that embeds it.
    pub path: PathBuf,
    pub annotation: Annotation,
    /// Whether it is a rectified crop, whose surroundings are not annotated.
    pub is_crop: bool,
    /// The image itself, or the one that a crop was cut from. A split keeps those with the same one
    /// together.
    pub original_image: PathBuf,
    /// The style of a crop's lettering. Each style is scored separately.
    pub lettering_style: Option<String>,
    /// The file that holds the annotation.
    pub annotation_path: PathBuf,
    /// The folder whose search found that file.
    pub search_folder: PathBuf,
}

fn read_image_bytes(path: &Path) -> Result<Vec<u8>> {
    if files::extension(path) == "json" {
        labelme::read_embedded_image(path)
    } else {
        files::read(path)
    }
}

impl AnnotatedImage {
    /// Returns whether a folder gave the annotation or the image. It may hold just the images of
    /// another's annotations.
    pub fn comes_from(&self, folder: &Path) -> bool {
        self.search_folder == folder || self.path.starts_with(folder)
    }

    pub fn read_image(&self) -> Result<GrayImage> {
        images::decode_image(&read_image_bytes(&self.path)?).in_file(&self.path)
    }
}

/// A file that may hold annotations.
struct CandidateFile<'a> {
    path: PathBuf,
    /// The image that has the same name as the file.
    paired_image: Option<&'a PathBuf>,
    search_folder: &'a Path,
}

impl CandidateFile<'_> {
    /// Reads what the file says about one image or many. A file of an unknown kind says nothing.
    fn read(&self) -> Result<Vec<RawAnnotation>> {
        let extension = files::extension(&self.path);
        if extension == "csv" {
            return crops::parse(&files::read_text(&self.path)?);
        }
        let text = match files::read_text(&self.path) {
            Ok(text) => text,
            Err(error) if self.looks_like_annotation() => return Err(error),
            Err(_) => return Ok(Vec::new()),
        };

        if extension == "xml" {
            if text.contains("<annotations") {
                cvat::parse(&text)
            } else {
                Ok(Vec::new())
            }
        } else if text.contains("\"shapes\"") {
            Ok(vec![labelme::parse(&json::parse(&text)?)?])
        } else if text.contains("\"annotations\"") && text.contains("\"images\"") {
            coco::parse(&json::parse(&text)?)
        } else if self.paired_image.is_some() {
            Ok(vec![chen::parse(&text)?])
        } else {
            Ok(Vec::new())
        }
    }

    /// A file without a paired image may be anything, so it needs a keyword to count as an
    /// annotation.
    fn looks_like_annotation(&self) -> bool {
        if self.paired_image.is_some() {
            return true;
        }
        let Ok(bytes) = files::read(&self.path) else {
            return false;
        };
        let contains =
            |keyword: &[u8]| bytes.windows(keyword.len()).any(|window| window == keyword);
        contains(b"\"shapes\"") || contains(b"annotations")
    }

    /// Resolves a path that is relative to the file.
    fn resolve(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.path.with_file_name("").join(relative)
    }

    /// Returns the path and the size of the image that an annotation in this file is about.
    fn locate_image(
        &self,
        raw: &RawAnnotation,
        index: &ImageIndex,
    ) -> Result<(PathBuf, [usize; 2])> {
        let stated_path = PathBuf::from(
            raw.image_name
                .as_deref()
                .unwrap_or_default()
                .replace('\\', "/"),
        );
        let resolved_path = self.resolve(&stated_path);
        let is_only_annotation = raw.location.is_none();
        let path = if resolved_path.is_file() {
            resolved_path
        } else if is_only_annotation && let Some(paired_image) = self.paired_image {
            paired_image.clone()
        } else if raw.embeds_image {
            self.path.clone()
        } else {
            index.find(&self.path, &stated_path)?
        };

        let size = images::decode_size(&read_image_bytes(&path)?).in_file(&path)?;
        Ok((path, size))
    }
}

/// Lists the files in and below a folder. If `root` is a file, it lists that and the images beside
/// it.
fn list_files(root: &Path) -> Result<Vec<PathBuf>> {
    if !root.is_file() {
        return files::list_recursively(root);
    }
    let folder = files::parent_folder(root);
    let mut paths = files::list(folder)?;
    paths.retain(|path| is_image(path));
    paths.push(folder.join(files::name(root)));
    Ok(paths)
}

/// Finds the annotation that `synth` wrote for an image. That of `a/b.jpg` is
/// `truth/annotations/a/b.json`.
fn find_synthetic_annotation(image: &Path) -> Option<PathBuf> {
    image.ancestors().skip(1).take(3).find_map(|root| {
        let path = root
            .join("truth/annotations")
            .join(image.strip_prefix(root).ok()?)
            .with_extension("json");
        path.is_file().then_some(path)
    })
}

/// Returns the files that may hold annotations, given the `paths` in a folder.
fn find_candidates<'a>(search_folder: &'a Path, paths: &'a [PathBuf]) -> Vec<CandidateFile<'a>> {
    let pairing_key = |path: &Path| names::fold_case(&path.with_extension("").to_string_lossy());
    let images: Vec<&PathBuf> = paths.iter().filter(|path| is_image(path)).collect();
    let images_by_key: BTreeMap<String, &PathBuf> = images
        .iter()
        .map(|&image| (pairing_key(image), image))
        .collect();

    let mut candidates = Vec::new();
    for path in paths {
        let is_json_or_xml = ["json", "xml"].contains(&files::extension(path).as_str());
        if is_json_or_xml || files::name(path).eq_ignore_ascii_case("labels.csv") {
            let paired_image = images_by_key.get(&pairing_key(path)).copied();
            candidates.push(CandidateFile {
                path: path.clone(),
                paired_image,
                search_folder,
            });
        }
    }
    for image in images {
        if let Some(path) = find_synthetic_annotation(image) {
            candidates.push(CandidateFile {
                path,
                paired_image: Some(image),
                search_folder,
            });
        }
    }
    candidates
}

/// The annotated images in some folders, and what is wrong with their annotations.
#[derive(Default)]
pub struct AnnotationSet {
    pub images: Vec<AnnotatedImage>,
    /// The mistakes that prevent training. Each names its file and its shape.
    pub errors: Vec<Error>,
    /// What is odd, but can be trained on.
    pub warnings: Vec<Error>,
}

impl AnnotationSet {
    /// Finds and validates every annotated image in and below some `folders`. Each image is listed
    /// once.
    pub fn find(folders: &[PathBuf], constraints: AnnotationConstraints) -> Result<Self> {
        let listings: Vec<Vec<PathBuf>> = folders
            .iter()
            .map(|folder| list_files(folder))
            .collect::<Result<_>>()?;
        let index = ImageIndex::new(listings.iter().flatten());

        let mut found = Self::default();
        for (folder, paths) in folders.iter().zip(&listings) {
            let candidates = find_candidates(folder, paths);
            let by_file: Vec<Self> = candidates
                .par_iter()
                .map(|file| Self::read_file(file, &index, constraints))
                .collect();
            for Self {
                images,
                errors: faults,
                warnings: doubts,
            } in by_file
            {
                found.images.extend(images);
                found.errors.extend(faults);
                found.warnings.extend(doubts);
            }
        }

        let is_used = |folder: &Path| found.images.iter().any(|image| image.comes_from(folder));
        if found.errors.is_empty()
            && let Some(folder) = folders.iter().find(|folder| !is_used(folder))
        {
            return Err(Error::at(folder, "holds no annotated image").with_help(
                "put NAME.json beside each NAME.png, a file of CVAT's or COCO's among the images, \
                 or labels.csv beside crops",
            ));
        }
        found.remove_duplicates();
        Ok(found)
    }

    fn read_file(
        file: &CandidateFile,
        index: &ImageIndex,
        constraints: AnnotationConstraints,
    ) -> Self {
        let mut found = Self::default();
        match file.read().in_file(&file.path) {
            Ok(raw_annotations) => {
                for raw in raw_annotations {
                    found.add(raw, file, index, constraints);
                }
            }
            Err(error) => found.errors.push(error),
        }
        found
    }

    fn add(
        &mut self,
        raw: RawAnnotation,
        file: &CandidateFile,
        index: &ImageIndex,
        constraints: AnnotationConstraints,
    ) {
        let prefix = raw
            .location
            .as_ref()
            .map(|location| format!("{location}, "))
            .unwrap_or_default();
        let with_location = |cause: Error| Error::at(&file.path, format!("{prefix}{cause}"));
        let (path, size) = match file.locate_image(&raw, index) {
            Ok(located) => located,
            Err(error) => {
                self.errors.push(with_location(error));
                return;
            }
        };

        let validated = validate(&raw, size, constraints);
        self.errors
            .extend(validated.errors.into_iter().map(with_location));
        self.warnings
            .extend(validated.warnings.into_iter().map(with_location));

        let original = raw
            .original_image
            .map_or(path.clone(), |name| file.resolve(name));
        self.images.push(AnnotatedImage {
            path,
            annotation: validated.annotation,
            is_crop: raw.is_crop,
            original_image: original.canonicalize().unwrap_or(original),
            lettering_style: raw.lettering_style,
            annotation_path: file.path.clone(),
            search_folder: file.search_folder.to_owned(),
        });
    }

    /// Keeps the first annotation of each image. A different one is an error, since either could be
    /// the correction, unless it is the truth of a synthetic scene.
    fn remove_duplicates(&mut self) {
        let mut index_by_path: BTreeMap<PathBuf, usize> = BTreeMap::new();
        for image in std::mem::take(&mut self.images) {
            let canonical_path = image.path.canonicalize().unwrap_or(image.path.clone());
            let Some(&index) = index_by_path.get(&canonical_path) else {
                index_by_path.insert(canonical_path, self.images.len());
                self.images.push(image);
                continue;
            };

            let first = &self.images[index];
            let is_synthetic = image.annotation_path.iter().any(|folder| folder == "truth");
            if first.annotation != image.annotation && !is_synthetic {
                let cause = format!(
                    "annotates {} otherwise than {} does",
                    files::name(&image.path),
                    first.annotation_path.display()
                );
                self.errors.push(
                    Error::at(&image.annotation_path, cause).with_help("remove one of the two"),
                );
            }
        }
    }

    /// Returns the images, or an error that lists the faulty annotations if there are any.
    pub fn into_valid_images(self) -> Result<Vec<AnnotatedImage>> {
        let Some(first_error) = self.errors.first() else {
            return Ok(self.images);
        };
        let folder = first_error
            .file()
            .map_or(Path::new("."), files::parent_folder);
        let count = self.errors.len();
        let list: String = self
            .errors
            .iter()
            .take(MAX_LISTED_ERRORS)
            .map(|error| format!("\n  {}", error.to_single_line()))
            .collect();

        let error = Error::at(folder, format!("{count} annotation(s) are faulty:{list}"));
        Err(if count > MAX_LISTED_ERRORS {
            error.with_help("`embercap check` lists them all")
        } else {
            error
        })
    }
}
