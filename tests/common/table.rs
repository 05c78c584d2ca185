//! Trajectories of points, which tests read, alter and write by way of our CSV format.

use embercap::Point;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::TestDir;

/// Labelled points through time.
#[derive(Clone, PartialEq)]
pub struct Table {
    pub labels: Vec<String>,
    /// For each frame, a point in metres or a gap for each label.
    pub frames: Vec<Vec<Option<Point>>>,
}

impl Table {
    /// Labels the columns as a suit's corners.
    pub fn from_corners(frames: Vec<Vec<Option<Point>>>) -> Self {
        let labels = (0..frames[0].len()).map(|id| format!("C{id:04}")).collect();
        Self { labels, frames }
    }

    /// Reads any file of points, by way of `convert`.
    pub fn read(dir: &TestDir, name: &str) -> Self {
        dir.run(&format!("convert {name} table.csv --force"));
        let text = dir.read_text("table.csv");

        // The first two columns are the frame and the time.
        let mut rows = text
            .lines()
            .map(|line| line.split(',').skip(2).collect::<Vec<_>>());
        let headings = rows.next().unwrap();
        let labels = headings
            .iter()
            .step_by(3)
            .map(|heading| heading.replace("_x_mm", ""))
            .collect();
        let frames = rows
            .map(|cells| cells.chunks(3).map(parse_millimetres).collect())
            .collect();
        Self { labels, frames }
    }

    /// Writes a CSV file at 30 frames a second.
    pub fn write(&self, dir: &TestDir, name: &str) {
        let mut text = "time".to_owned();
        for label in &self.labels {
            text += &format!(",{label}_x_m,{label}_y_m,{label}_z_m");
        }
        for (frame, points) in self.frames.iter().enumerate() {
            text += &format!("\n{}", frame as f64 / 30.0);
            for point in points {
                match point {
                    Some(point) => text += &format!(",{},{},{}", point.x, point.y, point.z),
                    None => text += ",,,",
                }
            }
        }
        dir.write(name, text);
    }

    pub fn column(&self, label: &str) -> usize {
        self.labels
            .iter()
            .position(|candidate| candidate == label)
            .unwrap()
    }

    pub fn point(&self, frame: usize, label: &str) -> Option<Point> {
        self.frames[frame][self.column(label)]
    }

    pub fn is_gap(&self, frame: usize, column: usize) -> bool {
        self.frames[frame][column].is_none()
    }

    pub fn has_gaps(&self) -> bool {
        self.frames.iter().flatten().any(Option::is_none)
    }

    /// Returns the number of points in all frames, without the gaps.
    pub fn point_count(&self) -> usize {
        self.frames.iter().flatten().flatten().count()
    }

    /// Returns the columns with these `labels`, whatever subject's prefix stands before them.
    pub fn select(&self, labels: &[impl AsRef<str>]) -> Self {
        let labels: Vec<String> = labels
            .iter()
            .map(|label| label.as_ref().to_owned())
            .collect();
        let column_of = |label: &String| {
            self.labels
                .iter()
                .position(|candidate| candidate.rsplit(':').next() == Some(label))
                .unwrap()
        };
        let columns: Vec<usize> = labels.iter().map(column_of).collect();
        let frames = self
            .frames
            .iter()
            .map(|points| columns.iter().map(|&column| points[column]).collect());
        Self {
            labels,
            frames: frames.collect(),
        }
    }

    pub fn map_points(&self, transform: impl Fn(Point) -> Point) -> Self {
        let frames = self
            .frames
            .iter()
            .map(|points| points.iter().map(|point| point.map(&transform)).collect());
        Self {
            labels: self.labels.clone(),
            frames: frames.collect(),
        }
    }

    /// Returns the distances in millimetres to the `reference`, wherever both have a point in the
    /// same cell.
    pub fn distances(&self, reference: &Self) -> Vec<f64> {
        self.distances_where(reference, |_, _| true)
    }

    /// Like [`Self::distances`], for the cells whose frame and column pass a test.
    pub fn distances_where(
        &self,
        reference: &Self,
        is_wanted: impl Fn(usize, usize) -> bool,
    ) -> Vec<f64> {
        let mut distances = Vec::new();
        for (frame, points) in self.frames.iter().enumerate() {
            for (column, point) in points.iter().enumerate() {
                if is_wanted(frame, column)
                    && let Some(point) = point
                    && let Some(reference_point) = reference.frames[frame][column]
                {
                    distances.push(1000.0 * (point - reference_point).norm());
                }
            }
        }
        distances
    }

    /// Hides a quarter of each frame's points, in patches of 8 cm radius.
    pub fn with_patches_hidden(&self, seed: u64) -> Self {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let mut table = self.clone();
        for points in &mut table.frames {
            while 4 * points.iter().flatten().count() > 3 * points.len() {
                let Some(centre) = points[random.random_range(0..points.len())] else {
                    continue;
                };
                for point in points.iter_mut() {
                    *point = point.filter(|point| (point - centre).norm() > 0.08);
                }
            }
        }
        table
    }
}

/// Returns the point in metres of three `cells` in millimetres, or `None` if they are empty.
fn parse_millimetres(cells: &[&str]) -> Option<Point> {
    Some(
        Point::new(
            cells[0].parse().ok()?,
            cells[1].parse().ok()?,
            cells[2].parse().ok()?,
        ) / 1000.0,
    )
}
