//! Radius searches among the points of an image.

use crate::scene::Pixel;

/// An index that finds the points near a position.
///
/// The points are swept in order of y. For the few thousand corners of an image, that is as quick
/// as a tree, and it copes with points that share a coordinate.
pub struct PixelIndex {
    sorted_by_y: Vec<IndexedPoint>,
}

struct IndexedPoint {
    position: Pixel,
    index: usize,
}

struct Neighbour {
    index: usize,
    squared_distance: f64,
}

impl PixelIndex {
    /// Indexes `points`. Queries identify each by its position in this sequence.
    pub fn new(points: impl IntoIterator<Item = Pixel>) -> Self {
        let mut sorted_by_y: Vec<_> = points
            .into_iter()
            .enumerate()
            .map(|(index, position)| IndexedPoint { position, index })
            .collect();
        sorted_by_y.sort_by(|a, b| a.position.y.total_cmp(&b.position.y));
        Self { sorted_by_y }
    }

    /// Returns the points within `radius` of `centre`, in order of y.
    #[inline]
    fn search(&self, centre: Pixel, radius: f64) -> impl Iterator<Item = Neighbour> {
        let first = self
            .sorted_by_y
            .partition_point(|point| point.position.y < centre.y - radius);
        self.sorted_by_y[first..]
            .iter()
            .take_while(move |point| point.position.y <= centre.y + radius)
            .map(move |point| Neighbour {
                index: point.index,
                squared_distance: (point.position - centre).norm_squared(),
            })
            .filter(move |neighbour| neighbour.squared_distance <= radius * radius)
    }

    /// Returns the indices of the points within `radius` of `centre`, nearest first.
    pub fn within(&self, centre: Pixel, radius: f64) -> Vec<usize> {
        let mut neighbours: Vec<_> = self.search(centre, radius).collect();
        neighbours.sort_by(|a, b| a.squared_distance.total_cmp(&b.squared_distance));
        neighbours
            .into_iter()
            .map(|neighbour| neighbour.index)
            .collect()
    }

    /// Returns the index of the nearest point within `radius` of `centre`.
    #[inline]
    pub fn nearest(&self, centre: Pixel, radius: f64) -> Option<usize> {
        let nearest = self
            .search(centre, radius)
            .min_by(|a, b| a.squared_distance.total_cmp(&b.squared_distance))?;
        Some(nearest.index)
    }

    /// Returns whether any point lies within `radius` of `centre`.
    #[inline]
    pub fn any_within(&self, centre: Pixel, radius: f64) -> bool {
        self.search(centre, radius).next().is_some()
    }
}
