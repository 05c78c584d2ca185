//! `rig.toml`: the TOML of Anipose and Pose2Sim. Caliscope's differs in its nesting and its rotations.

use std::fmt::Write;
use std::path::Path;

use serde::Deserialize;
use serde_json::Value;

use super::Fields;
use crate::base::{Error, Result, files, names, settings};
use crate::formats::json::{field, text};
use crate::scene::{Camera, FRAME_RATES, Lens, Rig};

const FORMAT: u32 = 1;

#[derive(Deserialize, Default)]
struct Metadata {
    format: Option<u32>,
    rate: Option<f64>,
}

/// One without a pose, as Caliscope saves it before it has one, stands at the origin.
fn camera(key: &str, table: &Value) -> Result<Camera> {
    let (fields, is_set) = (Fields(table), |key| field(table, &[key]).is_some_and(|own| *own == true));
    let id = field(table, &["cam_id", "port"]).map(|id| format!("cam_{}", text(id)));
    let name = field(table, &["name"]).map(text).or(id).unwrap_or(key.to_owned());
    let pose = has_pose(table).then(|| fields.pose(&["rotation"], &["translation"], 1.0)).transpose()?;
    let turns = fields.has(&["rotation_count"]).then(|| fields.array::<1>(&["rotation_count"])).transpose()?;
    Ok(Camera {
        size: fields.has(&["size"]).then(|| super::size(fields.array(&["size"])?)).transpose()?,
        lens: super::lens(&fields.list(&["distortions"])?, is_set("fisheye"))?,
        turns_to_upright: turns.map_or(0, |[turns]| turns.rem_euclid(4.0) as u8),
        ..Camera::new(name, fields.matrix(&["matrix"])?, pose.unwrap_or_default())
    })
}

fn has_pose(table: &Value) -> bool {
    Fields(table).has(&["rotation", "translation"])
}

pub(super) fn parse(text: &str) -> Result<Rig> {
    let mut file = settings::parse(text)?;
    let metadata = file.remove("metadata").and_then(|own| own.as_table().cloned());
    let metadata: Metadata = metadata.map(settings::interpret).transpose()?.unwrap_or_default();
    files::check_format(metadata.format.unwrap_or(FORMAT), FORMAT)?;
    settings::require(
        metadata.rate.is_none_or(|rate| FRAME_RATES.contains(&rate)),
        "metadata.rate",
        &format!("in {FRAME_RATES:?}"),
    )?;
    let file = serde_json::to_value(file)?;
    let is_camera = |(_, table): &(&String, &Value)| {
        (has_pose(table) || Fields(table).has(&["matrix", "distortions"])) && table["ignore"] != true
    };
    let mut tables =
        Vec::from_iter([&file, &file["cameras"]].into_iter().filter_map(Value::as_object).flatten().filter(is_camera));
    tables.sort_by(|a, b| names::natural_order(a.0, b.0));
    if let Some((key, _)) =
        tables.iter().find(|own| !has_pose(own.1)).filter(|_| tables.iter().any(|own| has_pose(own.1)))
    {
        return Err(Error::new(format!("[{key}] has no `rotation` and `translation`, though other cameras have")));
    }
    let cameras =
        tables.iter().map(|(key, table)| camera(key, table).map_err(|cause| Error::new(format!("[{key}]: {cause}"))));
    Ok(Rig { cameras: cameras.collect::<Result<_>>()?, rate: metadata.rate })
}

pub fn write_rig(path: &Path, rig: &Rig) -> Result<()> {
    let mut text = String::new();
    for Camera { name, size, matrix, lens, camera_from_world: pose, turns_to_upright, .. } in &rig.cameras {
        let mut distortions = lens.coefficients();
        if let Lens::Rational([.., 0.0, 0.0, 0.0]) = lens {
            distortions = &distortions[..5];
        }
        // Either would be taken for the table of that name.
        let key = if ["metadata", "cameras"].contains(&name.as_str()) { format!("{name}_") } else { name.clone() };
        // As JSON, a name stays on one line.
        let [key, name] = [&key, name].map(|own| Value::from(own.as_str()));
        let size = size.map(|size| format!("size = {size:?}\n")).unwrap_or_default();
        let turns =
            if *turns_to_upright == 0 { String::new() } else { format!("rotation_count = {turns_to_upright}\n") };
        let (rows, is_fisheye) = (<[[f64; 3]; 3]>::from(matrix.transpose()), matches!(lens, Lens::Fisheye(_)));
        let [rotation, translation] = [pose.rotation.scaled_axis(), pose.translation.vector].map(<[f64; 3]>::from);
        let _ = writeln!(text, "[{key}]\nname = {name}\n{size}matrix = {rows:?}\ndistortions = {distortions:?}");
        let _ =
            writeln!(text, "rotation = {rotation:?}\ntranslation = {translation:?}\nfisheye = {is_fisheye}\n{turns}");
    }
    let rate = rig.rate.map(|rate| format!("rate = {rate:?}\n")).unwrap_or_default();
    files::write(path, format!("{text}[metadata]\nformat = {FORMAT}\n{rate}"))
}

#[cfg(test)]
mod tests {
    use super::super::{checked, read_rig};
    use super::*;

    fn camera(key: &str, x: f64, more: &str) -> String {
        format!(
            "[{key}]\nmatrix = [[900, 0, 640], [0, 900, 360], [0, 0, 1]]\nrotation = [0, 0.1, 0]\ntranslation = [{x:?}, 0, 0]\n{more}\n"
        )
    }

    #[test]
    fn a_written_rig_reads_back() {
        let text = camera("cam_10", 1.0, "distortions = [0.1, 0.2]\nfisheye = true")
            + &camera("cam_2", 2.0, "distortions = [0.1]\nsize = [1280.0, 720.0]\nname = 7");
        let rig = parse(&(text + "[metadata]\nrate = 60")).unwrap();
        assert_eq!(
            (rig.cameras[0].name.as_str(), rig.cameras[1].lens, rig.rate),
            ("7", Lens::Fisheye([0.1, 0.2, 0.0, 0.0]), Some(60.0))
        );
        let folder = tempfile::tempdir().unwrap();
        write_rig(&folder.path().join("rig.toml"), &rig).unwrap();
        let again = read_rig(&folder.path().join("rig.toml")).unwrap();
        for (a, b) in rig.cameras.iter().zip(again.cameras.iter().rev()) {
            assert_eq!((&a.name, a.size, a.matrix, a.lens), (&b.name, b.size, b.matrix, b.lens));
            assert!((a.centre() - b.centre()).norm() < 1e-12);
        }
    }

    #[test]
    fn a_rig_in_millimetres_is_read_in_metres() {
        let file = tempfile::NamedTempFile::new().unwrap();
        files::write(file.path(), camera("a", 0.0, "distortions = []") + &camera("b", 1500.0, "distortions = []"))
            .unwrap();
        assert_eq!(read_rig(file.path()).unwrap().cameras[1].camera_from_world.translation.x, 1.5);
    }

    #[test]
    fn a_faulty_camera_is_named() {
        let error = |text: String| parse(&text).and_then(checked).unwrap_err().to_string();
        assert!(error(camera("left", 0.0, "")).contains("[left]: missing field `distortions`"));
        assert!(
            error(camera("left", 0.0, "distortions = [nan]"))
                .contains("[left]: `distortions` has something that is not a finite")
        );
        assert!(error(camera("left", 0.0, "distortions = []").replace("900", "0")).contains("\"left\" needs a matrix"));
    }
}
