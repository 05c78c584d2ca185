//! The error type, which names the file, the cause and the way out.

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};

/// The result of anything in embercap that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure with its cause and, where they are known, the file at fault and the way out.
#[derive(Debug, Clone)]
pub struct Error {
    file: Option<PathBuf>,
    cause: String,
    help: Option<String>,
    kind: Kind,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Kind {
    Failure,
    Usage,
    Cancelled,
}

impl Error {
    /// Creates an error that is not about a particular file.
    pub fn new(cause: impl Display) -> Self {
        Self {
            file: None,
            cause: cause.to_string(),
            help: None,
            kind: Kind::Failure,
        }
    }

    /// Creates an error for options that do not go together, or do not go with the input.
    pub fn usage(cause: impl Display) -> Self {
        Self {
            kind: Kind::Usage,
            ..Self::new(cause)
        }
    }

    /// Creates an error for work that its observer cancelled.
    pub fn cancelled(cause: impl Display) -> Self {
        Self {
            kind: Kind::Cancelled,
            ..Self::new(cause)
        }
    }

    /// Whether the options are at fault, and not the input. The command then exits with status 2.
    pub fn is_usage(&self) -> bool {
        self.kind == Kind::Usage
    }

    /// Whether the work was cancelled by its observer.
    pub fn is_cancelled(&self) -> bool {
        self.kind == Kind::Cancelled
    }

    /// Creates an error about a file.
    pub fn at(file: &Path, cause: impl Display) -> Self {
        Self::new(cause).in_file(file)
    }

    /// Names the file, unless a more specific one is named already.
    pub fn in_file(mut self, file: &Path) -> Self {
        self.file.get_or_insert_with(|| file.to_owned());
        self
    }

    /// Sets the advice on how to fix the fault.
    pub fn with_help(mut self, help: impl Display) -> Self {
        self.help = Some(help.to_string());
        self
    }

    /// Adds a line of background to the cause.
    pub fn with_note(mut self, note: impl Display) -> Self {
        self.cause += &format!("\n  note: {note}");
        self
    }

    /// Puts a location in the file, such as `line 3`, before the cause.
    pub fn with_context(mut self, location: impl Display) -> Self {
        self.cause = format!("{location}: {}", self.cause);
        self
    }

    /// Formats the error with its notes and help on one line, as for a warning.
    pub fn to_single_line(&self) -> String {
        self.to_string()
            .replace("\n  help:", ";")
            .replace("\n  note:", ";")
    }

    /// Returns the file at fault, if there is one.
    pub fn file(&self) -> Option<&Path> {
        self.file.as_deref()
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(file) = &self.file {
            write!(f, "{}: ", file.display())?;
        }
        f.write_str(self.cause.trim_end())?;
        if let Some(help) = &self.help {
            write!(f, "\n  help: {help}")?;
        }
        Ok(())
    }
}

impl std::error::Error for Error {}

impl From<String> for Error {
    fn from(cause: String) -> Self {
        Self::new(cause)
    }
}

impl From<std::io::Error> for Error {
    fn from(cause: std::io::Error) -> Self {
        Self::new(cause)
    }
}

impl From<serde_json::Error> for Error {
    fn from(cause: serde_json::Error) -> Self {
        Self::new(cause)
    }
}

/// Adds a file's path to the error of a result.
pub trait InFile<T> {
    /// Names `file` in the error, unless that names a more specific one already.
    fn in_file(self, file: &Path) -> Result<T>;
}

impl<T, E: Into<Error>> InFile<T> for Result<T, E> {
    fn in_file(self, file: &Path) -> Result<T> {
        self.map_err(|error| error.into().in_file(file))
    }
}
