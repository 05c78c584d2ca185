//! The stages from detections to fitted people.

use nalgebra::Isometry3;
use rayon::prelude::*;

use embercap_core::body::WholeBody;
use embercap_core::scene::keypoints::{BODY_KEYPOINT_COUNT, FACE, FEET};
use embercap_core::scene::{Camera, Mesh};
use embercap_core::statistics::evenly_spaced;
use embercap_core::vision::raster::DepthMap;
use embercap_core::vision::{GrayImage, Pyramid};
use embercap_core::{Error, Result};
use embercap_nn::Model;
use embercap_pipeline::camera_log::Still;
use embercap_pipeline::keypoints::Detections;

use super::examination::{better_aim, dissenters, size_of};
use super::feet::{Found, find_feet};
use super::flow::Flow;
use super::{Clouds, MultiviewSettings, Reel};
use crate::nets::foot::Foot;
use crate::solve::{KeypointObservations, PersonFit, PersonViews, track_people};

/// The frames that have pictures in the report.
const STILLS: usize = 3;

#[derive(Clone, Copy)]
pub enum Stage {
    Fitting,
    Feet,
    Clouds,
    Flow,
}

impl Stage {
    pub fn name(self) -> &'static str {
        ["fitting", "finding feet", "fitting to the clouds", "following the videos"][self as usize]
    }
}

/// What is known of a person beside their fit.
#[derive(Default)]
pub struct Remarks {
    pub warnings: Vec<String>,
    /// The cameras that disagree with the others.
    pub dissenters: Vec<String>,
    /// Some frames, each with a picture from each camera.
    pub stills: Vec<(usize, Vec<Option<Still>>)>,
    /// The frames that optical flow posed.
    pub bridged: Vec<usize>,
}

pub struct Pipeline<'a> {
    body: &'a WholeBody,
    settings: &'a MultiviewSettings,
    /// Told the stage and the frame.
    observer: &'a dyn Fn(Stage, usize),
    /// The length of the keypoints, which a take may be cut from.
    expected: usize,
    /// The most present first.
    pub performers: Vec<PersonFit<'a>>,
    pub remarks: Vec<Remarks>,
    /// Of the whole capture.
    pub warnings: Vec<String>,
}

fn performer<'a>(
    body: &'a WholeBody,
    cameras: &[Camera],
    views: Vec<PersonViews>,
    rate: Option<f64>,
) -> Result<PersonFit<'a>> {
    let evidence = KeypointObservations::new(cameras.into(), views);
    let size = size_of(&evidence, body)?;
    PersonFit::new(body, evidence, size, rate)
}

