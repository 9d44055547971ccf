//! `apcc fit`, which reads a table, fits a linear regression on the workers, and prints its
//! summary.

use std::path::{Path, PathBuf};
use std::str::FromStr;

use crate::io::{Design, Selection};
use crate::{LinearRegression, Report, Solver, StandardErrors};
use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};

use super::engine_flags::{EngineFlags, set_if_given};
use super::runner::{EngineCommand, Runner};
use super::{output, table_flags};

#[derive(Debug, Args)]
#[command(allow_negative_numbers = true)]
#[command(after_help = "Examples:
  apcc fit homes.csv --target price --output model.json
  apcc fit homes.csv --features area,rooms --categorical rooms --json
  apcc fit 2023.parquet 2024.parquet --target cost --weights months --cluster clinic
  apcc fit X.npy --labels y.npy --workers 100 --colluders 10 --tolerate 5
  apcc fit wide.npy --solver cg --ridge 0.1")]
pub struct Flags {
    /// Text tables, Parquet files or 2-D .npy files with the same columns; - is standard input
    #[arg(required = true)]
    data: Vec<PathBuf>,
    /// The column to fit to; may be repeated [default: the last]
    #[arg(long, value_name = "NAME")]
    target: Vec<String>,
    /// A file of values to fit to, with a row for each row and a column for each target
    #[arg(long, value_name = "FILE", conflicts_with = "target")]
    labels: Option<PathBuf>,
    #[command(flatten)]
    columns: table_flags::ColumnFlags,
    /// Fit through the origin
    #[arg(long)]
    no_intercept: bool,
    /// The column with each row's weight; a row of weight 0 is left out
    #[arg(long, value_name = "NAME")]
    weights: Option<String>,
    /// The kind of standard errors [default: classical]
    #[arg(long, value_enum)]
    errors: Option<ErrorsFlag>,
    /// The column that names each row's cluster, for clustered standard errors
    #[arg(long, value_name = "NAME", conflicts_with = "errors")]
    cluster: Option<String>,
    /// Minimize ‖Xw+b−y‖² + A‖w‖²; auto chooses A by generalized cross-validation
    #[arg(long, value_name = "A", default_value = "0")]
    ridge: Ridge,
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
    reading: table_flags::ReadFlags,
    #[command(flatten)]
    engine: EngineFlags,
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

#[derive(Debug, Clone, Copy, ValueEnum)]
enum ErrorsFlag {
    /// For noise of one variance
    Classical,
    /// For noise of any variance, as Stata's robust
    Hc1,
    /// For noise of any variance, and safer than hc1 with few rows
    Hc3,
}

/// The value of `--ridge`: a penalty, or `auto` to choose one by generalized cross-validation.
#[derive(Debug, Clone, Copy)]
pub enum Ridge {
    Given(f64),
    Auto,
}

impl Ridge {
    /// Sets this ridge penalty on the regression.
    pub fn apply(self, regression: LinearRegression) -> LinearRegression {
        match self {
            Self::Given(ridge) => regression.ridge(ridge),
            Self::Auto => regression.auto_ridge(),
        }
    }
}

impl FromStr for Ridge {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "auto" => Ok(Self::Auto),
            _ => text
                .parse()
                .map(Self::Given)
                .map_err(|_| "use a number, or auto"),
        }
    }
}

impl Flags {
    /// Refuses standard errors that the fit can't have, before a long file is read.
    fn check_standard_errors(&self) -> Result<()> {
        let flag = match (&self.cluster, self.errors) {
            (Some(_), _) => "--cluster",
            (_, Some(ErrorsFlag::Hc1 | ErrorsFlag::Hc3)) => "--errors",
            _ => return Ok(()),
        };
        ensure!(
            matches!(self.ridge, Ridge::Given(0.0)),
            "{flag} is not possible with --ridge: a ridge is biased, and has no standard errors"
        );
        ensure!(
            matches!(self.solver, SolverFlag::Normal),
            "{flag} needs --solver normal, since the other solvers give no standard errors"
        );
        Ok(())
    }

    fn regression(&self) -> LinearRegression {
        let regression = LinearRegression::new()
            .intercept(!self.no_intercept)
            .standard_errors(match self.errors {
                None | Some(ErrorsFlag::Classical) => StandardErrors::Classical,
                Some(ErrorsFlag::Hc1) => StandardErrors::Hc1,
                Some(ErrorsFlag::Hc3) => StandardErrors::Hc3,
            })
            .public_weights(self.public_weights)
            .solver(match self.solver {
                SolverFlag::Normal => Solver::Normal,
                SolverFlag::Cg => Solver::Cg,
                SolverFlag::Gd => Solver::Gd,
            });
        let regression = self.ridge.apply(regression);
        set_if_given(
            regression,
            self.max_iterations,
            LinearRegression::max_iterations,
        )
    }

    fn selection(&self) -> Selection {
        Selection {
            targets: self.target.clone(),
            weights: self.weights.clone(),
            cluster: self.cluster.clone(),
            labels: self.labels.clone(),
            intercept: !self.no_intercept,
            ..self.columns.selection()
        }
    }
}

impl EngineCommand for Flags {
    fn engine_flags(&self) -> &EngineFlags {
        &self.engine
    }

    fn inputs(&self) -> Vec<&Path> {
        self.data
            .iter()
            .chain(&self.labels)
            .map(PathBuf::as_path)
            .collect()
    }

    fn output(&self) -> Option<&Path> {
        self.output.as_deref()
    }

    fn execute(&self, runner: &Runner) -> Result<(String, Report)> {
        self.check_standard_errors()?;
        let options = self.reading.options();
        let selection = self.selection();
        let mut design = Design::read(&self.data, &options, &selection, output::print_remark)?;
        if self.engine.reports.dump_shares.is_some() {
            // Each dumped file holds one whole share, which is all that a worker is sent of a group
            // of blocks. So the table must go to the workers in one pass, and not part by part.
            design = design.in_one_round();
        }
        let fit = runner.compute(|engine| design.fit(engine, &self.regression()))?;
        let summary = fit.summary();
        summary.warnings().iter().for_each(|it| output::warn(it));
        if let Some(path) = &self.output {
            fit.model().save(path)?;
        }
        let text = if self.engine.reports.json {
            summary.json().to_string()
        } else {
            summary.to_string()
        };
        // There is a model for each target, and the timeline is drawn from the first one's report.
        Ok((text, fit.linear_models()[0].report().clone()))
    }
}
