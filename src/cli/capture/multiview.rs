//! `capture multiview`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde_json::json;

use super::output::{check_survives, clear, finish};
use super::{Options, given_or_shipped, resuming};
use crate::base::settings::Settings;
use crate::base::{Error, InFile, Result, files};
use crate::body::WholeBody;
use crate::capture::footage::{Footage, cameras_in_use};
use crate::capture::multiview::{
    Clouds, Detections, Inputs, MultiviewSettings, Pipeline, Reel, Stage, write_performance,
};
use crate::capture::offsets::Offsets;
use crate::cli::context::Context;
use crate::cli::{Method, body, joined};
use crate::formats::take;
use crate::nets::foot::Foot;
use crate::nets::{Checkpoint, Network};
use crate::scene::keypoints::{BODY, FEET, Layout};
use crate::scene::{Camera, Take};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Feet {
    /// The keypoint files'
    Files,
    /// The foot network's, from the videos
    Net,
}

/// What places people, for `capture multiview` and for `bootstrap`.
#[derive(clap::Args, Default, Clone, PartialEq)]
pub struct KeypointOptions {
    /// For multiview and monocular: the layout of the keypoints [default: as the data shows]
    #[arg(long, value_name = "LAYOUT", ignore_case = true)]
    pub(super) keypoints: Option<Layout>,
    /// For multiview: the folder with each camera's keypoints; for monocular also one camera's file or folder [default: pose/ in INPUT]
    #[arg(long, value_name = "PATH")]
    pub(super) pose: Option<PathBuf>,
    /// For multiview: capture so many people; several go to person-1/ and on [default: 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=50))]
    pub(super) people: Option<u8>,
}

#[derive(clap::Args, Default, PartialEq)]
pub struct MultiviewOptions {
    #[command(flatten)]
    pub keypoints: KeypointOptions,
    /// For multiview: where the toes and heels come from [default: the files, if they have any]
    #[arg(long, value_name = "SOURCE")]
    pub feet: Option<Feet>,
    /// For multiview: a folder with a PLY point cloud for some or all frames [default: clouds/ in INPUT]
    #[arg(long, value_name = "DIR")]
    pub clouds: Option<PathBuf>,
    /// For multiview: a model of `embercap body`, or a .npz of the SMPL family [default: the built-in one]
    #[arg(long, value_name = "FILE")]
    pub body: Option<PathBuf>,
}

/// What a capture folder holds.
pub struct Scene {
    pub cameras: Vec<Camera>,
    pub inputs: Inputs,
    pub reel: Option<Reel>,
    pub settings: MultiviewSettings,
    pub feet: Feet,
    offsets: Offsets,
    rate: f64,
    rig_path: PathBuf,
    pose: PathBuf,
}

impl Scene {
    pub fn open(folder: &Path, options: &Options, context: &Context) -> Result<Self> {
        let MultiviewOptions { keypoints: KeypointOptions { keypoints, pose, people }, feet, .. } = &options.multiview;
        if !std::fs::metadata(folder).in_file(folder)?.is_dir() {
            return Err(Error::at(folder, "is no capture folder"));
        }
        let (mut settings, (mut rig, rig_path)) =
            (MultiviewSettings::read(options.pipeline.config.as_deref())?, options.rig_for(folder)?);
        settings.independent_frames |= options.independent_frames;
        let mut cameras = Vec::from_iter(cameras_in_use(&rig, &rig_path, &options.without)?.into_iter().cloned());
        cameras.iter_mut().for_each(|camera| options.up.unwrap_or_default().read_camera(camera));
        let pose = pose.clone().or_else(|| files::find(folder, &["pose"]));
        let pose = pose.ok_or_else(|| {
            Error::at(folder, "has no pose/ with each camera's keypoints")
                .with_help("put it there, or pass `--pose DIR`")
        })?;
        let footage =
            Reel::is_in(folder)?.then(|| Footage::open(folder, &rig, &rig_path, &options.without)).transpose()?;
        let (rate, warning) = options.rate_or(&rig, || footage.as_ref().map_or(Ok(None), Footage::rate))?;
        let read = |cameras: &[Camera]| {
            let mut inputs = Inputs::read(&pose, cameras, footage.as_ref(), *keypoints)?;
            inputs.drop_keypoints(|_, confidence| confidence < settings.least_confidence);
            let reach = if settings.independent_frames { 0 } else { options.sync_reach(Method::Multiview, rate) };
            Ok::<_, Error>((inputs.offsets(cameras, people.unwrap_or(1).into(), reach), inputs))
        };
        let (mut offsets, mut inputs) = read(&cameras)?;
        if options.cameras.sync.sync && !offsets.are_zero() {
            offsets.apply(&cameras.clone(), rig.cameras.iter_mut().chain(&mut cameras));
            (offsets, inputs) = read(&cameras)?;
        }
        inputs.warnings.extend(offsets.warnings(&cameras));
        inputs.warnings.extend(offsets.unknown(&cameras).filter(|_| options.cameras.sync.sync));
        if let Some(layout @ (Layout::Body25 | Layout::Body25b)) = inputs.layout.filter(|_| keypoints.is_none()) {
            context.note(format!("the 25 keypoints lie as those of {} do", layout.name()));
        }
        let reel = Reel::find(folder, &rig, &rig_path, &options.without, &inputs)?;

        inputs.warnings.extend(warning.into_iter().chain(footage.into_iter().flat_map(|own| own.warnings)));
        if !inputs.has_any(&Vec::from_iter(0..BODY)) {
            return Err(Error::at(&pose, "the keypoints have no one in them"));
        }
        let has_feet = inputs.has_any(FEET.as_flattened());
        let feet = feet.unwrap_or(if has_feet || reel.is_none() { Feet::Files } else { Feet::Net });
        if feet == Feet::Net && reel.is_none() {
            return Err(Error::at(folder, "has no videos for the foot network")
                .with_help("put one for each camera under videos/"));
        } else if feet == Feet::Files && !has_feet {
            inputs.warnings.push(
                "the keypoints have no feet, so these follow the shins; with videos, the foot network finds them"
                    .into(),
            );
        }
        inputs.drop_keypoints(|keypoint, _| feet == Feet::Net && FEET.as_flattened().contains(&keypoint));
        Ok(Self { cameras, inputs, reel, settings, feet, offsets, rate, rig_path, pose })
    }

