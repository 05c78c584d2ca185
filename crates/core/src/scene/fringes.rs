//! The patterns of structured light, and the stations that project them.

use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};

/// A group of patterns that are projected one after another.
///
/// The `axis` is 0 where they encode the projector's columns, and 1 where they encode its rows.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum PatternGroup {
    /// Three sinusoids with a `period` in projector pixels, shifted by −120°, 0 and +120°. If
    /// packed, they are the red, green and blue of one image.
    Sinusoids {
        axis: usize,
        period: f64,
        is_packed: bool,
    },
    /// The Gray code of stripes that are `cell` pixels wide: the highest bit first, and each
    /// followed by its inverse.
    Gray { axis: usize, cell: f64 },
    /// One pattern at full brightness.
    White,
    /// One pattern without light.
    Black,
}

impl PatternGroup {
    /// Returns the projector axis that the patterns encode, if any.
    #[doc(hidden)]
    pub fn axis(&self) -> Option<usize> {
        match *self {
            Self::Sinusoids { axis, .. } | Self::Gray { axis, .. } => Some(axis),
            Self::White | Self::Black => None,
        }
    }

    /// Returns the number of patterns for a projector of this width and height.
    pub fn pattern_count(&self, projector_size: [usize; 2]) -> usize {
        match *self {
            Self::Sinusoids { .. } => 3,
            Self::Gray { axis, cell } => {
                let stripes = (projector_size[axis] as f64 / cell).ceil() as usize;
                let bits = stripes.max(2).next_power_of_two().ilog2() as usize;
                2 * bits
            }
            Self::White | Self::Black => 1,
        }
    }

    /// Returns the number of images in which a camera records the patterns.
    pub fn image_count(&self, projector_size: [usize; 2]) -> usize {
        match self {
            Self::Sinusoids {
                is_packed: true, ..
            } => 1,
            _ => self.pattern_count(projector_size),
        }
    }

    /// Returns the brightness, from 0 to 1, of one `pattern` of the group at a `pixel` along its
    /// axis.
    #[doc(hidden)]
    pub fn intensity(&self, pattern: usize, projector_size: [usize; 2], pixel: usize) -> f64 {
        match *self {
            Self::Sinusoids { period, .. } => {
                let phase = TAU * (pixel as f64 / period + (pattern as f64 - 1.0) / 3.0);
                0.5 + 0.5 * phase.cos()
            }
            Self::Gray { cell, .. } => {
                let stripe = ((pixel as f64 + 0.5) / cell) as usize;
                let gray_code = stripe ^ (stripe >> 1);
                let bit = (self.pattern_count(projector_size) - 1 - pattern) / 2;
                // Odd patterns are the inverses.
                (((gray_code >> bit) ^ pattern) & 1) as f64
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
    /// The two cameras that record the patterns.
    pub cameras: [String; 2],
    /// The colour camera, if there is one.
    pub colour: Option<String>,
}

impl StationNames {
    /// Returns the default names for the station with this `index`, which counts from zero.
    pub fn default_for(index: usize) -> Self {
        Self {
            projector: format!("projector_{}", index + 1),
            cameras: [1, 2].map(|camera| format!("cam_{:02}", 2 * index + camera)),
            colour: Some(format!("colour_{}", index + 1)),
        }
    }

    /// Returns the names of the projector, the two cameras and the colour camera, in that order.
    pub fn all(&self) -> impl Iterator<Item = &String> {
        [&self.projector]
            .into_iter()
            .chain(&self.cameras)
            .chain(&self.colour)
    }
}

/// A studio's stations and patterns.
#[derive(Debug, Clone, PartialEq)]
pub struct FringeSetup {
    /// The projectors' width and height, in pixels.
    pub projector_size: [usize; 2],
    /// The period of a moving take's sinusoids, in projector pixels.
    pub period: f64,
    /// Whether the cameras record those sinusoids as the red, green and blue of one image.
    pub is_packed: bool,
    /// The patterns that are projected onto a still scene, such as a calibration board.
    pub sequence: Vec<PatternGroup>,
    /// The stations, in the order in which they project.
    pub stations: Vec<StationNames>,
}

impl FringeSetup {
    /// Returns the fraction of a frame by which a station projects after the frame's instant;
    /// negative if before.
    ///
    /// The frame's instant is the middle of the stations' sequence.
    pub fn delay(&self, station: usize) -> f64 {
        (station as f64 + 0.5) / self.stations.len() as f64 - 0.5
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gray_codes_are_opencvs_with_the_highest_bit_first() {
        let group = PatternGroup::Gray {
            axis: 0,
            cell: 100.0,
        };
        let size = [1920, 1080];
        let code_at = |pixel| -> Vec<u8> {
            (0..group.pattern_count(size))
                .map(|pattern| group.intensity(pattern, size, pixel) as u8)
                .collect()
        };

        assert_eq!(code_at(299), [0, 1, 0, 1, 0, 1, 1, 0, 1, 0]);
        assert_eq!(code_at(1600), [1, 0, 1, 0, 0, 1, 0, 1, 0, 1]);
    }
}
