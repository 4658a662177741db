//! Truncated and bit-flipped files give a result or an error that names them: never a panic or a huge allocation.

use std::alloc::{GlobalAlloc, Layout as Allocation, System};
use std::sync::LazyLock;

use bluepick::files::{Job, verify};
use bluepick::tiles::{FileOptions, Tile};
use exr::prelude::*;
use proptest::prelude::*;
use proptest::sample::Index;

use crate::support::{Folder, Shot, named, part, seeded};

/// Fails any allocation over 1 GiB, which ends the tests.
struct Capped;

// SAFETY: every block comes from the system allocator and goes back to it unchanged.
unsafe impl GlobalAlloc for Capped {
    unsafe fn alloc(&self, layout: Allocation) -> *mut u8 {
        if layout.size() > 1 << 30 { std::ptr::null_mut() } else { unsafe { System.alloc(layout) } }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Allocation) {
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Capped = Capped;

static FRAMES: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let (shot, folder) = (Shot::new(1, 2, 19, 23), Folder::new());
    let codecs = [
        Compression::ZIP16,
        Compression::ZIP1,
        Compression::RLE,
        Compression::PIZ,
        Compression::PXR24,
        Compression::B44,
        Compression::DWAA(None),
        Compression::Uncompressed,
    ];
    let encodings = codecs.into_iter().flat_map(|compression| {
        [Blocks::ScanLines, Blocks::Tiles(Vec2(16, 8))].map(|blocks| Encoding {
            compression,
            blocks,
            line_order: LineOrder::Increasing,
        })
    });
    let parts =
        (0..2).map(|index| named(&format!("s{index}"), shot.channels(0, index, "", &["R", "G", "B"]))).collect();
    let bytes = |parts| {
        folder.write("f.exr", parts);
        folder.bytes("f.exr")
    };
    encodings.map(|encoding| vec![Layer { encoding, ..part(shot.layers(0)) }]).chain([parts]).map(bytes).collect()
});

static TILES: LazyLock<Vec<(&str, Vec<u8>)>> = LazyLock::new(|| {
    let (tile, folder) = (crate::tiles::noise([2, 3, 4, 1, 5]), Folder::new());
    let bytes = |name| {
        tile.write(folder.path(name), &FileOptions::default()).unwrap();
        (name, folder.bytes(name))
    };
    ["t.npy", "t.png", "t.exr", "t.dat"].map(bytes).into()
});

/// Half of the flips land in the first 600 bytes, where the headers are.
fn flipped(bytes: &[u8], flips: &[(Index, u8, bool)]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for (at, bit, early) in flips {
        let at = at.index(if *early { bytes.len().min(600) } else { bytes.len() });
        bytes[at] ^= 1 << (bit % 8);
    }
    bytes
}

fn decode(bytes: &[u8]) -> bluepick::Result<usize> {
    let folder = Folder::new();
    folder.put("f.exr", bytes);
    let mut job = Job::new([folder.path("f.exr")], "");
    job.memory = Some(1 << 30);
    verify(&job, &()).map(|found| found.candidates)
}

/// Found by fuzzing: the DWA decoder allocated whatever the counts at the start of a chunk said.
#[test]
fn a_dwa_chunk_that_claims_terabytes_is_refused() {
    let (folder, mut layers) = (Folder::new(), part(Shot::new(1, 2, 19, 23).layers(0)));
    layers.encoding.compression = Compression::DWAB(None);
    folder.write("f.exr", vec![layers]);
    let bytes = folder.bytes("f.exr");
    // The one chunk follows the one offset, which points just past itself.
    let chunk = (8..bytes.len()).find(|&at| bytes[at - 8..at] == (at as u64).to_le_bytes()).unwrap();
    assert_eq!(decode(&bytes).unwrap(), 2);
    for count in 0..11 {
        let mut bytes = bytes.clone();
        bytes[chunk + 8 + 8 * count + 5] = 0x63;
        assert!(decode(&bytes).unwrap_err().to_string().contains("impossible size"));
    }
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn a_truncated_frame_is_always_refused(which: Index, length: Index) {
        let bytes = which.get(&FRAMES);
        prop_assert!(decode(&bytes[..length.index(bytes.len())]).unwrap_err().to_string().contains("f.exr"));
    }

    #[test]
    fn a_frame_with_flipped_bits_is_read_or_refused(which: Index, flips in prop::collection::vec(any::<(Index, u8, bool)>(), 1..4)) {
        match decode(&flipped(which.get::<Vec<u8>>(&FRAMES), &flips)) {
            // A flip in a name can leave one whole layer, which is then one render.
            Ok(candidates) => prop_assert!((1..=2).contains(&candidates)),
            Err(error) => prop_assert!(error.to_string().contains("f.exr") || matches!(error, bluepick::Error::Memory { .. }), "{}", error),
        }
    }

    #[test]
    fn a_damaged_tile_is_valid_or_refused(which: Index, cut: Option<Index>, flips in prop::collection::vec(any::<(Index, u8, bool)>(), 0..3)) {
        let ((name, bytes), folder, mut options) = (which.get(&TILES), Folder::new(), FileOptions::default());
        folder.put(name, &flipped(bytes, &flips)[..cut.map_or(bytes.len(), |cut| cut.index(bytes.len()))]);
        options.size = Some([4, 3, 2]);
        match Tile::read(folder.path(name), &options) {
            Ok(tile) => prop_assert!(tile.to_array().iter().all(|value| (0.0..1.0).contains(value))),
            Err(error) => prop_assert!(error.to_string().contains(name), "{}", error),
        }
    }
}
