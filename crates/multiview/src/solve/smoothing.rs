//! Smooths a triangulated point's trajectory, most along the direction that its rays determine
//! least.

use nalgebra::{Matrix3, Vector3};

use embercap_core::scene::Point;
use embercap_solve::least_squares::{
    LeastSquaresProblem, Loss, NormalEquations, block_columns, minimise,
};
use embercap_solve::rays::RayIntersection;

/// The usual acceleration in m/s². Beyond it the cost grows only linearly, so a sudden stop
/// survives.
const ACCELERATION_DEVIATION: f64 = 6.0;

/// The least-squares problem of staying near the measurements with little acceleration.
struct TrajectoryProblem<'a> {
    measurements: &'a [Option<RayIntersection>],
    /// The usual acceleration, in metres per frame squared.
    acceleration_deviation: f64,
}

impl LeastSquaresProblem for TrajectoryProblem<'_> {
    type State = Vec<Point>;

    fn linearise(&self, trajectory: &Self::State) -> NormalEquations {
        // A coordinate is coupled with those of the same frame and of the two before.
        let first_coupled = |parameter: usize| (parameter - parameter % 3).saturating_sub(6);
        let mut system = NormalEquations::new((0..3 * trajectory.len()).map(first_coupled));

        for (frame, measurement) in self.measurements.iter().enumerate() {
            let Some(RayIntersection {
                point, information, ..
            }) = measurement
            else {
                continue;
            };
            // Halving the residual, with four times the weight, makes the loss quadratic up to two
            // deviations.
            let whitening = information
                .cholesky()
                .map_or_else(Matrix3::zeros, |factor| factor.l().transpose())
                / 2.0;
            system.add_residual(
                whitening * (trajectory[frame] - point),
                &block_columns(3 * frame, whitening),
                Loss::Huber,
                4.0,
            );
        }

        for (frame, [previous, current, next]) in trajectory.array_windows().enumerate() {
            let residual = ((next - current) - (current - previous)) / self.acceleration_deviation;
            let jacobian = [(0, 1.0), (1, -2.0), (2, 1.0)].map(|(offset, coefficient)| {
                block_columns(
                    3 * (frame + offset),
                    Matrix3::identity() * (coefficient / self.acceleration_deviation),
                )
            });
            system.add_residual(residual, jacobian.as_flattened(), Loss::Huber, 1.0);
        }
        system
    }

    fn apply_step(&self, trajectory: &Self::State, step: &[f64]) -> Self::State {
        let (offsets, _) = step.as_chunks::<3>();
        trajectory
            .iter()
            .zip(offsets)
            .map(|(point, &offset)| point + Vector3::from(offset))
            .collect()
    }
}

/// Returns the smoothed point of each frame that has a measurement. `rate` is `None` if the frames
/// are unrelated.
pub fn smooth_trajectory(
    measurements: &[Option<RayIntersection>],
    rate: Option<f64>,
) -> Vec<Option<Point>> {
    let (Some(rate), Some(first)) = (rate, measurements.iter().flatten().next()) else {
        return measurements
            .iter()
            .map(|&measurement| Some(measurement?.point))
            .collect();
    };

    // A gap starts out at the last measured point.
    let mut last_point = first.point;
    let mut initial = Vec::with_capacity(measurements.len());
    for measurement in measurements {
        if let Some(measurement) = measurement {
            last_point = measurement.point;
        }
        initial.push(last_point);
    }

    let problem = TrajectoryProblem {
        measurements,
        acceleration_deviation: ACCELERATION_DEVIATION / (rate * rate),
    };
    let smoothed = minimise(&problem, initial, 8).state;
    smoothed
        .into_iter()
        .zip(measurements)
        .map(|(point, measurement)| measurement.is_some().then_some(point))
        .collect()
}

#[cfg(test)]
mod tests {
    use embercap_core::random::Random;
    use embercap_solve::least_squares::check_derivatives;

    use super::*;

    const GAP: usize = 50;

    fn truth(frame: usize) -> Point {
        Point::new(0.3 * (frame as f64 / 7.0).sin(), 0.0, 1.0)
    }

    fn noisy_measurements() -> Vec<Option<RayIntersection>> {
        let mut random = Random::new("test", &[]);
        let mut measure = |frame| RayIntersection {
            point: truth(frame).map(|coordinate| coordinate + f64::from(random.normal(0.01))),
            information: Matrix3::identity() * 1e4,
            inlier_count: 3,
        };
        (0..200)
            .map(|frame| {
                if frame == GAP {
                    None
                } else {
                    Some(measure(frame))
                }
            })
            .collect()
    }

    #[test]
    fn the_derivatives_match_finite_differences() {
        let problem = TrajectoryProblem {
            measurements: &noisy_measurements()[45..55],
            acceleration_deviation: 0.002,
        };

        check_derivatives(&problem, &(45..55).map(truth).collect());
    }

    #[test]
    fn noise_shrinks_while_a_brisk_swing_and_a_gap_remain() {
        let total_error = |trajectory: &[Option<Point>]| -> f64 {
            trajectory
                .iter()
                .enumerate()
                .filter_map(|(frame, &point)| Some((point? - truth(frame)).norm()))
                .sum()
        };

        let raw = smooth_trajectory(&noisy_measurements(), None);
        let smoothed = smooth_trajectory(&noisy_measurements(), Some(60.0));

        assert!(total_error(&smoothed) < 0.6 * total_error(&raw));
        assert!(smoothed[GAP].is_none());
    }
}
