//! `completions SHELL`.

use super::command::{Command, CommandEntry};
use super::commands;
use super::context::{Context, print_line};
use super::parser::Parser;
use crate::Result;

/// Print the script that completes commands and flags in a shell
#[derive(clap::Args)]
struct Completions {
    shell: clap_complete::Shell,
}

pub fn entry() -> CommandEntry {
    CommandEntry::new::<Completions>("completions").example("bash")
}

impl Command for Completions {
    fn run(&self, _: &Context) -> Result<()> {
        let mut script = Vec::new();
        clap_complete::generate(
            self.shell,
            &mut Parser::new(commands()).definition(),
            "embercap",
            &mut script,
        );
        print_line(&String::from_utf8_lossy(&script))
    }
}