impl<'a> Pipeline<'a> {
    /// Finds so many `people` in up to `limit` frames, and fits each frame to their keypoints.
    pub fn start(
        (body, cameras): (&'a WholeBody, &[Camera]),
        mut detections: Detections,
        [people, limit]: [usize; 2],
        rate: f64,
        settings: &'a MultiviewSettings,
        observer: &'a dyn Fn(Stage, usize),
    ) -> Result<Self> {
        observer(Stage::Fitting, 0);
        let (expected, rate) = (detections.len(), Some(rate).filter(|_| !settings.independent_frames));
        detections.truncate(limit);
        let has_people: Vec<Vec<bool>> = detections
            .iter()
            .map(|frame| frame.iter().map(|own| own.iter().any(|own| own.points().count() > 0)).collect())
            .collect();
        let (tracks, others) = track_people(cameras, detections, rate, people);
        let least = tracks.last().map_or(0.0, |last| last.prominence);
        // Stray detections meet by chance now and then.
        let found = tracks.iter().filter(|track| track.prominence > 0.02 * tracks[0].prominence).count();
        if found == 0 {
            let help = "check that the calibration is of this recording, that the cameras' names match their keypoints, and that they are synchronised";
            return Err(Error::new("no two cameras agree on a person").with_help(help));
        } else if found < people {
            return Err(Error::new(format!("{people} people are asked for, but two or more cameras see only {found}"))
                .with_help(format!("pass `--people {found}`")));
        }
        let rivals = others.iter().filter(|presence| **presence > 0.5 * least).count();
        let warning = (rivals > 0).then(|| format!("{rivals} more person(s) are nearly as large and as often seen, and are ignored; `--people {}` captures them too", people + rivals));
        let performers: Vec<PersonFit> =
            tracks.into_iter().map(|track| performer(body, cameras, track.views, rate)).collect::<Result<_>>()?;
        let remarks = performers.iter().map(|own| {
            let (dissenters, mut warnings): (_, Vec<_>) =
                dissenters(own, |frame, camera| has_people[frame][camera]).into_iter().unzip();
            let (skeleton, has_hands) = (
                &own.model.skeleton,
                own.observations.keypoints.iter().any(|own| (BODY_KEYPOINT_COUNT..FACE.start).contains(own)),
            );
            let is_mittened =
                has_hands && (0..skeleton.joints.len()).all(|joint| skeleton.wrist_above(joint).is_none());
            warnings
                .extend(is_mittened.then(|| "the body model has no fingers for the keypoints of the hands".to_owned()));
            Remarks { dissenters, warnings, ..Remarks::default() }
        });
        let (remarks, warnings) = (remarks.collect(), Vec::from_iter(warning));
        let mut pipeline = Self { body, settings, observer, expected, remarks, performers, warnings };
        pipeline.turned_cameras().iter().try_for_each(|cameras| pipeline.refit(cameras))?;
        Ok(pipeline)
    }

    pub fn frames(&self) -> usize {
        self.performers[0].poses.len()
    }

    /// Plays the videos, and cuts the take to them.
    fn play(
        &mut self,
        reel: &Reel,
        stage: Stage,
        mut show: impl FnMut(&mut Self, usize, Vec<Option<GrayImage>>) -> Result<()>,
    ) -> Result<()> {
        let (frames, warning) = reel.play([self.frames(), self.expected], |frame, images| {
            (self.observer)(stage, frame);
            show(self, frame, images)
        })?;
        self.performers.iter_mut().for_each(|own| own.truncate(frames));
        if let Some(warning) =
            warning.as_ref().filter(|_| self.performers.iter().any(|own| own.unposed_frames.len() == frames))
        {
            return Err(Error::new(format!("{warning}, before the person comes into view")));
        }
        self.warnings.extend(warning.filter(|warning| !self.warnings.contains(warning)));
        Ok(())
    }

    /// Adds the network's feet to the detections, and fits anew.
    pub fn add_feet(&mut self, network: &Model<Foot>, reel: &Reel) -> Result<()> {
        self.performers.iter_mut().for_each(|own| own.smooth(|_, _| Vec::new()));
        let least = self.settings.least_confidence;
        self.play(reel, Stage::Feet, |own, frame, images| {
            for performer in &mut own.performers {
                for Found { camera, leg, points, .. } in find_feet(network, performer, frame, &images) {
                    let view = performer.observations.views[frame][camera].get_or_insert_default();
                    FEET[usize::from(!leg.is_left)].into_iter().zip(points).for_each(|(keypoint, own)| {
                        view.set(keypoint, Some(own).filter(|own| own.confidence >= least))
                    });
                }
            }
            Ok(())
        })?;
        self.refit(&self.performers[0].observations.cameras.clone())
    }

    /// Starts again from each person's detections.
    fn refit(&mut self, cameras: &[Camera]) -> Result<()> {
        let refitted =
            self.performers.drain(..).map(|own| performer(self.body, cameras, own.observations.views, own.rate));
        self.performers = refitted.collect::<Result<_>>()?;
        Ok(())
    }

    /// The cameras, if any that disagrees with the others can be turned to agree, as after a knock. Warns of it.
    fn turned_cameras(&mut self) -> Option<Vec<Camera>> {
        /// Fewer cannot outvote a camera.
        const LEAST_OTHERS: usize = 3;
        let (mut cameras, known) = (self.performers[0].observations.cameras.to_vec(), self.warnings.len());
        let dissents = |camera: &Camera| self.remarks.iter().any(|own| own.dissenters.contains(&camera.name));
        let may_turn =
            self.settings.turn_cameras && cameras.iter().filter(|camera| !dissents(camera)).count() >= LEAST_OTHERS;
        for (index, camera) in cameras.iter_mut().enumerate().filter(|own| may_turn && dissents(own.1)) {
            if let Some(turn) = better_aim(&self.performers, index) {
                camera.camera_from_world *= Isometry3::rotation_wrt_point(turn.inverse(), camera.centre());
                self.warnings.push(format!(
                    "camera \"{}\" is turned by {:.2}° to agree with the others, in the fit and in the report",
                    camera.name,
                    turn.angle().to_degrees()
                ));
            }
        }
        (self.warnings.len() > known).then_some(cameras)
    }

    pub fn fit_clouds(&mut self, clouds: &Clouds) -> Result<()> {
        /// Of the 700 or so vertices that are tried.
        const FEW_MATCHES: usize = 20;
        (self.observer)(Stage::Clouds, 0);
        for performer in &mut self.performers {
            performer.fit_clouds(
                &Vec::from_iter(clouds.files.keys().copied()),
                &|frame| clouds.read(frame),
                self.settings.clothes,
            )?;
            if performer.cloud_matches.iter().all(|matches| matches.len() < FEW_MATCHES) {
                return Err(Error::at(&clouds.folder, "no cloud has points on the person")
                    .with_help("the clouds must be in the rig's axes, in metres, and numbered as the keypoints are; `icp = false` in `--config` ignores them"));
            }
        }
        Ok(())
    }

    /// Takes the report's pictures, and measures the flow if it is wanted.
    fn watch(&mut self, reel: &Reel) -> Result<Vec<Flow>> {
        let is_wanted = self.settings.flow_rounds > 0 && !self.settings.independent_frames;
        let (mut flows, mut earlier) = (
            Vec::from_iter(self.performers.iter().filter(|_| is_wanted).map(Flow::new)),
            Vec::<Option<GrayImage>>::new(),
        );
        let (pictured, cameras) =
            (Vec::from_iter(evenly_spaced(self.frames(), STILLS)), self.performers[0].observations.cameras.clone());
        self.play(reel, Stage::Flow, |own, frame, images| {
            if is_wanted && frame > 0 {
                let meshes: Vec<Mesh> =
                    own.performers.par_iter().map(|own| own.posed_mesh(&own.poses[frame - 1])).collect();
                let pair = |camera: usize| {
                    let [before, after] = [earlier[camera].as_ref()?, images[camera].as_ref()?];
                    Some((
                        Pyramid::new(before),
                        Pyramid::new(after),
                        DepthMap::new(&cameras[camera], before.size(), 480, &meshes),
                    ))
                };
                let pairs: Vec<_> = (0..cameras.len()).into_par_iter().map(pair).collect();
                flows
                    .iter_mut()
                    .zip(&mut own.performers)
                    .zip(&meshes)
                    .for_each(|((flow, performer), mesh)| flow.advance(performer, mesh, &pairs));
            }
            for (performer, remarks) in
                own.performers.iter().zip(&mut own.remarks).filter(|_| pictured.contains(&frame))
            {
                let vertices = performer.posed_mesh(&performer.poses[frame]).vertices;
                let still =
                    |(camera, image): (&Camera, &Option<GrayImage>)| {
                        let outline =
                            |image: &GrayImage| {
                                Vec::from_iter(vertices.iter().filter_map(|own| camera.project(own)).filter(|own| {
                                    (0..2).all(|axis| (0.0..image.size()[axis] as f64).contains(&own[axis]))
                                }))
                            };
                        image.as_ref().map(|image| Still::new(image, &outline(image))).transpose()
                    };
                remarks.stills.push((frame, cameras.iter().zip(&images).map(still).collect::<Result<_>>()?));
            }
            earlier = images;
            Ok(())
        })?;
        Ok(flows)
    }

    /// Fits the frames together: smoothly, with planted feet, and along the optical flow of a `reel`.
    pub fn finish(&mut self, reel: Option<&Reel>) -> Result<()> {
        self.performers.iter_mut().for_each(|own| own.smooth(|_, _| Vec::new()));
        let flows = reel.map(|reel| self.watch(reel)).transpose()?.unwrap_or_default();
        for (index, (performer, remarks)) in self.performers.iter_mut().zip(&mut self.remarks).enumerate() {
            if self.settings.plant_feet {
                performer.detect_foot_contacts();
            }
            match flows.get(index) {
                Some(flow) => {
                    (0..self.settings.flow_rounds).for_each(|_| performer.smooth(|own, frame| flow.steps(own, frame)));
                    remarks.bridged = flow.bridged.clone();
                }
                None => performer.smooth(|_, _| Vec::new()),
            }
        }
        Ok(())
    }
}
