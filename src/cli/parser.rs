//! Builds the tree of subcommands from the list of commands, and parses a command line with it.

use std::ffi::OsString;

use clap::error::ErrorKind;
use clap::{ArgMatches, Args, FromArgMatches};

use super::command::{Command, CommandEntry};
use super::context::Context;

/// The first words of commands that have two, with what they do.
const GROUPS: [(&str, &str); 5] = [
    (
        "capture",
        "Turn a capture folder, or a file of points, into a take",
    ),
    (
        "eval",
        "Score a network, the suit pipeline or a take against the truth",
    ),
    (
        "pattern",
        "Write a suit, a board or fringes to print or to project",
    ),
    (
        "predict",
        "Run a network or the suit pipeline on some files, and print one JSON line for each",
    ),
    ("synth", "Render a capture folder, with its truth in truth/"),
];

/// The order of `--help`, which is that of a user's work. Other commands come last.
const HELP_ORDER: &str = "demo calibrate pattern layout capture decode predict check annotate train eval experiment \
                          synth marker-set align bootstrap body convert inspect";

/// The parser of the whole command line.
pub struct Parser {
    root: clap::Command,
    entries: Vec<CommandEntry>,
}

/// A command line that has been parsed.
pub struct ParsedLine {
    /// The command's words, such as `eval lift`.
    pub name: String,
    pub command: Box<dyn Command>,
    pub context: Context,
    /// The values of the command's flags.
    pub matches: ArgMatches,
}

impl Parser {
    pub fn new(entries: Vec<CommandEntry>) -> Self {
        let mut subcommands: Vec<clap::Command> = GROUPS
            .iter()
            .map(|&(name, about)| requiring_subcommand(clap::Command::new(name).about(about)))
            .collect();
        for entry in &entries {
            let definition = entry.definition.clone();
            match entry.name.split_once(' ') {
                None => subcommands.push(definition),
                Some((group_name, _)) => {
                    let group = subcommands
                        .iter_mut()
                        .find(|group| group.get_name() == group_name);
                    let group = group.expect("the first of a command's two words is in GROUPS");
                    *group = group.clone().subcommand(definition);
                }
            }
        }
        subcommands.sort_by_key(|subcommand| {
            HELP_ORDER
                .split(' ')
                .position(|name| name == subcommand.get_name())
                .unwrap_or(usize::MAX)
        });

        let root = Context::augment_args(clap::Command::new("embercap"))
            .version(env!("CARGO_PKG_VERSION"))
            .about(env!("CARGO_PKG_DESCRIPTION"))
            .subcommands(subcommands);
        let examples: Vec<&str> = entries
            .iter()
            .flat_map(|entry| &entry.examples)
            .map(String::as_str)
            .collect();
        Self {
            root: with_examples(requiring_subcommand(root), "", &examples),
            entries,
        }
    }

    /// Returns the definition of the whole command line.
    pub fn definition(&self) -> clap::Command {
        self.root.clone()
    }

    /// Returns the definition of the innermost command that some words name, with the global flags.
    pub fn subcommand(&self, name: &str) -> clap::Command {
        let mut root = self.definition();
        root.build();
        name.split(' ')
            .fold(&root, |outer, word| {
                outer.find_subcommand(word).unwrap_or(outer)
            })
            .clone()
    }

    /// Parses the `words` of a command line, of which the first is the program.
    pub fn parse(&self, mut words: Vec<OsString>) -> Result<ParsedLine, clap::Error> {
        self.move_second_word_forward(&mut words);
        let root_matches = self.definition().try_get_matches_from(words)?;
        let context = Context::from_arg_matches(&root_matches)?;

        let mut matches = &root_matches;
        let mut names = Vec::new();
        while let Some((word, inner_matches)) = matches.subcommand() {
            names.push(word);
            matches = inner_matches;
            let name = names.join(" ");
            if let Some(entry) = self.entries.iter().find(|entry| entry.name == name) {
                let command = (entry.parse)(matches)?;
                return Ok(ParsedLine {
                    name,
                    command,
                    context,
                    matches: matches.clone(),
                });
            }
        }
        Err(self
            .definition()
            .error(ErrorKind::MissingSubcommand, "a command is needed"))
    }

