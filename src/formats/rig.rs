//! Camera calibrations: the TOML of Anipose and Pose2Sim, and Chen et al.'s `cam_params.json`.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::Path;

use nalgebra::{Isometry3, Matrix3};
use serde::Deserialize;

use crate::base::{Error, InFile, Result, files, settings};
use crate::scene::{Camera, FRAME_RATES, Lens, Rig};

const FORMAT: u32 = 1;
/// Anipose states no unit. No capture volume is this many metres wide, and each is more millimetres.
const WIDEST_RIG: f64 = 200.0;

/// Reads `rig.toml` (Anipose's and Pose2Sim's TOML) or, by its extension, `cam_params.json`.
pub fn read_rig(path: &Path) -> Result<Rig> {
    let text = files::read_text(path)?;
    let rig = if files::extension(path) == "json" { parse_authors(&text) } else { parse_toml(&text) };
    rig.and_then(checked).in_file(path)
}

fn checked(rig: Rig) -> Result<Rig> {
    if rig.cameras.is_empty() {
        return Err(Error::new("has no cameras"));
    }
    for (index, camera) in rig.cameras.iter().enumerate() {
        let (k, pose) = (&camera.matrix, &camera.camera_from_world);
        let mut numbers =
            k.iter().chain(&pose.translation.vector).chain(&pose.rotation.coords).chain(camera.lens.coefficients());
        let fault = if !numbers.all(|number| number.is_finite()) {
            "has a number that is not finite"
        } else if k.m11 <= 0.0 || k.m22 <= 0.0 || [k.m21, k.m31, k.m32, k.m33] != [0.0, 0.0, 0.0, 1.0] {
            "needs a matrix [[fx, skew, cx], [0, fy, cy], [0, 0, 1]] with fx and fy above 0"
        } else if rig.cameras[..index].iter().any(|other| other.name == camera.name) {
            "is named twice"
        } else {
            continue;
        };
        return Err(Error::new(format!("camera \"{}\" {fault}", camera.name)));
    }
    Ok(rig)
}

#[derive(Deserialize)]
struct TomlCamera {
    name: Option<toml::Value>,
    size: Option<[f64; 2]>,
    matrix: [[f64; 3]; 3],
    distortions: Vec<f64>,
    rotation: [f64; 3],
    translation: [f64; 3],
    #[serde(default)]
    fisheye: bool,
}

#[derive(Deserialize, Default)]
struct Metadata {
    format: Option<u32>,
    rate: Option<f64>,
}

/// The first `N` coefficients; any more must be zero.
fn coefficients<const N: usize>(given: &[f64]) -> Result<[f64; N]> {
    if given.iter().skip(N).any(|&coefficient| coefficient != 0.0) {
        return Err(Error::new(format!(
            "its lens model has {N} distortion coefficients, and {} are given",
            given.len()
        )));
    }
    Ok(std::array::from_fn(|index| given.get(index).copied().unwrap_or_default()))
}

fn toml_camera(key: &str, table: toml::Table) -> Result<Camera> {
    let TomlCamera { name, size, matrix, distortions, rotation, translation, fisheye } = settings::interpret(table)?;
    settings::require(
        size.iter().flatten().all(|side| (1.0..1e6).contains(side)),
        "size",
        "a width and a height in pixels",
    )?;
    Ok(Camera {
        name: name.map_or(key.to_owned(), |name| name.as_str().map_or(name.to_string(), str::to_owned)),
        size: size.map(|size| size.map(|side| side.round() as usize)),
        matrix: Matrix3::from(matrix).transpose(),
        lens: if fisheye {
            Lens::Fisheye(coefficients(&distortions)?)
        } else {
            Lens::Rational(coefficients(&distortions)?)
        },
        camera_from_world: Isometry3::new(translation.into(), rotation.into()),
    })
}

