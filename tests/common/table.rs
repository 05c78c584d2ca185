//! Points in our CSV form, for tests to read and alter.

use embercap::Point;

use super::Desk;

#[derive(Clone, PartialEq)]
pub struct Table {
    pub labels: Vec<String>,
    /// In metres.
    pub frames: Vec<Vec<Option<Point>>>,
}

impl Table {
    pub fn of_corners(frames: Vec<Vec<Option<Point>>>) -> Self {
        Self { labels: (0..frames[0].len()).map(|id| format!("C{id:04}")).collect(), frames }
    }

    /// Any file of points, by way of `convert`.
    pub fn read(desk: &Desk, name: &str) -> Self {
        desk.run(&format!("convert {name} table.csv --force"));
        let text = desk.text("table.csv");
        let mut rows = text.lines().map(|line| line.split(',').skip(2).collect::<Vec<_>>());
        let labels = rows.next().unwrap().iter().step_by(3).map(|heading| heading.replace("_x_mm", "")).collect();
        let point = |cells: &[&str]| {
            Some(Point::new(cells[0].parse().ok()?, cells[1].parse().ok()?, cells[2].parse().ok()?) / 1000.0)
        };
        Self { labels, frames: rows.map(|cells| cells.chunks(3).map(point).collect()).collect() }
    }

    /// At 30 frames a second.
    pub fn write(&self, desk: &Desk, name: &str) {
        let mut text = "time".to_owned();
        text.extend(self.labels.iter().map(|label| format!(",{label}_x_m,{label}_y_m,{label}_z_m")));
        for (frame, points) in self.frames.iter().enumerate() {
            text += &format!("\n{}", frame as f64 / 30.0);
            text.extend(
                points
                    .iter()
                    .map(|point| point.map_or(",,,".into(), |point| format!(",{},{},{}", point.x, point.y, point.z))),
            );
        }
        desk.write(name, text);
    }

    pub fn moved(&self, change: impl Fn(Point) -> Point) -> Self {
        let frames = self.frames.iter().map(|points| points.iter().map(|point| point.map(&change)).collect());
        Self { frames: frames.collect(), labels: self.labels.clone() }
    }

    /// Millimetres to the other table's point of the same place, for each frame and point that is `wanted`.
    pub fn distances(&self, other: &Self, wanted: impl Fn(usize, usize) -> bool) -> Vec<f64> {
        let places = (0..self.frames.len()).flat_map(|frame| (0..self.labels.len()).map(move |point| (frame, point)));
        let distance = |(frame, point): (usize, usize)| {
            Some(1000.0 * (self.frames[frame][point]? - other.frames[frame][point]?).norm())
        };
        places.filter(|&(frame, point)| wanted(frame, point)).filter_map(distance).collect()
    }

    /// With a quarter of each frame's points hidden, in patches of 8 cm radius.
    pub fn with_patches_hidden(&self, seed: u64) -> Self {
        use rand::{RngExt, SeedableRng};
        let (mut random, mut table) = (rand_pcg::Pcg64Mcg::seed_from_u64(seed), self.clone());
        for points in &mut table.frames {
            while 4 * points.iter().flatten().count() > 3 * points.len() {
                let Some(centre) = points[random.random_range(0..points.len())] else { continue };
                points.iter_mut().for_each(|point| *point = point.filter(|point| (point - centre).norm() > 0.08));
            }
        }
        table
    }
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub fn largest(values: &[f64]) -> f64 {
    values.iter().copied().reduce(f64::max).unwrap()
}
