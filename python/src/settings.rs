//! Keyword arguments as the library's builders. `None` leaves a setting at its default.

use apcc::{Arithmetic, Decoder, Device, Engine, EngineBuilder, Scheme};
use apcc::{LinearRegression, Solver, StandardErrors};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;

/// One keyword argument.
struct Setting<'py> {
    name: String,
    value: Bound<'py, PyAny>,
}

impl<'py> Setting<'py> {
    fn refuse(&self, remedy: &str) -> PyErr {
        let Self { name, value } = self;
        PyValueError::new_err(format!("{name} = {value:?} is not possible: {remedy}"))
    }

    fn read<T: FromPyObjectOwned<'py>>(&self, remedy: &str) -> PyResult<T> {
        self.value.extract().map_err(|_| self.refuse(remedy))
    }

    fn whole<T: FromPyObjectOwned<'py>>(&self) -> PyResult<T> {
        self.read("use a whole number, 0 or more")
    }

    fn number(&self) -> PyResult<f64> {
        self.read("use a number")
    }

    fn switch(&self) -> PyResult<bool> {
        self.read("use True or False")
    }

    fn list(&self) -> PyResult<Vec<usize>> {
        self.read("use a list of whole numbers, 0 or more")
    }

    fn is(&self, word: &str) -> bool {
        self.value.extract::<&str>().is_ok_and(|it| it == word)
    }

    fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> PyResult<T> {
        let chosen = choices.iter().find(|(word, _)| self.is(word));
        chosen.map(|&(_, it)| it).ok_or_else(|| {
            let words: Vec<_> = choices.iter().map(|it| format!("'{}'", it.0)).collect();
            self.refuse(&format!("use one of {}", words.join(", ")))
        })
    }

    fn unknown(&self) -> PyErr {
        PyTypeError::new_err(format!("unexpected keyword argument '{}'", self.name))
    }
}

fn given<'py>(settings: &Bound<'py, PyDict>) -> impl Iterator<Item = Setting<'py>> {
    let set = settings.iter().filter(|(_, value)| !value.is_none());
    set.map(|(name, value)| Setting {
        name: name.to_string(),
        value,
    })
}

/// With `device`, which is also in the builder, where a forked process can still overrule it.
pub struct EngineSettings {
    pub builder: EngineBuilder,
    pub device: Device,
}

pub fn engine(settings: &Bound<PyDict>) -> PyResult<EngineSettings> {
    let mut builder = Engine::builder();
    let mut device = Device::Auto;
    for setting in given(settings) {
        builder = match setting.name.as_str() {
            "workers" => builder.workers(setting.whole()?),
            "colluders" => builder.colluders(setting.whole()?),
            "tolerate" => builder.tolerate(setting.whole()?),
            "sets" => builder.sets(setting.whole()?),
            "blocks" => builder.blocks(setting.whole()?),
            "partition" => builder.partition(setting.list()?),
            "precision" => builder.precision(setting.whole()?),
            "tolerance" => builder.tolerance(setting.number()?),
            "mask_scale" => builder.mask_scale(setting.number()?),
            "cancel" => builder.cancel(setting.switch()?),
            "dead" => builder.dead(setting.list()?),
            "corrupt" => builder.corrupt(setting.list()?),
            "device_memory" => {
                builder.device_memory(setting.whole::<usize>()?.saturating_mul(1 << 20))
            }
            "seed" => builder.seed(setting.whole()?),
            "wait" => builder.wait(setting.whole()?),
            "scheme" => builder.scheme(setting.choice(&[
                ("apcc", Scheme::Apcc),
                ("lcc", Scheme::Lcc),
                ("lcc-mmc", Scheme::LccMmc),
                ("bacc", Scheme::Bacc),
                ("uncoded", Scheme::Uncoded),
            ])?),
            "arithmetic" => builder.arithmetic(setting.choice(&[
                ("field", Arithmetic::Field),
                ("f64", Arithmetic::F64),
                ("f32", Arithmetic::F32),
            ])?),
            "decoder" => builder.decoder(
                setting.choice(&[("spline", Decoder::Spline), ("berrut", Decoder::Berrut)])?,
            ),
            "device" => {
                device = setting.choice(&[
                    ("auto", Device::Auto),
                    ("gpu", Device::Gpu),
                    ("cpu", Device::Cpu),
                ])?;
                builder.device(device)
            }
            _ => return Err(setting.unknown()),
        };
    }
    Ok(EngineSettings { builder, device })
}

pub fn regression(settings: &Bound<PyDict>) -> PyResult<LinearRegression> {
    let mut regression = LinearRegression::new();
    for setting in given(settings) {
        regression = match setting.name.as_str() {
            "fit_intercept" => regression.intercept(setting.switch()?),
            "alpha" if setting.is("auto") => regression.auto_ridge(),
            "alpha" => regression.ridge(setting.read("use a number, or 'auto'")?),
            "max_iter" => regression.max_iterations(setting.whole()?),
            "solver" => regression.solver(setting.choice(&[
                ("normal", Solver::Normal),
                ("cg", Solver::Cg),
                ("gd", Solver::Gd),
            ])?),
            "errors" => regression.standard_errors(setting.choice(&[
                ("classical", StandardErrors::Classical),
                ("hc1", StandardErrors::Hc1),
                ("hc3", StandardErrors::Hc3),
                ("clustered", StandardErrors::Clustered),
            ])?),
            _ => return Err(setting.unknown()),
        };
    }
    Ok(regression)
}
