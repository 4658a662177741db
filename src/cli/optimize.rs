//! `bluepick optimize`

use bluepick::files::{self, Existing, GuideKind, Job, Summary, Yardstick};
use bluepick::{Pick, Result, View};

use super::console::Console;
use super::declared::DeclaredFlags;
use super::flags::{Common, ExistingFlags};
use super::table::{figure, frame_rate, frames, numbers, ratio, row, table, view_transform};

/// Pick among each pixel's candidates so that the least error is seen
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  bluepick optimize 'seed*/shot.####.exr' --pick blend --fps 24 -o 'out/shot.####.exr'"
)]
pub struct OptimizeFlags {
    #[command(flatten)]
    job: DeclaredFlags<Job>,
    #[command(flatten)]
    existing: ExistingFlags,
    /// As --resume, and redo the frames whose input has changed
    #[arg(long, conflicts_with = "force")]
    refresh: bool,
}

pub fn run(args: OptimizeFlags, common: &Common, console: &Console) -> Result<()> {
    let mut job = args.job.options()?;
    common.apply_to(&mut job);
    job.existing = if args.refresh { Existing::Refresh } else { args.existing.choice() };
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
    let mut rows = vec![
        row!["wrote", format!("{} to {} in {seconds:.1} s{kept}", frames(*written), output.display())],
        row![
            "input",
            format!(
                "frames {}, {width}x{height}, {candidates} candidates, {}",
                numbers(*first_frame, *last_frame, summary.frame_step),
                frame_rate(summary.rate)
            )
        ],
    ];
    if summary.pick == Pick::Blend {
        rows.push(row!["blend", "a weighted mean of samples from neighbouring pixels and frames"]);
    } else {
        rows.push(row!["picks", format!("{}, {} effort, {} norm", summary.pick, summary.effort, summary.norm)]);
        rows.push(row!["guide", guide]);
    }
    rows.extend(summary.track.then(|| row!["eye", "follows the motion"]));
    if let Some(view) = view_transform(summary.view, summary.exposure) {
        let meaning = match summary.pick {
            Pick::Blend => "only the scores depend on it",
            _ if summary.view == View::Linear => "the frames are not exposed",
            _ => "the frames are scene-linear but suit this view alone, so do not regrade them",
        };
        rows.push(row!["view", format!("{view}; {meaning}")]);
    }
    if summary.pick != Pick::Blend && summary.scored_against == Yardstick::Guide {
        rows.push(row!["tip", "--pick blend gives cleaner frames"]);
    }
    rows.extend(summary.estimate.map(|estimate| row!["estimate", estimate.in_words(*candidates)]));
    rows
}

fn scores(summary: &Summary) -> String {
    let Some(score) = &summary.score else { return String::new() };
    let (Yardstick::Reference, Some(first), Some(mean)) =
        (summary.scored_against, &summary.first_candidate, &summary.mean)
    else {
        let hint = if summary.estimate.is_none() { "; --estimate gives the gain over the plain mean" } else { "" };
        return format!(
            "pRelMSE {} against the guide, not the truth: there is no reference{hint}",
            figure(score.prelmse)
        );
    };
    let mut rows = vec![row!["against the reference", "pRelMSE", "vs candidate 0", "vs mean", "L1", "relMSE"]];
    let scored = [
        ("candidate 0", Some(first)),
        ("mean of the candidates", Some(mean)),
        ("guide", summary.guide_score.as_ref()),
        (if summary.pick == Pick::Blend { "blend" } else { "picks" }, Some(score)),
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
