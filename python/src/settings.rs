//! Turns keyword arguments into the library's settings. `None` leaves a setting at its default.

use std::str::FromStr;

use apcc::{Arithmetic, Decoder, Device, Engine, EngineBuilder, Scheme};
use apcc::{LinearRegression, Solver, StandardErrors};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

pub const SCHEMES: [(&str, Scheme); 5] = [
    ("apcc", Scheme::Apcc),
    ("lcc", Scheme::Lcc),
    ("lcc-mmc", Scheme::LccMmc),
    ("bacc", Scheme::Bacc),
    ("uncoded", Scheme::Uncoded),
];

pub const DEVICES: [(&str, Device); 3] = [
    ("auto", Device::Auto),
    ("gpu", Device::Gpu),
    ("cpu", Device::Cpu),
];

const USE_INTEGER: &str = "use a whole number, 0 or more";
const USE_INTEGERS: &str = "use a list of whole numbers, 0 or more";
const USE_FLOAT: &str = "use a number";

/// One keyword argument. Its methods convert the value, or raise a `ValueError` with a remedy.
pub struct Keyword<'py> {
    pub name: String,
    pub value: Bound<'py, PyAny>,
}

impl<'py> Keyword<'py> {
    fn invalid(&self, remedy: &str) -> PyErr {
        let Self { name, value } = self;
        PyValueError::new_err(format!("{name} = {value:?} is not possible: {remedy}"))
    }

    fn extract<T: FromPyObjectOwned<'py>>(&self, remedy: &str) -> PyResult<T> {
        self.value.extract().map_err(|_| self.invalid(remedy))
    }

    fn integer<T: FromPyObjectOwned<'py>>(&self) -> PyResult<T> {
        self.extract(USE_INTEGER)
    }

    fn integers(&self) -> PyResult<Vec<usize>> {
        self.extract(USE_INTEGERS)
    }

    fn float(&self) -> PyResult<f64> {
        self.extract(USE_FLOAT)
    }

    fn boolean(&self) -> PyResult<bool> {
        self.extract("use True or False")
    }

    fn is(&self, word: &str) -> bool {
        self.value.extract::<&str>().is_ok_and(|it| it == word)
    }

    /// Returns the choice whose name is the value.
    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> PyResult<T> {
        let chosen = choices.iter().find(|(word, _)| self.is(word));
        chosen.map(|&(_, it)| it).ok_or_else(|| {
            let words: Vec<_> = choices.iter().map(|it| format!("'{}'", it.0)).collect();
            self.invalid(&format!("use one of {}", words.join(", ")))
        })
    }

    /// Returns the `TypeError` for a keyword that the function does not take.
    pub fn unexpected(&self) -> PyErr {
        PyTypeError::new_err(format!("unexpected keyword argument '{}'", self.name))
    }
}

/// Returns the text that Python's `f"{value}"` gives. Unlike `str`, it has all digits of a
/// `float32`.
fn formatted(value: &Bound<PyAny>) -> PyResult<String> {
    value.call_method1("__format__", ("",))?.extract()
}

/// Plans and studies parse the text of a value, as the command parses a flag. So `"12"` means 12.
impl Keyword<'_> {
    fn parse<T: FromStr>(&self, text: &str, remedy: &str) -> PyResult<T> {
        text.parse().map_err(|_| {
            let name = &self.name;
            PyValueError::new_err(format!("invalid value '{text}' for '{name}': {remedy}"))
        })
    }

    pub fn parse_integer<T: FromStr>(&self) -> PyResult<T> {
        self.parse(&formatted(&self.value)?, USE_INTEGER)
    }

    pub fn parse_float(&self) -> PyResult<f64> {
        self.parse(&formatted(&self.value)?, USE_FLOAT)
    }

    /// Parses an iterable of integers, a single one, or text such as `"4,3,2"`.
    pub fn parse_integers(&self) -> PyResult<Vec<usize>> {
        let items = match self.value.try_iter() {
            Ok(items) if !self.value.is_instance_of::<PyString>() => items.collect(),
            _ => PyResult::Ok(vec![self.value.clone()]),
        };
        let texts: Vec<_> = items?.iter().map(formatted).collect::<PyResult<_>>()?;
        let numbers = texts.iter().flat_map(|text| text.split(','));
        numbers.map(|text| self.parse(text, USE_INTEGERS)).collect()
    }
}