fn parse_toml(text: &str) -> Result<Rig> {
    let mut tables: Vec<(String, toml::Table)> =
        settings::parse(text)?.into_iter().filter_map(|(key, value)| Some((key, value.as_table()?.clone()))).collect();
    tables.sort_by(|a, b| files::natural_order(&a.0, &b.0));
    let (mut cameras, mut metadata) = (Vec::new(), Metadata::default());
    for (key, table) in tables {
        if key == "metadata" {
            metadata = settings::interpret(table)?;
        } else if ["matrix", "distortions", "rotation", "translation"].iter().any(|&field| table.contains_key(field)) {
            cameras.push(toml_camera(&key, table).map_err(|cause| Error::new(format!("[{key}]: {cause}")))?);
        }
    }
    files::check_format(metadata.format.unwrap_or(FORMAT), FORMAT)?;
    settings::require(
        metadata.rate.is_none_or(|rate| FRAME_RATES.contains(&rate)),
        "metadata.rate",
        &format!("in {FRAME_RATES:?}"),
    )?;
    if cameras.iter().any(|camera| (camera.centre() - cameras[0].centre()).norm() > WIDEST_RIG) {
        cameras.iter_mut().for_each(|camera| camera.camera_from_world.translation.vector /= 1000.0);
    }
    Ok(Rig { cameras, rate: metadata.rate })
}

#[derive(Deserialize)]
struct AuthorsFile {
    cam_params: BTreeMap<String, AuthorsCamera>,
}

#[derive(Deserialize)]
struct AuthorsCamera {
    rvec: [f64; 3],
    /// In millimetres.
    tvec: [f64; 3],
    fx: f64,
    fy: f64,
    cx: f64,
    cy: f64,
    #[serde(flatten)]
    others: BTreeMap<String, serde_json::Value>,
}

fn parse_authors(text: &str) -> Result<Rig> {
    let camera = |(name, AuthorsCamera { rvec, tvec, fx, fy, cx, cy, others }): (String, AuthorsCamera)| {
        let keys = ["k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6", "p3", "p4", "p5", "p6"];
        let given = keys.map(|key| others.get(key).map_or(0.0, |value| value.as_f64().unwrap_or(f64::NAN)));
        let lens = Lens::Rational(
            coefficients(&given).map_err(|_| Error::new(format!("camera \"{name}\": p3 to p6 must be zero")))?,
        );
        let pose = Isometry3::new(tvec.map(|millimetres| millimetres / 1000.0).into(), rvec.into());
        Ok(Camera { lens, ..Camera::new(name, Matrix3::new(fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0), pose) })
    };
    let mut cameras: Vec<Camera> =
        serde_json::from_str::<AuthorsFile>(text)?.cam_params.into_iter().map(camera).collect::<Result<_>>()?;
    cameras.sort_by(|a, b| files::natural_order(&a.name, &b.name));
    Ok(Rig::new(cameras))
}

pub fn write_rig(path: &Path, rig: &Rig) -> Result<()> {
    let mut text = String::new();
    for Camera { name, size, matrix, lens, camera_from_world: pose } in &rig.cameras {
        let mut distortions = lens.coefficients();
        if let Lens::Rational([.., 0.0, 0.0, 0.0]) = lens {
            distortions = &distortions[..5];
        }
        let name = toml::Value::from(name.as_str());
        let size = size.map(|size| format!("size = {size:?}\n")).unwrap_or_default();
        let (rows, is_fisheye) = (<[[f64; 3]; 3]>::from(matrix.transpose()), matches!(lens, Lens::Fisheye(_)));
        let [rotation, translation] = [pose.rotation.scaled_axis(), pose.translation.vector].map(<[f64; 3]>::from);
        let _ = writeln!(text, "[{name}]\nname = {name}\n{size}matrix = {rows:?}\ndistortions = {distortions:?}");
        let _ = writeln!(text, "rotation = {rotation:?}\ntranslation = {translation:?}\nfisheye = {is_fisheye}\n");
    }
    let rate = rig.rate.map(|rate| format!("rate = {rate:?}\n")).unwrap_or_default();
    files::write(path, format!("{text}[metadata]\nformat = {FORMAT}\n{rate}"))
}

#[cfg(test)]
mod tests {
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
        let rig = parse_toml(&(text + "[metadata]\nrate = 60")).unwrap();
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
        let rig =
            parse_toml(&(camera("a", 0.0, "distortions = []") + &camera("b", 1500.0, "distortions = []"))).unwrap();
        assert_eq!(rig.cameras[1].camera_from_world.translation.x, 1.5);
    }

    #[test]
    fn a_faulty_camera_is_named() {
        let error = |text: String| parse_toml(&text).and_then(checked).unwrap_err().to_string();
        assert!(error(camera("left", 0.0, "")).contains("[left]: missing field `distortions`"));
        assert!(error(camera("left", 0.0, "distortions = [nan]")).contains("\"left\" has a number that is not finite"));
        assert!(error(camera("left", 0.0, "distortions = []").replace("900", "0")).contains("\"left\" needs a matrix"));
    }
}
