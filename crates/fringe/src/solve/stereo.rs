//! Makes the phases of a station's two cameras absolute, each by the other camera and by its
//! previous frame.
//!
//! A wrong fringe order puts a point elsewhere on its ray, where the other camera sees another
//! phase or nothing.

use nalgebra::Vector3;
use rayon::prelude::*;

use embercap_core::scene::{Camera, SurfaceScan};
use embercap_core::vision::distance_transform::ImageRegion;
use embercap_core::vision::fringe::{
    DecodedFringes, FringeOrderVotes, IMAGE_ORDERS, PhaseMap, PhaseSample, RegionEvidence,
    unwrap_phase, wrap_phase,
};
use embercap_core::{Error, Result};

use super::CaptureVolume;
use super::meshing::build_scan;
use super::settings::ScanSettings;
use super::window::DecodingWindow;
use crate::solve::stereo_check::{STEREO_TOLERANCE, StereoCheck};
use crate::solve::triangulation::{CameraProjectorPair, FloorPlane};

/// The periods within which two frames agree on a point.
const TEMPORAL_TOLERANCE: f32 = 0.25;
/// The previous frame's vote, relative to the other camera's. It errs where one limb moves over
/// another.
const TEMPORAL_WEIGHT: f32 = 0.3;
/// The vote for a patch lying on the floor. The actor hides much of the floor from the other
/// camera.
const FLOOR_WEIGHT: f32 = 1.5;
/// The pixels by which the best fringe order of a region must lead.
const MIN_LEAD_PX: f32 = 12.0;
/// The metres along the projector's rows that a camera must stand from it.
const MIN_BASELINE: f64 = 0.02;
/// The modulation above which a pixel is clear.
const CLEAR_MODULATION: f32 = 0.025;
/// The fraction of the clear pixels on which cameras that work properly agree.
const EXPECTED_AGREEMENT: f64 = 0.6;
/// The cameras may agree on this many pixels by chance.
const CHANCE_PIXELS: usize = 500;

/// A camera whose images are out of order, and the order that they should have.
pub struct MisorderedImages {
    pub camera: usize,
    pub order: [usize; 3],
}

/// Turns the wrapped phases of a projector's two cameras into scans, frame after frame.
pub struct StereoScanner {
    windows: [DecodingWindow; 2],
    projector: Camera,
    /// For each camera, the nearest and the furthest depth that it may see, in metres.
    depth_ranges: [[f64; 2]; 2],
    floor: Option<FloorPlane>,
    uses_previous_frame: bool,
    /// The fraction of the clear pixels that the cameras last agreed on.
    previous_agreement: f64,
}

/// What one camera saw of the capture volume.
struct CameraScan {
    scan: SurfaceScan,
    /// The absolute phase of the pixels that were kept.
    columns: PhaseMap,
}

/// Returns 1 for no `error`, falling to 0 at the `tolerance`.
#[inline]
fn closeness(error: f32, tolerance: f32) -> f32 {
    (1.0 - (error / tolerance).powi(2)).max(0.0)
}

/// Computes something for both cameras in parallel.
fn for_both_cameras<T: Send>(compute: impl Fn(usize) -> T + Sync) -> [T; 2] {
    rayon::join(|| compute(0), || compute(1)).into()
}

impl StereoScanner {
    /// Sets up a station. Each camera comes with the size of its images, and the `period` is in the
    /// projector's pixels. Fails unless both cameras stand to one side of the projector.
    pub fn new(
        projector: &Camera,
        cameras: [(&Camera, [usize; 2]); 2],
        period: f64,
        volume: &CaptureVolume,
        settings: &ScanSettings,
    ) -> Result<Self> {
        let pairs =
            cameras.map(|(camera, size)| CameraProjectorPair::new(camera, size, projector, period));
        if let Some(pair) = pairs
            .iter()
            .find(|pair| pair.camera_centre.x.abs() < MIN_BASELINE)
        {
            let cause = format!(
                "it has no poses, or \"{}\" does not stand to one side of the projector",
                pair.camera.name
            );
            let message = format!(
                "the station of \"{}\" has no usable calibration: {cause}",
                projector.name
            );
            return Err(Error::new(message).with_help(
                "calibrate the cameras and the projectors together, with `embercap calibrate`",
            ));
        }
        Ok(Self {
            windows: pairs.map(DecodingWindow::new),
            projector: projector.clone(),
            depth_ranges: cameras.map(|(camera, _)| volume.depth_range(camera)),
            floor: None,
            uses_previous_frame: settings.over_time,
            previous_agreement: 1.0,
        })
    }

