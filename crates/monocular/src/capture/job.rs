//! From a film to a take: the template first, then every frame.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use embercap_core::scene::keypoints::Detection;
use embercap_core::scene::{Camera, Colour, TakeManifest};
use embercap_core::statistics::evenly_spaced;
use embercap_core::{Error, InFile, Result, files, names};
use embercap_io::label_image::read_label_image;
use embercap_io::scan::read_scan;
use embercap_nn::Model;
use embercap_pipeline::camera_log::{CameraLog, Still};
use embercap_pipeline::footage::list_images;

use super::actor::{STILLS, Texture};
use super::film::each_image;
use super::take::Recorder;
use super::watcher::{Shot, Watcher};
use super::{Film, MonocularActor, pipeline};
use crate::nets::lift::Lift;
use crate::solve::{MonocularObservation, MonocularSettings, MonocularSolver, PersonSelector, TemplateBuilder};

/// Seconds: of the actor's, the first that the template is made from; of an empty scene, the most that is learnt.
const MODELLING_TIME: f64 = 30.0;
const BACKGROUND_TIME: f64 = 4.0;
/// The frames that the report has pictures of.
const PICTURES: usize = 12;

/// What a user may give beside the film.
#[derive(Default)]
pub struct Aids {
    pub scan: Option<PathBuf>,
    pub background: Option<PathBuf>,
    pub labels: Option<PathBuf>,
    pub texture: Option<PathBuf>,
    /// In metres.
    pub height: Option<f64>,
}

pub struct Job<'a> {
    film: &'a Film,
    camera: &'a Camera,
    settings: &'a MonocularSettings,
    watcher: Watcher,
    /// The actor in each frame.
    person: Vec<Option<Detection>>,
    /// Whether the keypoints go on after those frames.
    is_cut: bool,
    rate: f64,
}

/// A template, with the colours that the take shows it in.
pub struct Cast(MonocularActor, Vec<Colour>);

impl<'a> Job<'a> {
    /// For the first frames of a `film`, up to a `limit`.
    pub fn new(
        film: &'a Film,
        camera: &'a Camera,
        (rate, limit): (f64, usize),
        network: Model<Lift>,
        settings: &'a MonocularSettings,
    ) -> Result<Self> {
        let mut person = PersonSelector::select_in_frames(&film.people, rate);
        person.truncate(limit);
        let watcher = Watcher::new(camera, film.size, rate, network, settings).in_file(&film.video)?;
        Ok(Self { is_cut: person.len() < film.people.len(), film, camera, settings, watcher, person, rate })
    }

    pub fn frames(&self) -> usize {
        self.person.len()
    }

    pub fn has_someone(&self) -> bool {
        self.person.iter().any(Option::is_some)
    }

    /// From the empty scene if it is given, or else from the first half of a start without the actor.
    fn learn_background(&mut self, given: Option<&Path>) -> Result<()> {
        /// Seconds: a shorter start may be the detector's failure.
        const LEAST_START: f64 = 0.7;
        let (most, start) =
            ((BACKGROUND_TIME * self.rate) as usize + 1, self.person.iter().take_while(|own| own.is_none()).count());
        match given {
            Some(path) => each_image(path, most, |image| self.watcher.learn_background(image)),
            None if start as f64 >= LEAST_START * self.rate && !self.film.has_masks() => {
                let mut playing = self.film.play()?;
                (0..most.min(start.div_ceil(2))).try_for_each(|_| {
                    playing
                        .advance(true)?
                        .flatten()
                        .map_or(Ok(()), |shot| self.watcher.learn_background(&shot.image))
                        .in_file(playing.source())
                })
            }
            None => Ok(()),
        }
    }

    /// The label images in a `folder`, by the frame of the take that each is numbered for.
    fn labels_in(&self, folder: &Path) -> Result<BTreeMap<usize, PathBuf>> {
        let frame = |path: PathBuf| {
            let frame = usize::try_from(names::last_number(&files::stem(&path))?.checked_sub(self.film.first)?).ok()?;
            self.person.get(frame)?.as_ref().map(|_| (frame, path))
        };
        let all = Vec::from_iter(list_images(folder)?.into_iter().filter_map(frame));
        if all.is_empty() {
            return Err(Error::at(folder, "has no image that is numbered for a frame with the actor")
                .with_help("number them as the keypoints are"));
        }
        Ok(evenly_spaced(all.len(), 2 * STILLS).map(|own| all[own].clone()).collect())
    }

