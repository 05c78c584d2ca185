//! From a value of a spec to the words of a command: lists, `{names}` and `*`.

use std::path::Path;

use toml::{Table, Value};

use embercap_core::{Error, Result, files};

const MOST_WORDS: usize = 20_000;
/// How often a value may be defined by another.
const DEEPEST: usize = 8;

pub struct Scope<'a> {
    pub values: &'a Table,
    pub seed: u32,
    /// Which repetition of its step this is, from one.
    pub repetition: Option<usize>,
    /// The words for a name that is no value.
    pub others: &'a mut dyn FnMut(&str) -> Result<Vec<String>>,
}

fn few_enough(count: usize) -> Result<()> {
    if count > MOST_WORDS { Err(Error::new(format!("it stands for more than {MOST_WORDS} words"))) } else { Ok(()) }
}

/// The files that a `*` in the last part of a path stands for.
fn matches(word: String) -> Result<Vec<String>> {
    let name = files::name(Path::new(&word));
    let Some((start, end)) = name.split_once('*') else { return Ok(vec![word]) };
    let fits = |own: String| own.strip_prefix(start).is_some_and(|rest| rest.ends_with(end));
    let all = files::list(files::folder_of(Path::new(&word))).map_err(|error| Error::new(error.in_one_line()))?;
    let found =
        Vec::from_iter(all.iter().filter(|path| fits(files::name(path))).map(|path| path.display().to_string()));
    if found.is_empty() { Err(Error::new(format!("no file matches {word}"))) } else { Ok(found) }
}

impl Scope<'_> {
    pub fn words(&mut self, value: &Value) -> Result<Vec<String>> {
        Ok(self.expand(value, 0)?.into_iter().map(matches).collect::<Result<Vec<_>>>()?.concat())
    }

    fn expand(&mut self, value: &Value, depth: usize) -> Result<Vec<String>> {
        match value {
            Value::String(text) => self.fill(text, depth),
            Value::Integer(number) => Ok(vec![number.to_string()]),
            Value::Float(number) => Ok(vec![number.to_string()]),
            Value::Boolean(false) => Ok(Vec::new()),
            Value::Array(items) => items.iter().try_fold(Vec::new(), |mut all, item| {
                all.extend(self.expand(item, depth)?);
                few_enough(all.len()).map(|()| all)
            }),
            _ => Err(Error::new("it must be text, a number or a list").with_help("settings go under `config`")),
        }
    }

    /// A name that stands for several words gives the text once with each.
    fn fill(&mut self, text: &str, depth: usize) -> Result<Vec<String>> {
        let (mut words, mut rest) = (vec![String::new()], text);
        while let Some((before, after)) = rest.split_once('{') {
            let (name, after) = after.split_once('}').ok_or_else(|| Error::new(format!("\"{text}\" lacks a `}}`")))?;
            let meanings = if name == "{" { vec![name.to_owned()] } else { self.meaning(name, depth)? };
            few_enough(words.len() * meanings.len())?;
            let joined = words.iter().flat_map(|word| meanings.iter().map(move |own| format!("{word}{before}{own}")));
            (words, rest) = (joined.collect(), after);
            few_enough(words.iter().map(String::len).max().unwrap_or(0))?;
        }
        Ok(words.into_iter().map(|word| word + rest).collect())
    }

    fn number(&self, name: &str) -> Result<usize> {
        match name {
            "seed" => Ok(self.seed as usize),
            "n" => self.repetition.ok_or_else(|| Error::new("`n` is only for a step with `repeat`")),
            _ => Err(Error::new(format!("a list is indexed by `seed` or `n`, not by `{name}`"))),
        }
    }

    fn meaning(&mut self, name: &str, depth: usize) -> Result<Vec<String>> {
        let indexed = name.strip_suffix(']').and_then(|own| own.split_once('['));
        let (name, index) = indexed.map_or((name, None), |(name, index)| (name, Some(index)));
        let words = match self.values.get(name) {
            _ if matches!(name, "seed" | "n") => vec![self.number(name)?.to_string()],
            Some(_) if depth >= DEEPEST => return Err(Error::new(format!("`values.{name}` is defined by itself"))),
            Some(value) => self.expand(value, depth + 1)?,
            None => (self.others)(name)?,
        };
        let Some(index) = index.filter(|_| !words.is_empty()) else { return Ok(words) };
        Ok(vec![words[(self.number(index)? + words.len() - 1) % words.len()].clone()])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(text: &str) -> Result<Vec<String>> {
        let values = "clips = ['a', 'b', 7]\nfiles = '{clips}.amc'\nnone = []\nloop = '{loop}'".parse().unwrap();
        let others = &mut |name: &str| Ok(vec![name.to_uppercase()]);
        Scope { values: &values, seed: 5, repetition: Some(1), others }.words(&text.into())
    }

    #[test]
    fn names_stand_for_their_words() {
        assert_eq!(words("{data}/{files}").unwrap(), ["DATA/a.amc", "DATA/b.amc", "DATA/7.amc"]);
        assert_eq!(words("{clips[seed]}{clips[n]}-{seed}0{n}{{}x}").unwrap(), ["ba-501{x}"]);
        assert!(words("{none[seed]}.amc").unwrap().is_empty());
    }

    #[test]
    fn a_star_stands_for_files_in_their_order() {
        let folder = tempfile::tempdir().unwrap();
        ["a10.amc", "a2.amc", "a.asf", "b1.amc"]
            .iter()
            .for_each(|own| files::write(&folder.path().join(own), "").unwrap());
        let found = words(&format!("{}/a*.amc", folder.path().display())).unwrap();
        assert_eq!(Vec::from_iter(found.iter().map(|own| files::name(own.as_ref()))), ["a2.amc", "a10.amc"]);
        assert!(words(&format!("{}/c*", folder.path().display())).is_err());
    }

    #[test]
    fn endless_or_broken_text_is_refused() {
        for text in ["{loop}", "{clips", "{clips[x]}", &"{clips}".repeat(20)] {
            assert!(words(text).is_err(), "{text}");
        }
    }
}