    /// Returns the region that a camera's images of the next frame must be cropped to.
    pub fn region(&self, camera: usize) -> &ImageRegion {
        &self.windows[camera].region
    }

    /// Advances by a frame, and returns each camera's scan of the `volume`.
    /// A camera whose partner has no `fringes` relies on its previous frame alone.
    pub fn scan(
        &mut self,
        fringes: [Option<&DecodedFringes>; 2],
        volume: &CaptureVolume,
    ) -> Result<[SurfaceScan; 2], MisorderedImages> {
        let up = self.projector.camera_from_world * Vector3::z();
        self.floor = volume.floor_height.map(|height| FloorPlane {
            normal: up,
            offset: height - self.projector.centre().z,
        });

        let fringes = fringes.map(|fringes| fringes.filter(|fringes| !fringes.is_dark));
        let phases = fringes.map(|fringes| Some(&fringes?.phase));
        let foregrounds =
            [0, 1].map(|camera| Some(self.windows[camera].foreground(phases[camera]?)));
        let columns = self.unwrap_both(
            foregrounds.each_ref().map(Option::as_ref),
            phases,
            self.uses_previous_frame,
        );
        if let [Some(first), Some(second)] = fringes
            && let [Some(first_foreground), Some(second_foreground)] = &foregrounds
        {
            self.check_image_order(
                [first, second],
                [first_foreground, second_foreground],
                &columns,
            )?;
        }

        let mut scans: [SurfaceScan; 2] = Default::default();
        let mut actors = [None, None];
        for (camera, result) in
            for_both_cameras(|camera| self.reconstruct(camera, &columns, volume))
                .into_iter()
                .enumerate()
        {
            if let Some(CameraScan { scan, columns }) = result {
                scans[camera] = scan;
                actors[camera] = Some(columns);
            }
        }
        self.update_windows(actors, foregrounds);
        Ok(scans)
    }

    /// Returns the check of a camera's samples against its partner's phase.
    fn stereo_check<'a>(&'a self, camera: usize, partner_phase: &'a PhaseMap) -> StereoCheck<'a> {
        StereoCheck {
            source: &self.windows[camera].pair,
            partner: &self.windows[1 - camera].pair,
            partner_phase,
        }
    }

    /// Unwraps each camera's foreground, which is a part of its whole wrapped phase in `phases`.
    fn unwrap_both(
        &self,
        foregrounds: [Option<&PhaseMap>; 2],
        phases: [Option<&PhaseMap>; 2],
        uses_previous_frame: bool,
    ) -> [Option<PhaseMap>; 2] {
        for_both_cameras(|camera| {
            let partner_phase = phases[1 - camera];
            let previous_columns =
                uses_previous_frame.then_some(&self.windows[camera].previous_columns);
            let min_support = if partner_phase.is_some() {
                0.25
            } else {
                0.5 * TEMPORAL_WEIGHT
            };
            let accept = |region: RegionEvidence| {
                region.best_score > min_support * region.pixels
                    && region.best_score - region.second_score > MIN_LEAD_PX
                    && !region.is_band
            };
            let vote = |samples: &[PhaseSample]| {
                self.vote(camera, samples, partner_phase, previous_columns)
            };
            Some(unwrap_phase(foregrounds[camera]?, vote, accept))
        })
    }

