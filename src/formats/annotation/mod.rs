//! Annotated images of a suit: Chen et al.'s JSON, LabelMe's, CVAT's XML, COCO, or rectified crops with a `labels.csv`.

mod authors;
mod coco;
mod crops;
mod cvat;
mod labelme;
mod shapes;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use rayon::prelude::*;

pub use self::authors::write_annotation;
pub use self::crops::read_crop;
pub use self::labelme::write_labelme;
pub use self::shapes::Expected;
use self::shapes::Sheet;
use super::json;
use super::picture::{self, is_image};
use crate::base::{Error, InFile, Result, files, names};
use crate::scene::Annotation;
use crate::vision::GrayImage;

pub struct AnnotatedImage {
    /// The image, or the LabelMe file that holds it.
    pub path: PathBuf,
    pub annotation: Annotation,
    /// A rectified crop, whose surroundings are not annotated.
    pub is_crop: bool,
    /// What it is, or was cut from. A split keeps those with the same one together.
    pub whole: PathBuf,
    /// The style of a crop's lettering, which gets a score of its own.
    pub writing: Option<String>,
    /// The file that annotates it, and the folder that this was found through.
    pub source: PathBuf,
    pub found_in: PathBuf,
}

fn image_bytes(path: &Path) -> Result<Vec<u8>> {
    if files::extension(path) == "json" { labelme::embedded_image(path) } else { files::read(path) }
}

impl AnnotatedImage {
    /// A folder may also hold just the images of another's annotations.
    pub fn comes_from(&self, folder: &Path) -> bool {
        self.found_in == folder || self.path.starts_with(folder)
    }

    pub fn read(&self) -> Result<GrayImage> {
        picture::decode(&image_bytes(&self.path)?).in_file(&self.path)
    }
}

/// What some folders hold.
#[derive(Default)]
pub struct Annotations {
    pub images: Vec<AnnotatedImage>,
    /// Each names its file and its index.
    pub faults: Vec<Error>,
    /// What is odd, but can be trained on.
    pub doubts: Vec<Error>,
}

/// The images of all folders, by their names in lower case.
struct Album(BTreeMap<String, Vec<PathBuf>>);

impl Album {
    /// The image that the `annotation` file calls `name`, wherever the path ends most alike. It may have been taken
    /// out of the folder that `name` gives, but one in another folder beside that is not it.
    fn find(&self, annotation: &Path, name: &Path) -> Result<PathBuf> {
        let is_of_a_sibling = |path: &PathBuf| {
            let [stated, own] = [name, path].map(|own| files::name(files::folder_of(own)));
            !own.eq_ignore_ascii_case(&stated)
                && !stated.is_empty()
                && files::folder_of(path).with_file_name(stated).is_dir()
        };
        let alike = self.0.get(&names::folded(&files::name(name))).into_iter().flatten();
        let alike = Vec::from_iter(alike.filter(|path| !is_of_a_sibling(path)).cloned());
        let likeness = |path: &PathBuf| {
            let shared_end =
                path.iter().rev().zip(name.iter().rev()).take_while(|own| own.0.eq_ignore_ascii_case(own.1));
            (shared_end.count(), path.iter().zip(annotation).take_while(|own| own.0 == own.1).count())
        };
        let best = alike.iter().map(likeness).max();
        match Vec::from_iter(alike.iter().filter(|path| Some(likeness(path)) == best))[..] {
            [only] => Ok(only.clone()),
            [] => Err(Error::new(format!("its image {} is not found", name.display()))),
            _ => Err(Error::new(format!("its image {} could be any of several", name.display()))),
        }
    }
}

/// What one file says, of one image or of many. `twin` is the image of the same name beside it.
fn read_sheets(path: &Path, twin: Option<&PathBuf>) -> Result<Vec<Sheet>> {
    if files::extension(path) == "csv" {
        return crops::parse(&files::read_text(path)?);
    }
    // A file that is no image's twin may be anything.
    let mentions =
        |word: &&str| files::read(path).is_ok_and(|bytes| bytes.windows(word.len()).any(|own| own == word.as_bytes()));
    let is_ours = || twin.is_some() || ["\"shapes\"", "annotations"].iter().any(mentions);
    let text = files::read_text(path).or_else(|error| if is_ours() { Err(error) } else { Ok(String::new()) })?;
    match files::extension(path).as_str() {
        "xml" if text.contains("<annotations") => cvat::parse(&text),
        "xml" => Ok(Vec::new()),
        _ if text.contains("\"shapes\"") => Ok(vec![labelme::parse(&json::parse(&text)?)?]),
        _ if text.contains("\"annotations\"") && text.contains("\"images\"") => coco::parse(&json::parse(&text)?),
        _ if twin.is_some() => Ok(vec![authors::parse(&text)?]),
        _ => Ok(Vec::new()),
    }
}

/// The files among `paths` that may be annotations, each with its twin. `synth` keeps the twin of `a/b.jpg` as
/// `truth/annotations/a/b.json`.
fn candidates(paths: &[PathBuf]) -> Vec<(PathBuf, Option<&PathBuf>)> {
    let key = |path: &Path| names::folded(&path.with_extension("").to_string_lossy());
    let images = BTreeMap::from_iter(paths.iter().filter(|path| is_image(path)).map(|path| (key(path), path)));
    let mut found = Vec::new();
    for path in paths {
        if ["json", "xml"].contains(&files::extension(path).as_str())
            || files::name(path).eq_ignore_ascii_case("labels.csv")
        {
            found.push((path.clone(), images.get(&key(path)).copied()));
        }
    }
    for image in paths.iter().filter(|path| is_image(path)) {
        let roots = image.ancestors().skip(1).take(3);
        let in_truth =
            roots.filter_map(|root| Some(root.join("truth/annotations").join(image.strip_prefix(root).ok()?)));
        found.extend(
            in_truth
                .map(|twin| twin.with_extension("json"))
                .find(|json| json.is_file())
                .map(|json| (json, Some(image))),
        );
    }
    found
}

