//! `rig.toml`, which is the TOML of Anipose and Pose2Sim. Caliscope's differs in its nesting and
//! its rotations.

use std::path::Path;

use nalgebra::Isometry3;
use serde::Deserialize;
use serde_json::Value;

use embercap_core::scene::{Camera, FRAME_RATES, Lens, Rig};
use embercap_core::{Error, Result, files, names, settings};

use super::build_lens;
use super::fields::CameraFields;
use crate::json::{find_field, to_text};

const FORMAT_VERSION: u32 = 1;

#[derive(Deserialize, Default)]
struct Metadata {
    format: Option<u32>,
    rate: Option<f64>,
}

impl Metadata {
    fn validate(&self) -> Result<()> {
        files::check_format(self.format.unwrap_or(FORMAT_VERSION), FORMAT_VERSION)?;
        let is_valid_rate = self.rate.is_none_or(|rate| FRAME_RATES.contains(&rate));
        settings::require(
            is_valid_rate,
            "metadata.rate",
            &format!("in {FRAME_RATES:?}"),
        )
    }
}

fn has_pose(table: &Value) -> bool {
    CameraFields::new(table).has(&["rotation", "translation"])
}

fn is_camera(table: &Value) -> bool {
    let has_intrinsics = CameraFields::new(table).has(&["matrix", "distortions"]);
    (has_pose(table) || has_intrinsics) && table["ignore"] != true
}

fn camera_name(key: &str, table: &Value) -> String {
    if let Some(name) = find_field(table, &["name"]) {
        to_text(name)
    } else if let Some(id) = find_field(table, &["cam_id", "port"]) {
        format!("cam_{}", to_text(id))
    } else {
        key.to_owned()
    }
}

/// Parses a camera's table. One without a pose, as Caliscope saves it before extrinsic calibration,
/// is at the origin.
fn parse_camera(key: &str, table: &Value) -> Result<Camera> {
    let fields = CameraFields::new(table);
    let pose = if has_pose(table) {
        fields.pose(&["rotation"], &["translation"], 1.0)?
    } else {
        Isometry3::identity()
    };
    let quarter_turns = if fields.has(&["rotation_count"]) {
        fields.number(&["rotation_count"])?
    } else {
        0.0
    };
    let is_fisheye = find_field(table, &["fisheye"]).is_some_and(|flag| *flag == true);
    Ok(
        Camera::new(camera_name(key, table), fields.matrix(&["matrix"])?, pose)
            .with_size(fields.image_size(&["size"])?)
            .with_lens(build_lens(&fields.numbers(&["distortions"])?, is_fisheye)?)
            .with_quarter_turns_to_upright(quarter_turns.rem_euclid(4.0) as u8),
    )
}

/// Returns the keys and tables of the cameras, in natural order. They are at the top, or under
/// `cameras`.
fn find_camera_tables(file: &Value) -> Vec<(&String, &Value)> {
    let all_tables = [file, &file["cameras"]]
        .into_iter()
        .filter_map(Value::as_object)
        .flatten();
    let mut tables: Vec<_> = all_tables.filter(|(_, table)| is_camera(table)).collect();
    tables.sort_by(|(first_key, _), (second_key, _)| names::natural_order(first_key, second_key));
    tables
}

pub(super) fn parse(text: &str) -> Result<Rig> {
    let mut file = settings::parse(text)?;
    let metadata_table = file
        .remove("metadata")
        .and_then(|metadata| metadata.as_table().cloned());
    let metadata: Metadata = metadata_table
        .map(settings::from_table)
        .transpose()?
        .unwrap_or_default();
    metadata.validate()?;

    let file = serde_json::to_value(file)?;
    let tables = find_camera_tables(&file);
    if tables.iter().any(|(_, table)| has_pose(table))
        && let Some((key, _)) = tables.iter().find(|(_, table)| !has_pose(table))
    {
        return Err(Error::new(format!(
            "[{key}] has no `rotation` and `translation`, though other cameras have"
        )));
    }

    let mut cameras = Vec::new();
    for (key, table) in tables {
        cameras.push(
            parse_camera(key, table).map_err(|cause| Error::new(format!("[{key}]: {cause}")))?,
        );
    }
    Ok(Rig::new(cameras).with_rate(metadata.rate))
}

/// Quotes text as JSON does, which TOML accepts, and which keeps it on one line.
fn quote(text: &str) -> String {
    Value::from(text).to_string()
}

