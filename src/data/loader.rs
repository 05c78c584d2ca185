//! Mixes sources into batches that depend on the seed and the step alone.

use rayon::prelude::*;

use super::Split;
use crate::base::random::Random;

/// Draws a few related samples, at least one, from the given random numbers and nothing else.
type Draw<S> = Box<dyn Fn(&mut Random) -> Vec<S> + Send + Sync>;

pub struct Source<S> {
    weight: f32,
    draw: Draw<S>,
    /// Whether a source for validation repeats what is trained on.
    pub(super) is_trained_on: bool,
}

impl<S> Source<S> {
    pub fn new(weight: f32, draw: impl Fn(&mut Random) -> Vec<S> + Send + Sync + 'static) -> Self {
        Self { weight, draw: Box::new(draw), is_trained_on: false }
    }
}

/// The position in the data is just the step, so a resumed run needs no other state.
pub struct Loader<S> {
    sources: Vec<Source<S>>,
    split: Split,
    seed: u64,
}

impl<S: Send> Loader<S> {
    /// There must be at least one source.
    pub fn new(sources: Vec<Source<S>>, split: Split, seed: u64) -> Self {
        Self { sources, split, seed }
    }

    pub fn repeats_training_data(&self) -> bool {
        self.sources.iter().any(|source| source.is_trained_on)
    }

    pub fn batch(&self, step: usize, size: usize) -> Vec<S> {
        let (mut samples, mut drawn) = (Vec::with_capacity(size), 0);
        while samples.len() < size {
            // Draws are taken in order, so the size of a wave changes the waste and not the batch.
            let expected = (size - samples.len()) * drawn / samples.len().max(1);
            let wave = drawn..drawn + expected.max(rayon::current_num_threads());
            drawn = wave.end;
            samples.par_extend(wave.into_par_iter().flat_map_iter(|index| self.draw(step, index)));
        }
        samples.truncate(size);
        samples
    }

    fn draw(&self, step: usize, index: usize) -> Vec<S> {
        let mut random = Random::new("sample", &[self.seed, self.split as u64, step as u64, index as u64]);
        let mut remaining = random.uniform(0.0..self.sources.iter().map(|source| source.weight).sum());
        let chosen = self.sources.iter().find(|source| {
            remaining -= source.weight;
            remaining < 0.0
        });
        (chosen.unwrap_or(&self.sources[0]).draw)(&mut random)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn batch(threads: usize, split: Split, step: usize) -> Vec<(bool, u64)> {
        let source = |weight, tag| {
            Source::new(weight, move |random: &mut Random| vec![(tag, random.seed()); 1 + random.below(3)])
        };
        let loader = Loader::new(vec![source(0.25, true), source(0.75, false)], split, 7);
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| loader.batch(step, 4000))
    }

    #[test]
    fn a_batch_depends_on_its_split_and_step_and_not_on_threads() {
        let first = batch(1, Split::Training, 0);
        assert_eq!(first, batch(5, Split::Training, 0));
        assert_ne!(first, batch(1, Split::Training, 1));
        assert_ne!(first, batch(1, Split::Validation, 0));
    }

    #[test]
    fn sources_mix_by_their_weights() {
        let tagged = batch(2, Split::Training, 0).iter().filter(|sample| sample.0).count();
        assert!((850..1150).contains(&tagged), "{tagged}");
    }
}
