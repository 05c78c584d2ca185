//! Makes the phases of a station's two cameras absolute, each by the other and by its own last frame.
//!
//! A wrong period puts a point elsewhere on its ray, where the other camera sees another phase or nothing.

use rayon::prelude::*;

use super::Stage;
use super::meshing::meshed;
use super::pairing::Pairing;
use super::settings::ScanSettings;
use crate::base::{Error, Result};
use crate::scene::{Camera, SurfaceScan};
use crate::vision::fringe::{Field, Fringes, ORDERS, Sample, Verdict, Votes, unwrap, wrapped};

/// Periods within which two cameras agree on a point, and two frames.
const AGREEMENT: f32 = 0.12;
const STEADY: f32 = 0.25;
/// What the last frame counts for, against the other camera. It errs where one limb moves over another.
const MEMORY: f32 = 0.3;
/// Pixels by which the best period of a region must lead.
const LEAD: f32 = 12.0;
/// Metres along the projector's rows that a camera must stand from it.
const LEAST_BASELINE: f64 = 0.02;

/// The camera, and the order that its images should have.
pub type Misorder = (usize, [usize; 3]);

pub struct Stereo {
    pairings: [Pairing; 2],
    projector: Camera,
    /// Metres from each camera between which the stage lies.
    depths: [[f64; 2]; 2],
    over_time: bool,
    /// The absolute phases of the last frame.
    last: [Option<Field>; 2],
    /// The pixels that the cameras last agreed on, if the order of their images has been checked.
    agreed: Option<usize>,
}

impl Stereo {
    /// Each of the `cameras` comes with the size of its images. The `period` is in the projector's pixels.
    pub fn new(
        projector: &Camera,
        cameras: [(&Camera, [usize; 2]); 2],
        period: f64,
        stage: &Stage,
        settings: &ScanSettings,
    ) -> Result<Self> {
        let pairings = cameras.map(|(camera, size)| Pairing::new(camera, size, projector, period));
        if let Some(own) = pairings.iter().find(|own| own.eye.x.abs() < LEAST_BASELINE) {
            let cause =
                format!("it has no poses, or \"{}\" does not stand to one side of the projector", own.camera.name);
            return Err(Error::new(format!(
                "the station of \"{}\" has no usable calibration: {cause}",
                projector.name
            ))
            .with_help("calibrate the cameras and the projectors together, with `embercap calibrate`"));
        }
        let depths = cameras.map(|own| stage.depths_from(own.0));
        Ok(Self {
            pairings,
            projector: projector.clone(),
            depths,
            over_time: settings.over_time,
            last: [None, None],
            agreed: None,
        })
    }

    /// What the `other` camera's field has where a pixel's point lies, if the pixel has this `column`.
    #[inline]
    fn opposite(
        &self,
        camera: usize,
        (pixel, column): Sample,
        other: &Field,
        difference: impl Fn(f32) -> f32,
    ) -> Option<f32> {
        other.sample(self.pairings[1 - camera].pixel(&self.pairings[camera].point(pixel, column, 1)?)?, difference)
    }

    fn votes(&self, camera: usize, samples: &[Sample], other: Option<&Field>, last: Option<&Field>) -> Votes {
        /// A period that none of the first few voters likes is not put to the rest.
        const FIRST_FEW: usize = 3;
        let (pixel, turns) = samples[samples.len() / 2];
        let [Some(near), Some(far)] = self.depths[camera].map(|depth| self.pairings[camera].column(pixel, depth))
        else {
            return Votes::default();
        };
        let score = |&(pixel, turns): &Sample, periods: f32| {
            let (column, nearness) = (turns + periods, |miss: f32, reach: f32| (1.0 - (miss / reach).powi(2)).max(0.0));
            let seen = other.and_then(|other| self.opposite(camera, (pixel, column), other, wrapped));
            let remembered = last.and_then(|own| own.values[pixel]);
            seen.map_or(0.0, |own| nearness(wrapped(own - column), AGREEMENT))
                + remembered.map_or(0.0, |own| MEMORY * nearness(own - column, STEADY))
        };
        let [first, last] =
            [near.min(far), near.max(far)].map(|own| (own - turns).clamp(-4000.0, 4000.0).round() as i32);
        Votes::of(first..=last, |periods| {
            let sum = |start: usize| {
                samples.iter().skip(start).step_by(FIRST_FEW).map(|own| score(own, periods)).sum::<f32>()
            };
            Some(sum(1)).filter(|own| *own > 0.0).map_or(0.0, |own| (own + sum(0) + sum(2)) / samples.len() as f32)
        })
    }

