//! Saves the array that `eval` or `matmul` computed, and describes the run.

use std::path::Path;

use crate::Report;
use crate::io::table::array::Array;
use crate::io::{atomic, format::npy, model::report};
use anyhow::{Result, bail};
use ndarray::{ArrayD, Dimension};
use serde_json::json;

use super::engine_flags::EngineFlags;
use super::output;

/// Prints the job's warnings, saves its results, and returns the text or JSON to print.
///
/// As in NumPy, the results are saved as `f32` if all `inputs` were `f32`, unless a flag asks for
/// more precision. `shape_text` describes the results for a person, as in "3 blocks of 4 × 4".
pub fn save(
    path: &Path,
    flags: &EngineFlags,
    inputs: &[&Array],
    results: &ArrayD<f64>,
    report: &Report,
    shape_text: &str,
) -> Result<String> {
    let warnings: Vec<_> = report.warnings.iter().map(ToString::to_string).collect();
    warnings.iter().for_each(|warning| output::warn(warning));
    if flags.arithmetic.exceeds_f32() || inputs.iter().any(|it| matches!(it, Array::F64(_))) {
        npy::write(path, results.view())?;
    } else {
        write_as_f32(path, results)?;
    }
    Ok(if flags.reports.json {
        let run = report::json(report);
        json!({ "shape": results.shape(), "warnings": warnings, "run": run }).to_string()
    } else {
        let run = report::describe(report);
        format!("Wrote {shape_text} to {}.\n{run}", path.display())
    })
}

/// Converts the values a chunk at a time as it writes them, so that they are never in memory twice.
fn write_as_f32(path: &Path, results: &ArrayD<f64>) -> Result<()> {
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
        // A chunk of 64 KiB stays in the cache, and is large enough to be worth a write.
        for chunk in standard.as_slice().unwrap_or_default().chunks(1 << 14) {
            let singles: Vec<_> = chunk.iter().map(|&value| value as f32).collect();
            out.write_all(bytemuck::cast_slice(&singles))?;
        }
        Ok(())
    })?)
}
