//! Handwriting: each symbol as pen strokes, in the forms that people use, written with a shaky
//! hand.

use nalgebra::Vector2;

use embercap_core::random::Random;

/// The path of a pen, as a polyline.
pub type Stroke = Vec<Vector2<f32>>;

/// Each symbol, its width for a height of one, and its forms.
///
/// A form is a list of strokes separated by `|`. A stroke is a list of `x,y` knots in hundredths of
/// the symbol's box, with y down. It is curved if it begins with `~`.
#[rustfmt::skip]
const FORMS: &[(char, f32, &[&str])] = &[
    ('0', 0.55, &["~50,0 10,20 0,55 20,94 55,100 92,76 98,35 78,4 45,0"]),
    ('1', 0.30, &["0,30 100,0 100,100", "0,20 100,0 92,100", "~0,28 60,16 100,0|100,0 100,100", "0,42 100,0 85,100", "-10,22 60,0 60,100|-20,100 135,100", "50,0 50,100"]),
    ('2', 0.56, &["~4,24 22,4 58,0 90,20 76,50 35,78 0,100|0,100 100,100", "~8,14 45,0 85,12 82,40 5,100|5,100 100,97", "~6,26 30,2 72,4 90,30 55,56 12,76 2,100|2,100 100,100", "~10,20 45,0 82,18 66,62 22,100 0,88 26,78 64,92 100,100"]),
    ('3', 0.54, &["~6,14 42,0 84,12 80,36 38,48|~38,48 86,56 98,80 56,100 2,88", "~10,6 55,0 90,18 66,40 30,46|~30,46 80,52 100,74 66,96 4,100", "~2,22 30,2 74,4 86,28 48,48|~48,48 90,60 92,86 48,100 0,78", "6,0 90,0 38,42|~38,42 86,50 98,78 54,100 0,88"]),
    ('4', 0.62, &["72,100 72,0 0,68 100,68", "70,0 0,62 100,62|72,0 72,100", "12,0 4,56 100,56|76,0 76,100", "46,0 0,66 100,66|72,30 72,100"]),
    ('5', 0.54, &["92,0 14,0 8,44|~8,44 52,36 94,54 90,86 48,100 2,88", "96,0 10,2 8,42|~8,42 60,40 100,64 72,94 4,100", "90,0 24,0 10,46|~10,46 60,42 96,66 76,96 32,100 0,78"]),
    ('6', 0.56, &["~86,8 54,0 14,20 0,62 20,95 62,100 98,76 82,48 44,42 2,62", "~72,0 28,24 2,66 24,98 72,96 98,70 68,48 28,52 4,70", "~94,18 64,0 22,10 2,52 14,90 54,100 94,84 92,56 54,42 8,56", "~74,0 30,14 2,60 22,96 68,98 98,74 76,52 40,60 26,94"]),
    ('7', 0.56, &["0,0 100,0 34,100|22,52 100,52", "0,2 100,0 40,100|36,46 98,60", "0,0 96,2 28,100|14,56 92,48", "0,18 2,0 100,0 38,100|28,54 98,54", "0,0 100,0|~100,0 60,46 38,100|28,50 96,52", "0,0 100,0 32,100"]),
    ('8', 0.55, &["~50,46 12,28 22,4 76,4 86,28 50,46 4,68 18,96 80,96 96,68 50,46"]),
    ('9', 0.55, &["~96,34 58,54 14,46 4,20 44,0 88,12 98,48 78,90 20,98", "~96,30 52,50 6,38 12,10 56,0 96,12|96,8 88,100"]),
    ('A', 0.68, &["0,100 50,0 100,100|18,64 82,64", "0,100 56,0 100,100|10,58 92,56", "0,100 42,0 100,100|20,70 86,66", "~0,100 18,40 50,0 80,40 100,100|12,60 88,60"]),
    ('B', 0.58, &["4,0 4,100|~4,0 56,2 88,20 66,42 8,48|~8,48 72,52 100,76 68,97 4,100", "6,0 6,100|~0,6 52,0 86,18 62,38 24,46|~24,46 78,54 98,78 62,98 0,98", "4,0 4,100|~4,0 66,4 84,26 40,46|~6,46 70,48 100,68 80,94 4,100"]),
    ('C', 0.62, &["~98,16 62,0 18,14 0,52 18,90 60,100 100,84", "~88,4 46,2 8,28 4,72 42,99 100,94", "~96,26 72,2 28,6 2,44 8,84 48,100 84,92 100,72"]),
    ('D', 0.62, &["4,0 4,100|~4,0 54,6 96,36 94,72 54,96 4,100", "10,2 10,100|~0,0 60,10 100,50 66,90 0,100", "4,0 4,100|~4,0 62,2 96,26 98,70 66,97 4,100"]),
    ('E', 0.54, &["96,0 0,0 0,100 100,100|0,48 82,48", "4,0 4,100|4,2 100,0|4,50 92,48|4,100 100,98", "90,0 4,2|~4,2 0,70 16,98 100,98|2,46 74,46"]),
    ('F', 0.52, &["100,0 0,0 0,100|0,48 80,48", "4,0 4,100|0,2 100,0|4,46 92,44", "100,0 6,3 0,100|0,54 70,52"]),
    ('G', 0.68, &["~92,16 58,0 16,14 0,54 20,92 60,100 92,82 98,54|52,54 100,54", "~90,12 54,0 12,20 2,64 30,98 70,96 96,76|50,56 96,56 96,100", "~84,6 44,2 6,32 6,78 44,100 86,88 94,58|44,58 100,56", "~88,20 62,0 20,10 0,52 16,92 52,98 84,62|46,58 88,56 90,100"]),
    ('H', 0.62, &["0,0 0,100|100,0 100,100|0,50 100,50"]),
    ('I', 0.34, &["50,0 50,100|0,0 100,0|0,100 100,100"]),
    ('J', 0.48, &["~100,0 100,55 88,90 48,100 12,90 0,68", "~96,0 98,60 76,95 32,100 0,86", "~90,0 98,62 70,98 22,94 2,62", "~74,0 76,58 62,94 26,100 0,78|20,0 120,0", "26,0 100,0|~100,0 100,60 78,96 32,100 0,80"]),
    ('K', 0.60, &["0,0 0,100|92,0 2,56|28,42 100,100", "2,0 2,100|90,0 4,50 100,100", "0,0 0,100|84,8 2,58|12,52 100,100"]),
    ('L', 0.52, &["0,0 0,100 100,100", "6,0 0,100 100,96", "~4,0 2,70 10,97 40,100 100,100"]),
    ('M', 0.80, &["0,100 4,0 50,66 96,0 100,100", "0,100 2,0 50,48 98,0 100,100", "0,100 14,0 50,94 86,0 100,100", "2,0 2,100|2,0 48,58 94,0 100,100"]),
    ('N', 0.64, &["0,100 0,0 100,100 100,0"]),
    ('O', 0.72, &["~50,0 12,16 0,54 20,92 56,100 92,78 98,36 78,6 46,0"]),
    ('P', 0.56, &["2,0 2,100|~2,0 58,2 98,24 70,50 2,56", "6,0 6,100|~0,6 54,0 98,20 72,44 8,50", "2,0 2,100|~2,0 68,4 100,30 72,56 4,60"]),
    ('Q', 0.70, &["~48,0 10,16 0,52 18,88 52,96 86,76 92,36 74,6 44,0|52,66 100,102", "~50,0 10,14 0,48 20,84 54,88 90,68 96,32 76,4 46,0|56,74 96,106", "~48,0 10,18 2,58 22,94 56,98 88,74 90,32 70,4 42,2|44,56 100,98", "~50,0 10,14 0,46 20,82 54,86 92,66 98,32 76,4 46,0|~50,86 66,102 100,104"]),
    ('R', 0.60, &["2,0 2,100|~2,0 56,2 90,22 64,46 2,52|34,52 100,100", "4,0 4,100|~0,4 54,0 90,20 62,44 8,50|8,50 100,100", "2,0 2,100|~2,0 64,4 90,28 60,50 4,54|~40,52 74,70 96,100"]),
    ('S', 0.56, &["~92,14 52,0 10,14 14,38 54,50 94,66 88,92 46,100 0,86"]),
    ('T', 0.64, &["0,0 100,0|50,0 50,100", "0,4 100,0|52,2 48,100"]),
    ('U', 0.62, &["~0,0 0,56 14,92 50,100 86,92 100,56 100,0", "~2,0 2,62 28,98 68,96 96,58 100,0", "~0,0 0,62 20,96 56,96 90,62|92,0 96,100"]),
    ('V', 0.64, &["0,0 50,100 100,0", "0,0 42,100 100,0", "0,2 60,100 100,0"]),
    ('W', 0.92, &["0,0 24,100 50,30 76,100 100,0"]),
    ('X', 0.62, &["0,0 100,100|100,0 0,100"]),
    ('Y', 0.64, &["0,0 50,50 100,0|50,50 50,100", "0,0 52,44|100,0 52,44 48,100", "0,0 54,52|100,0 28,100", "0,0 48,58 100,0|48,58 48,100", "~0,0 16,34 50,48 84,32 100,0|50,48 50,100"]),
    ('Z', 0.60, &["0,0 100,0 0,100 100,100", "0,0 100,0 0,100 100,100|22,50 80,50"]),
];

