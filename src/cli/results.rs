//! How `eval` and `matmul` save an array and tell of it.

use std::path::Path;

use crate::Report;
use crate::io::array::Array;
use crate::io::{atomic, npy, report};
use anyhow::{Result, bail};
use ndarray::{ArrayD, Dimension};
use serde_json::json;

use super::output;
use super::settings::Settings;

/// Saves the results of a job on these inputs, and gives the text to print.
///
/// They are `f32` if all inputs were that and nothing asked for more, as in NumPy. `what` words
/// their shape.
pub fn save(
    path: &Path,
    settings: &Settings,
    inputs: &[&Array],
    (results, report): (&ArrayD<f64>, &Report),
    what: &str,
) -> Result<String> {
    let warnings: Vec<_> = report.warnings.iter().map(ToString::to_string).collect();
    warnings.iter().for_each(|warning| output::warn(warning));
    if settings.numbers.are_wide() || inputs.iter().any(|it| matches!(it, Array::F64(_))) {
        npy::write(path, results.view())?;
    } else {
        write_narrow(path, results)?;
    }
    Ok(if settings.records.json {
        let run = report::json(report);
        json!({ "shape": results.shape(), "warnings": warnings, "run": run }).to_string()
    } else {
        let run = report::describe(report);
        format!("Wrote {what} to {}.\n{run}", path.display())
    })
}

/// Narrows the values on their way to the file, so that they are never in memory twice.
fn write_narrow(path: &Path, results: &ArrayD<f64>) -> Result<()> {
    let is_too_large = |value: &f64| !(*value as f32).is_finite();
    if results.iter().any(is_too_large) {
        let found = results
            .indexed_iter()
            .find(|(_, value)| is_too_large(value));
        let index = found
            .map(|(index, _)| index.slice().to_vec())
            .unwrap_or_default();
        bail!(
            "the result at index {index:?} is too large for float32: pass --precision 53 to get \
             float64"
        );
    }
    Ok(atomic::write(path, |out| {
        out.write_all(&npy::header('f', size_of::<f32>(), results.shape()))?;
        let standard = results.as_standard_layout();
        for part in standard.as_slice().unwrap_or_default().chunks(1 << 14) {
            let narrow: Vec<_> = part.iter().map(|&value| value as f32).collect();
            out.write_all(bytemuck::cast_slice(&narrow))?;
        }
        Ok(())
    })?)
}
