//! `capture monocular`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde_json::json;

use super::multiview::KeypointOptions;
use super::one_camera::{AIDS, images_in, keypoints_in, video_in};
use super::output::{check_survives, clear, finish};
use super::{Options, given_or_shipped, resuming};
use crate::base::settings::Settings;
use crate::base::{Error, InFile, Result, files};
use crate::capture::footage::check_size;
use crate::capture::monocular::{Aids, Film, Job, USUAL_VIEW, guessed_camera};
use crate::cli::context::Context;
use crate::cli::{Method, joined};
use crate::formats::matching::{camera_named, title};
use crate::formats::rig::{find_rig, read_rig};
use crate::formats::scan::EXTENSIONS;
use crate::formats::take;
use crate::nets::lift::Lift;
use crate::nets::{Checkpoint, Network};
use crate::scene::{Camera, Rig, Take};
use crate::solve::monocular::MonocularSettings;

#[derive(clap::Args, Default, PartialEq)]
pub struct MonocularOptions {
    /// For monocular: the camera of the rig, and of a folder with several [default: the one that is named like the video]
    #[arg(long, value_name = "NAME")]
    camera: Option<String>,
    /// For monocular without a rig: the field of view across the longer side [default: a guess of 60]
    #[arg(long, value_name = "DEGREES", value_parser = field_of_view, conflicts_with = "rig")]
    fov: Option<f64>,
    /// For monocular: an OBJ, PLY or GLB scan of the actor [default: scan.* in INPUT, or a body that fits the video]
    #[arg(long, value_name = "FILE", alias = "template")]
    scan: Option<PathBuf>,
    /// For monocular: a video, an image or a folder of images of the empty scene [default: background in INPUT]
    #[arg(long, value_name = "PATH")]
    background: Option<PathBuf>,
    /// For monocular: a video or a folder of images in which the actor is white [default: masks in INPUT]
    #[arg(long, value_name = "PATH")]
    masks: Option<PathBuf>,
    /// For monocular: a human parser's label images of some frames [default: labels/ in INPUT]
    #[arg(long, value_name = "DIR")]
    labels: Option<PathBuf>,
    /// For monocular: a picture of cloth for the result's clothes, or an edited copy of the scan's texture
    #[arg(long, value_name = "FILE")]
    texture: Option<PathBuf>,
    /// For monocular: the actor's, such as 1.68 or 168cm [default: the scan's, or the likeliest]
    #[arg(long, value_name = "LENGTH", value_parser = height)]
    height: Option<f64>,
}

fn field_of_view(text: &str) -> Result<f64, String> {
    text.parse().ok().filter(|degrees| (2.0..=150.0).contains(degrees)).ok_or_else(|| "it must be from 2 to 150".into())
}

fn height(text: &str) -> Result<f64, String> {
    let metres = text.parse().ok().or_else(|| crate::formats::board::length(text));
    metres.filter(|own| (0.5..=2.8).contains(own)).ok_or_else(|| "it must be a person's, such as 1.68 or 168cm".into())
}

/// The camera of a rig that filmed, with the rig's rate.
fn camera_in(path: &Path, options: &Options, name: &str, film: &Film) -> Result<(Camera, Option<f64>)> {
    let mut rig = read_rig(path)?;
    options.cameras.apply(&mut rig).in_file(path)?;
    let names = Vec::from_iter(rig.cameras.iter().map(|camera| camera.name.as_str()));
    let index = camera_named(name, &names).ok_or_else(|| {
        Error::at(path, format!("has no one camera that is named like \"{name}\"; it has {}", names.join(", ")))
            .with_help("name it with `--camera`")
    })?;
    let mut camera = rig.cameras.swap_remove(index);
    if let Some(size) = camera.size.filter(|_| check_size(&camera, film.size, &film.video).is_err()) {
        camera = camera.turned(camera.turns_to_upright, size);
    }
    check_size(&camera, film.size, &film.video).in_file(path)?;
    Ok((camera, rig.rate))
}

