//! Makes the phases of a station's two cameras absolute, each by the other and by its own last frame.
//!
//! A wrong period puts a point elsewhere on its ray, where the other camera sees another phase or nothing.

use nalgebra::Vector3;
use rayon::prelude::*;

use super::Stage;
use super::meshing::meshed;
use super::pairing::Pairing;
use super::settings::ScanSettings;
use super::window::Window;
use super::witness::{AGREEMENT, Witness};
use crate::base::{Error, Result};
use crate::scene::{Camera, SurfaceScan};
use crate::vision::fringe::{Field, Fringes, ORDERS, Sample, Verdict, Votes, unwrap, wrapped};
use crate::vision::outline::Region;

/// Periods within which two frames agree on a point.
const STEADY: f32 = 0.25;
/// What the last frame counts for, against the other camera. It errs where one limb moves over another.
const MEMORY: f32 = 0.3;
/// What it counts for that a patch lies on the floor. The actor hides much of the floor from the other camera.
const ON_FLOOR: f32 = 1.5;
/// Pixels by which the best period of a region must lead.
const LEAD: f32 = 12.0;
/// Metres along the projector's rows that a camera must stand from it.
const LEAST_BASELINE: f64 = 0.02;

/// The camera, and the order that its images should have.
pub type Misorder = (usize, [usize; 3]);

pub struct Stereo {
    windows: [Window; 2],
    projector: Camera,
    /// Metres from each camera between which the stage lies.
    depths: [[f64; 2]; 2],
    /// Once it is known, in the projector's axes.
    floor: Option<(Vector3<f64>, f64)>,
    over_time: bool,
    /// The share of the clear pixels that the cameras last agreed on.
    agreed: f64,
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
            windows: pairings.map(Window::new),
            projector: projector.clone(),
            depths,
            floor: None,
            over_time: settings.over_time,

