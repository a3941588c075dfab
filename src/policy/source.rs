//! Finds the line and the column, in the text as it was written, of a place in the repaired XML.

use std::fmt::Display;

use crate::domain::Error;
use crate::domain::error::Problem;

/// Both count from one.
#[derive(Clone, Copy)]
pub struct Position {
    pub line: usize,
    pub column: usize,
}

impl Position {
    pub const START: Self = Self { line: 1, column: 1 };

    /// Where this much more text ends.
    pub fn after(self, text: &str) -> Self {
        match text.rsplit_once('\n') {
            Some((before, last_line)) => Self {
                line: self.line + before.matches('\n').count() + 1,
                column: last_line.chars().count() + 1,
            },
            None => Self {
                column: self.column + text.chars().count(),
                ..self
            },
        }
    }

    pub fn error(self, reason: impl Display) -> Error {
        let problem = Problem::new("policy", format!("Error on line {}: {reason}.", self.line));
        Problem {
            line: Some(self.line),
            column: Some(self.column),
            in_document: Some(reason.to_string()),
            ..problem
        }
        .into()
    }
}

/// A policy as well-formed XML.
#[derive(Default)]
pub struct Source {
    pub xml: String,
    /// Each is an offset in `xml`, and the position of the same place in the original. They are in order.
    pub landmarks: Vec<(usize, Position)>,
}

impl Source {
    pub fn position(&self, offset: usize) -> Position {
        let passed = self.landmarks.partition_point(|(at, _)| *at <= offset);
        let nearest = self.landmarks[..passed].last();

        let (at, position) = nearest.copied().unwrap_or((0, Position::START));
        position.after(self.xml.get(at..offset).unwrap_or_default())
    }
}