    /// Scores the fringe orders that would put a patch within the camera's range of depths.
    fn vote(
        &self,
        camera: usize,
        samples: &[PhaseSample],
        partner_phase: Option<&PhaseMap>,
        previous_columns: Option<&PhaseMap>,
    ) -> FringeOrderVotes {
        /// The samples vote in this many interleaved groups. An order that one group rejects is not
        /// put to the rest.
        const GROUPS: usize = 3;

        let PhaseSample { pixel, phase } = samples[samples.len() / 2];
        let pair = &self.windows[camera].pair;
        let [Some(near), Some(far)] =
            self.depth_ranges[camera].map(|depth| pair.column_at_depth(pixel, depth))
        else {
            return FringeOrderVotes::default();
        };
        let [min_order, max_order] = [near.min(far), near.max(far)]
            .map(|column| (column - phase).clamp(-4000.0, 4000.0).round() as i32);
        let floor_order = self.floor_order(camera, samples);

        let check = partner_phase.map(|phase| self.stereo_check(camera, phase));
        let sample_score = |&PhaseSample { pixel, phase }: &PhaseSample, order: f32| {
            let column = phase + order;
            let unwrapped = PhaseSample {
                pixel,
                phase: column,
            };
            let seen = check
                .as_ref()
                .and_then(|check| check.partner_phase_at(unwrapped, wrap_phase));
            let previous = previous_columns.and_then(|columns| columns.values[pixel]);
            seen.map_or(0.0, |seen| {
                closeness(wrap_phase(seen - column), STEREO_TOLERANCE)
            }) + previous.map_or(0.0, |previous| {
                TEMPORAL_WEIGHT * closeness(previous - column, TEMPORAL_TOLERANCE)
            })
        };

        FringeOrderVotes::from_fn(min_order..=max_order, |order| {
            let group_score = |group: usize| {
                samples
                    .iter()
                    .skip(group)
                    .step_by(GROUPS)
                    .map(|sample| sample_score(sample, order))
                    .sum::<f32>()
            };
            let trial_score = group_score(1);
            let mean_score = if trial_score > 0.0 {
                (trial_score + group_score(0) + group_score(2)) / samples.len() as f32
            } else {
                0.0
            };
            mean_score
                + if floor_order == Some(order) {
                    FLOOR_WEIGHT
                } else {
                    0.0
                }
        })
    }

    /// Returns the fringe order that puts four fifths of a patch's samples on the floor, if there
    /// is one.
    fn floor_order(&self, camera: usize, samples: &[PhaseSample]) -> Option<f32> {
        let floor = self.floor.as_ref()?;
        let periods_to_floor = |&PhaseSample { pixel, phase }: &PhaseSample| {
            Some(self.windows[camera].pair.column_on_floor(pixel, floor)? - phase)
        };
        let order = periods_to_floor(&samples[samples.len() / 2])?.round();
        let on_floor = samples
            .iter()
            .filter_map(periods_to_floor)
            .filter(|periods| (periods - order).abs() < STEREO_TOLERANCE);
        (5 * on_floor.count() >= 4 * samples.len()).then_some(order)
    }

    /// Estimates how many of the first camera's pixels the second confirms.
    fn count_confirmed(&self, columns: &[Option<PhaseMap>; 2]) -> usize {
        const STRIDE: usize = 5;

        let [Some(first), Some(second)] = columns else {
            return 0;
        };
        let check = self.stereo_check(0, second);
        STRIDE
            * first
                .samples()
                .step_by(STRIDE)
                .filter(|&sample| check.confirms(sample))
                .count()
    }

