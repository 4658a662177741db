//! The part of a sequence that a report shows. It is small however long or large the shot is.

use std::ops::Range;

use crate::image::Rgb;

/// Pixels in all of a page's clips together, which bounds its size.
const PAGE_PIXELS: usize = 10_700_000;
/// Pixels in one frame of a clip, at most.
const FRAME_PIXELS: usize = 384 * 256;
const FRAMES: Range<usize> = 16..32;

/// The most that this many `clips` hold together, of frames with this many `pixels`.
pub(crate) fn most_pixels(pixels: usize, clips: usize) -> usize {
    PAGE_PIXELS.min(clips * FRAMES.end * pixels.min(FRAME_PIXELS))
}

/// Which frames and pixels to keep. Pixels are cropped, never scaled, because their noise is the subject.
#[derive(Clone, Debug)]
pub(crate) struct Excerpt {
    pub frames: Range<usize>,
    pub columns: Range<usize>,
    pub rows: Range<usize>,
}

impl Excerpt {
    /// The middle of the picture and of the shot, after the first frames if possible, for a page of this many `clips`.
    pub fn choose(width: usize, height: usize, frames: usize, clips: usize) -> Self {
        let budget = PAGE_PIXELS / clips.max(1);
        let count = (budget / (width * height)).clamp(FRAMES.start, FRAMES.end).min(frames);
        let area = (budget / count).clamp(1, FRAME_PIXELS);
        let rows = (area * 2 / 3).isqrt().max(area / width).clamp(1, height);
        let columns = (area / rows).clamp(1, width);
        let middle = |size: usize, kept: usize| (size - kept) / 2..(size - kept) / 2 + kept;
        let first = middle(frames, count).start.max(FRAMES.start).min(frames - count);
        Self { frames: first..first + count, columns: middle(width, columns), rows: middle(height, rows) }
    }
}

/// The excerpt of one sequence.
#[derive(Clone)]
pub(crate) struct Clip {
    pub excerpt: Excerpt,
    pub frames: Vec<Rgb>,
}

impl Clip {
    pub fn new(excerpt: &Excerpt) -> Self {
        Self { excerpt: excerpt.clone(), frames: Vec::new() }
    }

    /// Keeps what the excerpt wants of frame `index`. Frames are offered in order.
    pub fn offer(&mut self, index: usize, image: &Rgb) {
        let Excerpt { frames, columns, rows } = &self.excerpt;
        if frames.contains(&index) {
            let pixels = rows.clone().flat_map(|y| &image.row(y)[columns.clone()]).copied().collect();
            self.frames.push(Rgb { width: columns.len(), height: rows.len(), pixels });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_excerpt_is_bounded_and_inside_the_shot() {
        for (width, height, frames, clips) in
            [(1, 1, 1, 2), (96, 72, 32, 90), (16_384, 8_640, 100_000, 5), (30_000, 2, 17, 2), (3, 30_000, 40, 900)]
        {
            let Excerpt { frames: kept, columns, rows } = Excerpt::choose(width, height, frames, clips);
            assert!(kept.end <= frames && columns.end <= width && rows.end <= height);
            assert!((1..=PAGE_PIXELS).contains(&(kept.len() * columns.len() * rows.len() * clips)));
        }
    }
}
