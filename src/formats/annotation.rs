//! Annotated images: Chen et al.'s JSON beside each image, or rectified crops with a `labels.csv`.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::picture::{is_image, read_image};
use crate::base::{Error, InFile, Result, files};
use crate::scene::{Annotation, CodedSquare, Pixel};
use crate::vision::GrayImage;
use crate::vision::rectify::{CROP_CORNERS, CROP_SIDE, corner_sines};

#[derive(Serialize, Deserialize)]
struct AuthorsJson {
    verts: Vec<[f64; 2]>,
    #[serde(default)]
    indices: Vec<[usize; 4]>,
    #[serde(default)]
    codes: Vec<String>,
    #[serde(default)]
    flags: Vec<String>,
    #[serde(default)]
    unclear_verts: Vec<[f64; 2]>,
}

const GOOD: &str = "good";

pub struct AnnotatedImage {
    pub path: PathBuf,
    pub annotation: Annotation,
    /// A rectified crop, whose surroundings are not annotated.
    pub is_crop: bool,
}

impl AnnotatedImage {
    /// Reads the image, and checks that the annotation fits it.
    pub fn read(&self) -> Result<GrayImage> {
        let image = if self.is_crop { read_crop(&self.path)? } else { read_image(&self.path)? };
        let [width, height] = image.size();
        let is_outside =
            |corner: &Pixel| corner.x.min(corner.y) < -1.0 || corner.x > width as f64 || corner.y > height as f64;
        match self.annotation.corners.iter().position(is_outside) {
            Some(index) => Err(Error::at(
                &self.path,
                format!("is {width}×{height}, and vertex {index} of its annotation lies outside it"),
            )),
            None => Ok(image),
        }
    }
}

pub fn read_crop(path: &Path) -> Result<GrayImage> {
    let crop = read_image(path)?;
    match crop.size() {
        [CROP_SIDE, CROP_SIDE] => Ok(crop),
        [width, height] => {
            Err(Error::at(path, format!("is {width}×{height}, but a rectified crop is {CROP_SIDE}×{CROP_SIDE}"))
                .with_help("`embercap predict suit` reads whole images"))
        }
    }
}

pub fn read_annotation(path: &Path) -> Result<Annotation> {
    parse(&files::read_text(path)?).in_file(path)
}

fn parse(text: &str) -> Result<Annotation> {
    let AuthorsJson { verts, indices, codes, flags, unclear_verts } = serde_json::from_str(text)?;
    if codes.len() != indices.len() || !(flags.is_empty() || flags.len() == indices.len()) {
        return Err(Error::new(format!(
            "has {} quads in `indices`, {} `codes` and {} `flags`",
            indices.len(),
            codes.len(),
            flags.len()
        )));
    }
    let corners: Vec<Pixel> = verts.into_iter().map(Pixel::from).collect();
    let square = |quad: usize| -> Result<CodedSquare> {
        if let Some(index) = indices[quad].iter().find(|&&index| index >= corners.len()) {
            return Err(Error::new(format!("it names vertex {index}, and there are {}", corners.len())));
        }
        let corners = indices[quad].map(|index| corners[index]);
        if corner_sines(&corners).iter().any(|&sine| sine <= 0.0) {
            return Err(Error::new("it is not convex and clockwise")
                .with_help("list the corners clockwise from the upright code's top left"));
        }
        Ok(CodedSquare { corners, code: codes[quad].parse()? })
    };
    let good =
        (0..indices.len()).filter(|&quad| flags.get(quad).is_none_or(|flag| flag.trim().eq_ignore_ascii_case(GOOD)));
    let squares = good
        .map(|quad| square(quad).map_err(|cause| Error::new(format!("quad {quad}: {cause}"))))
        .collect::<Result<_>>()?;
    Ok(Annotation { corners, unclear_corners: unclear_verts.into_iter().map(Pixel::from).collect(), squares })
}

pub fn write_annotation(path: &Path, annotation: &Annotation) -> Result<()> {
    let mut verts = annotation.corners.clone();
    let mut index_of = |corner: Pixel| {
        verts.iter().position(|&known| known == corner).unwrap_or_else(|| {
            verts.push(corner);
            verts.len() - 1
        })
    };
    let indices = annotation.squares.iter().map(|square| square.corners.map(&mut index_of)).collect();
    let pairs = |pixels: &[Pixel]| pixels.iter().map(|&pixel| pixel.into()).collect();
    let json = AuthorsJson {
        verts: pairs(&verts),
        indices,
        codes: annotation.squares.iter().map(|square| square.code.to_string()).collect(),
        flags: vec![GOOD.to_owned(); annotation.squares.len()],
        unclear_verts: pairs(&annotation.unclear_corners),
    };
    files::write(path, serde_json::to_string(&json)?)
}

