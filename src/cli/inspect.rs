//! `bluepick inspect`

use bluepick::Result;
use bluepick::files::{self, Inspection, Job};

use super::console::Console;
use super::declared::DeclaredFlags;
use super::flags::Common;
use super::table::{bytes, frame_rate, numbers, row, table};

/// Check an input, and show what is in it and the memory that a run will need
#[derive(clap::Args)]
#[command(after_help = "Example:\n  bluepick inspect 'seed*/shot.####.exr'")]
pub struct InspectFlags {
    /// Also decode every frame, to find damage, NaNs and repeated seeds
    #[arg(long)]
    verify: bool,
    #[command(flatten)]
    job: DeclaredFlags<Job, true>,
}

pub fn run(args: InspectFlags, common: &Common, console: &Console) -> Result<()> {
    let mut job = args.job.options()?;
    common.apply_to(&mut job);
    let inspection = if args.verify { files::verify(&job, console) } else { files::inspect(&job, console) }?;
    console.result(&inspection, || describe(&inspection));
    Ok(())
}

fn describe(found: &Inspection) -> String {
    let ends = |names: &[String]| match names {
        [first, .., last] if first != last => format!("{first} ... {last}"),
        _ => names.first().filter(|name| !name.is_empty()).map_or("R, G, B", String::as_str).to_owned(),
    };
    let or_none = |names: Vec<String>| if names.is_empty() { "none".to_owned() } else { names.join(", ") };
    let display = if found.display_window == found.data_window {
        String::new()
    } else {
        format!(", displayed as {}", found.display_window)
    };
    let available =
        found.available_bytes.map(|available| format!(", of {} on offer", bytes(available))).unwrap_or_default();
    table(&[
        row!["files", ends(&found.sequences)],
        row![
            "frames",
            format!(
                "{} ({}), {}",
                found.frames,
                numbers(found.first_frame, found.last_frame, found.frame_step),
                frame_rate(found.rate)
            )
        ],
        row!["size", format!("{}{display}", found.data_window)],
        row![
            "candidates",
            format!(
                "{}, {} {}: {}",
                found.candidates,
                found.sample_type,
                if found.alpha { "RGBA" } else { "RGB" },
                ends(&found.layers)
            )
        ],
        row![
            "samples",
            found.samples.as_ref().map_or("not known, so taken as equal".to_owned(), |counts| or_none(
                counts.iter().map(u32::to_string).collect()
            ))
        ],
        row!["passes", or_none(found.passes.iter().map(|(pass, layer)| format!("{pass} ({layer})")).collect())],
        row!["other channels", or_none(found.other_channels.clone())],
        row![
            "memory",
            format!(
                "about {} with the automatic guide, and at least {}{available}",
                bytes(found.memory_bytes),
                bytes(found.least_memory_bytes)
            )
        ],
    ]) + &treatments(found)
        + &channels(found)
        + &found
            .not_finite
            .map(|count| format!("\nEvery frame decodes; {count} candidate values are NaN or infinite."))
            .unwrap_or_default()
}

fn treatments(found: &Inspection) -> String {
    let rows: Vec<_> = found.treatments.iter().map(|(layer, treatment)| row!["", treatment, layer]).collect();
    if rows.is_empty() { String::new() } else { format!("\nwritten beside the picture\n{}", table(&rows)) }
}

/// Every channel that is read, a layer to a line. Sequences that have the same ones share a list.
fn channels(found: &Inspection) -> String {
    let list = |sequence: usize| {
        let mut lines: Vec<(&str, &str, Vec<&str>)> = Vec::new();
        for channel in found.channels.iter().filter(|channel| channel.sequence == sequence) {
            let layer = channel.name.rsplit_once('.').map_or("", |(layer, _)| layer);
            match lines.iter_mut().find(|line| (line.0, line.1) == (channel.role, layer)) {
                Some((.., names)) => names.push(&channel.name),
                None => lines.push((channel.role, layer, vec![&channel.name])),
            }
        }
        table(&lines.iter().map(|(role, _, names)| row!["", role, names.join(", ")]).collect::<Vec<_>>())
    };
    let lists: Vec<(&String, String)> = found.sequences.iter().zip((0..).map(list)).collect();
    let section = |run: &[(&String, String)]| match run {
        [(first, list), .., (last, _)] => format!("\nread from each of {first} ... {last}\n{list}"),
        _ => format!("\nread from {}\n{}", run[0].0, run[0].1),
    };
    lists.chunk_by(|a, b| a.1 == b.1).map(section).collect()
}
