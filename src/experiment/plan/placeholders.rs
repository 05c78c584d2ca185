//! Expands a value of a spec into the words of a command: its lists, `{placeholders}` and `*`.

use std::path::Path;

use toml::{Table, Value};

use embercap_core::{Error, Result, files};

/// The limit on the number of words, and on the bytes of each. It stops values that multiply each
/// other.
const MAX_WORDS: usize = 20_000;
/// A longer chain of values that are defined by other values is taken for a loop.
const MAX_DEPTH: usize = 8;

/// What the placeholders stand for in one step of one run.
pub struct Placeholders<'a> {
    pub values: &'a Table,
    pub seed: u32,
    /// Which repetition of its step this is, counted from 1.
    pub repetition: Option<usize>,
    /// Returns the paths for any other name.
    pub resolve_path: &'a mut dyn FnMut(&str) -> Result<Vec<String>>,
}

impl Placeholders<'_> {
    /// Returns the words that a value stands for.
    pub fn expand(&mut self, value: &Value) -> Result<Vec<String>> {
        let mut words = Vec::new();
        for word in self.expand_value(value, 0)? {
            words.extend(expand_wildcard(word)?);
        }
        Ok(words)
    }

    fn expand_value(&mut self, value: &Value, depth: usize) -> Result<Vec<String>> {
        match value {
            Value::String(text) => self.expand_text(text, depth),
            Value::Integer(number) => Ok(vec![number.to_string()]),
            Value::Float(number) => Ok(vec![number.to_string()]),
            Value::Boolean(false) => Ok(Vec::new()),
            Value::Array(elements) => {
                let mut words = Vec::new();
                for element in elements {
                    words.extend(self.expand_value(element, depth)?);
                    check_limit(words.len())?;
                }
                Ok(words)
            }
            _ => Err(Error::new("it must be text, a number or a list")
                .with_help("settings go under `config`")),
        }
    }

    /// Fills in the placeholders of a text. One that stands for several words gives the text once
    /// with each.
    fn expand_text(&mut self, text: &str, depth: usize) -> Result<Vec<String>> {
        let mut words = vec![String::new()];
        let mut rest = text;
        while let Some((literal, after_brace)) = rest.split_once('{') {
            let Some((placeholder, after_placeholder)) = after_brace.split_once('}') else {
                return Err(Error::new(format!("\"{text}\" lacks a `}}`")));
            };
            let replacements = self.expand_placeholder(placeholder, depth)?;
            check_limit(words.len() * replacements.len())?;

            let mut longer_words = Vec::new();
            for word in &words {
                longer_words.extend(
                    replacements
                        .iter()
                        .map(|replacement| format!("{word}{literal}{replacement}")),
                );
            }
            words = longer_words;
            check_limit(words.iter().map(String::len).max().unwrap_or(0))?;
            rest = after_placeholder;
        }
        Ok(words.into_iter().map(|word| word + rest).collect())
    }

    /// Expands what stands between braces: `NAME`, `NAME[INDEX]`, or `{` for a brace.
    fn expand_placeholder(&mut self, placeholder: &str, depth: usize) -> Result<Vec<String>> {
        if placeholder == "{" {
            return Ok(vec![placeholder.to_owned()]);
        }
        let Some((name, index_name)) = placeholder
            .strip_suffix(']')
            .and_then(|start| start.split_once('['))
        else {
            return self.expand_name(placeholder, depth);
        };

        let mut words = self.expand_name(name, depth)?;
        if words.is_empty() {
            return Ok(words);
        }
        // The index counts from 1, and wraps around.
        let index = (self.counter(index_name)? + words.len() - 1) % words.len();
        Ok(vec![words.swap_remove(index)])
    }

    fn expand_name(&mut self, name: &str, depth: usize) -> Result<Vec<String>> {
        if matches!(name, "seed" | "n") {
            return Ok(vec![self.counter(name)?.to_string()]);
        }
        match self.values.get(name) {
            Some(_) if depth >= MAX_DEPTH => {
                Err(Error::new(format!("`values.{name}` is defined by itself")))
            }
            Some(value) => self.expand_value(value, depth + 1),
            None => (self.resolve_path)(name),
        }
    }

    /// Returns the number that `seed` or `n` stands for.
    fn counter(&self, name: &str) -> Result<usize> {
        match name {
            "seed" => Ok(self.seed as usize),
            "n" => self
                .repetition
                .ok_or_else(|| Error::new("`n` is only for a step with `repeat`")),
            _ => Err(Error::new(format!(
                "a list is indexed by `seed` or `n`, not by `{name}`"
            ))),
        }
    }
}

fn check_limit(count: usize) -> Result<()> {
    if count > MAX_WORDS {
        return Err(Error::new(format!(
            "it stands for more than {MAX_WORDS} words"
        )));
    }
    Ok(())
}

/// Returns the files that a `*` in the last part of a path stands for, or the word itself if it has
/// none.
fn expand_wildcard(word: String) -> Result<Vec<String>> {
    let pattern = Path::new(&word);
    let name_pattern = files::name(pattern);
    let Some((prefix, suffix)) = name_pattern.split_once('*') else {
        return Ok(vec![word]);
    };

    let mut paths = files::list(files::parent_folder(pattern))
        .map_err(|error| Error::new(error.to_single_line()))?;
    paths.retain(|path| {
        files::name(path)
            .strip_prefix(prefix)
            .is_some_and(|rest| rest.ends_with(suffix))
    });
    if paths.is_empty() {
        return Err(Error::new(format!("no file matches {word}")));
    }
    Ok(paths
        .iter()
        .map(|path| path.display().to_string())
        .collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn expand(text: &str) -> Result<Vec<String>> {
        let values = "clips = ['a', 'b', 7]\nfiles = '{clips}.amc'\nnone = []\nloop = '{loop}'"
            .parse()
            .unwrap();
        let resolve_path = &mut |name: &str| Ok(vec![name.to_uppercase()]);
        Placeholders {
            values: &values,
            seed: 5,
            repetition: Some(1),
            resolve_path,
        }
        .expand(&text.into())
    }

    #[test]
    fn names_stand_for_their_words() {
        assert_eq!(
            expand("{data}/{files}").unwrap(),
            ["DATA/a.amc", "DATA/b.amc", "DATA/7.amc"]
        );
        assert_eq!(
            expand("{clips[seed]}{clips[n]}-{seed}0{n}{{}x}").unwrap(),
            ["ba-501{x}"]
        );
        assert!(expand("{none[seed]}.amc").unwrap().is_empty());
    }

    #[test]
    fn a_star_stands_for_files_in_their_order() {
        let folder = tempfile::tempdir().unwrap();
        for name in ["a10.amc", "a2.amc", "a.asf", "b1.amc"] {
            files::write(&folder.path().join(name), "").unwrap();
        }

        let paths = expand(&format!("{}/a*.amc", folder.path().display())).unwrap();
        let names: Vec<String> = paths
            .iter()
            .map(|path| files::name(Path::new(path)))
            .collect();
        assert_eq!(names, ["a2.amc", "a10.amc"]);
        assert!(expand(&format!("{}/c*", folder.path().display())).is_err());
    }

    #[test]
    fn endless_or_broken_text_is_refused() {
        for text in ["{loop}", "{clips", "{clips[x]}", &"{clips}".repeat(20)] {
            assert!(expand(text).is_err(), "{text}");
        }
    }
}
