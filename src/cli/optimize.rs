//! `bluepick optimize`

use std::path::PathBuf;

use bluepick::files::{self, Guide, GuideKind, Summary, Yardstick};
use bluepick::{Effort, Norm, Pick, Result};

use super::console::Console;
use super::flags::{Common, EFFORTS, ExistingFlags, InputFlags, ModelFlags, PICKS, one_of};
use super::table::{figure, frame_rate, frames, ratio, row, table, word};

/// Pick among each pixel's candidates so that the least error is seen
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  bluepick optimize 'seed*/shot.####.exr' --pick subset --fps 24 -o 'out/shot.####.exr'"
)]
pub struct OptimizeFlags {
    /// Where the frames go, such as out/shot.####.exr
    #[arg(long, short, value_name = "SEQ")]
    output: PathBuf,
    /// One candidate a pixel, or a subset's mean for final frames
    #[arg(long, default_value = "one", value_parser = one_of::<Pick>(PICKS))]
    pick: Pick,
    /// Time to spend
    #[arg(long, default_value = "default", value_parser = one_of::<Effort>(EFFORTS))]
    effort: Effort,
    /// What to minimise
    #[arg(long, default_value = "l2", value_parser = one_of::<Norm>(&["l2", "l1"]))]
    norm: Norm,
    /// What to steer toward [default: the reference, else auto]
    #[arg(long, value_name = "SEQ|auto")]
    guide: Option<PathBuf>,
    /// Converged frames to score against
    #[arg(long, value_name = "SEQ")]
    reference: Option<PathBuf>,
    /// Also write which candidates won
    #[arg(long, value_name = "SEQ")]
    index_map: Option<PathBuf>,
    /// Also write the guide
    #[arg(long, value_name = "SEQ")]
    write_guide: Option<PathBuf>,
    /// Also write an HTML report
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    #[command(flatten)]
    existing: ExistingFlags,
    #[command(flatten)]
    input: InputFlags,
    /// The colour layer of the guide
    #[arg(long, value_name = "GLOB", help_heading = "Layers")]
    guide_layer: Option<String>,
    /// The colour layer of the reference
    #[arg(long, value_name = "GLOB", help_heading = "Layers")]
    reference_layer: Option<String>,
    /// Copy these layers or channels through; may be repeated
    #[arg(long, value_name = "GLOB", help_heading = "Layers")]
    keep: Vec<String>,
    #[command(flatten)]
    model: ModelFlags,
}

pub fn run(args: OptimizeFlags, common: &Common, console: &Console) -> Result<()> {
    let mut job = args.input.job(args.output, common);
    (job.options.pick, job.options.effort, job.options.norm, job.options.model) =
        (args.pick, args.effort, args.norm, args.model.model()?);
    (job.guide, job.reference) = (args.guide.map(Guide::from_name_or_path).unwrap_or_default(), args.reference);
    (job.index_map, job.write_guide, job.report) = (args.index_map, args.write_guide, args.report);
    (job.layers.guide, job.layers.reference, job.layers.keep) = (args.guide_layer, args.reference_layer, args.keep);
    job.existing = args.existing.choice();
    let summary = files::optimize(&job, console)?;
    console.result(&summary, || format!("{}\n{}", table(&facts(&summary, &job.output)), scores(&summary)));
    Ok(())
}

fn facts(summary: &Summary, output: &std::path::Path) -> Vec<Vec<String>> {
    let Summary { first_frame, last_frame, written, kept, width, height, candidates, seconds, .. } = summary;
    let kept = if *kept > 0 { format!(", and kept {kept} from before") } else { String::new() };
    let guide = match summary.guide {
        GuideKind::Reference => "the reference itself (the paper's setting); add --guide auto to only score against it",
        GuideKind::Sequence => "the given sequence",
        _ => "auto, estimated from the candidates",
    };
    vec![
        row!["wrote", format!("{} to {} in {seconds:.1} s{kept}", frames(*written), output.display())],
        row![
            "input",
            format!(
                "frames {first_frame}-{last_frame}, {width}x{height}, {candidates} candidates, {}",
                frame_rate(summary.rate)
            )
        ],
        row!["picks", format!("{}, {} effort, {} norm", word(summary.pick), word(summary.effort), word(summary.norm))],
        row!["guide", guide],
    ]
}

fn scores(summary: &Summary) -> String {
    let Some(score) = &summary.score else { return String::new() };
    let (Yardstick::Reference, Some(first), Some(mean)) =
        (summary.scored_against, &summary.first_candidate, &summary.mean)
    else {
        return format!("pRelMSE {} against the guide, not the truth: there is no reference", figure(score.prelmse));
    };
    let mut rows = vec![row!["against the reference", "pRelMSE", "vs candidate 0", "vs mean", "L1", "relMSE"]];
    let scored = [
        ("candidate 0", Some(first)),
        ("mean of the candidates", Some(mean)),
        ("guide", summary.guide_score.as_ref()),
        ("picks", Some(score)),
    ];
    for (name, score) in scored.into_iter().filter_map(|(name, score)| Some((name, score?))) {
        let error = score.prelmse;
        rows.push(row![
            name,
            figure(error),
            ratio(error, first.prelmse),
            ratio(error, mean.prelmse),
            figure(score.l1),
            figure(score.relmse)
        ]);
    }
    table(&rows)
}
