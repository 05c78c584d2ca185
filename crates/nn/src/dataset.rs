//! Samples, and batches of them that depend on the seed and the step alone.

use std::sync::Arc;

use rayon::prelude::*;

use embercap_core::random::Random;

/// The part of some data that serves one purpose. Splits share no file and no random number.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Split {
    /// What the weights are fitted to.
    Training,
    /// What a run is scored on, to choose its best checkpoint.
    Validation,
    /// What a finished model is scored on.
    Test,
}

/// Returns the part of `items` that belongs to a split, when `fraction` of them is held out of
/// training. At least one is left to train on.
pub fn hold_out<T>(mut items: Vec<T>, fraction: f64, split: Split, seed: u64) -> Vec<T> {
    Random::new("split", &[seed]).shuffle(&mut items);
    let held_out =
        ((items.len() as f64 * fraction).ceil() as usize).min(items.len().saturating_sub(1));
    let training = items.split_off(held_out);
    if split == Split::Training {
        training
    } else {
        items
    }
}

type DrawSamples<S> = Box<dyn Fn(&mut Random) -> Vec<S> + Send + Sync>;
type GetSample<S> = Arc<dyn Fn(usize) -> S + Send + Sync>;

/// One of the parts that a dataset mixes.
struct Source<S> {
    weight: f32,
    draw: DrawSamples<S>,
}

/// The samples of a finite dataset.
struct SampleList<S> {
    len: usize,
    get: GetSample<S>,
}

/// A list of samples, a generator of them, or a mixture of those.
///
/// Training draws from it at random. The position in the data is just the step, so a resumed run
/// needs no other state, and gets the same batches on any number of threads.
pub struct Dataset<S> {
    sources: Vec<Source<S>>,
    list: Option<SampleList<S>>,
}