    /// Fails if the cameras' agreement has dropped, and another order of their images explains it.
    fn check_image_order(
        &mut self,
        fringes: [&DecodedFringes; 2],
        foregrounds: [&PhaseMap; 2],
        columns: &[Option<PhaseMap>; 2],
    ) -> Result<(), MisorderedImages> {
        let pixels = foregrounds[0]
            .values
            .iter()
            .zip(fringes[0].modulation.pixels());
        let clear_count = pixels
            .filter(|&(phase, &modulation)| phase.is_some() && modulation > CLEAR_MODULATION)
            .count();
        let confirmed_count = self.count_confirmed(columns);
        let agreement = if clear_count > CHANCE_PIXELS {
            confirmed_count as f64 / clear_count as f64
        } else {
            1.0
        };

        // Trying the other orders takes long, so it waits for a reason.
        if agreement < EXPECTED_AGREEMENT.min(0.75 * self.previous_agreement) {
            let phases = fringes.map(|fringes| &fringes.phase);
            if let Some(misordered) = self.find_better_order(foregrounds, phases, confirmed_count) {
                return Err(misordered);
            }
        }
        self.previous_agreement = agreement;
        Ok(())
    }

    /// Looks for an order of one camera's images, or of both, that confirms far more pixels than
    /// `confirmed_count`.
    fn find_better_order(
        &self,
        foregrounds: [&PhaseMap; 2],
        phases: [&PhaseMap; 2],
        confirmed_count: usize,
    ) -> Option<MisorderedImages> {
        let count_confirmed_with = |orders: [[usize; 3]; 2]| {
            let reorder = |maps: [&PhaseMap; 2]| {
                [0, 1].map(|camera| maps[camera].with_image_order(orders[camera]))
            };
            let foregrounds = reorder(foregrounds);
            let phases = reorder(phases);
            self.count_confirmed(&self.unwrap_both(
                foregrounds.each_ref().map(Some),
                phases.each_ref().map(Some),
                false,
            ))
        };

        let unchanged = IMAGE_ORDERS[0];
        let candidates = IMAGE_ORDERS[1..]
            .iter()
            .flat_map(|&order| [[order, unchanged], [unchanged, order], [order, order]]);
        let (best_count, best_orders) = candidates
            .map(|orders| (count_confirmed_with(orders), orders))
            .max()?;
        if best_count <= CHANCE_PIXELS.max(confirmed_count * 3 / 2) {
            return None;
        }
        let camera = best_orders.iter().position(|&order| order != unchanged)?;
        Some(MisorderedImages {
            camera,
            order: best_orders[camera],
        })
    }

    /// Meshes the pixels of a camera that lie in the `volume`, and that its partner, if it has a
    /// phase, confirms.
    fn reconstruct(
        &self,
        camera: usize,
        columns: &[Option<PhaseMap>; 2],
        volume: &CaptureVolume,
    ) -> Option<CameraScan> {
        let camera_columns = columns[camera].as_ref()?;
        let pair = &self.windows[camera].pair;
        let world_from_projector = self.projector.camera_from_world.inverse();
        let samples = camera_columns.samples().filter(|sample| {
            pair.triangulate(sample.pixel, sample.phase, 1)
                .is_some_and(|point| volume.contains(&(world_from_projector * point)))
        });

        let kept = if let Some(partner_columns) = &columns[1 - camera] {
            self.stereo_check(camera, partner_columns)
                .keep_confirmed(samples.collect())
        } else {
            let mut kept = PhaseMap::empty(camera_columns.size);
            for sample in samples {
                kept.values[sample.pixel] = Some(sample.phase);
            }
            kept
        };
        Some(CameraScan {
            scan: build_scan(&kept, pair, &world_from_projector),
            columns: kept,
        })
    }

    /// Moves each camera's window with the absolute phase of the actor, and lets it learn the
    /// background.
    fn update_windows(
        &mut self,
        actors: [Option<PhaseMap>; 2],
        foregrounds: [Option<PhaseMap>; 2],
    ) {
        // What a camera alone fails to follow may be the actor, so it learns no background.
        let has_both = foregrounds.iter().all(Option::is_some);
        self.windows
            .par_iter_mut()
            .zip(foregrounds)
            .zip(actors)
            .for_each(|((window, foreground), actor)| {
                let actor = actor.unwrap_or_else(|| PhaseMap::empty(window.region.size()));
                window.update(actor, foreground.filter(|_| has_both));
            });
    }
}
