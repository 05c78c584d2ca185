//! A skirt that hangs from the waist, swings, and gives way to the legs: position-based dynamics (Müller et al. 2007).

use std::f64::consts::TAU;

use nalgebra::{Isometry3, Vector2, Vector3};

use crate::base::random::Random;
use crate::scene::{Mesh, Point, Pose, Skeleton};

const AROUND: usize = 32;
const RINGS: usize = 13;
/// The rings that the hips carry.
const WAISTBAND: usize = 2;
/// Metres above the hips' joint at which it starts.
const WAIST: f64 = 0.09;
/// Seconds: of a step, and of settling before the first frame.
const STEP: f64 = 1.0 / 300.0;
const SETTLING: f64 = 1.5;
const PASSES: usize = 3;
/// Of the air, in a second.
const DRAG: f64 = 2.5;
/// The vertices that are drawn along a side of one that is simulated.
const FINENESS: usize = 3;

/// Two particles, their distance at rest, and the shares of a stretch and of a squeeze that a pass takes back.
type Thread = ([usize; 2], f64, [f64; 2]);

pub struct Skirt {
    /// Ring by ring from the waist.
    pub rest: Vec<Point>,
    threads: Vec<Thread>,
    /// The joints at both ends of each, with its radii there.
    legs: Vec<([usize; 2], [f64; 2])>,
}

/// How far along a bone from its start a place is, and the place of the bone that is nearest.
fn on_bone([start, end]: [Point; 2], place: &Point) -> (f64, Point) {
    let share = ((place - start).dot(&(end - start)) / (end - start).norm_squared()).clamp(0.0, 1.0);
    (share, start.lerp(&end, share))
}

impl Skirt {
    /// Cut for someone whose dressed `surface` and `skeleton` are at rest.
    pub fn new(surface: &[Point], skeleton: &Skeleton, random: &mut Random) -> Self {
        /// Metres between it and what it covers.
        const EASE: f64 = 0.008;
        let [length, flare] = [0.6..0.78, 0.2..0.38].map(|range| f64::from(random.uniform(range)));
        let (hips, floor) = (skeleton.joints[0].rest, surface.iter().map(|own| own.z).fold(0.0, f64::min));
        // Its length is a share of the hips' height, and ends between the knee and the calf.
        let (drop, mut rest) = (length * (hips.z - floor) / (RINGS - 1) as f64, Vec::new());
        let mut radii = [0.0f64; AROUND];
        for ring in 0..RINGS {
            let height = hips.z + WAIST - drop * ring as f64;
            let slice = Vec::from_iter(
                surface
                    .iter()
                    .filter(|own| (own.z - height).abs() < 0.03 && own.x.abs() < 0.27)
                    .map(|own| (own - hips).xy()),
            );
            for (column, radius) in radii.iter_mut().enumerate() {
                let outward = Vector2::new(
                    (TAU * column as f64 / AROUND as f64).cos(),
                    (TAU * column as f64 / AROUND as f64).sin(),
                );
                *radius = slice.iter().map(|own| own.dot(&outward) + EASE).fold(*radius + flare * drop, f64::max);
                rest.push(Point::from((hips.xy().coords + outward * *radius).push(height)));
            }
        }
        // Steps down and round, with their stiffnesses: the weave hardly stretches, and it shears and bends a little.
        let kinds = [
            ([1, 0], [1.0, 0.5]),
            ([0, 1], [0.8, 0.3]),
            ([1, 1], [0.05; 2]),
            ([1, AROUND - 1], [0.05; 2]),
            ([2, 0], [0.05; 2]),
            ([0, 2], [0.04; 2]),
            ([0, 4], [0.004; 2]),
        ];
        let thread = |particle: usize, ([down, round], stiffness): ([usize; 2], [f64; 2])| {
            let other = (particle / AROUND + down) * AROUND + (particle + round) % AROUND;
            Some(([particle, other], (rest.get(other)? - rest[particle]).norm(), stiffness))
        };
        let threads = (0..rest.len()).flat_map(|particle| kinds.map(|kind| thread(particle, kind))).flatten().collect();
        let leg = |side: &str, names: [&str; 2]| {
            let joints = names.map(|name| skeleton.find(&format!("{side}{name}")).unwrap_or(0));
            let ends = joints.map(|joint| skeleton.joints[joint].rest);
            let radius = |along: f64| {
                let ring = surface
                    .iter()
                    .map(|own| (own, on_bone(ends, own)))
                    .filter(|own| (own.1.0 - along).abs() < 0.06 && own.0.x * ends[0].x > 0.0);
                ring.map(|(own, (_, axis))| (own - axis).norm()).filter(|own| *own < 0.16).fold(0.03, f64::max) + EASE
            };
            (joints, [radius(0.3), radius(0.8)])
        };
        let legs = ["Left", "Right"]
            .into_iter()
            .flat_map(|side| [leg(side, ["UpLeg", "Leg"]), leg(side, ["Leg", "Foot"])])
            .collect();
        Self { rest, threads, legs }
    }