/// One person's handwriting. The same seed always favours the same forms.
pub struct Handwriting {
    seed: u64,
    /// The standard deviation of the pen's position, in heights.
    shakiness: f32,
}

impl Handwriting {
    pub fn new(seed: u64) -> Self {
        Self {
            seed,
            shakiness: Random::new("writer", &[seed]).uniform(0.008..0.034),
        }
    }

    /// Writes a digit or capital letter about one unit high, a little differently each time.
    pub fn write(&self, symbol: char, random: &mut Random) -> Vec<Stroke> {
        let Some((natural_width, forms)) = find_forms(symbol) else {
            return Vec::new();
        };

        // Each distortion is partly the writer's habit for this symbol, and partly chance.
        let mut habit = Random::new("habit", &[self.seed, symbol.into()]);
        let form = habit.choose(forms);
        let width = natural_width * habit.uniform(0.85..1.15) * random.uniform(0.92..1.08);
        let waist_shift = habit.symmetric(0.2) + random.symmetric(0.1);
        let taper = habit.symmetric(0.12) + random.symmetric(0.08);
        let slant = habit.symmetric(0.05) + random.symmetric(0.05);
        let tilt = random.symmetric(0.09);
        let distort = |knot: Vector2<f32>| {
            let y = knot.y;
            let x = (knot.x - 0.5) * width * (1.0 + 2.0 * taper * (y - 0.5));
            Vector2::new(x - slant * y, y + waist_shift * y * (1.0 - y) + tilt * x)
        };

        let mut shake =
            |deviation: f32| Vector2::new(random.normal(deviation), random.normal(deviation));
        let write_stroke = |text: &str| {
            let drift = shake(0.5 * self.shakiness);
            let shakiness = self.shakiness * if is_curved(text) { 0.7 } else { 1.0 };
            let knots: Stroke = parse_knots(text)
                .map(|knot| distort(knot) + drift + shake(shakiness))
                .collect();
            if is_curved(text) {
                spline(&knots)
            } else {
                bowed_lines(&knots, || shake(0.5 * shakiness))
            }
        };
        form.split('|').map(write_stroke).collect()
    }
}

