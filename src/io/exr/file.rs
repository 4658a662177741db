//! An EXR file whose headers and chunk table have been checked.

use std::fs::File;
use std::io::{BufReader, Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::SystemTime;

use exr::compression::Compression;
use exr::math::Vec2;
use exr::meta::attribute::{AttributeValue, IntegerBounds, SampleType, Text};
use exr::meta::header::Header;

use super::attributes::{self, Attributes};
use super::headers::{PREAMBLE, RENDER_AGAIN, check_header, guarded, read_headers, text_of};
use super::zip;
use crate::image::window::Window;
use crate::io::layers::{Catalogue, LayerError, PartNames, Place};
use crate::random::fingerprint;
use crate::{Error, Result};

pub(crate) struct ExrFile {
    pub path: PathBuf,
    pub headers: Vec<Header>,
    pub catalogue: Catalogue,
    /// Opened again when pixels are wanted, so that all threads can look at headers within the limit on open files.
    file: OnceLock<File>,
    modified: Option<SystemTime>,
    length: u64,
    headers_end: u64,
    is_multipart: bool,
    /// For each part, where each chunk starts: top to bottom, and the full resolution first.
    offsets: Vec<Vec<u64>>,
}

/// Buffers that decoding reuses from chunk to chunk.
#[derive(Default)]
pub(super) struct ChunkBuffers {
    packed: Vec<u8>,
    unzipped: Vec<u8>,
    line: Vec<u8>,
}

pub(crate) fn window_of(bounds: IntegerBounds) -> Window {
    Window { x: bounds.position.0.into(), y: bounds.position.1.into(), width: bounds.size.0, height: bounds.size.1 }
}

fn names_of(header: &Header) -> PartNames {
    let own = &header.own_attributes;
    let cryptomatte = |(key, value): (&Text, &AttributeValue)| match value {
        AttributeValue::Text(name) if key.bytes().starts_with(b"cryptomatte/") && key.bytes().ends_with(b"/name") => {
            Some(text_of(name))
        }
        _ => None,
    };
    PartNames {
        name: own.layer_name.as_ref().map(text_of),
        channels: header.channels.list.iter().map(|channel| text_of(&channel.name)).collect(),
        view: own.view_name.as_ref().map(text_of),
        views: own.multi_view_names.iter().flatten().map(text_of).collect(),
        cryptomattes: own.other.iter().filter_map(cryptomatte).collect(),
    }
}

impl ExrFile {
    pub fn open(path: &Path) -> Result<Self> {
        let metadata = std::fs::metadata(path).map_err(Error::io(path, "open"))?;
        if !metadata.is_file() || metadata.len() == 0 {
            return Err(Error::file(
                path,
                if metadata.is_file() { "the file is empty" } else { "it is not a file" },
                RENDER_AGAIN,
            ));
        }
        let mut reader = BufReader::new(File::open(path).map_err(Error::io(path, "open"))?);
        let headers = read_headers(path, &mut reader)?;
        let is_multipart = headers.requirements.is_multilayer();
        let headers = headers.headers.into_vec();
        headers.iter().try_for_each(|header| check_header(path, header))?;

        let truncated = || Error::file(path, "the file is truncated or was never finished", RENDER_AGAIN);
        let chunks: u64 = headers.iter().map(|header| header.chunk_count as u64).sum();
        let headers_end = reader.stream_position().map_err(Error::io(path, "read"))?;
        let pixels_start = headers_end + 8 * chunks;
        if pixels_start >= metadata.len() {
            return Err(truncated());
        }
        let mut table = vec![0_u64; chunks as usize];
        reader.read_exact(bytemuck::cast_slice_mut(&mut table)).map_err(Error::io(path, "read"))?;
        if !table.iter().all(|offset| (pixels_start..metadata.len()).contains(offset)) {
            return Err(truncated());
        }
        let mut remaining = table.iter().copied();
        let mut file = Self {
            path: path.to_owned(),
            catalogue: Catalogue::new(&headers.iter().map(names_of).collect::<Vec<_>>()),
            offsets: headers.iter().map(|header| remaining.by_ref().take(header.chunk_count).collect()).collect(),
            headers,
            file: reader.into_inner().into(),
            modified: metadata.modified().ok(),
            length: metadata.len(),
            headers_end,
            is_multipart,
        };
        let last =
            file.offsets.iter().enumerate().filter_map(|(part, offsets)| Some((*offsets.iter().max()?, part))).max();
        last.and_then(|(offset, part)| file.locate(part, offset).ok()).ok_or_else(truncated)?;
        file.file.take();
        Ok(file)
    }

    /// A hash of its chunk tables and a few of its pixels, which version 1 of the stamp recorded.
    pub fn fingerprint(&self) -> Result<u64> {
        let table = self.offsets.concat();
        let pixels_start = self.headers_end + 8 * table.len() as u64;
        let mut sample = vec![0; (self.length - pixels_start).min(1024) as usize];
        self.read_at(pixels_start + (self.length - pixels_start - sample.len() as u64) / 2, &mut sample)?;
        let of_table = table.iter().fold(0, |state, offset| fingerprint(state, &(offset - pixels_start).to_le_bytes()));
        Ok(fingerprint(of_table, &sample))
    }

    /// An error about this file's layers.
    pub fn error_for(&self, (cause, remedy): LayerError) -> Error {
        Error::file(&self.path, cause, remedy)
    }

    pub fn data_window(&self, part: usize) -> Window {
        window_of(self.headers[part].data_window())
    }

    pub fn display_window(&self) -> Window {
        window_of(self.headers[0].shared_attributes.display_window)
    }

    pub fn sample_type(&self, place: Place) -> SampleType {
        self.headers[place.part].channels.list[place.index].sample_type
    }

    /// The codec's name, if it does not keep this channel exactly.
    pub fn lossy_codec(&self, place: Place) -> Option<String> {
        let compression = self.headers[place.part].compression;
        (!compression.is_lossless_for(self.sample_type(place))).then(|| compression.to_string())
    }

    pub fn frames_per_second(&self) -> Option<f64> {
        let rate = self.headers.iter().find_map(|header| header.own_attributes.frames_per_second);
        let exact = rate.map(|(frames, seconds)| f64::from(frames) / f64::from(seconds));
        let loose = || match self.attribute("framesPerSecond")? {
            AttributeValue::F32(rate) => Some(f64::from(*rate)),
            AttributeValue::F64(rate) => Some(*rate),
            AttributeValue::I32(rate) => Some(f64::from(*rate)),
            AttributeValue::Text(rate) => text_of(rate).trim().parse().ok(),
            AttributeValue::IntVec2(Vec2(frames, seconds)) => Some(f64::from(*frames) / f64::from(*seconds)),
            _ => None,
        };
        exact.or_else(loose).filter(|rate| *rate > 0.0 && *rate <= 1000.0)
    }

    /// A custom attribute of the first part that has it.
    fn attribute(&self, name: &str) -> Option<&AttributeValue> {
        self.headers.iter().find_map(|header| header.own_attributes.other.get(name.as_bytes()))
    }

    /// The same, if it is text.
    pub fn text(&self, name: &str) -> Option<String> {
        if let AttributeValue::Text(text) = self.attribute(name)? { Some(text_of(text)) } else { None }
    }

    /// The same, of one `part` alone.
    pub(super) fn text_in(&self, part: usize, name: &str) -> Option<String> {
        let found = self.headers[part].own_attributes.other.get(name.as_bytes())?;
        if let AttributeValue::Text(text) = found { Some(text_of(text)) } else { None }
    }

    /// Every attribute of each part.
    pub(super) fn raw_attributes(&self) -> Result<Vec<Attributes>> {
        let mut bytes = vec![0; self.headers_end as usize];
        self.read_at(0, &mut bytes)?;
        let mut rest = bytes.get(PREAMBLE..).unwrap_or_default();
        Ok(self.headers.iter().map(|_| attributes::parse(&mut rest)).collect())
    }

    fn read_at(&self, offset: u64, out: &mut [u8]) -> Result<()> {
        positioned_io::ReadAt::read_exact_at(self.handle()?, offset, out).map_err(Error::io(&self.path, "read"))
    }

    /// Opens the file unless it is open, and fails if it is no longer the one whose headers were read.
    fn handle(&self) -> Result<&File> {
        if let Some(file) = self.file.get() {
            return Ok(file);
        }
        let file = File::open(&self.path).map_err(Error::io(&self.path, "open"))?;
        let now = file.metadata().map_err(Error::io(&self.path, "open"))?;
        if (now.len(), now.modified().ok()) != (self.length, self.modified) {
            return Err(Error::file(
                &self.path,
                "it changed during the run",
                "let the render finish, then run again with --resume",
            ));
        }
        Ok(self.file.get_or_init(|| file))
    }

    fn damaged(&self, detail: &str) -> Error {
        Error::file(&self.path, format!("its pixels are damaged ({detail})"), RENDER_AGAIN)
    }

    /// Reads the words before a chunk's data. Returns its coordinates, and where and how long the data is.
    fn locate(&self, part: usize, offset: u64) -> Result<(Vec<i32>, u64, usize)> {
        let coordinates = usize::from(self.is_multipart) + if self.headers[part].blocks.has_tiles() { 4 } else { 1 };
        let mut words = vec![0_i32; coordinates + 1];
        let start = offset + 4 * words.len() as u64;
        if start <= self.length {
            self.read_at(offset, bytemuck::cast_slice_mut(&mut words))?;
        }
        let size =
            words.pop().and_then(|size| usize::try_from(size).ok()).filter(|&size| start + size as u64 <= self.length);
        Ok((words, start, size.ok_or_else(|| self.damaged("a chunk runs past the end of the file"))?))
    }

    /// Decodes the chunk in this `column` and `row` of a part's chunks, and hands its lines to `take`, each
    /// with its number.
    pub(super) fn decode(
        &self,
        part: usize,
        column: usize,
        row: usize,
        scratch: &mut ChunkBuffers,
        mut take: impl FnMut(usize, &[u8]),
    ) -> Result<()> {
        let header = &self.headers[part];
        let step = header.max_block_pixel_size();
        let size = header.layer_size;
        let x = column * step.0;
        let y = row * step.1;
        let width = step.0.min(size.0 - x);
        let height = step.1.min(size.1 - y);
        let offset = self.offsets[part]
            .get(row * size.0.div_ceil(step.0) + column)
            .ok_or_else(|| self.damaged("a chunk is missing"))?;
        let (coordinates, start, length) = self.locate(part, *offset)?;
        let expected = match header.blocks.has_tiles() {
            true => vec![part as i32, column as i32, row as i32, 0, 0],
            false => vec![part as i32, header.own_attributes.layer_position.1 + y as i32],
        };
        if coordinates != expected[usize::from(!self.is_multipart)..] {
            return Err(self.damaged("a chunk is out of place"));
        }

        let line_length = width * header.channels.bytes_per_pixel;
        let raw_length = height * line_length;
        let broken = || self.damaged("a chunk does not decompress");
        scratch.packed.resize(length, 0);
        self.read_at(start, &mut scratch.packed)?;
        if length != raw_length && !is_plausible(header, &scratch.packed, width, height) {
            return Err(self.damaged("a chunk claims an impossible size"));
        }
        let decoded;
        let raw = match header.compression {
            _ if length == raw_length => &scratch.packed,
            Compression::ZIP1 | Compression::ZIP16 => {
                scratch.unzipped.resize(raw_length, 0);
                scratch.line.resize(line_length, 0);
                let mut chunk = zip::Inflated::new(&scratch.packed, &mut scratch.unzipped).ok_or_else(broken)?;
                for number in 0..height {
                    chunk.restore(&mut scratch.line);
                    take(number, &scratch.line);
                }
                return Ok(());
            }
            compression => {
                let packed = std::mem::take(&mut scratch.packed);
                let bounds = IntegerBounds::new((x as i32, y as i32), (width, height));
                decoded = guarded(|| compression.decompress_image_section_from_le(header, packed, bounds, false))
                    .map_err(|detail| self.damaged(&detail))?;
                &decoded
            }
        };
        if raw.len() != raw_length {
            return Err(broken());
        }
        (0..height).for_each(|number| take(number, &raw[number * line_length..][..line_length]));
        Ok(())
    }
}

/// Whether a packed chunk can hold its pixels, and asks for no more memory than they need. A failed allocation ends
/// the process, so this cannot be left to the decoders.
fn is_plausible(header: &Header, packed: &[u8], width: usize, height: usize) -> bool {
    let bytes = |width: usize, height: usize| (width * height * header.channels.bytes_per_pixel) as u64;
    match header.compression {
        // It opens with eleven counts of bytes and coefficients, which its decoder allocates as they stand.
        Compression::DWAA(_) | Compression::DWAB(_) => {
            let most = 4 * bytes(width.next_multiple_of(8), height.next_multiple_of(8)) + 4096;
            packed.as_chunks().0.iter().take(11).all(|&count| u64::from_le_bytes(count) <= most)
        }
        // Deflate shrinks data 1032 times at most.
        Compression::ZIP1 | Compression::ZIP16 => bytes(width, height) <= 1032 * packed.len() as u64,
        _ => true,
    }
}
