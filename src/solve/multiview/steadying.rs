//! Takes the jitter out of a triangulated point's path, most along the direction that its rays leave open.

use nalgebra::{Matrix3, Vector3};

use crate::scene::Point;
use crate::solve::least_squares::{Loss, Problem, System, columns, minimise};
use crate::solve::rays::Located;

/// In m/s². Beyond it the cost grows only in proportion, so a sudden stop survives.
const USUAL_ACCELERATION: f64 = 6.0;

struct Path<'a> {
    measured: &'a [Option<Located>],
    /// The usual change of velocity, in metres a frame each frame.
    bend: f64,
}

impl Problem for Path<'_> {
    type State = Vec<Point>;

    fn linearise(&self, path: &Self::State) -> System {
        let mut system =
            System::new((0..3 * path.len()).map(|parameter| (parameter - parameter % 3).saturating_sub(6)));
        for (frame, own) in self.measured.iter().enumerate().filter_map(|(frame, own)| Some((frame, own.as_ref()?))) {
            let root = own.information.cholesky().map_or_else(Matrix3::zeros, |factor| factor.l().transpose()) / 2.0;
            system.add(root * (path[frame] - own.point), &columns(3 * frame, root), Loss::Huber, 4.0);
        }
        for (frame, [before, now, after]) in path.array_windows().enumerate() {
            let blocks = [(0, 1.0), (1, -2.0), (2, 1.0)]
                .map(|(step, share)| columns(3 * (frame + step), Matrix3::identity() * (share / self.bend)));
            system.add(((after - now) - (now - before)) / self.bend, blocks.as_flattened(), Loss::Huber, 1.0);
        }
        system
    }

    fn moved(&self, path: &Self::State, step: &[f64]) -> Self::State {
        path.iter().zip(step.as_chunks::<3>().0).map(|(place, &step)| place + Vector3::from(step)).collect()
    }
}

/// Gaps stay gaps. `rate` is `None` if the frames are unrelated.
pub fn steadied(measured: &[Option<Located>], rate: Option<f64>) -> Vec<Option<Point>> {
    let (Some(rate), Some(first)) = (rate, measured.iter().flatten().next()) else {
        return measured.iter().map(|own| own.map(|own| own.point)).collect();
    };
    let held = measured.iter().scan(first.point, |last, own| {
        *last = own.map_or(*last, |own| own.point);
        Some(*last)
    });
    let path = minimise(&Path { measured, bend: USUAL_ACCELERATION / (rate * rate) }, held.collect(), 8).0;
    path.into_iter().zip(measured).map(|(place, own)| own.map(|_| place)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::Random;
    use crate::solve::least_squares::check_derivatives;

    #[test]
    fn noise_shrinks_while_a_brisk_swing_and_a_gap_remain() {
        let (mut random, truth) =
            (Random::new("test", &[]), |frame: usize| Point::new(0.3 * (frame as f64 / 7.0).sin(), 0.0, 1.0));
        let mut seen = |frame| Located {
            point: truth(frame).map(|own| own + f64::from(random.normal(0.01))),
            information: Matrix3::identity() * 1e4,
            support: 3,
        };
        let measured: Vec<_> = (0..200).map(|frame| (frame != 50).then(|| seen(frame))).collect();
        check_derivatives(&Path { measured: &measured[45..55], bend: 0.002 }, &(45..55).map(truth).collect());
        let error = |rate| {
            steadied(&measured, rate)
                .iter()
                .zip(0..)
                .filter_map(|(own, frame)| Some(((*own)? - truth(frame)).norm()))
                .sum::<f64>()
        };
        assert!(error(Some(60.0)) < 0.6 * error(None) && steadied(&measured, Some(60.0))[50].is_none());
    }
}
