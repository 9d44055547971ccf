//! `apcc fit`.

use std::path::{Path, PathBuf};

use anyhow::Result;
use apcc::io::{Design, Selection};
use apcc::{LinearRegression, Report, Solver};
use clap::{Args, ValueEnum};

use super::job::{Job, Task};
use super::settings::{Settings, given};
use super::{output, reading};

#[derive(Debug, Args)]
#[command(allow_negative_numbers = true)]
#[command(after_help = "Examples:
  apcc fit homes.csv --target price --output model.json
  apcc fit homes.csv --features area,rooms --categorical rooms --json
  apcc fit X.npy --labels y.npy --workers 100 --colluders 10 --tolerate 5
  apcc fit wide.npy --solver cg --ridge 0.1")]
pub struct Flags {
    /// A text table or a 2-D .npy file, gzipped or not; - is standard input
    data: PathBuf,
    /// The column to fit to [default: the last]
    #[arg(long, value_name = "NAME")]
    target: Option<String>,
    /// A file of one value a row to fit to, as text or .npy
    #[arg(long, value_name = "FILE", conflicts_with = "target")]
    labels: Option<PathBuf>,
    #[command(flatten)]
    columns: reading::Columns,
    /// Fit through the origin
    #[arg(long)]
    no_intercept: bool,
    /// Minimize ‖Xw+b−y‖² + A‖w‖²
    #[arg(long, value_name = "A", default_value_t = 0.0)]
    ridge: f64,
    /// How the coefficients are found
    #[arg(long, value_enum, default_value = "normal")]
    solver: SolverFlag,
    /// Have cg and gd send their weights in the clear, which tells every worker the model
    #[arg(long)]
    public_weights: bool,
    /// Steps after which cg and gd fail [default: 2000, and 2 for each feature]
    #[arg(long, value_name = "STEPS")]
    max_iterations: Option<usize>,
    /// Save the model for `apcc predict`
    #[arg(long, short, value_name = "MODEL.json")]
    output: Option<PathBuf>,
    #[command(flatten)]
    reading: reading::Flags,
    #[command(flatten)]
    settings: Settings,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum SolverFlag {
    /// One round for the Gram matrix; gives the rank and standard errors
    Normal,
    /// Conjugate gradients, one round a step; for wide tables
    Cg,
    /// Gradient descent, one round a step
    Gd,
}

impl Flags {
    fn regression(&self) -> LinearRegression {
        let regression = LinearRegression::new()
            .intercept(!self.no_intercept)
            .ridge(self.ridge)
            .public_weights(self.public_weights)
            .solver(match self.solver {
                SolverFlag::Normal => Solver::Normal,
                SolverFlag::Cg => Solver::Cg,
                SolverFlag::Gd => Solver::Gd,
            });
        given(
            regression,
            self.max_iterations,
            LinearRegression::max_iterations,
        )
    }

    fn selection(&self) -> Selection {
        let mut selection = self.columns.selection();
        selection.targets.extend(self.target.clone());
        selection.labels.clone_from(&self.labels);
        selection.intercept = !self.no_intercept;
        selection
    }
}

impl Task for Flags {
    fn settings(&self) -> &Settings {
        &self.settings
    }

    fn inputs(&self) -> Vec<&Path> {
        [&*self.data]
            .into_iter()
            .chain(self.labels.as_deref())
            .collect()
    }

    fn output(&self) -> Option<&Path> {
        self.output.as_deref()
    }

    fn perform(&self, job: &Job) -> Result<(String, Report)> {
        let (options, selection) = (self.reading.options(), self.selection());
        let design = Design::read(&[&self.data], &options, &selection, output::tell)?;
        let fit = job.compute(|engine| design.fit(engine, &self.regression()))?;
        let summary = fit.summary();
        summary.warnings().iter().for_each(|it| output::warn(it));
        if let Some(path) = &self.output {
            fit.model().record("ridge", self.ridge).save(path)?;
        }
        let text = if self.settings.records.json {
            summary.json().to_string()
        } else {
            summary.to_string()
        };
        Ok((text, fit.linear_models()[0].report().clone()))
    }
}
