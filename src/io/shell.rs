//! Words for a POSIX shell.

use std::ffi::OsStr;

/// One word, whatever is in it.
pub(crate) fn quoted(word: &OsStr) -> Vec<u8> {
    let bytes = word.as_encoded_bytes();
    if !bytes.is_empty() && bytes.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_=/.:%,".contains(byte)) {
        return bytes.to_vec();
    }
    [b"'".as_slice(), &bytes.split(|&byte| byte == b'\'').collect::<Vec<_>>().join(br"'\''".as_slice()), b"'"].concat()
}

/// A command line for people to read and paste.
pub(crate) fn line(words: impl IntoIterator<Item = impl AsRef<OsStr>>) -> String {
    let word = |word: &OsStr| String::from_utf8_lossy(&quoted(word)).into_owned();
    words.into_iter().map(|text| word(text.as_ref())).collect::<Vec<_>>().join(" ")
}
