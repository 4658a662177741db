//! The samples a pixel that a renderer says it took. docs/input.md lists the attributes.

use exr::meta::attribute::AttributeValue;

use super::attributes::{Attribute, Attributes};
use super::file::ExrFile;
use super::headers::text_of;
use crate::io::layers::Layer;

const ARNOLD: &str = "arnold/AA_samples";
const PBRT: &str = "samplesPerPixel";

fn is_of_cycles(name: &[u8]) -> bool {
    name.starts_with(b"cycles.") && name.ends_with(b".samples")
}

/// Makes an output's `attributes` tell the `total` of its candidates, which are of this `view_layer`. A count that cannot
/// say that is dropped, and pbrt's attribute stands in where none is left.
pub(super) fn set_total(attributes: &mut Attributes, view_layer: &str, total: u32) {
    let own = format!("cycles.{view_layer}.samples");
    let has_own = attributes.contains_key(own.as_bytes());
    let mut is_told = false;
    for (_, value) in
        attributes.iter_mut().filter(|(name, _)| is_of_cycles(name) && (!has_own || *name == own.as_bytes()))
    {
        (*value, is_told) = (Attribute::text(&total.to_string()), true);
    }
    attributes.retain(|name, _| {
        name != ARNOLD.as_bytes() && !(name.starts_with(b"unreal/") && name.ends_with(b"SampleCount"))
    });
    if !is_told || attributes.contains_key(PBRT.as_bytes()) {
        let bytes = total.min(i32::MAX as u32).to_le_bytes().to_vec();
        attributes.insert(PBRT.into(), Attribute { kind: b"int".to_vec(), bytes });
    }
}

/// Those of the picture in `layer`.
pub(super) fn count(file: &ExrFile, layer: &Layer) -> Option<u32> {
    // Many renderers put all their notes on the first part.
    let parts = || [layer.channels[0].1.part, 0].into_iter().map(|part| &file.headers[part].own_attributes.other);
    let named = |name: &str| parts().find_map(|attributes| whole_number(attributes.get(name.as_bytes())?));
    // A file with bare channels does not say which view layer it holds.
    let of_only_view_layer = || {
        let mut counts =
            parts().flatten().filter(|(name, _)| is_of_cycles(name.bytes())).map(|(_, value)| whole_number(value));
        counts.next()?.filter(|&first| counts.all(|other| other == Some(first)))
    };
    let unreal = |group: &str| {
        let [spatial, temporal] =
            ["spatial", "temporal"].map(|kind| named(&format!("unreal/{group}/{kind}SampleCount")));
        spatial?.checked_mul(temporal.unwrap_or(1))
    };
    named(&format!("cycles.{}.samples", layer.parsed.view_layer))
        .or_else(of_only_view_layer)
        .or_else(|| named(ARNOLD)?.checked_pow(2))
        .or_else(|| named(PBRT))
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