/// Returns a symbol's width for a height of one, and the strokes of its first form without any
/// distortion.
pub fn printed_strokes(symbol: char) -> (f32, Vec<Stroke>) {
    let Some((width, forms)) = find_forms(symbol) else {
        return (0.0, Vec::new());
    };
    let print_stroke = |text: &str| {
        let knots: Stroke = parse_knots(text)
            .map(|knot| Vector2::new(knot.x * width, knot.y))
            .collect();
        if is_curved(text) {
            spline(&knots)
        } else {
            knots
        }
    };
    (width, forms[0].split('|').map(print_stroke).collect())
}

/// Returns a symbol's width and forms from [`FORMS`].
fn find_forms(symbol: char) -> Option<(f32, &'static [&'static str])> {
    FORMS
        .iter()
        .find(|&&(listed, ..)| listed == symbol)
        .map(|&(_, width, forms)| (width, forms))
}

fn is_curved(stroke: &str) -> bool {
    stroke.starts_with('~')
}

/// Returns the knots of a stroke, as fractions of the symbol's box.
fn parse_knots(stroke: &str) -> impl Iterator<Item = Vector2<f32>> {
    stroke.trim_start_matches('~').split(' ').map(|knot| {
        let mut coordinates = knot
            .split(',')
            .map(|hundredths| hundredths.parse::<f32>().unwrap_or_default() / 100.0);
        Vector2::from_fn(|_, _| coordinates.next().unwrap_or_default())
    })
}

/// Returns a Catmull-Rom curve through the knots.
fn spline(knots: &[Vector2<f32>]) -> Stroke {
    let last = knots.len() - 1;
    let mut curve = Stroke::with_capacity(4 * last + 1);
    for i in 0..last {
        let [p0, p1, p2, p3] =
            [i.saturating_sub(1), i, i + 1, (i + 2).min(last)].map(|index| knots[index]);
        let linear = p2 - p0;
        let quadratic = 2.0 * p0 - 5.0 * p1 + 4.0 * p2 - p3;
        let cubic = 3.0 * (p1 - p2) + p3 - p0;
        curve.extend(
            [0.0, 0.25, 0.5, 0.75]
                .map(|t: f32| p1 + 0.5 * t * (linear + t * (quadratic + t * cubic))),
        );
    }
    curve.push(knots[last]);
    curve
}

/// Returns lines between the knots, each with its midpoint displaced by `draw_bow`.
fn bowed_lines(knots: &[Vector2<f32>], mut draw_bow: impl FnMut() -> Vector2<f32>) -> Stroke {
    knots
        .array_windows()
        .flat_map(|&[from, to]| spline(&[from, 0.5 * (from + to) + draw_bow(), to]))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_digit_and_letter_has_well_formed_strokes() {
        assert!(
            FORMS
                .iter()
                .map(|&(symbol, ..)| symbol)
                .eq(('0'..='9').chain('A'..='Z'))
        );

        let forms = FORMS.iter().flat_map(|&(_, _, forms)| forms);
        for knot in forms.flat_map(|form| form.split([' ', '|'])) {
            let (x, y) = knot.trim_start_matches('~').split_once(',').unwrap();
            assert!(
                x.parse::<i32>().is_ok() && y.parse::<i32>().is_ok(),
                "{knot}"
            );
        }
    }
}
