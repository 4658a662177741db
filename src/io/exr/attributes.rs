//! A header's attributes as the bytes that they are, so that any of them can be copied, whatever it holds.

use std::collections::BTreeMap;

/// The name of an attribute's type, and its value.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Attribute {
    pub kind: Vec<u8>,
    pub bytes: Vec<u8>,
}

impl Attribute {
    pub fn text(text: &str) -> Self {
        Self { kind: b"string".to_vec(), bytes: text.as_bytes().to_vec() }
    }
}

/// By name.
pub(super) type Attributes = BTreeMap<Vec<u8>, Attribute>;

/// Reads one header from the start of `bytes`, and moves past it. A broken one ends early.
pub(super) fn parse(bytes: &mut &[u8]) -> Attributes {
    fn word(bytes: &mut &[u8]) -> Option<Vec<u8>> {
        let length = bytes.iter().position(|&byte| byte == 0)?;
        Some(bytes.split_off(..=length)?[..length].to_vec())
    }
    let next = || {
        let name = word(bytes).filter(|name| !name.is_empty())?;
        let kind = word(bytes)?;
        let length = u32::from_le_bytes(bytes.split_off(..4)?.try_into().ok()?);
        Some((name, Attribute { kind, bytes: bytes.split_off(..length as usize)?.to_vec() }))
    };
    std::iter::from_fn(next).collect()
}

/// Appends a header to `out`.
pub(super) fn write(attributes: &Attributes, out: &mut Vec<u8>) {
    for (name, Attribute { kind, bytes }) in attributes {
        let length = (bytes.len() as u32).to_le_bytes();
        out.extend([name, [0].as_slice(), kind, &[0], &length, bytes].concat());
    }
    out.push(0);
}
