//! Limits on what a file may hold. Each is well above real use, and is checked before memory is
//! allocated.

use crate::{Error, Result};

/// The largest number of something that a file may hold.
pub struct Limit {
    pub max: usize,
    /// What is counted, as an error message words it.
    unit: &'static str,
}

/// The size of a file that is read whole. Videos and C3D files are streamed.
pub const BYTES: Limit = Limit {
    max: 2_000_000_000,
    unit: "bytes",
};
/// The size of a TOML file, whose parser takes far more memory than the text.
pub const TOML_BYTES: Limit = Limit {
    max: 4_000_000,
    unit: "bytes of TOML",
};
pub const PIXELS: Limit = Limit {
    max: 110_000_000,
    unit: "pixels",
};
pub const POINTS: Limit = Limit {
    max: 20_000,
    unit: "points in a frame",
};
/// The length of a recording: about a day at 100 Hz.
pub const FRAMES: Limit = Limit {
    max: 10_000_000,
    unit: "frames",
};
pub const CAMERAS: Limit = Limit {
    max: 2000,
    unit: "cameras",
};
pub const JOINTS: Limit = Limit {
    max: 1000,
    unit: "joints",
};
pub const PEOPLE: Limit = Limit {
    max: 300,
    unit: "people in one image",
};
pub const SHAPES: Limit = Limit {
    max: 50_000,
    unit: "annotated shapes in one image",
};
pub const TRIANGLES: Limit = Limit {
    max: 8_000_000,
    unit: "triangles in a scan",
};
pub const NESTING: Limit = Limit {
    max: 128,
    unit: "levels of nesting",
};

impl Limit {
    /// Fails if `count` is over the limit.
    pub fn check(&self, count: usize) -> Result<()> {
        if count > self.max {
            return Err(Error::new(format!(
                "has {count} {}, and the limit is {}",
                self.unit, self.max
            )));
        }
        Ok(())
    }
}

/// Refuses a text file whose header declares far more `values` than its length in `bytes` can spell
/// out.
pub fn check_declared_size(values: usize, bytes: usize) -> Result<()> {
    if values > 3_000_000 + bytes / 2 {
        return Err(Error::new(format!(
            "its header promises {values} values, far more than its {bytes} bytes hold"
        )));
    }
    Ok(())
}
