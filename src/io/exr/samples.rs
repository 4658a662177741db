//! The samples a pixel that a renderer says it took. docs/input.md lists the attributes.

use exr::meta::attribute::AttributeValue;

use super::file::ExrFile;
use super::headers::text_of;
use crate::io::layers::Layer;

/// Those of the picture in `layer`.
pub(super) fn count(file: &ExrFile, layer: &Layer) -> Option<u32> {
    // Many renderers put all their notes on the first part.
    let parts = || [layer.channels[0].1.part, 0].into_iter().map(|part| &file.headers[part].own_attributes.other);
    let named = |name: &str| parts().find_map(|attributes| whole_number(attributes.get(name.as_bytes())?));
    // A file with bare channels does not say which view layer it holds.
    let of_only_view_layer = || {
        let is_count = |name: &[u8]| name.starts_with(b"cycles.") && name.ends_with(b".samples");
        let mut counts =
            parts().flatten().filter(|(name, _)| is_count(name.bytes())).map(|(_, value)| whole_number(value));
        counts.next()?.filter(|&first| counts.all(|other| other == Some(first)))
    };
    let unreal = |group: &str| {
        let [spatial, temporal] =
            ["spatial", "temporal"].map(|kind| named(&format!("unreal/{group}/{kind}SampleCount")));
        spatial?.checked_mul(temporal.unwrap_or(1))
    };
    named(&format!("cycles.{}.samples", layer.parsed.view_layer))
        .or_else(of_only_view_layer)
        .or_else(|| named("arnold/AA_samples")?.checked_pow(2))
        .or_else(|| named("samplesPerPixel"))
        .or_else(|| unreal("aa").or_else(|| unreal("sampling")))
}

fn whole_number(value: &AttributeValue) -> Option<u32> {
    let number = match value {
        AttributeValue::I32(number) => u32::try_from(*number).ok(),
        AttributeValue::F32(number) => Some(*number as u32),
        AttributeValue::Text(text) => text_of(text).trim().parse().ok(),
        _ => None,
    };
    number.filter(|&number| number > 0)
}
