//! Reading a file's headers, and refusing what cannot be decoded with a way to convert it.

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use exr::compression::Compression;
use exr::math::Vec2;
use exr::meta::MetaData;
use exr::meta::attribute::{AttributeValue, Text};
use exr::meta::header::Header;

use super::attributes;
use crate::io::shell;
use crate::limits::{MAX_CHANNELS, MAX_CHUNK_BYTES, MAX_SIDE};
use crate::{Error, Result};

const MAGIC: [u8; 4] = [0x76, 0x2f, 0x31, 0x01];
/// The bytes of that and of the version.
pub(super) const PREAMBLE: usize = 8;
/// In the sixth byte of a file: it holds deep data.
const DEEP_FLAG: u8 = 0x08;
/// Headers longer than this are damage, not metadata.
const MAX_HEADER_BYTES: u64 = 256 << 20;
pub(super) const RENDER_AGAIN: &str = "render or copy the frame again";

/// Whether `error` is that of a file that is empty, cut short or damaged, and not of one in another form.
pub(crate) fn is_damage(error: &Error) -> bool {
    matches!(error, Error::File { remedy, .. } if remedy == RENDER_AGAIN)
}

/// Runs code of the `exr` crate on a file that may be damaged, where it can panic as well as fail.
pub(super) fn guarded<T>(work: impl FnOnce() -> exr::error::Result<T>) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|_| "malformed data".to_owned())?.map_err(|error| error.to_string())
}

/// Names are UTF-8 in practice, and Latin-1 in old files.
pub(crate) fn text_of(text: &Text) -> String {
    String::from_utf8(text.bytes().to_vec()).unwrap_or_else(|_| text.to_string())
}

/// A command that rewrites a file in a form we read, with options `before` and `after` its name.
fn conversion(before: &str, path: &Path, after: &str) -> String {
    format!("convert it with OpenImageIO 3: oiiotool {before}{} {after} -o converted.exr", shell::line([path]))
}

/// Refuses the compression of this `number` in OpenEXR's list. Most builds of OpenImageIO lack these too.
fn undecodable(path: &Path, number: Option<u8>) -> Error {
    const REWRITE: &str = "import sys, OpenEXR as E; f = E.File(sys.argv[1], separate_channels=True); \
                           [p.header.update(compression=E.ZIP_COMPRESSION) for p in f.parts]; f.write(sys.argv[2])";
    let name = match number {
        Some(10) => "HTJ2K256 (JPEG 2000)".to_owned(),
        Some(11) => "HTJ2K32 (JPEG 2000)".to_owned(),
        Some(12) => "LJ2K (lossy JPEG 2000)".to_owned(),
        Some(13) => "ZSTD".to_owned(),
        Some(number) => format!("number {number}"),
        None => "which is unknown".to_owned(),
    };
    let remedy = format!(
        "save the frames with ZIP or PIZ, or after pip install --upgrade OpenEXR convert each: \
         python -c '{REWRITE}' {} converted.exr",
        shell::line([path])
    );
    Error::file(path, format!("its compression, {name}, is not supported"), remedy)
}

/// The highest number of a compression in the headers, which the `exr` crate could not read.
fn newest_compression(reader: &mut BufReader<File>) -> Option<u8> {
    let end = reader.stream_position().ok()?;
    let mut bytes = Vec::new();
    reader.seek(SeekFrom::Start(PREAMBLE as u64)).ok()?;
    reader.take(end.saturating_sub(PREAMBLE as u64)).read_to_end(&mut bytes).ok()?;
    let mut rest = bytes.as_slice();
    let headers = std::iter::from_fn(|| Some(attributes::parse(&mut rest)).filter(|header| !header.is_empty()));
    headers.filter_map(|header| header.get(b"compression".as_slice())?.bytes.first().copied()).max()
}

pub(super) fn read_headers(path: &Path, reader: &mut BufReader<File>) -> Result<MetaData> {
    let mut start = Vec::new();
    reader.by_ref().take(PREAMBLE as u64).read_to_end(&mut start).map_err(Error::io(path, "read"))?;
    if !start.iter().zip(MAGIC).all(|(&found, expected)| found == expected) {
        return Err(Error::file(path, "it is not an OpenEXR file", "save the frames as EXR"));
    }
    if start.len() < PREAMBLE {
        return Err(Error::file(path, "its header is truncated", RENDER_AGAIN));
    }
    if start[5] & DEEP_FLAG != 0 {
        return Err(Error::file(path, "deep images are not supported", conversion("", path, "--flatten")));
    }
    guarded(|| MetaData::read_from_buffered(start.as_slice().chain(reader.by_ref().take(MAX_HEADER_BYTES)), false))
        .and_then(|meta| if meta.headers.is_empty() { Err("no parts".to_owned()) } else { Ok(meta) })
        .map_err(|detail| match detail.contains("compression") {
            true => undecodable(path, newest_compression(reader)),
            false => Error::file(path, format!("its header is damaged or truncated ({detail})"), RENDER_AGAIN),
        })
}

/// A text attribute of the first part.
pub(crate) fn text_attribute(path: &Path, name: &str) -> Result<Option<String>> {
    let meta = read_headers(path, &mut BufReader::new(File::open(path).map_err(Error::io(path, "open"))?))?;
    let found = meta.headers[0].own_attributes.other.get(name.as_bytes());
    Ok(if let Some(AttributeValue::Text(text)) = found { Some(text_of(text)) } else { None })
}

pub(super) fn check_header(path: &Path, header: &Header) -> Result<()> {
    let refuse = |cause: String, remedy: String| Err(Error::file(path, cause, remedy));
    let Vec2(width, height) = header.layer_size;
    let channels = &header.channels;
    if header.deep {
        return refuse("deep images are not supported".to_owned(), conversion("", path, "--flatten"));
    }
    match header.compression {
        Compression::HTJ2K256 => return Err(undecodable(path, Some(10))),
        Compression::HTJ2K32 => return Err(undecodable(path, Some(11))),
        _ => {}
    }
    if let Some(channel) = channels.list.iter().find(|channel| channel.sampling != Vec2(1, 1)) {
        let cause =
            format!("subsampled channels, such as its '{}', are not supported", text_of(&channel.name).escape_debug());
        return refuse(cause, conversion("--oiioattrib openexr:core 0 ", path, "--compression zip"));
    }
    if !(1..=MAX_SIDE).contains(&width) || !(1..=MAX_SIDE).contains(&height) {
        return refuse(
            format!("it is {width}x{height} pixels, and the limit is 1 to {MAX_SIDE} a side"),
            "split the image".to_owned(),
        );
    }
    if !(1..=MAX_CHANNELS).contains(&channels.list.len()) {
        return refuse(
            format!("a part has {} channels, and the limit is 1 to {MAX_CHANNELS}", channels.list.len()),
            "split the file".to_owned(),
        );
    }
    let band = header.max_block_pixel_size().1.min(height) as u64 * width as u64 * channels.bytes_per_pixel as u64;
    if band > MAX_CHUNK_BYTES as u64 {
        return refuse(
            format!("a row of its chunks holds {band} bytes, over the limit of {MAX_CHUNK_BYTES}"),
            conversion("", path, "--scanline --compression zips"),
        );
    }
    Ok(())
}
