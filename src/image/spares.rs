//! Rows of candidates that are used again for later frames. The allocator would give their memory back to the system,
//! which then has to clear every page anew.

use std::sync::{Arc, Mutex};

use super::candidates::{CandidateRow, Candidates};
use super::lanes::Layout;

#[derive(Default)]
pub(crate) struct Spares {
    lent: Vec<Arc<Candidates>>,
    rows: Mutex<Vec<CandidateRow>>,
}

impl Spares {
    /// The rows come back once all other owners have let them go.
    pub fn lend(&mut self, candidates: Candidates) -> Arc<Candidates> {
        let shared = Arc::new(candidates);
        self.lent.push(Arc::clone(&shared));
        shared
    }

    /// Takes back the frames that are through. One is kept, in place of any rows that were left over.
    pub fn reclaim(&mut self) {
        for shared in std::mem::take(&mut self.lent) {
            match Arc::try_unwrap(shared) {
                Ok(candidates) => self.rows = Mutex::new(candidates.rows),
                Err(shared) => self.lent.push(shared),
            }
        }
    }

    /// As [`CandidateRow::zeros`].
    pub fn zeros(&self, layout: Layout, count: usize, half: bool, alpha: bool) -> CandidateRow {
        let spare = self.rows.lock().ok().and_then(|mut rows| rows.pop());
        match spare {
            Some(row) => row.cleared(layout, count, half, alpha),
            None => CandidateRow::zeros(layout, count, half, alpha),
        }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array4;

    use super::*;
    use crate::image::window::Window;

    #[test]
    fn rows_come_back_cleared_and_only_once_they_are_let_go() {
        let layout = Layout::new(20, 1, 3);
        for (count, half, has_alpha) in [(3, false, true), (3, true, true), (3, false, false), (5, false, true)] {
            let mut spares = Spares::default();
            let left = |spares: &Spares| spares.rows.lock().unwrap().len();
            let lent = spares.lend(Candidates::from_array(Array4::from_elem((3, 1, 20, 4), 0.5).view(), layout));
            spares.reclaim();
            assert_eq!(left(&spares), 0);
            drop(lent);
            spares.reclaim();
            assert_eq!(left(&spares), 1);
            let rows = vec![spares.zeros(layout, count, half, has_alpha)];
            assert_eq!((left(&spares), rows[0].is_half()), (0, half));
            let last = Candidates { layout, count, has_alpha, rows }
                .part(count - 1, Window { x: 0, y: 0, width: 20, height: 1 });
            assert_eq!(last.pixels, [[0.0, 0.0, 0.0, f32::from(!has_alpha)]; 20]);
        }
    }
}