    /// Takes the detections, and fits each frame to them.
    pub fn start<'a>(
        &'a self,
        detections: Detections,
        body: &'a WholeBody,
        options: &Options,
        observer: &'a dyn Fn(Stage, usize),
    ) -> Result<Pipeline<'a>> {
        let people = options.multiview.keypoints.people.unwrap_or(1).into();
        Pipeline::start(
            (body, &self.cameras),
            detections,
            [people, options.limit()],
            self.rate,
            &self.settings,
            observer,
        )
        .map_err(|error| self.offsets.warnings(&self.cameras).iter().fold(error, Error::with_note))
        .in_file(&self.rig_path)
    }
}

/// Writes a take for each person, and nothing unless all are fitted.
pub fn capture(input: &Path, out: &Path, options: &Options, context: &Context) -> Result<Vec<(PathBuf, Take)>> {
    let (mut scene, own) = (Scene::open(input, options, context)?, &options.multiview);
    for (body, folder) in own
        .body
        .iter()
        .flat_map(|body| take::people_in(out).into_iter().chain([out.to_owned()]).map(move |own| (body, own)))
    {
        check_survives(body, &folder, &[take::ACTOR])?;
    }
    let given = Checkpoint::by_network(&options.pipeline.checkpoint, &[Foot::NAME])?.remove(Foot::NAME);
    let checkpoint = match (scene.feet, given) {
        (Feet::Net, given) => Some(given_or_shipped::<Foot>(given)?),
        (Feet::Files, Some(unused)) => {
            return Err(Error::at(&unused.origin, "is a checkpoint of `foot`, which only `--feet net` uses"));
        }
        (Feet::Files, None) => None,
    };
    let (network, body) = (
        checkpoint.as_ref().map(|own| own.load::<Foot>(context.device)).transpose()?,
        body::open(own.body.as_deref())?,
    );
    let clouds = own
        .clouds
        .clone()
        .or_else(|| {
            files::find(input, &["clouds"]).filter(|own| files::list(own).is_ok_and(|inside| !inside.is_empty()))
        })
        .filter(|_| scene.settings.icp);
    let clouds =
        clouds.map(|folder| Clouds::find(&folder, scene.inputs.first, options.up.unwrap_or_default())).transpose()?;
    let detections = std::mem::take(&mut scene.inputs.detections);
    let bar = context.progress_bar("", Some(detections.len().min(options.limit())));
    let observer = |stage: Stage, frame: usize| {
        bar.set_prefix(stage.name());
        bar.set_position(frame as u64);
    };
    let mut pipeline = scene.start(detections, &body, options, &observer)?;

    network.iter().zip(&scene.reel).try_for_each(|(network, reel)| pipeline.add_feet(network, reel))?;
    clouds.iter().try_for_each(|clouds| pipeline.fit_clouds(clouds))?;
    pipeline.finish(scene.reel.as_ref())?;
    bar.finish_and_clear();

    let roles = [
        ("folder", Some(input)),
        ("rig", Some(&scene.rig_path)),
        ("pose", Some(&scene.pose)),
        ("clouds", clouds.as_ref().map(|own| own.folder.as_path())),
        ("body", own.body.as_deref()),
    ];
    let shared = Take {
        method: "multiview".into(),
        inputs: super::inputs(roles),
        settings: joined(
            json!({ "keypoints": scene.inputs.layout, "feet": scene.feet, "up": options.up.unwrap_or_default(), "people": pipeline.performers.len() }),
            json!(scene.settings),
        ),
        checkpoints: BTreeMap::from_iter(checkpoint.map(|own| (Foot::NAME.to_owned(), own.sha256()))),
        warnings: [&scene.inputs.warnings[..], &pipeline.warnings].concat(),
        rate: scene.rate,
        frames: pipeline.frames(),
        ..Take::default()
    };
    context.warn_of_each(&shared.warnings);
    resuming::mark(Method::Multiview, input, out)?;
    take::people_in(out).iter().map(PathBuf::as_path).chain([out]).try_for_each(clear)?;
    let folders = take::folders_of_people(out, pipeline.performers.len());
    let write = |(person, folder): (_, PathBuf)| {
        let mut take = shared.clone();
        let log = write_performance(&folder, &body, person, scene.inputs.skipped, &mut take)?;
        scene.offsets.record(&scene.cameras, &mut take);
        options.cameras.record(&mut take);
        log.write_csv(&folder.join(take::CAMERAS))?;
        let whose = if folder == out { String::new() } else { format!("{}: ", files::name(&folder)) };
        let warnings = Vec::from_iter(take.warnings[shared.warnings.len()..].iter().map(|own| format!("{whose}{own}")));
        finish(&folder, &take, &log, &warnings, &options.export, context).map(|()| (folder, take))
    };
    pipeline.performers.iter_mut().zip(pipeline.remarks).zip(folders).map(write).collect()
}
