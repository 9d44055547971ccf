//! `apcc fit`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use apcc::{LinearRegression, Report, Solver};
use clap::{Args, ValueEnum};
use ndarray::aview1;

use super::job::{Job, Task};
use super::settings::{Settings, given};
use super::summary::Summary;
use super::{output, reading};
use crate::io::array::typed;
use crate::io::coding::Selection;
use crate::io::design::{Design, Input, Labels};
use crate::io::model::Model;
use crate::io::names::quote;
use crate::io::source::label;
use crate::io::text::{Header, Options};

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
    /// The columns to fit on, as in a,b [default: all others]
    #[arg(long, value_name = "NAMES")]
    features: Vec<String>,
    /// Columns to leave out
    #[arg(long, value_name = "NAMES")]
    drop: Vec<String>,
    /// Columns to code as categories, whatever they hold
    #[arg(long, value_name = "NAMES")]
    categorical: Vec<String>,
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

    fn design(&self, options: &Options) -> Result<Design> {
        let table = reading::table(&self.data, options)?;
        let selection = Selection {
            target: self.target.clone(),
            features: self.features.clone(),
            drop: self.drop.clone(),
            categorical: self.categorical.clone(),
        };
        let in_data = || format!("can't fit {}", label(&self.data));
        let labels = match &self.labels {
            None => Labels::within(&table, &selection).with_context(in_data)?,
            Some(path) => {
                let options = Options {
                    delimiter: None,
                    header: Header::Auto,
                    skip: 0,
                    comma_expected: table.decimal_comma,
                    ..options.clone()
                };
                Labels::from_table(&reading::table(path, &options)?, table.rows())
                    .with_context(|| format!("can't take labels from {}", label(path)))?
            }
        };
        Design::new(table, labels, &selection, !self.no_intercept, output::note)
            .with_context(in_data)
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
        let options = self.reading.options();
        let design = self.design(&options)?;
        let (regression, y) = (self.regression(), aview1(&design.labels));
        let model = job.compute(|engine| {
            typed!(&design.cells, dense => regression.fit(engine, design.matrix(dense), y))
        })?;

        let schema = &design.schema;
        let features: Vec<_> = schema.inputs.iter().flat_map(Input::features).collect();
        let name =
            |column: usize| quote(features.get(column).map_or(&schema.target, String::as_str));
        let warnings = model.report().warnings.iter();
        let warnings: Vec<_> = warnings.map(|warning| warning.describe(name)).collect();
        warnings.iter().for_each(|warning| output::warn(warning));

        let summary = Summary {
            model: &model,
            target: &schema.target,
            features: &features,
            rows_dropped: design.rows_dropped,
        };
        let mut json = summary.json(&warnings);
        let text = if self.settings.records.json {
            json.to_string()
        } else {
            summary.text()
        };
        if let Some(path) = &self.output {
            // Without the run's times, the same data gives the same file. The terms hold the rest.
            let left_out = ["run", "target", "coefficients", "intercept"];
            if let Some(record) = json.as_object_mut() {
                record.retain(|key, _| !left_out.contains(&key.as_str()));
            }
            json["ridge"] = self.ridge.into();
            let intercept = model.intercept().unwrap_or(0.0);
            Model::new(schema, &options, intercept, model.coefficients(), json).save(path)?;
        }
        Ok((text, model.report().clone()))
    }
}