    /// Lets flags stand between a command's two words, as in `capture --out take suit scene`.
    fn move_second_word_forward(&self, words: &mut Vec<OsString>) {
        let global_flags: Vec<&clap::Arg> = self.root.get_arguments().collect();
        let Some(first) = first_positional(words, 1, &global_flags) else {
            return;
        };
        let Some(group) = self.root.find_subcommand(&words[first]) else {
            return;
        };

        let mut flags = global_flags;
        flags.extend(
            group
                .get_subcommands()
                .flat_map(clap::Command::get_arguments),
        );
        if let Some(second) = first_positional(words, first + 1, &flags)
            && group.find_subcommand(&words[second]).is_some()
        {
            let word = words.remove(second);
            words.insert(first + 1, word);
        }
    }
}

fn requiring_subcommand(command: clap::Command) -> clap::Command {
    command
        .subcommand_required(true)
        .arg_required_else_help(true)
}

/// Returns the index of the first word from `start` on that is neither a flag nor the value of one
/// of the `flags`.
fn first_positional(words: &[OsString], start: usize, flags: &[&clap::Arg]) -> Option<usize> {
    let mut expects_value = false;
    for (index, word) in words.iter().enumerate().skip(start) {
        let word = word.to_string_lossy();
        if word.starts_with('-') {
            let name = word.trim_start_matches('-');
            let is_named = |flag: &&&clap::Arg| {
                flag.get_long() == Some(name)
                    || flag
                        .get_all_aliases()
                        .is_some_and(|aliases| aliases.contains(&name))
            };
            expects_value = flags
                .iter()
                .find(is_named)
                .is_some_and(|flag| flag.get_action().takes_values());
        } else if expects_value {
            expects_value = false;
        } else {
            return Some(index);
        }
    }
    None
}

/// Ends the help of a command, and of those below it, with the `examples` that begin with its
/// `words`.
fn with_examples(command: clap::Command, words: &str, examples: &[&str]) -> clap::Command {
    let mut help = "Examples:".to_owned();
    for example in examples {
        let is_shown = if words.is_empty() {
            *example == "demo" || example.starts_with("capture ")
        } else {
            format!("{example} ").starts_with(words)
        };
        if is_shown {
            help += &format!("\n  embercap {example}");
        }
    }
    command.after_help(help).mut_subcommands(|subcommand| {
        let words = format!("{words}{} ", subcommand.get_name());
        with_examples(subcommand, &words, examples)
    })
}

#[cfg(test)]
mod tests {
    use std::path::PathBuf;

    use super::*;
    use crate::cli::commands;

    fn parse(line: &str) -> ParsedLine {
        let words = ["embercap"]
            .into_iter()
            .chain(line.split(' '))
            .map(OsString::from)
            .collect();
        Parser::new(commands())
            .parse(words)
            .unwrap_or_else(|error| panic!("{line}: {error}"))
    }

    #[test]
    fn every_command_has_an_example_and_every_example_parses() {
        let parser = Parser::new(commands());
        for example in parser.entries.iter().flat_map(|entry| &entry.examples) {
            parse(example).command.validate().unwrap();
        }

        let mut pending = vec![parser.definition()];
        while let Some(command) = pending.pop() {
            assert!(
                command
                    .get_after_help()
                    .unwrap()
                    .to_string()
                    .contains("embercap"),
                "{}",
                command.get_name()
            );
            pending.extend(command.get_subcommands().cloned());
        }
    }

    #[test]
    fn flags_may_stand_before_the_method() {
        for line in [
            "capture --out markers suit scene",
            "--threads 2 capture --resume --rig markers --out=markers suit scene",
            "capture --json --out markers -- suit scene",
        ] {
            let parsed = parse(line);
            assert_eq!(parsed.name, "capture suit");
            assert_eq!(
                parsed.matches.get_one("out"),
                Some(&PathBuf::from("markers"))
            );
        }
        assert_eq!(
            parse("synth --seed 3 --points-only markers --out scene").name,
            "synth markers"
        );
        assert_eq!(
            parse("predict --checkpoint suit recog crop.png").name,
            "predict recog"
        );
    }
}