fn format_camera(camera: &Camera) -> String {
    let Camera {
        name,
        size,
        matrix,
        lens,
        camera_from_world,
        quarter_turns_to_upright: turns_to_upright,
        ..
    } = camera;
    // A camera with one of these names would be taken for the table of that name.
    let is_reserved = ["metadata", "cameras"].contains(&name.as_str());
    let key = if is_reserved {
        format!("{name}_")
    } else {
        name.clone()
    };
    let rows: [[f64; 3]; 3] = matrix.transpose().into();
    let distortions = match lens {
        Lens::Rational([.., 0.0, 0.0, 0.0]) => &lens.coefficients()[..5],
        _ => lens.coefficients(),
    };
    let rotation: [f64; 3] = camera_from_world.rotation.scaled_axis().into();
    let translation: [f64; 3] = camera_from_world.translation.vector.into();

    let mut text = format!("[{}]\nname = {}\n", quote(&key), quote(name));
    if let Some(size) = size {
        text += &format!("size = {size:?}\n");
    }
    text += &format!("matrix = {rows:?}\ndistortions = {distortions:?}\n");
    text += &format!("rotation = {rotation:?}\ntranslation = {translation:?}\n");
    text += &format!("fisheye = {}\n", matches!(lens, Lens::Fisheye(_)));
    if *turns_to_upright != 0 {
        text += &format!("rotation_count = {turns_to_upright}\n");
    }
    text + "\n"
}

/// Writes a `rig.toml`, in metres.
pub fn write_rig(path: &Path, rig: &Rig) -> Result<()> {
    let mut text: String = rig.cameras.iter().map(format_camera).collect();
    text += &format!("[metadata]\nformat = {FORMAT_VERSION}\n");
    if let Some(rate) = rig.rate {
        text += &format!("rate = {rate:?}\n");
    }
    files::write(path, text)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rig::{read_rig, validate};

    fn camera_table(key: &str, x: f64, extra_lines: &str) -> String {
        format!(
            "[{key}]\nmatrix = [[900, 0, 640], [0, 900, 360], [0, 0, 1]]\n\
             rotation = [0, 0.1, 0]\ntranslation = [{x:?}, 0, 0]\n{extra_lines}\n"
        )
    }

    #[test]
    fn a_written_rig_reads_back() {
        let text = camera_table("cam_10", 1.0, "distortions = [0.1, 0.2]\nfisheye = true")
            + &camera_table(
                "cam_2",
                2.0,
                "distortions = [0.1]\nsize = [1280.0, 720.0]\nname = 7",
            )
            + "[metadata]\nrate = 60";
        let rig = parse(&text).unwrap();
        assert_eq!(rig.cameras[0].name, "7");
        assert_eq!(rig.cameras[1].lens, Lens::Fisheye([0.1, 0.2, 0.0, 0.0]));
        assert_eq!(rig.rate, Some(60.0));

        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("rig.toml");
        write_rig(&path, &rig).unwrap();
        let read_back = read_rig(&path).unwrap();
        for (written, read) in rig.cameras.iter().zip(read_back.cameras.iter().rev()) {
            assert_eq!(written.name, read.name);
            assert_eq!(written.size, read.size);
            assert_eq!(written.matrix, read.matrix);
            assert_eq!(written.lens, read.lens);
            assert!((written.centre() - read.centre()).norm() < 1e-12);
        }
    }

    #[test]
    fn a_rig_in_millimetres_is_read_in_metres() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let text = camera_table("a", 0.0, "distortions = []")
            + &camera_table("b", 1500.0, "distortions = []");
        files::write(file.path(), text).unwrap();
        assert_eq!(
            read_rig(file.path()).unwrap().cameras[1]
                .camera_from_world
                .translation
                .x,
            1.5
        );
    }

    #[test]
    fn a_faulty_camera_is_named() {
        let cases = [
            (
                camera_table("left", 0.0, ""),
                "[left]: missing field `distortions`",
            ),
            (
                camera_table("left", 0.0, "distortions = [nan]"),
                "[left]: `distortions` has something that is not a finite",
            ),
            (
                camera_table("left", 0.0, "distortions = []").replace("900", "0"),
                "\"left\" needs a matrix",
            ),
        ];
        for (text, expected) in cases {
            let error = parse(&text)
                .and_then(|rig| validate(&rig))
                .unwrap_err()
                .to_string();
            assert!(error.contains(expected), "{error}");
        }
    }
}
