//! Rectangles of pixels in the plane that all frames of a shot share.

use std::fmt;
use std::ops::Range;

use serde::Serialize;

/// A rectangle of pixels, as in an EXR data or display window.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Window {
    /// The leftmost column.
    pub x: i64,
    /// The top row.
    pub y: i64,
    /// Columns.
    pub width: usize,
    /// Rows.
    pub height: usize,
}

impl Window {
    pub(crate) fn sized(width: usize, height: usize) -> Self {
        Self { x: 0, y: 0, width, height }
    }

    /// What to add to a position in this window to have it in the `other`.
    pub(crate) fn offset_to(self, other: Self) -> [f32; 2] {
        [(self.x - other.x) as f32, (self.y - other.y) as f32]
    }

    pub(crate) fn columns(&self) -> Range<i64> {
        self.x..self.x + self.width as i64
    }

    pub(crate) fn rows(&self) -> Range<i64> {
        self.y..self.y + self.height as i64
    }

    /// Counted from the corner of `canvas`.
    pub(crate) fn within(self, canvas: Self) -> Self {
        Self { x: self.x - canvas.x, y: self.y - canvas.y, ..self }
    }

    /// What both cover, if anything.
    pub(crate) fn intersection(self, other: Self) -> Option<Self> {
        let columns = overlap(self.columns(), other.columns());
        let rows = overlap(self.rows(), other.rows());
        let common = Self { x: columns.start, y: rows.start, width: columns.count(), height: rows.count() };
        (common.width > 0 && common.height > 0).then_some(common)
    }

    /// The smallest window that holds both.
    pub(crate) fn union(self, other: Self) -> Self {
        let x = self.x.min(other.x);
        let y = self.y.min(other.y);
        let right = self.columns().end.max(other.columns().end);
        let bottom = self.rows().end.max(other.rows().end);
        Self { x, y, width: (right - x) as usize, height: (bottom - y) as usize }
    }
}

/// What two ranges have in common; empty, and not reversed, if nothing.
pub(crate) fn overlap(a: Range<i64>, b: Range<i64>) -> Range<i64> {
    let start = a.start.max(b.start);
    start..a.end.min(b.end).max(start)
}

impl fmt::Display for Window {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}x{}", self.width, self.height)?;
        if (self.x, self.y) == (0, 0) { Ok(()) } else { write!(out, " at ({}, {})", self.x, self.y) }
    }
}
