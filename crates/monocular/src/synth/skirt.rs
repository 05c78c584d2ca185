//! A skirt that hangs from the waist, swings, and collides with the legs.
//!
//! It is simulated by position-based dynamics (Müller et al. 2007).

use std::f64::consts::TAU;

use nalgebra::{Isometry3, Vector2, Vector3};

use embercap_core::random::Random;
use embercap_core::scene::{Mesh, Point, Pose, Skeleton};

/// The particles form a grid of so many rings, each of so many columns.
const RINGS: usize = 13;
const COLUMNS: usize = 32;
/// The number of particles that the hips carry rigidly: the two rings of the waistband.
const PINNED_PARTICLES: usize = 2 * COLUMNS;
/// The height of the top ring above the hips' joint, in metres.
const WAIST_HEIGHT: f64 = 0.09;
/// The gap between the skirt and what it covers, in metres.
const CLEARANCE: f64 = 0.008;
const STEP_SECONDS: f64 = 1.0 / 300.0;
/// How long the skirt settles before the first frame.
const SETTLING_SECONDS: f64 = 1.5;
/// How often the constraints are projected in each step.
const SOLVER_ITERATIONS: usize = 3;
/// The fraction of its velocity that a particle loses to the air in a second.
const DRAG: f64 = 2.5;
/// In metres per second squared.
const GRAVITY: f64 = 9.81;
/// The number of rendered edges along one simulated edge.
const SUBDIVISIONS: usize = 3;

/// The fractions of a stretch and of a compression that one iteration takes back.
#[derive(Clone, Copy)]
struct Stiffness {
    stretch: f64,
    compression: f64,
}

/// A neighbour that each particle is tied to.
struct Neighbour {
    rings_down: usize,
    columns_along: usize,
    stiffness: Stiffness,
}

/// The weave hardly stretches, and it resists shearing and bending a little.
const NEIGHBOURS: [Neighbour; 7] = [
    Neighbour {
        rings_down: 1,
        columns_along: 0,
        stiffness: Stiffness {
            stretch: 1.0,
            compression: 0.5,
        },
    },
    Neighbour {
        rings_down: 0,
        columns_along: 1,
        stiffness: Stiffness {
            stretch: 0.8,
            compression: 0.3,
        },
    },
    Neighbour {
        rings_down: 1,
        columns_along: 1,
        stiffness: Stiffness {
            stretch: 0.05,
            compression: 0.05,
        },
    },
    Neighbour {
        rings_down: 1,
        columns_along: COLUMNS - 1,
        stiffness: Stiffness {
            stretch: 0.05,
            compression: 0.05,
        },
    },
    Neighbour {
        rings_down: 2,
        columns_along: 0,
        stiffness: Stiffness {
            stretch: 0.05,
            compression: 0.05,
        },
    },
    Neighbour {
        rings_down: 0,
        columns_along: 2,
        stiffness: Stiffness {
            stretch: 0.04,
            compression: 0.04,
        },
    },
    Neighbour {
        rings_down: 0,
        columns_along: 4,
        stiffness: Stiffness {
            stretch: 0.004,
            compression: 0.004,
        },
    },
];

/// Keeps two particles at their rest distance.
struct DistanceConstraint {
    particles: [usize; 2],
    rest_length: f64,
    stiffness: Stiffness,
}

/// A tapered capsule about a thigh or a shin, which particles cannot enter.
struct LegCapsule {
    /// The upper and the lower joint.
    joints: [usize; 2],
    /// The radii at 30% and at 80% of the bone's length, in metres.
    upper_radius: f64,
    lower_radius: f64,
}

/// A skirt that is fitted to one person.
pub struct Skirt {
    /// The particles at rest, ring by ring from the waist.
    pub rest: Vec<Point>,
    constraints: Vec<DistanceConstraint>,
    legs: Vec<LegCapsule>,
}

impl Skirt {
    /// Fits a random skirt to a person whose dressed `surface` and `skeleton` are at rest.
    pub fn new(surface: &[Point], skeleton: &Skeleton, random: &mut Random) -> Self {
        let rest = rest_particles(surface, skeleton.joints[0].rest, random);
        let constraints = distance_constraints(&rest);

        let mut legs = Vec::new();
        for side in ["Left", "Right"] {
            for bone in [["UpLeg", "Leg"], ["Leg", "Foot"]] {
                let joints = bone.map(|name| skeleton.find(&format!("{side}{name}")).unwrap_or(0));
                legs.push(LegCapsule::fit(surface, skeleton, joints));
            }
        }
        Self {
            rest,
            constraints,
            legs,
        }
    }

