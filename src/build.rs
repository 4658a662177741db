//! The build script. It tells the crate how far it is optimised, for `guide/stack.rs`.

fn main() {
    println!("cargo::rerun-if-changed=src/build.rs");
    println!("cargo::rustc-env=BLUEPICK_OPT_LEVEL={}", std::env::var("OPT_LEVEL").unwrap_or_default());
}
