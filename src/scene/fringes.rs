//! What structured light projects, and the stations that project it.

use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};

/// A run of patterns. The `axis` is 0 where they code the projector's columns, and 1 for its rows.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Run {
    /// Three, shifted by −120°, 0 and +120°. Packed, they are the red, green and blue of one image.
    Sinusoids {
        axis: usize,
        period: f64,
        is_packed: bool,
    },
    /// The bits of each `cell` of pixels, the highest first, and each followed by its inverse.
    Gray {
        axis: usize,
        cell: f64,
    },
    White,
    Black,
}

impl Run {
    pub fn axis(&self) -> Option<usize> {
        match *self {
            Self::Sinusoids { axis, .. } | Self::Gray { axis, .. } => Some(axis),
            Self::White | Self::Black => None,
        }
    }

    /// For a `projector` of this width and height.
    pub fn patterns(&self, projector: [usize; 2]) -> usize {
        match *self {
            Self::Sinusoids { .. } => 3,
            Self::Gray { axis, cell } => {
                2 * ((projector[axis] as f64 / cell).ceil() as usize).max(2).next_power_of_two().ilog2() as usize
            }
            Self::White | Self::Black => 1,
        }
    }

    pub fn images(&self, projector: [usize; 2]) -> usize {
        if matches!(self, Self::Sinusoids { is_packed: true, .. }) { 1 } else { self.patterns(projector) }
    }

    /// From 0 to 1, in one `pattern` of the run, at a `pixel` along its axis.
    pub fn level(&self, pattern: usize, projector: [usize; 2], pixel: usize) -> f64 {
        match *self {
            Self::Sinusoids { period, .. } => {
                0.5 + 0.5 * (TAU * (pixel as f64 / period + (pattern as f64 - 1.0) / 3.0)).cos()
            }
            Self::Gray { cell, .. } => {
                let (number, bit) =
                    (((pixel as f64 + 0.5) / cell) as usize, (self.patterns(projector) - 1 - pattern) / 2);
                (((number ^ number >> 1) >> bit ^ pattern) & 1) as f64
            }
            Self::White => 1.0,
            Self::Black => 0.0,
        }
    }
}

/// The names that a rig has for the devices of one station.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StationNames {
    pub projector: String,
    pub cameras: [String; 2],
    pub colour: Option<String>,
}

impl StationNames {
    /// The `index` counts from zero.
    pub fn usual(index: usize) -> Self {
        Self {
            projector: format!("projector_{}", index + 1),
            cameras: [1, 2].map(|own| format!("cam_{:02}", 2 * index + own)),
            colour: Some(format!("colour_{}", index + 1)),
        }
    }

    pub fn all(&self) -> impl Iterator<Item = &String> {
        [&self.projector].into_iter().chain(&self.cameras).chain(&self.colour)
    }
}

/// A studio's stations and patterns.
#[derive(Debug, Clone, PartialEq)]
pub struct FringeSetup {
    /// Width and height.
    pub projector: [usize; 2],
    /// Projector pixels in a period of a moving take's sinusoids.
    pub period: f64,
    /// Whether the cameras record those as the red, green and blue of one image.
    pub is_packed: bool,
    /// What is projected onto a still scene, such as a calibration board.
    pub sequence: Vec<Run>,
    /// In the order in which they take their turns.
    pub stations: Vec<StationNames>,
}

impl FringeSetup {
    /// The frames by which a station's turn follows the instant of its frame, which is that of the middle turn.
    pub fn delay(&self, station: usize) -> f64 {
        (station as f64 + 0.5) / self.stations.len() as f64 - 0.5
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gray_codes_are_opencvs_with_the_highest_bit_first() {
        let (run, projector) = (Run::Gray { axis: 0, cell: 100.0 }, [1920, 1080]);
        let word =
            |pixel| Vec::from_iter((0..run.patterns(projector)).map(|own| run.level(own, projector, pixel) as u8));
        assert_eq!(word(299), [0, 1, 0, 1, 0, 1, 1, 0, 1, 0]);
        assert_eq!(word(1600), [1, 0, 1, 0, 0, 1, 0, 1, 0, 1]);
    }
}
