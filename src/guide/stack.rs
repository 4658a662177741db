//! Room for the guide's kernels in an unoptimised build, which is what a user's own debug build makes of this crate.
//!
//! There every inlined step has stack slots of its own, and a kernel outgrows the 2 MiB that a thread has.

/// The largest kernel takes 8.4 MiB, for SSE2.
const STACK_BYTES: usize = 32 << 20;

/// Does the `work`: if unoptimised, on as many threads as usual but with larger stacks.
pub(super) fn with_room<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let builder = || rayon::ThreadPoolBuilder::new().num_threads(rayon::current_num_threads()).stack_size(STACK_BYTES);
    match (env!("BLUEPICK_OPT_LEVEL") == "0").then(|| builder().build()) {
        Some(Ok(pool)) => pool.install(work),
        _ => work(),
    }
}
