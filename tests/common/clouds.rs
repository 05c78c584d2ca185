//! Labelled markers made into clouds, and the labels that come back.

use embercap::nalgebra::Vector3;
use embercap::{MarkerFrame, Point};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64Mcg;

use super::table::Table;

impl Table {
    /// The columns with these labels, whatever subject's name stands before them.
    pub fn select(&self, labels: &[String]) -> Self {
        let column = |label: &String| self.labels.iter().position(|own| own.rsplit(':').next() == Some(label)).unwrap();
        let columns: Vec<usize> = labels.iter().map(column).collect();
        let frames = self.frames.iter().map(|points| columns.iter().map(|&column| points[column]).collect());
        Self { labels: labels.to_vec(), frames: frames.collect() }
    }

    /// With a tenth of the points dropped, and 3 mm of noise along each axis.
    pub fn worn(&self) -> Self {
        let (mut random, mut table) = (Pcg64Mcg::seed_from_u64(1), self.clone());
        for point in table.frames.iter_mut().flatten() {
            let noise = Vector3::from_fn(|_, _| 0.003 * random.sample::<f64, _>(StandardNormal));
            *point = point.map(|point| point + noise).filter(|_| random.random_bool(0.9));
        }
        table
    }

    /// In every other stretch of `length` frames, five markers are hidden.
    pub fn with_gaps(&self, length: usize) -> Self {
        let (mut random, mut table) = (Pcg64Mcg::seed_from_u64(2), self.clone());
        for stretch in table.frames.chunks_exact_mut(length).skip(1).step_by(2) {
            for marker in rand::seq::index::sample(&mut random, self.labels.len(), 5) {
                stretch.iter_mut().for_each(|points| points[marker] = None);
            }
        }
        table
    }

    /// Each frame's points in an order of its own, with up to `most_ghosts` more in the box about them.
    pub fn clouds(&self, most_ghosts: usize) -> Vec<Vec<Point>> {
        let mut random = Pcg64Mcg::seed_from_u64(3);
        let cloud = |points: &Vec<Option<Point>>| {
            let mut cloud: Vec<Point> = points.iter().flatten().copied().collect();
            let corners = cloud
                .iter()
                .map(|point| [point.coords; 2])
                .reduce(|[low, high], [own, _]| [low.inf(&own), high.sup(&own)]);
            for [low, high] in corners.into_iter().cycle().take(random.random_range(0..=most_ghosts)) {
                cloud.push(low.zip_map(&high, |low, high| random.random_range(low - 0.1..high + 0.1)).into());
            }
            cloud.shuffle(&mut random);
            cloud
        };
        self.frames.iter().map(cloud).collect()
    }

    pub fn of_clouds(clouds: &[Vec<Point>]) -> Self {
        let width = clouds.iter().map(Vec::len).max().unwrap();
        let frames = clouds.iter().map(|cloud| (0..width).map(|column| cloud.get(column).copied()).collect());
        Self { labels: (0..width).map(|column| format!("P{column}")).collect(), frames: frames.collect() }
    }

    pub fn of_take(labels: Vec<String>, take: &[MarkerFrame], points: fn(&MarkerFrame) -> &[Point]) -> Self {
        Self { labels, frames: take.iter().map(|frame| points(frame).iter().copied().map(Some).collect()).collect() }
    }

    /// The share of these markers that a take has under their label. A ghost with a label counts against it too.
    pub fn share_found_in<'a>(&self, take: impl IntoIterator<Item = &'a Vec<Option<Point>>>) -> f64 {
        let pairs = self
            .frames
            .iter()
            .flatten()
            .zip(take.into_iter().flatten())
            .filter(|(truth, own)| truth.or(**own).is_some());
        let is_right = |(truth, own): (&Option<Point>, &Option<Point>)| {
            truth.zip(*own).is_some_and(|(truth, own)| (truth - own).norm() < 0.001)
        };
        super::table::mean(&Vec::from_iter(pairs.map(|pair| f64::from(is_right(pair)))))
    }
}
