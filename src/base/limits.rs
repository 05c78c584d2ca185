//! Limits on what a file may hold. Each is well above real use, and is checked before memory is allocated.

use super::{Error, Result};

/// The largest number of something that a file may hold.
pub struct Limit {
    //=> max
    pub most: usize,
    /// What is counted, as an error message words it.
    unit: &'static str,
}

/// The size of a file that is read whole. Videos and C3D files are streamed.
pub const BYTES: Limit = Limit { most: 2_000_000_000, unit: "bytes" };
/// The size of a TOML file, whose parser takes far more memory than the text.
pub const TOML_BYTES: Limit = Limit { most: 4_000_000, unit: "bytes of TOML" };
pub const PIXELS: Limit = Limit { most: 110_000_000, unit: "pixels" };
pub const POINTS: Limit = Limit { most: 20_000, unit: "points in a frame" };
/// The length of a recording: about a day at 100 Hz.
pub const FRAMES: Limit = Limit { most: 10_000_000, unit: "frames" };
pub const CAMERAS: Limit = Limit { most: 2000, unit: "cameras" };
pub const JOINTS: Limit = Limit { most: 1000, unit: "joints" };
pub const PEOPLE: Limit = Limit { most: 300, unit: "people in one image" };
pub const SHAPES: Limit = Limit { most: 50_000, unit: "annotated shapes in one image" };
pub const TRIANGLES: Limit = Limit { most: 8_000_000, unit: "triangles in a scan" };
pub const NESTING: Limit = Limit { most: 128, unit: "levels of nesting" };

impl Limit {
    /// Fails if `count` is over the limit.
    pub fn check(&self, count: usize) -> Result<()> {
        if count > self.most {
            return Err(Error::new(format!("has {count} {}, and the limit is {}", self.unit, self.most)));
        }
        Ok(())
    }
}

/// Refuses a text file whose header declares far more `values` than its length in `bytes` can spell out.
//=> check_declared_size
pub fn check_swelling(values: usize, bytes: usize) -> Result<()> {
    if values > 3_000_000 + bytes / 2 {
        return Err(Error::new(format!("its header promises {values} values, far more than its {bytes} bytes hold")));
    }
    Ok(())
}