/// Iterates over the keyword arguments whose value is not `None`.
pub fn keywords<'py>(arguments: &Bound<'py, PyDict>) -> impl Iterator<Item = Keyword<'py>> {
    let given = arguments.iter().filter(|(_, value)| !value.is_none());
    given.map(|(name, value)| Keyword {
        name: name.to_string(),
        value,
    })
}

/// An engine's settings. The device is not yet in the builder, since a forked process overrules it.
pub struct EngineSettings {
    pub builder: EngineBuilder,
    pub device: Device,
}

pub fn engine(settings: &Bound<PyDict>) -> PyResult<EngineSettings> {
    let mut builder = Engine::builder();
    let mut device = Device::Auto;
    for keyword in keywords(settings) {
        builder = match keyword.name.as_str() {
            "workers" => builder.workers(keyword.integer()?),
            "colluders" => builder.colluders(keyword.integer()?),
            "tolerate" => builder.tolerate(keyword.integer()?),
            "sets" => builder.sets(keyword.integer()?),
            "blocks" => builder.blocks(keyword.integer()?),
            "partition" => builder.partition(keyword.integers()?),
            "precision" => builder.precision(keyword.integer()?),
            "tolerance" => builder.tolerance(keyword.float()?),
            "mask_scale" => builder.mask_scale(keyword.float()?),
            "cancel" => builder.cancel(keyword.boolean()?),
            "dead" => builder.dead(keyword.integers()?),
            "corrupt" => builder.corrupt(keyword.integers()?),
            "device_memory" => {
                let mebibytes: usize = keyword.integer()?;
                builder.device_memory(mebibytes.saturating_mul(1 << 20))
            }
            "seed" => builder.seed(keyword.integer()?),
            "wait" => builder.wait(keyword.integer()?),
            "scheme" => builder.scheme(keyword.choice(&SCHEMES)?),
            "arithmetic" => builder.arithmetic(keyword.choice(&[
                ("field", Arithmetic::Field),
                ("f64", Arithmetic::F64),
                ("f32", Arithmetic::F32),
            ])?),
            "decoder" => builder.decoder(
                keyword.choice(&[("spline", Decoder::Spline), ("berrut", Decoder::Berrut)])?,
            ),
            "device" => {
                device = keyword.choice(&DEVICES)?;
                builder
            }
            _ => return Err(keyword.unexpected()),
        };
    }
    Ok(EngineSettings { builder, device })
}

pub fn regression(settings: &Bound<PyDict>) -> PyResult<LinearRegression> {
    let mut regression = LinearRegression::new();
    for keyword in keywords(settings) {
        regression = match keyword.name.as_str() {
            "fit_intercept" => regression.intercept(keyword.boolean()?),
            "alpha" if keyword.is("auto") => regression.auto_ridge(),
            "alpha" => regression.ridge(keyword.extract("use a number, or 'auto'")?),
            "max_iter" => regression.max_iterations(keyword.integer()?),
            "solver" => regression.solver(keyword.choice(&[
                ("normal", Solver::Normal),
                ("cg", Solver::Cg),
                ("gd", Solver::Gd),
            ])?),
            "errors" => regression.standard_errors(keyword.choice(&[
                ("classical", StandardErrors::Classical),
                ("hc1", StandardErrors::Hc1),
                ("hc3", StandardErrors::Hc3),
                ("clustered", StandardErrors::Clustered),
            ])?),
            _ => return Err(keyword.unexpected()),
        };
    }
    Ok(regression)
}
