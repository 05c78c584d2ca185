//! Turns labelled markers into unlabelled clouds, and scores the labels that a capture gives them.

use embercap::nalgebra::Vector3;
use embercap::{MarkerFrame, Point};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64Mcg;

use super::table::Table;

impl Table {
    /// Drops a tenth of the points, and adds 3 mm of noise along each axis.
    pub fn with_dropouts_and_noise(&self) -> Self {
        let mut random = Pcg64Mcg::seed_from_u64(1);
        let mut table = self.clone();
        for point in table.frames.iter_mut().flatten() {
            let noise = Vector3::from_fn(|_, _| 0.003 * random.sample::<f64, _>(StandardNormal));
            *point = point
                .map(|point| point + noise)
                .filter(|_| random.random_bool(0.9));
        }
        table
    }

    /// Hides five markers in every other stretch of `length` frames.
    pub fn with_gaps(&self, length: usize) -> Self {
        let mut random = Pcg64Mcg::seed_from_u64(2);
        let mut table = self.clone();
        for stretch in table.frames.chunks_exact_mut(length).skip(1).step_by(2) {
            for marker in rand::seq::index::sample(&mut random, self.labels.len(), 5) {
                for points in stretch.iter_mut() {
                    points[marker] = None;
                }
            }
        }
        table
    }

    /// Returns each frame's points in a random order, with up to `max_ghosts` more in the box about
    /// them.
    pub fn to_clouds(&self, max_ghosts: usize) -> Vec<Vec<Point>> {
        let mut random = Pcg64Mcg::seed_from_u64(3);
        let mut clouds = Vec::new();
        for points in &self.frames {
            let mut cloud: Vec<Point> = points.iter().flatten().copied().collect();
            let ghost_count = random.random_range(0..=max_ghosts);
            if let Some([min, max]) = bounding_box(&cloud) {
                for _ in 0..ghost_count {
                    let ghost = min.coords.zip_map(&max.coords, |min, max| {
                        random.random_range(min - 0.1..max + 0.1)
                    });
                    cloud.push(ghost.into());
                }
            }
            cloud.shuffle(&mut random);
            clouds.push(cloud);
        }
        clouds
    }

    /// Puts unlabelled `clouds` into as many columns as the largest needs.
    pub fn from_clouds(clouds: &[Vec<Point>]) -> Self {
        let width = clouds.iter().map(Vec::len).max().unwrap();
        let labels = (0..width).map(|column| format!("P{column}")).collect();
        let frames = clouds.iter().map(|cloud| {
            (0..width)
                .map(|column| cloud.get(column).copied())
                .collect()
        });
        Self {
            labels,
            frames: frames.collect(),
        }
    }

    /// Collects one kind of points, such as the joints, from each frame of a marker `take`.
    pub fn from_take(
        labels: Vec<String>,
        take: &[MarkerFrame],
        points_of: fn(&MarkerFrame) -> &[Point],
    ) -> Self {
        let frames = take
            .iter()
            .map(|frame| points_of(frame).iter().copied().map(Some).collect());
        Self {
            labels,
            frames: frames.collect(),
        }
    }

    /// Returns the fraction of these markers that `measured` has under the right label.
    ///
    /// A ghost that got a label counts as a mistake too.
    pub fn fraction_labelled_in<'a>(
        &self,
        measured: impl IntoIterator<Item = &'a Vec<Option<Point>>>,
    ) -> f64 {
        let mut right = 0;
        let mut wrong = 0;
        for pair in self
            .frames
            .iter()
            .flatten()
            .zip(measured.into_iter().flatten())
        {
            match pair {
                (None, None) => {}
                (Some(truth), Some(found)) if (truth - found).norm() < 0.001 => right += 1,
                _ => wrong += 1,
            }
        }
        f64::from(right) / f64::from(right + wrong)
    }
}

/// Returns the lowest and the highest corner of the box about some `points`.
fn bounding_box(points: &[Point]) -> Option<[Point; 2]> {
    let first = *points.first()?;
    Some(points.iter().fold([first; 2], |[min, max], point| {
        [min.inf(point), max.sup(point)]
    }))
}