impl<S: Send + 'static> Dataset<S> {
    /// Creates a dataset of samples that are in memory.
    pub fn from_vec(samples: Vec<S>) -> Self
    where
        S: Clone + Sync,
    {
        Self::from_indexed(samples.len(), move |index| samples[index].clone())
    }

    /// Creates a dataset of `len` samples, each of which `get` loads when it is needed.
    pub fn from_indexed(len: usize, get: impl Fn(usize) -> S + Send + Sync + 'static) -> Self {
        if len == 0 {
            return Self::mix([]);
        }
        let get: GetSample<S> = Arc::new(get);
        let list = SampleList {
            len,
            get: Arc::clone(&get),
        };
        Self {
            list: Some(list),
            ..Self::from_fn(move |random| get(random.index(len)))
        }
    }

    /// Creates an endless dataset. `draw` makes a sample from the given random numbers alone.
    pub fn from_fn(draw: impl Fn(&mut Random) -> S + Send + Sync + 'static) -> Self {
        Self::from_groups(move |random| vec![draw(random)])
    }

    /// Like [`Self::from_fn`], where a draw makes several related samples, such as the crops of one
    /// image. Draws may be empty, but not all of them.
    pub fn from_groups(draw: impl Fn(&mut Random) -> Vec<S> + Send + Sync + 'static) -> Self {
        Self {
            sources: vec![Source {
                weight: 1.0,
                draw: Box::new(draw),
            }],
            list: None,
        }
    }

    /// Mixes datasets. Each is drawn from in proportion to its weight.
    pub fn mix(parts: impl IntoIterator<Item = (f32, Self)>) -> Self {
        let mut sources = Vec::new();
        for (weight, part) in parts {
            let total = part.total_weight();
            for source in part.sources {
                sources.push(Source {
                    weight: weight * (source.weight / total),
                    draw: source.draw,
                });
            }
        }
        sources.retain(|source| source.weight > 0.0);
        Self {
            sources,
            list: None,
        }
    }

    /// Whether there is nothing to draw from.
    pub fn is_empty(&self) -> bool {
        self.sources.is_empty()
    }

    /// Draws the batch of a `step`. An empty dataset gives an empty batch.
    pub fn batch(&self, size: usize, split: Split, seed: u64, step: usize) -> Vec<S> {
        let mut samples = Vec::new();
        let mut draws = 0;
        while samples.len() < size && !self.is_empty() {
            // Draws are taken in order, so their number changes the waste and not the batch.
            let expected_draws = (size - samples.len()) * draws / samples.len().max(1);
            let indices = draws..draws + expected_draws.max(rayon::current_num_threads());
            draws = indices.end;

            samples.par_extend(indices.into_par_iter().flat_map_iter(|index| {
                self.draw(&mut Random::new(
                    "sample",
                    &[seed, split as u64, step as u64, index as u64],
                ))
            }));
        }
        samples.truncate(size);
        samples
    }

    /// Returns at most `max_count` samples to score on. Those of a list are evenly spaced, and none
    /// repeats.
    pub(crate) fn fixed_samples(&self, max_count: usize, split: Split, seed: u64) -> Vec<S> {
        let Some(SampleList { len, get }) = &self.list else {
            return self.batch(max_count, split, seed, 0);
        };
        let count = max_count.min(*len);
        (0..count)
            .into_par_iter()
            .map(|index| get(index * len / count))
            .collect()
    }

    fn total_weight(&self) -> f32 {
        self.sources.iter().map(|source| source.weight).sum()
    }

    fn draw(&self, random: &mut Random) -> Vec<S> {
        let mut remaining = random.uniform(0.0..self.total_weight());
        for source in &self.sources {
            remaining -= source.weight;
            if remaining < 0.0 {
                return (source.draw)(random);
            }
        }
        // Rounding left a remainder.
        (self.sources[0].draw)(random)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Draws a batch of a mixture. Each sample is whether it is of the rarer part, and a random
    /// number.
    fn mixed_batch(threads: usize, split: Split, step: usize) -> Vec<(bool, u64)> {
        let part = |is_rare| {
            Dataset::from_groups(move |random| {
                vec![(is_rare, random.next_seed()); 1 + random.index(3)]
            })
        };
        let dataset = Dataset::mix([(0.25, part(true)), (0.75, part(false))]);
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap();
        pool.install(|| dataset.batch(4000, split, 7, step))
    }

    #[test]
    fn a_batch_depends_on_its_split_and_step_and_not_on_threads() {
        let first = mixed_batch(1, Split::Training, 0);
        assert_eq!(first, mixed_batch(5, Split::Training, 0));
        assert_ne!(first, mixed_batch(1, Split::Training, 1));
        assert_ne!(first, mixed_batch(1, Split::Validation, 0));
    }

    #[test]
    fn parts_mix_by_their_weights() {
        let batch = mixed_batch(2, Split::Training, 0);
        let rare = batch.iter().filter(|(is_rare, _)| *is_rare).count();
        assert!((850..1150).contains(&rare), "{rare}");
    }

    #[test]
    fn a_list_is_scored_once_on_each_sample_or_on_evenly_spaced_ones() {
        let dataset = Dataset::from_vec((0..6).collect());
        assert_eq!(
            dataset.fixed_samples(100, Split::Test, 1),
            [0, 1, 2, 3, 4, 5]
        );
        assert_eq!(dataset.fixed_samples(3, Split::Test, 1), [0, 2, 4]);
    }

    #[test]
    fn an_empty_list_gives_empty_batches_and_adds_nothing_to_a_mixture() {
        let empty = || Dataset::<u8>::from_vec(Vec::new());
        assert!(empty().batch(4, Split::Training, 1, 0).is_empty());

        let mixture = Dataset::mix([(9.0, empty()), (1.0, Dataset::from_vec(vec![7]))]);
        assert_eq!(mixture.batch(3, Split::Training, 1, 0), [7, 7, 7]);
    }
}