    /// Returns the particles in each of so many `frames`, at a `rate` in hertz.
    ///
    /// The skirt is put on at rest, and has settled by the first frame. `pose_at` takes seconds.
    pub fn simulate(
        &self,
        skeleton: &Skeleton,
        pose_at: impl Fn(f64) -> Pose,
        frames: usize,
        rate: f64,
    ) -> Vec<Vec<Point>> {
        let first_pose = pose_at(0.0);
        let mut standing = skeleton.rest_pose().with_root(first_pose.root);
        standing.rotations[0] = first_pose.rotations[0];

        let standing_hips = skeleton.posed_from_rest(&standing)[0];
        let mut positions: Vec<Point> = self.rest.iter().map(|rest| standing_hips * rest).collect();
        let mut previous_positions = positions.clone();
        let mut seconds = -SETTLING_SECONDS;

        let mut history = Vec::with_capacity(frames);
        for frame in 0..frames {
            let frame_seconds = frame as f64 / rate;
            // Frames that lie far apart do not affect each other, so the time between them is
            // skipped.
            seconds = f64::max(seconds, frame_seconds - SETTLING_SECONDS);

            while seconds < frame_seconds - 0.5 * STEP_SECONDS {
                seconds += STEP_SECONDS;
                let pose = if seconds < 0.0 {
                    standing.interpolate(
                        &first_pose,
                        (2.0 + 2.0 * seconds / SETTLING_SECONDS).min(1.0),
                    )
                } else {
                    pose_at(seconds)
                };
                integrate(&mut positions, &mut previous_positions);

                let hips = skeleton.posed_from_rest(&pose)[0];
                let joints = skeleton.joint_positions(&pose);
                for _ in 0..SOLVER_ITERATIONS {
                    self.project_constraints(&mut positions, &hips, &joints);
                }
            }
            history.push(positions.clone());
        }
        history
    }

    fn project_constraints(
        &self,
        positions: &mut [Point],
        hips: &Isometry3<f64>,
        joints: &[Point],
    ) {
        for (position, rest) in positions.iter_mut().zip(&self.rest).take(PINNED_PARTICLES) {
            *position = hips * rest;
        }

        for &DistanceConstraint {
            particles: [first, second],
            rest_length,
            stiffness,
        } in &self.constraints
        {
            if second < PINNED_PARTICLES {
                continue;
            }
            let edge = positions[second] - positions[first];
            let strain = 1.0 - rest_length / edge.norm().max(1e-9);
            let correction = edge
                * strain
                * if strain < 0.0 {
                    stiffness.compression
                } else {
                    stiffness.stretch
                };
            let first_weight = if first < PINNED_PARTICLES { 0.0 } else { 0.5 };
            positions[first] += correction * first_weight;
            positions[second] -= correction * (1.0 - first_weight);
        }

        for leg in &self.legs {
            leg.push_out(&mut positions[PINNED_PARTICLES..], joints);
        }
    }

    /// Returns the smooth surface through the `particles`, as a bicubic Catmull-Rom spline.
    pub fn mesh(particles: &[Point]) -> Mesh {
        let columns = COLUMNS * SUBDIVISIONS;
        let rows = (RINGS - 1) * SUBDIVISIONS + 1;

        let vertices = (0..rows * columns)
            .map(|index| interpolate(particles, index / columns, index % columns));
        let mut mesh = Mesh {
            vertices: vertices.collect(),
            triangles: Vec::new(),
        };
        for vertex in 0..(rows - 1) * columns {
            let next_in_ring = vertex - vertex % columns + (vertex + 1) % columns;
            mesh.add_face(&[
                vertex,
                vertex + columns,
                next_in_ring + columns,
                next_in_ring,
            ]);
        }
        mesh
    }
}

impl LegCapsule {
    /// Measures the leg between two `joints` on a `surface` at rest.
    fn fit(surface: &[Point], skeleton: &Skeleton, joints: [usize; 2]) -> Self {
        let bone = joints.map(|joint| skeleton.joints[joint].rest);
        let radius_at = |wanted_fraction: f64| {
            let mut radius: f64 = 0.03;
            for point in surface {
                let (fraction, on_bone) = closest_on_segment(bone, point);
                let distance = (point - on_bone).norm();
                let is_on_same_side = point.x * bone[0].x > 0.0;
                if (fraction - wanted_fraction).abs() < 0.06 && is_on_same_side && distance < 0.16 {
                    radius = radius.max(distance);
                }
            }
            radius + CLEARANCE
        };
        Self {
            joints,
            upper_radius: radius_at(0.3),
            lower_radius: radius_at(0.8),
        }
    }

    /// Moves the `particles` that are inside the capsule onto its surface.
    fn push_out(&self, particles: &mut [Point], joint_positions: &[Point]) {
        let bone = self.joints.map(|joint| joint_positions[joint]);
        for particle in particles {
            let (fraction, on_bone) = closest_on_segment(bone, particle);
            let taper = ((fraction - 0.3) / 0.5).clamp(0.0, 1.0);
            let radius = self.upper_radius + (self.lower_radius - self.upper_radius) * taper;
            let offset = *particle - on_bone;
            *particle = on_bone + offset * (radius / offset.norm().max(1e-9)).max(1.0);
        }
    }
}

