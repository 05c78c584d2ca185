//! The most that a file may hold. Each is well above real use, and is checked before memory is spent on it.

use super::{Error, Result};

pub struct Limit {
    pub most: usize,
    of: &'static str,
}

/// Of a file that is read whole. Videos and C3D files are streamed.
pub const BYTES: Limit = Limit { most: 2_000_000_000, of: "bytes" };
/// Of settings and other TOML, whose parser takes far more memory than the text.
pub const TOML_BYTES: Limit = Limit { most: 4_000_000, of: "bytes of TOML" };
pub const PIXELS: Limit = Limit { most: 110_000_000, of: "pixels" };
pub const POINTS: Limit = Limit { most: 20_000, of: "points in a frame" };
/// A day at 100 Hz.
pub const FRAMES: Limit = Limit { most: 10_000_000, of: "frames" };
pub const CAMERAS: Limit = Limit { most: 2000, of: "cameras" };
pub const JOINTS: Limit = Limit { most: 1000, of: "joints" };
pub const PEOPLE: Limit = Limit { most: 300, of: "people in one image" };
pub const SHAPES: Limit = Limit { most: 50_000, of: "annotated shapes in one image" };
pub const TRIANGLES: Limit = Limit { most: 8_000_000, of: "triangles in a scan" };
pub const NESTING: Limit = Limit { most: 128, of: "levels of nesting" };

impl Limit {
    pub fn check(&self, count: usize) -> Result<()> {
        if count > self.most {
            return Err(Error::new(format!("has {count} {}, and the limit is {}", self.of, self.most)));
        }
        Ok(())
    }
}

/// Refuses a text of some `bytes` whose header makes it stand for far more `values` than it spells out.
pub fn check_swelling(values: usize, bytes: usize) -> Result<()> {
    if values > 3_000_000 + bytes / 2 {
        return Err(Error::new(format!("its header promises {values} values, far more than its {bytes} bytes hold")));
    }
    Ok(())
}
