//! Rows of candidates that are used again for later frames. The allocator would give their memory back to the system,
//! which then has to clear every page anew.

use std::sync::{Arc, Mutex};

use super::candidates::{CandidateRow, Candidates};

#[derive(Default)]
pub(crate) struct RowPool {
    lent: Vec<Arc<Candidates>>,
    rows: Mutex<Vec<CandidateRow>>,
}

impl RowPool {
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

    /// A row for [`CandidateRow::over`].
    pub fn take(&self) -> Option<CandidateRow> {
        self.rows.lock().ok()?.pop()
    }

    pub fn give(&self, row: CandidateRow) {
        self.rows.lock().map(|mut rows| rows.push(row)).ok();
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array4;

    use super::*;
    use crate::image::lanes::Layout;
    use crate::image::window::Window;

    #[test]
    fn rows_come_back_once_they_are_let_go_and_serve_where_they_fit() {
        let layout = Layout::new(20, 1, 3);
        for (count, half, has_alpha, colour) in
            [(3, false, true, 0.5), (3, true, true, 0.0), (3, false, false, 0.5), (5, false, true, 0.0)]
        {
            let mut spares = RowPool::default();
            let lent = spares.lend(Candidates::from_array(Array4::from_elem((3, 1, 20, 4), 0.5).view(), layout));
            spares.reclaim();
            assert!(spares.take().is_none());
            drop(lent);
            spares.reclaim();
            let rows = vec![CandidateRow::over(spares.take(), layout, count, half, has_alpha)];
            assert!(spares.take().is_none() && rows[0].is_half() == half);
            let last = Candidates { layout, count, has_alpha, rows }
                .part(count - 1, Window { x: 0, y: 0, width: 20, height: 1 });
            assert_eq!(last.pixels, [[colour, colour, colour, f32::from(!has_alpha)]; 20]);
        }
    }
}
