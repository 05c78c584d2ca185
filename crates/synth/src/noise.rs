//! Value noise, for textures.

/// Rounds down. `f32::floor` is a library call on baseline x86-64, and this runs for every sample.
#[inline]
pub fn floor(number: f32) -> i32 {
    let truncated = number as i32;
    truncated - i32::from(number < truncated as f32)
}

/// Returns smooth noise between 0 and 1 that changes over about one unit.
#[inline]
pub fn value_noise(seed: u32, x: f32, y: f32) -> f32 {
    let column = floor(x);
    let row = floor(y);
    let grid_value = |across: i32, down: i32| {
        let column_hash = ((column + across) as u32).wrapping_mul(0x9e37_79b1);
        let row_hash = ((row + down) as u32).wrapping_mul(0x85eb_ca77);
        let hash = column_hash ^ row_hash ^ seed;
        ((hash ^ (hash >> 15)).wrapping_mul(0x2c1b_3c6d) >> 16) as f32 / 65535.0
    };

    let smoothstep = |t: f32| t * t * (3.0 - 2.0 * t);
    let lerp = |from: f32, to: f32, t: f32| from + (to - from) * t;
    let across = smoothstep(x - column as f32);
    let top = lerp(grid_value(0, 0), grid_value(1, 0), across);
    let bottom = lerp(grid_value(0, 1), grid_value(1, 1), across);
    lerp(top, bottom, smoothstep(y - row as f32))
}