/// Every annotated image in and below some folders. `a/b.png` is annotated by `a/b.json`, by a
/// row of `a/labels.csv`, or, as `synth` writes it, by `truth/annotations/a/b.json`.
pub fn find_annotated(folders: &[PathBuf]) -> Result<Vec<AnnotatedImage>> {
    let mut found = Vec::new();
    for folder in folders {
        let before = found.len();
        for path in files::list_recursively(folder)? {
            if files::name(&path).eq_ignore_ascii_case("labels.csv") {
                found.extend(read_crop_labels(&path).in_file(&path)?);
            } else if is_image(&path) {
                let in_truth = path
                    .ancestors()
                    .skip(1)
                    .take(3)
                    .filter_map(|root| Some(root.join("truth/annotations").join(path.strip_prefix(root).ok()?)));
                if let Some(json) = [path.clone()]
                    .into_iter()
                    .chain(in_truth)
                    .map(|twin| twin.with_extension("json"))
                    .find(|json| json.is_file())
                {
                    found.push(AnnotatedImage { annotation: read_annotation(&json)?, path, is_crop: false });
                }
            }
        }
        if found.len() == before {
            return Err(Error::at(folder, "holds no annotated image")
                .with_help("put NAME.json beside each NAME.png, or labels.csv beside crops"));
        }
    }
    Ok(found)
}

fn read_crop_labels(path: &Path) -> Result<Vec<AnnotatedImage>> {
    let text = files::read_text(path)?;
    let rows_with = |delimiter: u8| {
        let mut reader = csv::ReaderBuilder::new();
        reader.delimiter(delimiter).has_headers(false).flexible(true).trim(csv::Trim::All);
        let mut rows = reader.from_reader(text.as_bytes()).into_records().map_while(std::result::Result::ok);
        let columns = rows.find_map(|row| {
            let [file, code] = ["file", "code"]
                .map(|name| row.iter().position(|cell| cell.trim_matches('"').eq_ignore_ascii_case(name)));
            Some([file?, code?])
        })?;
        Some((columns, rows))
    };
    let (columns, rows) = b",;\t|"
        .iter()
        .find_map(|&delimiter| rows_with(delimiter))
        .ok_or_else(|| Error::new("has no header with the columns `file` and `code`"))?;
    let crop = |row: csv::StringRecord| {
        let [file, code] = columns.map(|column| row.get(column).unwrap_or_default().trim_matches('"'));
        let line = row.position().map_or(0, csv::Position::line);
        let code = code.parse().map_err(|cause| Error::new(format!("line {line}: {cause}")))?;
        let annotation =
            Annotation { squares: vec![CodedSquare { corners: CROP_CORNERS, code }], ..Annotation::default() };
        Ok(AnnotatedImage { path: path.with_file_name("").join(file.replace('\\', "/")), annotation, is_crop: true })
    };
    rows.filter(|row| row.iter().any(|cell| !cell.is_empty()) && !row[0].starts_with('#')).map(crop).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const SQUARE: &str = r#""verts": [[0, 0], [9, 0], [9, 9], [0, 9]]"#;

    #[test]
    fn only_good_quads_are_kept() {
        let text = format!(
            r#"{{{SQUARE}, "indices": [[0,1,2,3], [1,2,3,0]], "codes": ["a7", "?"], "flags": ["good", "bad"]}}"#
        );
        let annotation = parse(&text).unwrap();
        assert_eq!((annotation.corners.len(), annotation.squares.len()), (4, 1));
        assert_eq!(annotation.squares[0].code.to_string(), "A7");
    }

    #[test]
    fn a_faulty_quad_is_named() {
        for (indices, cause) in
            [("[0,1,2,7]", "quad 0: it names vertex 7"), ("[3,2,1,0]", "quad 0: it is not convex and clockwise")]
        {
            let error = parse(&format!(r#"{{{SQUARE}, "indices": [{indices}], "codes": ["A7"]}}"#)).unwrap_err();
            assert!(error.to_string().contains(cause), "{error}");
        }
    }

    #[test]
    fn labels_read_as_a_spreadsheet_saves_them() {
        let folder = tempfile::tempdir().unwrap();
        files::write(&folder.path().join("labels.csv"), "\u{feff}My crops;\r\nCode;File\r\n\"A7\";a b.png\r\n;\r\n")
            .unwrap();
        let crops = find_annotated(&[folder.path().to_owned()]).unwrap();
        assert_eq!(crops.len(), 1);
        assert_eq!(
            (files::name(&crops[0].path).as_str(), crops[0].annotation.squares[0].code.symbols()),
            ("a b.png", ['A', '7'])
        );
    }
}