    fn constrain(&self, places: &mut [Point], hips: &Isometry3<f64>, joints: &[Point]) {
        let held = WAISTBAND * AROUND;
        places.iter_mut().zip(&self.rest).take(held).for_each(|(place, rest)| *place = hips * rest);

        for &([first, second], length, stiffness) in self.threads.iter().filter(|own| own.0[1] >= held) {
            let span = places[second] - places[first];
            let excess = 1.0 - length / span.norm().max(1e-9);
            let (shift, share) =
                (span * excess * stiffness[usize::from(excess < 0.0)], if first < held { 0.0 } else { 0.5 });
            places[first] += shift * share;
            places[second] -= shift * (1.0 - share);
        }
        for &(ends, [upper, lower]) in &self.legs {
            for place in &mut places[held..] {
                let (along, axis) = on_bone(ends.map(|joint| joints[joint]), place);
                let (away, radius) = (*place - axis, upper + (lower - upper) * ((along - 0.3) / 0.5).clamp(0.0, 1.0));
                *place = axis + away * (radius / away.norm().max(1e-9)).max(1.0);
            }
        }
    }

    /// Its particles in so many `frames` at a `rate`. It is put on at rest, and has settled by the first.
    pub fn worn(
        &self,
        skeleton: &Skeleton,
        pose_at: impl Fn(f64) -> Pose,
        frames: usize,
        rate: f64,
    ) -> Vec<Vec<Point>> {
        let first = pose_at(0.0);
        let mut standing = Pose { root: first.root, ..skeleton.rest_pose() };
        standing.rotations[0] = first.rotations[0];
        let mut places = Vec::from_iter(self.rest.iter().map(|rest| skeleton.posed_from_rest(&standing)[0] * rest));
        let (mut before, mut seconds) = (places.clone(), -SETTLING);
        let frame = |frame: usize| {
            // Frames that lie far apart do not remember each other.
            seconds = f64::max(seconds, frame as f64 / rate - SETTLING);
            while seconds < frame as f64 / rate - 0.5 * STEP {
                seconds += STEP;
                let pose = if seconds < 0.0 {
                    standing.towards(&first, (2.0 + 2.0 * seconds / SETTLING).min(1.0))
                } else {
                    pose_at(seconds)
                };
                for (place, before) in places.iter_mut().zip(&mut before) {
                    let step = (*place - *before) * (1.0 - DRAG * STEP) - Vector3::z() * 9.81 * STEP * STEP;
                    (*before, *place) = (*place, *place + step);
                }
                let (hips, joints) = (skeleton.posed_from_rest(&pose)[0], skeleton.positions(&pose));
                (0..PASSES).for_each(|_| self.constrain(&mut places, &hips, &joints));
            }
            places.clone()
        };
        (0..frames).map(frame).collect()
    }

    /// The smooth surface through some `particles`.
    pub fn mesh(particles: &[Point]) -> Mesh {
        let (columns, rows) = (AROUND * FINENESS, (RINGS - 1) * FINENESS + 1);
        let spline = |step: usize| {
            let t = (step % FINENESS) as f64 / FINENESS as f64;
            [
                t * (t * (2.0 - t) - 1.0),
                t * t * (3.0 * t - 5.0) + 2.0,
                t * (t * (4.0 - 3.0 * t) + 1.0),
                t * t * (t - 1.0),
            ]
            .map(|own| 0.5 * own)
        };
        let vertex = |index: usize| {
            let (row, column) = (index / columns, index % columns);
            let knot = |own: usize| {
                let ring = (row / FINENESS + own / 4).saturating_sub(1).min(RINGS - 1);
                particles[ring * AROUND + (column / FINENESS + own % 4 + AROUND - 1) % AROUND].coords
                    * spline(row)[own / 4]
                    * spline(column)[own % 4]
            };
            Point::from((0..16).map(knot).sum::<Vector3<f64>>())
        };
        let mut mesh = Mesh { vertices: (0..rows * columns).map(vertex).collect(), triangles: Vec::new() };
        for own in 0..(rows - 1) * columns {
            let next = own - own % columns + (own + 1) % columns;
            mesh.add_face(&[own, own + columns, next + columns, next]);
        }
        mesh
    }
}