    /// Of those among so many first `frames` that have `labels`, and of some others if it `needs_views`.
    fn sitting(
        &self,
        labels: &BTreeMap<usize, PathBuf>,
        needs_views: bool,
        frames: usize,
    ) -> Result<TemplateBuilder<'_>> {
        let seen = Vec::from_iter(
            (0..frames).filter(|&frame| self.person[frame].is_some()).take((MODELLING_TIME * self.rate) as usize + 1),
        );
        let mut wanted =
            Vec::from_iter(evenly_spaced(seen.len(), if needs_views { STILLS } else { 0 }).map(|own| seen[own]));
        wanted.extend(labels.range(..frames).map(|own| own.0));
        if seen.is_empty() {
            return Err(Error::at(&self.film.video, "ends before the keypoints have anyone in them"));
        }
        let (mut sitting, mut watcher, mut playing) =
            (TemplateBuilder::new(&self.watcher.camera, self.settings), self.watcher.clone(), self.film.play()?);
        for frame in 0..=wanted.iter().copied().max().unwrap_or(0) {
            let person = watcher.follow(self.person[frame].as_slice());
            let Some(shot) = playing.advance(wanted.contains(&frame))? else {
                return self.sitting(labels, needs_views, frame);
            };
            if let Some((shot, sighting)) = shot.and_then(|shot| Some((shot, watcher.lift(person?)?))) {
                let (image, cue) = watcher.look(&shot).in_file(playing.source())?;
                sitting.add_frame(
                    image,
                    cue,
                    sighting,
                    labels.get(&frame).map(|path| read_label_image(path, self.film.size)).transpose()?,
                );
            }
        }
        Ok(sitting)
    }

    /// Learns the background, and makes the template.
    pub fn cast(&mut self, aids: &Aids) -> Result<Cast> {
        let mut texture = aids.texture.as_deref().map(Texture::read).transpose()?;
        let labels = aids.labels.as_deref().map(|folder| self.labels_in(folder)).transpose()?.unwrap_or_default();
        self.learn_background(aids.background.as_deref())?;
        let actor = match &aids.scan {
            Some(path) => {
                let scan = read_scan(path)?;
                let mut actor = MonocularActor::of_scan(&scan, self.settings.vertices).in_file(path)?;
                let is_plain = actor.likeness.model.colours.is_empty();
                if is_plain || !labels.is_empty() {
                    self.sitting(&labels, is_plain, self.frames())?
                        .complete(&mut actor.likeness)
                        .in_file(&self.film.video)?;
                }
                actor.warnings.extend(
                    is_plain.then(|| format!("{} has no colours, so they are taken from the video", path.display())),
                );
                texture = texture.map(|own| own.for_scan(scan));
                actor
            }
            None => MonocularActor {
                likeness: self.sitting(&labels, true, self.frames())?.build().in_file(&self.film.video)?,
                warnings: Vec::new(),
            },
        };
        let actor = if let Some(metres) = aids.height { actor.with_height(metres)? } else { actor };
        let colours = texture.map_or_else(|| actor.likeness.model.colours.clone(), |own| own.colours(&actor.likeness));
        Ok(Cast(actor, colours))
    }

    /// Tracks every frame, calling `stepped` after each. What it records needs a file in the take's `folder`.
    pub fn track(mut self, Cast(actor, colours): Cast, folder: &Path, stepped: impl Fn()) -> Result<Tracks> {
        let (frames, mut playing, mut warnings) = (self.frames(), self.film.play()?, actor.warnings);
        let mut recorder = Recorder::create(folder, &actor.likeness, (&self.watcher.camera, self.watcher.reduction))?;
        let (mut tracking, mut log) = (
            MonocularSolver::new(actor.likeness, self.watcher.camera.clone(), self.rate, self.settings),
            CameraLog::new(vec![self.camera.clone()]),
        );
        let shots = self.person.iter().map_while(|person| {
            let shot = playing.advance(true).transpose()?;
            Some(shot.map(|shot| {
                shot.map(|shot| (Shot { people: Vec::from_iter(person.clone()), ..shot }, playing.source().to_owned()))
            }))
        });
        let observe = |shot: Option<(Shot, PathBuf)>| -> Result<Option<(Shot, MonocularObservation)>> {
            shot.map(|(shot, source)| self.watcher.observe(&shot).in_file(&source).map(|own| (shot, own))).transpose()
        };
        let pictured = Vec::from_iter(evenly_spaced(frames, PICTURES));
        pipeline::run(shots, observe, |frame| {
            let (index, tracked) = (recorder.frames(), frame.as_ref().and_then(|own| tracking.track(&own.1)));
            if let Some((shot, _)) = frame.as_ref().filter(|_| pictured.contains(&index)) {
                let own = Camera { camera_from_world: Default::default(), ..self.camera.clone() };
                let pixels = Vec::from_iter(
                    tracked.iter().flat_map(|own| &own.vertices).filter_map(|vertex| own.project(vertex)),
                );
                log.stills.push((index, vec![Some(Still::in_colour(&shot.image, &pixels)?)]));
            }
            stepped();
            recorder.push(tracked, frame.and_then(|own| own.1.person))
        })?;
        let (video, count) = (self.film.video.display(), recorder.frames());
        if count < frames {
            warnings.push(format!(
                "{video} ends after {count} of the keypoints' {frames} frames, so the take is cut there"
            ));
        } else if self.film.skipped > 0 || !self.is_cut && playing.advance(false).is_ok_and(|frame| frame.is_some()) {
            warnings.push(format!("{video} is longer than the {count} frames that have keypoints, and is cut to them"));
        }
        if recorder.is_empty() {
            return Err(Error::at(&self.film.video, "nobody is found in the frames that it shares with the keypoints"));
        }
        Ok(Tracks {
            recorder,
            tracking,
            colours,
            log,
            warnings,
            skipped: self.film.skipped,
            smooths: self.settings.smooth,
        })
    }
}

/// A film that has been tracked.
pub struct Tracks {
    recorder: Recorder,
    tracking: MonocularSolver,
    colours: Vec<Colour>,
    log: CameraLog,
    warnings: Vec<String>,
    skipped: usize,
    smooths: bool,
}

impl Tracks {
    /// Writes the take's files but for its account and its report, and adds to the account. Unless the camera
    /// `is_placed`, the world is laid under the actor's feet.
    pub fn write(mut self, folder: &Path, is_placed: bool, take: &mut TakeManifest) -> Result<CameraLog> {
        take.warnings.append(&mut self.warnings);
        if !is_placed {
            self.log.cameras[0].camera_from_world = self.recorder.level_world(&self.tracking.template).inverse();
        }
        self.recorder.write(
            folder,
            (&self.tracking.template, &self.colours),
            (self.skipped, self.smooths),
            &mut self.log,
            take,
        )?;
        Ok(self.log)
    }
}
