//! The command line: flags in, one library call, text out.

mod batch;
mod compare;
mod console;
mod declared;
mod evaluate;
mod flags;
mod inspect;
mod optimize;
mod render;
mod table;
mod tile;

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use bluepick::{Error, Result};
use clap::{CommandFactory, Parser, Subcommand};

use console::Console;
use flags::Common;

/// Perceptual error optimisation for Monte Carlo animation
#[derive(Parser)]
#[command(
    version,
    max_term_width = 110,
    after_help = "Example:\n  bluepick optimize 'shot/candidates.####.exr' --pick blend -o 'out/shot.####.exr'"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    common: Common,
}

#[derive(Subcommand)]
enum Command {
    Optimize(optimize::OptimizeFlags),
    Evaluate(evaluate::EvaluateFlags),
    Inspect(inspect::InspectFlags),
    Tile(tile::MakeTileFlags),
    Render(render::RenderFlags),
    Compare(compare::CompareFlags),
    Batch(batch::BatchFlags),
    /// Print a completion script for a shell
    #[command(
        after_help = "Example:\n  bluepick completions bash > ~/.local/share/bash-completion/completions/bluepick"
    )]
    Completions {
        shell: clap_complete::Shell,
    },
}

/// `arguments` begin with the command's name. `program` is how Slurm's tasks start it.
pub fn run(arguments: Vec<OsString>, program: PathBuf) -> ExitCode {
    let Cli { command, common } = Cli::parse_from(arguments);
    let console = Console::new(&common);
    let outcome = start_threads(&common).and_then(|()| match command {
        Command::Optimize(args) => optimize::run(args, &common, &console),
        Command::Evaluate(args) => evaluate::run(args, &common, &console),
        Command::Inspect(args) => inspect::run(args, &common, &console),
        Command::Tile(args) => tile::run(args, &common, &console),
        Command::Render(args) => render::run(args, &common, &console),
        Command::Compare(args) => compare::run(args, &common, &console),
        Command::Batch(args) => batch::run(args, program, &common, &console),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "bluepick", &mut script);
            console.print(&String::from_utf8_lossy(&script));
            Ok(())
        }
    });
    console.exit(outcome)
}

fn start_threads(common: &Common) -> Result<()> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(common.threads.into()).build_global();
    pool.map_err(|error| Error::Invalid(format!("cannot start the threads ({error}); lower --threads")))
}
