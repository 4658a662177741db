//! Words for a POSIX shell.

use std::ffi::OsStr;

/// A command line in which each of `words` stays one word, whatever is in it. A flag's name is left bare, to be read.
pub(crate) fn bytes(words: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Vec<u8> {
    // Only a NUL cannot be quoted, and no file or argument has one.
    let quoter = shlex::bytes::Quoter::new().allow_nul(true);
    let quoted = |word: &OsStr| {
        let word = word.as_encoded_bytes();
        let parts = word.splitn(if word.starts_with(b"--") { 2 } else { 1 }, |&byte| byte == b'=');
        parts.flat_map(|part| quoter.quote(part)).collect::<Vec<_>>().join(&b'=')
    };
    words.into_iter().map(|word| quoted(word.as_ref())).collect::<Vec<_>>().join(&b' ')
}

/// The same for people to read and paste.
pub(crate) fn line(words: impl IntoIterator<Item = impl AsRef<OsStr>>) -> String {
    String::from_utf8_lossy(&bytes(words)).into_owned()
}
