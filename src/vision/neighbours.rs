use crate::scene::Pixel;

/// Finds the points near a place. They are swept in order of y, which for the few thousand
/// corners of an image is as quick as a tree and is not upset by points that share a coordinate.
pub struct Neighbours {
    by_y: Vec<(Pixel, usize)>,
}

impl Neighbours {
    pub fn new(points: impl IntoIterator<Item = Pixel>) -> Self {
        let mut by_y: Vec<_> = points.into_iter().zip(0..).collect();
        by_y.sort_by(|a, b| a.0.y.total_cmp(&b.0.y));
        Self { by_y }
    }

    /// The squared distance and the index of each point within `radius`.
    fn near(&self, place: Pixel, radius: f64) -> impl Iterator<Item = (f64, usize)> {
        let first = self.by_y.partition_point(|(point, _)| point.y < place.y - radius);
        let band = self.by_y[first..].iter().take_while(move |(point, _)| point.y <= place.y + radius);
        band.map(move |&(point, index)| ((point - place).norm_squared(), index))
            .filter(move |near| near.0 <= radius * radius)
    }

    /// The indices of the points within `radius`, nearest first.
    pub fn within(&self, place: Pixel, radius: f64) -> Vec<usize> {
        let mut near: Vec<_> = self.near(place, radius).collect();
        near.sort_by(|a, b| a.0.total_cmp(&b.0));
        near.into_iter().map(|(_, index)| index).collect()
    }

    pub fn nearest(&self, place: Pixel, radius: f64) -> Option<usize> {
        self.near(place, radius).min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, index)| index)
    }

    pub fn any_within(&self, place: Pixel, radius: f64) -> bool {
        self.near(place, radius).next().is_some()
    }
}
