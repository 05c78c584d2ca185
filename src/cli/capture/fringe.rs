//! `capture fringe`.

use std::path::{Path, PathBuf};

use serde_json::json;

use super::output::{clear, finish};
use super::{Options, inputs, missing, resuming};
use crate::base::settings::Settings;
use crate::base::{Error, InFile, Result, files};
use crate::capture::fringe::{Job, NEW_SCANS, ScanFiles, Source, Studio};
use crate::cli::context::Context;
use crate::cli::{Method, joined};
use crate::formats::actor::read_actor;
use crate::formats::fringe::{SETUP, read_setup};
use crate::formats::matching::recordings;
use crate::formats::rig::{find_rig, read_rig};
use crate::formats::take::SCANS;
use crate::scene::{Rig, Take};
use crate::solve::fringe::FringeSettings;

#[derive(clap::Args, Default, PartialEq)]
pub struct FringeOptions {
    /// For fringe: the stations and their patterns [default: fringe.toml in INPUT]
    #[arg(long, value_name = "FILE")]
    setup: Option<PathBuf>,
    /// For fringe: write each camera's scan of each frame into the take's scans/, as a PLY mesh
    #[arg(long)]
    keep_scans: bool,
}

/// Those in a folder of scans.
fn plys(folder: &Path) -> Vec<PathBuf> {
    files::list_recursively(folder).into_iter().flatten().filter(|own| files::extension(own) == "ply").collect()
}

/// Puts the new scans in their place. If the folder `had_take`, that one's would be taken for this one's.
fn replace_scans(out: &Path, had_take: bool) -> Result<()> {
    let [new, kept] = [NEW_SCANS, SCANS].map(|name| out.join(name));
    plys(&kept).iter().filter(|_| had_take).try_for_each(|own| files::remove_if_present(own))?;
    for path in plys(&new) {
        let place = kept.join(path.strip_prefix(&new).unwrap_or(&path));
        std::fs::create_dir_all(files::folder_of(&place))
            .and_then(|()| std::fs::rename(&path, &place))
            .in_file(&place)?;
    }
    if new.is_dir() { std::fs::remove_dir_all(&new).in_file(&new) } else { Ok(()) }
}

pub fn capture(input: &Path, out: &Path, options: &Options, context: &Context) -> Result<Take> {
    if !input.is_dir() {
        return Err(Error::at(input, "is no folder of phase images or of scans"));
    }
    let (own, settings, up) =
        (&options.fringe, FringeSettings::read(options.pipeline.config.as_deref())?, options.up.unwrap_or_default());
    let (rig_path, setup_path) =
        (options.rig.clone().or_else(|| find_rig(input)), own.setup.clone().or_else(|| files::find(input, &[SETUP])));
    let mut rig = rig_path.as_deref().map_or(Ok(Rig::new(Vec::new())), read_rig)?;
    rig.cameras.iter_mut().for_each(|camera| up.read_camera(camera));
    let mut folders =
        if setup_path.is_none() || recordings(input)?.is_empty() { ScanFiles::folders_in(input) } else { Vec::new() };
    let is_kept = |own: &PathBuf| {
        own.canonicalize().ok().zip(out.join(SCANS).canonicalize().ok()).is_some_and(|own| own.0.starts_with(own.1))
    };
    if let Some(folder) = folders.iter().find(|own| is_kept(own)) {
        return Err(Error::at(folder, "would be overwritten by the take that is made from it")
            .with_help("choose another `--out`"));
    }
    let (mut source, rate): (Box<dyn Source>, _) = if folders.is_empty() {
        let setup_path =
            setup_path.as_deref().ok_or_else(|| missing(input, "fringe.toml, and no folders of PLY scans", "setup"))?;
        let (setup, rig_path) =
            (read_setup(setup_path)?, rig_path.as_deref().ok_or_else(|| missing(input, "rig.toml", "rig"))?);
        let studio = Studio::open(input, (&setup, setup_path), (&rig, rig_path), &options.without, &settings)?;
        let rate = options.rate_or(&rig, || studio.rate())?;
        (Box::new(studio), rate)
    } else {
        if let Some(name) = options.without.iter().find(|name| !folders.iter().any(|own| files::name(own) == **name)) {
            return Err(Error::at(input, format!("has no folder of scans \"{name}\", which `--without` names")));
        }
        folders.retain(|own| !options.without.contains(&files::name(own)));
        (Box::new(ScanFiles::open(&folders, &rig.cameras, up, &settings)?), options.rate_or(&rig, || Ok(None))?)
    };
    let actor_path = options.actor_path();
    let actor = actor_path.as_deref().map(|path| {
        let model = Some(read_actor(path)?)
            .filter(|own| own.points.len() == own.mesh.vertices.len() && own.points[0] == "V0000");
        model.ok_or_else(|| Error::at(path, "is no template of `capture fringe`"))
    });
    let roles = [
        ("folder", Some(input)),
        ("rig", rig_path.as_deref()),
        ("setup", setup_path.as_deref()),
        ("actor", actor_path.as_deref()),
    ];
    let mut take = Take {
        method: "fringe".into(),
        inputs: inputs(roles),
        settings: joined(
            json!({ "up": up, "without": options.without, "keep_scans": own.keep_scans }),
            json!(settings),
        ),
        warnings: rate.1.into_iter().collect(),
        rate: rate.0,
        ..Take::default()
    };
    let bar = context.progress_bar("tracking", source.frames().map(|own| own.min(options.limit())));
    let job = Job {
        settings: &settings,
        actor: actor.transpose()?,
        limit: options.limit(),
        keeps_scans: own.keep_scans,
        input,
        out,
    };
    let had_take = resuming::is_of(Method::Fringe, out);
    let begin = || {
        resuming::mark(Method::Fringe, input, out)?;
        plys(&out.join(NEW_SCANS)).iter().try_for_each(|own| files::remove_if_present(own))
    };
    let tracks = job.track(&mut *source, begin, || bar.inc(1))?;
    bar.finish_and_clear();
    clear(out)?;
    replace_scans(out, had_take)?;
    let fault = tracks.fault.clone();
    let log = tracks.write(&*source, &mut take)?;
    finish(out, &take, &log, &take.warnings, &options.export, context)?;
    let saved = format!("the {} frame(s) before it are saved in {}", take.frames, out.display());
    fault.map_or(Ok(take), |error| Err(error.with_note(saved)))
}