pub fn capture(input: &Path, out: &Path, options: &Options, context: &Context) -> Result<Take> {
    let (own, KeypointOptions { keypoints: layout, pose, .. }) = (&options.monocular, &options.multiview.keypoints);
    let (settings, (folder, video)) =
        (MonocularSettings::read(options.pipeline.config.as_deref())?, video_in(input, own.camera.as_deref())?);
    let (name, inside) =
        (own.camera.clone().unwrap_or_else(|| title(&video)), folder.map(files::list).transpose()?.unwrap_or_default());
    let given = |flag: &Option<PathBuf>, name: &str, is_usable: fn(&Path) -> bool| {
        flag.clone()
            .or_else(|| inside.iter().find(|own| title(own).eq_ignore_ascii_case(name) && is_usable(own)).cloned())
    };
    let images = |flag, aid| given(flag, aid, |_| true).map(|place| images_in(place, &name)).transpose();
    let pose = given(pose, "pose", |_| true).ok_or_else(|| {
        Error::at(input, "comes without keypoints").with_help("pass those of a pose detector with `--pose`")
    })?;
    let (pose, masks) = (keypoints_in(&pose, &name)?, images(&own.masks, AIDS[1])?);
    let aids = Aids {
        scan: given(&own.scan, "scan", |path| EXTENSIONS.contains(&files::extension(path).as_str())),
        background: images(&own.background, AIDS[0])?,
        labels: given(&own.labels, AIDS[2], Path::is_dir),
        texture: own.texture.clone(),
        height: own.height,
    };
    let (film, rig) = (
        Film::open(&video, &pose, masks.as_deref(), *layout)?,
        options.rig.clone().or_else(|| find_rig(folder.filter(|_| own.fov.is_none())?)),
    );
    [&aids.scan, &rig].into_iter().flatten().try_for_each(|path| check_survives(path, out, &[take::RIG]))?;
    if out.join(take::RIG).exists() && !resuming::is_of(Method::Monocular, out) {
        return Err(Error::at(&out.join(take::RIG), "would be overwritten by the take's own camera")
            .with_help("choose another `--out`"));
    } else if rig.is_none() && options.cameras != Default::default() {
        return Err(Error::at(input, "has no rig whose camera `--rotate` could turn"));
    }
    let guess = || Ok((guessed_camera(&name, film.size, own.fov.unwrap_or(USUAL_VIEW)), None));
    let (mut camera, rig_rate) = rig.as_ref().map_or_else(guess, |path| camera_in(path, options, &name, &film))?;
    // A calibration of lenses alone, or one that starts from this camera, knows no floor.
    let is_placed = camera.centre().coords.norm() > 0.0;
    options.up.unwrap_or_default().read_camera(&mut camera);
    let (rate, rate_warning) = options.rate_or(&Rig { cameras: Vec::new(), rate: rig_rate }, || Ok(film.rate))?;
    let checkpoint = Checkpoint::by_network(&options.pipeline.checkpoint, &[Lift::NAME])?.remove(Lift::NAME);
    let checkpoint = given_or_shipped::<Lift>(checkpoint)?;
    let mut job = Job::new(&film, &camera, (rate, options.limit()), checkpoint.load(context.device)?, &settings)?;
    if !job.has_someone() {
        return Err(Error::at(&pose, "the keypoints have no one in them"));
    }
    let bar = context.progress_bar("the template", Some(job.frames()));
    let cast = job.cast(&aids)?;
    bar.set_prefix("tracking");
    resuming::mark(Method::Monocular, input, out)?;
    let tracks = job.track(cast, out, || bar.inc(1))?;
    bar.finish_and_clear();
    let lens_warning = (rig.is_none() && own.fov.is_none()).then(|| {
        let focal = camera.matrix.m11;
        format!("the lens is a guess: {USUAL_VIEW}° across the longer side, or a focal length of {focal:.0} px; pass `--rig` or `--fov`")
    });
    let roles = [
        ("folder", folder),
        ("video", Some(&video)),
        ("pose", Some(&pose)),
        ("rig", rig.as_deref()),
        ("masks", masks.as_deref()),
    ];
    let aid_roles =
        [("scan", &aids.scan), ("background", &aids.background), ("labels", &aids.labels), ("texture", &aids.texture)];
    let stated = json!({ "keypoints": film.layout, "camera": camera.name, "focal_px": camera.matrix.m11, "world": if is_placed { "rig" } else { "actor" }, "up": options.up.unwrap_or_default() });
    let mut take = Take {
        method: "monocular".into(),
        inputs: super::inputs(roles)
            .into_iter()
            .chain(super::inputs(aid_roles.map(|(role, path)| (role, path.as_deref()))))
            .collect(),
        settings: joined(stated, json!(settings)),
        checkpoints: BTreeMap::from([(Lift::NAME.to_owned(), checkpoint.sha256())]),
        warnings: film.warnings.iter().cloned().chain(rate_warning).chain(lens_warning).collect(),
        rate,
        ..Take::default()
    };
    options.cameras.record(&mut take);
    clear(out)?;
    let log = tracks.write(out, is_placed, &mut take)?;
    log.write_csv(&out.join(take::CAMERAS))?;
    finish(out, &take, &log, &take.warnings, &options.export, context).map(|()| take)
}
