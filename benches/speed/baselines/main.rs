//! The textbook optimiser beside bluepick, each on one core and the same crop of a shot in memory.
//!
//! `cargo bench -- [FOLDER]`. The folder has `candidates.*.exr` with layers `cand00` to `cand14`, and
//! `reference.*.exr`; the default is the sample shot.

mod textbook;

use std::error::Error;
use std::path::{Path, PathBuf};
use std::time::Instant;

use bluepick::{Effort, Model, Norm, Options, Pick, evaluate, optimize};
use ndarray::{Array4, Array5, Axis};

/// The textbook takes hours on whole frames.
const CROP: usize = 96;
const SWEEPS: usize = 20;

/// The middle of the given layers of each file that starts with `stem`, as `[frame, layer, y, x, channel]`.
fn read(folder: &Path, stem: &str, layers: &[String]) -> Result<Array5<f32>, Box<dyn Error>> {
    let mut paths =
        std::fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<PathBuf>>>()?;
    paths.retain(|path| path.file_name().is_some_and(|name| name.to_string_lossy().starts_with(stem)));
    paths.sort();
    let mut frames = Vec::new();
    for path in paths {
        let part = exr::prelude::read_first_flat_layer_from_file(&path)?.layer_data;
        let find = |name: String| {
            part.channel_data
                .list
                .iter()
                .find(|channel| channel.name.eq(&name))
                .ok_or(format!("{}: no {name}", path.display()))
        };
        let channels = layers
            .iter()
            .flat_map(|layer| ["R", "G", "B"].map(|channel| format!("{layer}{channel}")))
            .map(find)
            .collect::<Result<Vec<_>, _>>()?;
        let (width, height) = (part.size.0.min(CROP), part.size.1.min(CROP));
        let corner = (part.size.1 - height) / 2 * part.size.0 + (part.size.0 - width) / 2;
        frames.push(Array4::from_shape_fn((layers.len(), height, width, 3), |(layer, y, x, channel)| {
            channels[3 * layer + channel].sample_data.value_by_flat_index(corner + y * part.size.0 + x).to_f32()
        }));
    }
    Ok(ndarray::stack(Axis(0), &frames.iter().map(|frame| frame.view()).collect::<Vec<_>>())?)
}

fn main() -> Result<(), Box<dyn Error>> {
    let folder = std::env::args().skip(1).find(|word| !word.starts_with("--")).unwrap_or("data/sample".to_owned());
    let candidates =
        read(folder.as_ref(), "candidates.", &(0..15).map(|index| format!("cand{index:02}.")).collect::<Vec<_>>())?;
    let reference = read(folder.as_ref(), "reference.", &[String::new()])?.index_axis_move(Axis(1), 0);
    let error = |frames: &Array4<f32>| {
        evaluate(frames.view(), reference.view(), &Model::default()).map_or(f64::NAN, |score| score.prelmse)
    };
    rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global()?;

    // Seconds and error after each sweep.
    let (mut sweeps, mut clock) = (Vec::<(f64, f64)>::new(), Instant::now());
    textbook::optimize(candidates.view(), reference.view(), |picks| {
        sweeps.push((sweeps.last().map_or(0.0, |last| last.0) + clock.elapsed().as_secs_f64(), error(picks)));
        clock = Instant::now();
        sweeps.len() < SWEEPS
    });
    let (frames, _, height, width, _) = candidates.dim();
    println!(
        "| {width}x{height}x{frames} crop, one core | seconds | pRelMSE | times as fast as the textbook at equal error |\n|---|---|---|---|"
    );
    for count in [1, 5, SWEEPS] {
        println!("| textbook, sweep {count} | {:.2} | {:.3e} | |", sweeps[count - 1].0, sweeps[count - 1].1);
    }
    for (name, effort) in [("fast", Effort::Fast), ("default", Effort::Default), ("best", Effort::Best)] {
        let mut options = Options::default();
        (options.pick, options.norm, options.effort) = (Pick::One, Norm::L2, effort);
        let start = Instant::now();
        let picks = optimize(candidates.view(), Some(reference.view()), &options)?;
        let (seconds, ours) = (start.elapsed().as_secs_f64(), error(&picks));
        let ratio = match sweeps.iter().find(|sweep| sweep.1 <= ours) {
            Some((theirs, _)) => format!("{:.0}", theirs / seconds),
            None => format!("over {:.0} (not reached in {SWEEPS} sweeps)", sweeps[SWEEPS - 1].0 / seconds),
        };
        println!("| bluepick, {name} | {seconds:.3} | {ours:.3e} | {ratio} |");
    }
    Ok(())
}
