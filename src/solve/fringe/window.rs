//! The part of a camera's image that is decoded: about the actor, or all of it while they are not found.

use super::backdrop::Backdrop;
use super::pairing::Pairing;
use crate::scene::Pixel;
use crate::vision::fringe::Field;
use crate::vision::outline::Region;

/// Of the image's longer side: the least room about the actor, and what is left when the window moves.
const MARGINS: [f64; 2] = [0.04, 0.07];
/// Fewer pixels than this are no actor.
const FEW: usize = 300;

pub struct Window {
    whole: Pairing,
    pub region: Region,
    /// All of these are of the region alone.
    pub pairing: Pairing,
    pub backdrop: Backdrop,
    /// The absolute phase of the actor in the last frame.
    pub last: Field,
}

impl Window {
    pub fn new(whole: Pairing) -> Self {
        let size @ [width, height] = whole.size;
        let region = Region { columns: 0..width, rows: 0..height };
        Self {
            pairing: whole.within(&region),
            whole,
            region,
            backdrop: Backdrop(Field::empty(size)),
            last: Field::empty(size),
        }
    }

    /// Learns the backdrop from a `phase`, and moves if the `actor` comes near its border or has left much of it.
    pub fn follow(&mut self, actor: Field, phase: Option<Field>) {
        let count = actor.count();
        // An actor who is lost for a moment must not become the backdrop.
        if count < FEW {
            self.backdrop.0.values.fill(None);
        } else if let Some(phase) = phase.filter(|_| 4 * count > 3 * self.last.count()) {
            self.backdrop.learn(&phase, &actor);
        }
        let (size @ [width, height], Region { columns, rows }) = (self.whole.size, &self.region);
        let pixels = actor
            .samples()
            .step_by(3)
            .map(|own| [own.0 % columns.len() + columns.start, own.0 / columns.len() + rows.start]);
        let pixels = Vec::from_iter(pixels.map(|own| Pixel::from(own.map(|own| own as f64))));
        let [needed, wanted] = MARGINS.map(|share| {
            let about = Region::around(pixels.iter().copied(), share * width.max(height) as f64, size);
            about.filter(|_| count >= FEW).unwrap_or(Region { columns: 0..width, rows: 0..height })
        });
        let holds = |own: &std::ops::Range<usize>, inner: &std::ops::Range<usize>| {
            own.start <= inner.start && inner.end <= own.end
        };
        let is_snug = 3 * columns.len() * rows.len() < 4 * wanted.columns.len() * wanted.rows.len();
        self.last = actor;
        if !(holds(columns, &needed.columns) && holds(rows, &needed.rows) && is_snug) {
            [&mut self.last, &mut self.backdrop.0].into_iter().for_each(|own| *own = own.moved(&self.region, &wanted));
            (self.pairing, self.region) = (self.whole.within(&wanted), wanted);
        }
    }
}