            agreed: 1.0,
        })
    }

    /// What the next frame's images of a `camera` must be cut to.
    pub fn region(&self, camera: usize) -> &Region {
        &self.windows[camera].region
    }

    /// For the points of a `camera`, the other one with its `field`.
    fn witness<'a>(&'a self, camera: usize, field: &'a Field) -> Witness<'a> {
        Witness { ours: &self.windows[camera].pairing, theirs: &self.windows[1 - camera].pairing, field }
    }

    /// How many pixels of the first camera the second confirms.
    fn agreement(&self, columns: &[Option<Field>; 2]) -> usize {
        const STEP: usize = 5;
        let [Some(own), Some(other)] = columns else { return 0 };
        STEP * own.samples().step_by(STEP).filter(|&own| self.witness(0, other).confirms(own)).count()
    }

    fn votes(&self, camera: usize, samples: &[Sample], other: Option<&Field>, last: Option<&Field>) -> Votes {
        /// A period that none of the first few voters likes is not put to the rest.
        const FIRST_FEW: usize = 3;
        let (pixel, turns) = samples[samples.len() / 2];
        let [Some(near), Some(far)] =
            self.depths[camera].map(|depth| self.windows[camera].pairing.column(pixel, depth))
        else {
            return Votes::default();
        };
        let score = |&(pixel, turns): &Sample, periods: f32| {
            let (column, nearness) = (turns + periods, |miss: f32, reach: f32| (1.0 - (miss / reach).powi(2)).max(0.0));
            let seen = other.and_then(|other| self.witness(camera, other).phase_at((pixel, column), wrapped));
            let remembered = last.and_then(|own| own.values[pixel]);
            seen.map_or(0.0, |own| nearness(wrapped(own - column), AGREEMENT))
                + remembered.map_or(0.0, |own| MEMORY * nearness(own - column, STEADY))
        };
        let [first, last] =
            [near.min(far), near.max(far)].map(|own| (own - turns).clamp(-4000.0, 4000.0).round() as i32);
        let lack = |&(pixel, turns): &Sample| {
            Some(self.windows[camera].pairing.column_on(pixel, self.floor.as_ref()?)? - turns)
        };
        let of_floor = lack(&(pixel, turns)).map(f32::round).filter(|periods| {
            5 * samples.iter().filter_map(lack).filter(|own| (own - periods).abs() < AGREEMENT).count()
                >= 4 * samples.len()
        });
        Votes::of(first..=last, |periods| {
            let sum = |start: usize| {
                samples.iter().skip(start).step_by(FIRST_FEW).map(|own| score(own, periods)).sum::<f32>()
            };
            let mean =
                Some(sum(1)).filter(|own| *own > 0.0).map_or(0.0, |own| (own + sum(0) + sum(2)) / samples.len() as f32);
            mean + if of_floor == Some(periods) { ON_FLOOR } else { 0.0 }
        })
    }

    /// The `wanted` part of each of the `phases`.
    fn unwrapped(
        &self,
        wanted: [Option<&Field>; 2],
        phases: [Option<&Field>; 2],
        remembers: bool,
    ) -> [Option<Field>; 2] {
        let of = |camera: usize| {
            let (other, last) = (phases[1 - camera], remembers.then_some(&self.windows[camera].last));
            let share = if other.is_some() { 0.25 } else { 0.5 * MEMORY };
            let is_sure = |own: Verdict| own.best > share * own.pixels && own.best - own.second > LEAD && !own.is_band;
            Some(unwrap(wanted[camera]?, |samples| self.votes(camera, samples, other, last), is_sure))
        };
        rayon::join(|| of(0), || of(1)).into()
    }

    /// Whether another order of one camera's images, or of both, makes the cameras agree far better on the `wanted` pixels.
    fn misorder(&self, wanted: [&Field; 2], phases: [&Field; 2], agreed: usize) -> Option<Misorder> {
        /// Pixels; fewer may agree by chance.
        const FEW: usize = 500;
        let tried = ORDERS[1..].iter().flat_map(|&own| [[own, ORDERS[0]], [ORDERS[0], own], [own, own]]);
        let agreement = |orders: [[usize; 3]; 2]| {
            let [wanted, phases] =
                [wanted, phases].map(|both| [0, 1].map(|camera| both[camera].reordered(orders[camera])));
            (self.agreement(&self.unwrapped(wanted.each_ref().map(Some), phases.each_ref().map(Some), false)), orders)
        };
        let (_, orders) = tried.map(agreement).filter(|own| own.0 > FEW.max(agreed * 3 / 2)).max()?;
        orders.into_iter().enumerate().find(|own| own.1 != ORDERS[0])
    }

    /// Goes on by a frame, and gives what is on the `stage`. A camera whose partner has no `fringes` follows its own last frame.
    pub fn scan(&mut self, fringes: [Option<&Fringes>; 2], stage: &Stage) -> Result<[SurfaceScan; 2], Misorder> {
        /// The modulation of a clear pixel, and the share of those on which sound cameras agree.
        const CLEAR: f32 = 0.025;
        const USUAL: f64 = 0.6;
        let up = self.projector.camera_from_world * Vector3::z();
        self.floor = stage.floor.map(|height| (up, height - self.projector.centre().z));
        let fringes = fringes.map(|own| own.filter(|own| !own.is_dark));
        let phases = fringes.map(|own| Some(&own?.phase));
        let wanted = [0, 1].map(|camera| {
            Some(self.windows[camera].backdrop.removed_from(phases[camera]?, &self.windows[camera].last))
        });
        let columns = self.unwrapped(wanted.each_ref().map(Option::as_ref), phases, self.over_time);
        if let ([Some(first), Some(second)], [Some(ours), Some(theirs)]) = (fringes, &wanted) {
            let clear = ours
                .values
                .iter()
                .zip(first.modulation.pixels())
                .filter(|own| own.0.is_some() && *own.1 > CLEAR)
                .count();
            let agreed = self.agreement(&columns);
            let share = if clear > 500 { agreed as f64 / clear as f64 } else { 1.0 };
            // Trying the other orders takes long, so it waits for a reason.
            if share < USUAL.min(0.75 * self.agreed) {
                self.misorder([ours, theirs], [&first.phase, &second.phase], agreed).map_or(Ok(()), Err)?;
            }
            self.agreed = share;
        }
        let world_from_projector = self.projector.camera_from_world.inverse();
        let finish = |camera: usize| {
            let (own, pairing) = (columns[camera].as_ref()?, &self.windows[camera].pairing);
            let is_on_stage = |&(pixel, column): &Sample| {
                pairing.point(pixel, column, 1).is_some_and(|own| stage.holds(&(world_from_projector * own)))
            };
            let (samples, mut kept) = (own.samples().filter(is_on_stage), Field::empty(own.size));
            match &columns[1 - camera] {
                Some(other) => kept = self.witness(camera, other).confirmed(samples.collect()),
                None => samples.for_each(|(pixel, column)| kept.values[pixel] = Some(column)),
            }
            Some((meshed(&kept, pairing, &world_from_projector), kept))
        };
        let [first, second] = <[_; 2]>::from(rayon::join(|| finish(0), || finish(1))).map(Option::unzip);
        // With a camera alone, the actor may be what it fails to follow.
        let learns = wanted.iter().all(Option::is_some);
        self.windows.par_iter_mut().zip(wanted).zip([first.1, second.1]).for_each(|((window, wanted), actor)| {
            let actor = actor.unwrap_or_else(|| Field::empty(window.region.size()));
            window.follow(actor, wanted.filter(|_| learns));
        });
        Ok([first.0, second.0].map(Option::unwrap_or_default))
    }
}