    fn unwrapped(&self, phases: [Option<&Field>; 2], remembers: bool) -> [Option<Field>; 2] {
        let of = |camera: usize| {
            let (other, last) = (phases[1 - camera], self.last[camera].as_ref().filter(|_| remembers));
            let share = if other.is_some() { 0.25 } else { 0.5 * MEMORY };
            let is_sure = |own: Verdict| own.best > share * own.pixels && own.best - own.second > LEAD;
            Some(unwrap(phases[camera]?, |samples| self.votes(camera, samples, other, last), is_sure))
        };
        rayon::join(|| of(0), || of(1)).into()
    }

    fn is_confirmed(&self, camera: usize, sample: Sample, other: &Field) -> bool {
        self.opposite(camera, sample, other, |step| step).is_some_and(|own| (own - sample.1).abs() < AGREEMENT)
    }

    /// How many pixels of the first camera the second confirms.
    fn agreement(&self, columns: &[Option<Field>; 2]) -> usize {
        const STEP: usize = 5;
        let [Some(own), Some(other)] = columns else { return 0 };
        let samples = own.values.iter().enumerate().step_by(STEP).filter_map(|(pixel, own)| Some((pixel, (*own)?)));
        STEP * samples.filter(|&own| self.is_confirmed(0, own, other)).count()
    }

    /// The pixels that the `other` camera confirms, and those that go on smoothly from them where it cannot see.
    fn confirmed(&self, camera: usize, own: &Field, other: &Field) -> Field {
        /// Pixels, and the periods of a smooth step.
        const REACH: usize = 10;
        const STEEPEST: f32 = 0.3;
        let confirm = |(pixel, column): (usize, &Option<f32>)| {
            column.filter(|&own| self.is_confirmed(camera, (pixel, own), other))
        };
        let mut kept = Field {
            size: own.size,
            values: own.values.par_iter().with_min_len(4096).enumerate().map(confirm).collect(),
        };
        let open = (0..own.values.len())
            .filter(|&pixel| kept.values[pixel].is_none())
            .filter_map(|pixel| Some((pixel, own.values[pixel]?)));
        // Where the other camera confirms a neighbouring period, this one has leaked across a step in depth.
        let is_refuted = |&(pixel, column): &Sample| {
            [-1.0, 1.0].iter().any(|step| self.is_confirmed(camera, (pixel, column + step), other))
        };
        let mut open = Vec::from_iter(open.filter(|own| !is_refuted(own)));
        for _ in 0..REACH {
            let goes_on = |&mut (pixel, column): &mut Sample| {
                let beside = [pixel - 1, pixel + 1, pixel - own.size[0], pixel + own.size[0]];
                beside.iter().filter_map(|&other| kept.values[other]).any(|other| (other - column).abs() < STEEPEST)
            };
            Vec::from_iter(open.extract_if(.., goes_on))
                .into_iter()
                .for_each(|(pixel, column)| kept.values[pixel] = Some(column));
        }
        kept
    }

    /// Whether another order of one camera's images, or of both, makes the cameras agree far better.
    fn misorder(&self, fringes: [&Fringes; 2], agreed: usize) -> Option<Misorder> {
        /// Pixels; fewer may agree by chance.
        const FEW: usize = 500;
        let tried = ORDERS[1..].iter().flat_map(|&own| [[own, ORDERS[0]], [ORDERS[0], own], [own, own]]);
        let agreement = |orders: [[usize; 3]; 2]| {
            let phases = [0, 1].map(|camera| fringes[camera].phase_in(orders[camera]));
            (self.agreement(&self.unwrapped(phases.each_ref().map(Some), false)), orders)
        };
        let (_, orders) = tried.map(agreement).filter(|own| own.0 > FEW.max(2 * agreed)).max()?;
        orders.into_iter().enumerate().find(|own| own.1 != ORDERS[0])
    }

    /// Goes on by a frame. A camera whose partner has no `fringes` follows its own last frame.
    pub fn scan(&mut self, fringes: [Option<&Fringes>; 2]) -> Result<[SurfaceScan; 2], Misorder> {
        let columns = self.unwrapped(fringes.map(|own| Some(&own?.phase)), self.over_time);
        if let [Some(first), Some(second)] = fringes {
            // Trying the other orders takes long, so it waits for a reason.
            let agreed = self.agreement(&columns);
            if self.agreed.map_or(2 * agreed < first.phase.count(), |last| 3 * agreed < 2 * last) {
                self.misorder([first, second], agreed).map_or(Ok(()), Err)?;
            }
            self.agreed = Some(agreed).filter(|own| *own > 0 || first.phase.count() > 0);
        }
        let finish = |camera: usize| {
            let own = columns[camera].as_ref()?;
            let kept =
                columns[1 - camera].as_ref().map_or_else(|| own.clone(), |other| self.confirmed(camera, own, other));
            Some((meshed(&kept, &self.pairings[camera], &self.projector.camera_from_world.inverse()), kept))
        };
        let [first, second] = <[_; 2]>::from(rayon::join(|| finish(0), || finish(1))).map(Option::unzip);
        self.last = [first.1, second.1];
        Ok([first.0, second.0].map(Option::unwrap_or_default))
    }
}