/// Returns the particles of a skirt of random length and flare, which encloses a `surface` at rest.
fn rest_particles(surface: &[Point], hips: Point, random: &mut Random) -> Vec<Point> {
    // The length is a fraction of the hips' height. The hem lies between the knee and the calf.
    let length = f64::from(random.uniform(0.6..0.78));
    let flare = f64::from(random.uniform(0.2..0.38));
    let floor = surface.iter().map(|point| point.z).fold(0.0, f64::min);
    let ring_spacing = length * (hips.z - floor) / (RINGS - 1) as f64;

    let mut particles = Vec::new();
    let mut radii = [0.0f64; COLUMNS];
    for ring in 0..RINGS {
        let height = hips.z + WAIST_HEIGHT - ring_spacing * ring as f64;
        // The limit in X leaves out the hands.
        let cross_section: Vec<Vector2<f64>> = surface
            .iter()
            .filter(|point| (point.z - height).abs() < 0.03 && point.x.abs() < 0.27)
            .map(|point| (point - hips).xy())
            .collect();

        for (column, radius) in radii.iter_mut().enumerate() {
            let angle = TAU * column as f64 / COLUMNS as f64;
            let outward = Vector2::new(angle.cos(), angle.sin());
            let flared_radius = *radius + flare * ring_spacing;
            *radius = cross_section
                .iter()
                .map(|point| point.dot(&outward) + CLEARANCE)
                .fold(flared_radius, f64::max);
            particles.push(Point::from(
                (hips.xy().coords + outward * *radius).push(height),
            ));
        }
    }
    particles
}

fn distance_constraints(rest: &[Point]) -> Vec<DistanceConstraint> {
    let mut constraints = Vec::new();
    for (particle, position) in rest.iter().enumerate() {
        for Neighbour {
            rings_down,
            columns_along,
            stiffness,
        } in NEIGHBOURS
        {
            let neighbour =
                (particle / COLUMNS + rings_down) * COLUMNS + (particle + columns_along) % COLUMNS;
            if let Some(neighbour_position) = rest.get(neighbour) {
                let rest_length = (neighbour_position - position).norm();
                constraints.push(DistanceConstraint {
                    particles: [particle, neighbour],
                    rest_length,
                    stiffness,
                });
            }
        }
    }
    constraints
}

/// Takes one Verlet step under gravity and drag.
fn integrate(positions: &mut [Point], previous_positions: &mut [Point]) {
    let fall = Vector3::z() * GRAVITY * STEP_SECONDS * STEP_SECONDS;
    for (position, previous) in positions.iter_mut().zip(previous_positions) {
        let displacement = (*position - *previous) * (1.0 - DRAG * STEP_SECONDS) - fall;
        *previous = *position;
        *position += displacement;
    }
}

/// Returns the point of a segment that is closest to a `point`: first as a fraction of its length,
/// then in space.
fn closest_on_segment([start, end]: [Point; 2], point: &Point) -> (f64, Point) {
    let direction = end - start;
    let fraction = ((point - start).dot(&direction) / direction.norm_squared()).clamp(0.0, 1.0);
    (fraction, start.lerp(&end, fraction))
}

/// Returns the vertex in a `row` and a `column` of the subdivided grid, from the 4×4 particles
/// about it.
fn interpolate(particles: &[Point], row: usize, column: usize) -> Point {
    let row_weights = catmull_rom_weights(row);
    let column_weights = catmull_rom_weights(column);
    let weighted_knots = (0..16).map(|knot| {
        let ring = (row / SUBDIVISIONS + knot / 4)
            .saturating_sub(1)
            .min(RINGS - 1);
        let knot_column = (column / SUBDIVISIONS + knot % 4 + COLUMNS - 1) % COLUMNS;
        particles[ring * COLUMNS + knot_column].coords
            * row_weights[knot / 4]
            * column_weights[knot % 4]
    });
    Point::from(weighted_knots.sum::<Vector3<f64>>())
}

/// Returns the weights of the four knots about an `index` of the subdivided grid.
fn catmull_rom_weights(index: usize) -> [f64; 4] {
    let t = (index % SUBDIVISIONS) as f64 / SUBDIVISIONS as f64;
    [
        t * (t * (2.0 - t) - 1.0),
        t * t * (3.0 * t - 5.0) + 2.0,
        t * (t * (4.0 - 3.0 * t) + 1.0),
        t * t * (t - 1.0),
    ]
    .map(|weight| 0.5 * weight)
}