impl Annotations {
    /// Every annotated image in and below some `folders`, each once.
    pub fn find(folders: &[PathBuf], expected: Expected) -> Result<Self> {
        let list = |folder: &PathBuf| match folder.is_file() {
            true => files::list(files::folder_of(folder)).map(|own| {
                own.into_iter()
                    .filter(|path| is_image(path))
                    .chain([files::folder_of(folder).join(files::name(folder))])
                    .collect()
            }),
            false => files::list_recursively(folder),
        };
        let listings: Vec<Vec<PathBuf>> = folders.iter().map(list).collect::<Result<_>>()?;
        let (mut album, mut all) = (Album(BTreeMap::new()), Self::default());
        for image in BTreeSet::from_iter(listings.iter().flatten().filter(|path| is_image(path))) {
            album.0.entry(names::folded(&files::name(image))).or_default().push(image.clone());
        }
        for (folder, paths) in folders.iter().zip(&listings) {
            let read = |(path, twin): &(PathBuf, Option<&PathBuf>)| {
                let mut own = Self::default();
                match read_sheets(path, *twin).in_file(path) {
                    Ok(sheets) => {
                        sheets.into_iter().for_each(|sheet| own.add(sheet, (path, *twin, folder), &album, expected))
                    }
                    Err(fault) => own.faults.push(fault),
                }
                own
            };
            for Self { images, faults, doubts } in candidates(paths).par_iter().map(read).collect::<Vec<_>>() {
                all.images.extend(images);
                all.faults.extend(faults);
                all.doubts.extend(doubts);
            }
        }
        let is_used = |folder: &&PathBuf| all.images.iter().any(|own| own.comes_from(folder));
        if let Some(folder) = folders.iter().find(|folder| !is_used(folder)).filter(|_| all.faults.is_empty()) {
            return Err(Error::at(folder, "holds no annotated image")
                .with_help("put NAME.json beside each NAME.png, a file of CVAT's or COCO's among the images, or labels.csv beside crops"));
        }
        all.drop_repeats();
        Ok(all)
    }

    fn add(
        &mut self,
        sheet: Sheet,
        (file, twin, folder): (&Path, Option<&PathBuf>, &Path),
        album: &Album,
        expected: Expected,
    ) {
        let within = sheet.place.as_ref().map(|place| format!("{place}, ")).unwrap_or_default();
        let blame = |cause: Error| Error::at(file, format!("{within}{cause}"));
        let name = PathBuf::from(sheet.image.clone().unwrap_or_default().replace('\\', "/"));
        let beside = Some(file.with_file_name("").join(&name)).filter(|path| path.is_file());
        let own =
            beside.or(twin.cloned().filter(|_| sheet.place.is_none())).or(sheet.has_image.then(|| file.to_owned()));
        let located = own.map_or_else(|| album.find(file, &name), Ok);
        let located = located.and_then(|path| Ok((picture::size_of(&image_bytes(&path)?).in_file(&path)?, path)));
        let (size, path) = match located {
            Ok(found) => found,
            Err(fault) => return self.faults.push(blame(fault)),
        };
        let (annotation, faults, doubts) = sheet.interpret(size, expected);
        self.faults.extend(faults.into_iter().map(blame));
        self.doubts.extend(doubts.into_iter().map(blame));
        let whole = sheet.whole.map_or(path.clone(), |name| file.with_file_name("").join(name));
        let (whole, source, found_in) = (whole.canonicalize().unwrap_or(whole), file.to_owned(), folder.to_owned());
        self.images.push(AnnotatedImage {
            path,
            annotation,
            is_crop: sheet.is_crop,
            whole,
            writing: sheet.writing,
            source,
            found_in,
        });
    }

    /// Keeps one annotation of each image. Of two that differ, either could be the other's correction.
    fn drop_repeats(&mut self) {
        let mut first_of = BTreeMap::new();
        for image in std::mem::take(&mut self.images) {
            let first =
                *first_of.entry(image.path.canonicalize().unwrap_or(image.path.clone())).or_insert(self.images.len());
            let is_rendered = || image.source.iter().any(|folder| folder == "truth");
            match self.images.get(first) {
                None => self.images.push(image),
                Some(first) if first.annotation == image.annotation || is_rendered() => (),
                Some(first) => self.faults.push(
                    Error::at(
                        &image.source,
                        format!(
                            "annotates {} otherwise than {} does",
                            files::name(&image.path),
                            first.source.display()
                        ),
                    )
                    .with_help("remove one of the two"),
                ),
            }
        }
    }

    /// The images, unless any annotation is faulty.
    pub fn sound(self) -> Result<Vec<AnnotatedImage>> {
        const SHOWN: usize = 40;
        let lines =
            String::from_iter(self.faults.iter().take(SHOWN).map(|fault| format!("\n  {}", fault.in_one_line())));
        let Some(first) = self.faults.first() else { return Ok(self.images) };
        let folder = first.file().map_or(Path::new("."), files::folder_of);
        let error = Error::at(folder, format!("{} annotation(s) are faulty:{lines}", self.faults.len()));
        match self.faults.len() {
            ..=SHOWN => Err(error),
            _ => Err(error.with_help("`embercap check` lists them all")),
        }
    }
}
