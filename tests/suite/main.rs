//! bluepick as its users meet it: the library's public calls, and the command on files that the tests make.

mod ambiguous;
mod batch;
mod blend;
mod command;
mod compare;
mod damage;
mod estimate;
mod follow;
mod guide;
mod layouts;
#[cfg(target_os = "linux")]
mod memory;
mod metadata;
mod names;
mod one_render;
mod passes;
mod picking;
mod rare_light;
mod resume;
mod safety;
mod screen;
mod steps;
mod stored;
mod support;
#[path = "../../benches/speed/baselines/textbook.rs"]
mod textbook;
mod tiles;
mod tracking;
mod unlike;
