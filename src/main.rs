//! The `bluepick` command.

#![forbid(unsafe_code)]

mod cli;

/// Frames are large and short-lived. The system allocator hands each back to the kernel and then pays a page fault
/// for every 4 KB of the next.
#[cfg(not(feature = "python"))]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    cli::run(std::env::args_os().collect(), std::env::current_exe().unwrap_or_else(|_| "bluepick".into()))
}
