//! Compiles a function's expression to a *program*, the list of matrix operations (*steps*) that
//! workers run, and bounds its exact results.
//!
//! The bounds decide how many primes the job needs, so that no integer result can wrap around.
//!
//! The function's first input is called the *block*. Workers get inputs that were divided by a
//! power of two, which they are not told. A term of degree k then comes out too small by the k-th
//! power of that scale. So a polynomial is computed as separate *parts*, one for each combination
//! of degrees in the inputs. Whoever decodes the results scales each part back, and adds them up.
//! The exception is `Terms::Mixed`, which keeps all degrees in one part and so needs unscaled inputs.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::constant::Constant;
use super::expression::{Function, Node};
use super::program::{Program, Step, common_shape};
use super::structure::Structure;
use crate::device::{Form, Shape};
use crate::error::{Error, Result};
use crate::field::{exponent_above, lowest_bit};
use crate::limits;

/// The inputs for which a function is compiled.
pub(crate) struct CompileOptions<'a> {
    /// The shape of each input, as a worker gets it.
    pub shapes: &'a [Shape],
    /// In a prime field, the inputs are integers of magnitude up to `2^bits`.
    pub bits: u32,
    pub terms: Terms,
}

/// How workers return a polynomial's terms of different degrees.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Terms {
    /// Each degree is returned as a part of its own, which lets the inputs be scaled.
    Apart,
    /// All terms are added into one part, which needs the inputs unscaled. A function that is no
    /// polynomial must be compiled this way.
    Mixed,
}

/// The sum of those terms of a polynomial that have the same degrees, with bounds on its entries.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Part {
    /// The index of the program's step that computes it.
    step: usize,
    /// Its degree in each input. All are 0 under [`Terms::Mixed`].
    pub degrees: Vec<usize>,
    /// For integer inputs, every entry is a multiple of `2^lowest_bit`.
    pub lowest_bit: i64,
    /// For integer inputs, every entry is at most `2^magnitude` in absolute value.
    magnitude: f64,
}

impl Part {
    /// Returns a bound on the base-2 logarithm of any entry, counted in units of `2^lowest_bit`.
    pub(crate) fn width(&self) -> f64 {
        self.magnitude - self.lowest_bit as f64
    }

    /// Returns the degrees and bounds of a product of this part and `other`, each of whose entries
    /// is a sum of `terms` products. It keeps the step of `self`.
    fn times(&self, other: &Self, terms: usize) -> Self {
        let degrees = self.degrees.iter().zip(&other.degrees);
        Self {
            step: self.step,
            degrees: degrees.map(|(a, b)| a.saturating_add(*b)).collect(),
            lowest_bit: self.lowest_bit.saturating_add(other.lowest_bit),
            magnitude: self.magnitude + other.magnitude + (terms as f64).log2(),
        }
    }
}

/// A program, with what is needed to decode its results.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Compiled {
    pub program: Arc<Program>,
    /// The degrees and bounds of each of the program's outputs.
    pub parts: Vec<Part>,
    /// The shape of each step's result.
    pub shapes: Vec<Shape>,
    pub structure: Structure,
    /// The largest inner dimension of its matrix products, which is the length of its longest sum.
    pub depth: usize,
}

impl Compiled {
    /// Returns the shape of the result, which all parts share.
    pub(crate) fn shape(&self) -> Shape {
        self.shapes[self.parts[0].step]
    }
}

impl Function {
    /// Compiles the function, or fails if its shapes don't fit the inputs or each other.
    pub(crate) fn compile(&self, options: &CompileOptions) -> Result<Compiled> {
        let mut compiler = Compiler {
            options,
            program: Program::default(),
            shapes: Vec::new(),
            cache: HashMap::new(),
            depth: 0,
        };
        let block = Self::block();
        // The Gram matrix BᵀB of the block is symmetric, so only its lower triangle is computed.
        let is_gram = matches!(&*self.node, Node::Matmul(left, right)
            if right.is_same_node(&block) && matches!(&*left.node, Node::Transpose(inner) if inner.is_same_node(&block)));
        let parts = if is_gram {
            let block = compiler.compile(&block)?;
            compiler.product(Form::Lower, &block, &block)?
        } else {
            compiler.compile(self)?
        };
        compiler.program.outputs = parts.iter().map(|part| part.step).collect();
        Ok(Compiled {
            structure: Structure::of(&compiler.program),
            program: Arc::new(compiler.program),
            parts,
            shapes: compiler.shapes,
            depth: compiler.depth,
        })
    }
}

/// A matrix as the sum of its parts, in order of rising degrees. There is at least one.
type Parts = Vec<Part>;

/// Identifies a subexpression: an input by its number, and any other node by its address.
#[derive(PartialEq, Eq, Hash)]
enum CacheKey {
    Input(usize),
    Node(*const Node),
}

/// The state of one compilation. `program`, `shapes` and `depth` become those of [`Compiled`].
struct Compiler<'a> {
    options: &'a CompileOptions<'a>,
    program: Program,
    shapes: Vec<Shape>,
    /// The subexpressions compiled so far, so that one which is used twice is computed once.
    cache: HashMap<CacheKey, Parts>,
    depth: usize,
}

impl Compiler<'_> {
    /// Appends a step, and returns its result as a part with the degrees and bounds of `bounds`.
    fn push(&mut self, step: Step, bounds: Part) -> Result<Part> {
        let shape = step.shape(self.options.shapes, &self.shapes)?;
        self.shapes.push(shape);
        self.program.steps.push(step);
        let step = self.shapes.len() - 1;
        Ok(Part { step, ..bounds })
    }

    /// Returns a part of degree 0 with these bounds, which is not yet tied to a step. Its `step` is
    /// a dummy, which [`Self::push`] replaces.
    fn constant_bounds(&self, lowest_bit: i32, magnitude: f64) -> Part {
        Part {
            step: 0,
            degrees: vec![0; self.options.shapes.len()],
            lowest_bit: lowest_bit.into(),
            magnitude,
        }
    }

    fn shape(&self, value: &Parts) -> Shape {
        self.shapes[value[0].step]
    }

    /// Appends the steps that compute `function`, and returns the parts of its value.
    fn compile(&mut self, function: &Function) -> Result<Parts> {
        let key = match *function.node {
            Node::Input(input) => CacheKey::Input(input),
            _ => CacheKey::Node(Arc::as_ptr(&function.node)),
        };
        if let Some(value) = self.cache.get(&key) {
            return Ok(value.clone());
        }
        let value = match &*function.node {
            Node::Input(input) => self.input(*input)?,
            Node::Constant(constant) => self.constant(constant.clone())?,
            Node::Transpose(inner) => {
                let inner = self.compile(inner)?;
                let what = "the number of rows of a transpose that is no left factor of a product";
                limits::check(what, self.shape(&inner).0, limits::MAX_TRANSPOSED_ROWS)?;
                // There is no kernel that transposes, so Aᵀ is computed as the product AᵀI.
                let identity = self.constant(Constant::identity(self.shape(&inner).0))?;
                self.product(Form::Transposed, &inner, &identity)?
            }
            Node::Matmul(left, right) => self.matmul(left, right)?,
            Node::Hadamard(left, right) => {
                let (left, right) = self.broadcast_operands(left, right)?;
                self.bilinear(&left, &right, 1, Step::Hadamard)?
            }
            Node::Sum(left, right) => {
                let (left, right) = self.broadcast_operands(left, right)?;
                common_shape(self.shape(&left), self.shape(&right))?;
                self.sum(left.into_iter().chain(right).map(|part| (1.0, part)))?
            }
            Node::Power(base, exponent) => self.power(base, *exponent)?,
            Node::Polynomial(argument, coefficients) => self.polynomial(argument, coefficients)?,
            Node::Map(argument, function) => {
                // Such a function is compiled with `Terms::Mixed`, so its argument has one part. It
                // is never computed in a field, so its bounds are not used.
                let step = Step::Map(function.clone(), self.compile(argument)?[0].step);
                vec![self.push(step, self.constant_bounds(0, 0.0))?]
            }
        };
        self.cache.insert(key, value.clone());
        Ok(value)
    }

    fn input(&mut self, input: usize) -> Result<Parts> {
        let mut part = self.constant_bounds(0, self.options.bits.into());
        let Some(degree) = part.degrees.get_mut(input) else {
            let remedy = "none was given; evaluate it with `Engine::eval_with`";
            return Err(Error::setting("function", "one of an operand", remedy));
        };
        *degree = usize::from(self.options.terms == Terms::Apart);
        Ok(vec![self.push(Step::Input(input), part)?])
    }

    fn constant(&mut self, constant: Constant) -> Result<Parts> {
        let part = self.constant_bounds(constant.lowest_bit, constant.magnitude.into());
        Ok(vec![self.push(Step::Constant(constant), part)?])
    }

    /// Compiles the operands of an entrywise operation. A constant row on the right is repeated to
    /// the shape of the left, and so is a 1 × 1 constant.
    fn broadcast_operands(&mut self, left: &Function, right: &Function) -> Result<(Parts, Parts)> {
        let left = self.compile(left)?;
        let shape = self.shape(&left);
        let right = match &*right.node {
            Node::Constant(row) if row.is_row_of(shape) => self.constant(row.repeated_to(shape))?,
            _ => self.compile(right)?,
        };
        Ok((left, right))
    }

    /// Compiles a matrix product. A transpose on the left is folded into the product, and `Dᵀ(Dw)`
    /// for a single column w becomes one step.
    fn matmul(&mut self, left: &Function, right: &Function) -> Result<Parts> {
        let Node::Transpose(data) = &*left.node else {
            let left = self.compile(left)?;
            let right = self.compile(right)?;
            return self.product(Form::Plain, &left, &right);
        };
        let parts = self.compile(data)?;
        if let ([part], Node::Matmul(inner_left, weights)) = (&parts[..], &*right.node)
            && inner_left.is_same_node(data)
        {
            let weights = self.compile(weights)?;
            if self.shape(&weights).1 == 1 {
                let (rows, columns) = self.shape(&parts);
                self.depth = self.depth.max(rows).max(columns);
                // This has the bounds of DᵀD but the step of D, which is what `GramTimes` takes.
                let gram = vec![part.times(part, rows)];
                return self.bilinear(&gram, &weights, columns, Step::GramTimes);
            }
        }
        let right = self.compile(right)?;
        self.product(Form::Transposed, &parts, &right)
    }

    fn product(&mut self, form: Form, left: &Parts, right: &Parts) -> Result<Parts> {
        let depth = self.shape(right).0;
        self.depth = self.depth.max(depth);
        self.bilinear(left, right, depth, |left, right| {
            Step::Product(form, left, right)
        })
    }

    /// Multiplies each part of `left` by each part of `right` with `step`, and sums the products.
    /// Each entry of such a product is a sum of `terms` products of entries.
    fn bilinear(
        &mut self,
        left: &Parts,
        right: &Parts,
        terms: usize,
        step: impl Fn(usize, usize) -> Step,
    ) -> Result<Parts> {
        let mut products = Vec::new();
        for (a, b) in left.iter().flat_map(|a| right.iter().map(move |b| (a, b))) {
            products.push((1.0, self.push(step(a.step, b.step), a.times(b, terms))?));
        }
        self.sum(products)
    }

    /// Adds up weighted parts, into one part for each combination of degrees.
    fn sum(&mut self, terms: impl IntoIterator<Item = (f64, Part)>) -> Result<Parts> {
        let mut by_degrees = BTreeMap::<Vec<usize>, Vec<(f64, Part)>>::new();
        for (factor, part) in terms {
            let same_degrees = by_degrees.entry(part.degrees.clone()).or_default();
            same_degrees.push((factor, part));
        }
        let add = |(degrees, terms): (Vec<usize>, Vec<(f64, Part)>)| {
            if let [(1.0, part)] = &terms[..] {
                return Ok(part.clone());
            }
            let lowest = terms
                .iter()
                .map(|(factor, part)| part.lowest_bit.saturating_add(lowest_bit(*factor).into()));
            let sizes = terms
                .iter()
                .map(|(factor, part)| part.magnitude + f64::from(exponent_above(*factor)));
            let bounds = Part {
                step: 0,
                degrees,
                lowest_bit: lowest.min().unwrap_or(0),
                magnitude: sizes.fold(f64::MIN, f64::max) + (terms.len() as f64).log2(),
            };
            let terms = terms.iter().map(|(factor, part)| (*factor, part.step));
            self.push(Step::Linear(terms.collect()), bounds)
        };
        by_degrees.into_iter().map(add).collect()
    }

    /// Compiles a matrix power by repeated squaring.
    fn power(&mut self, base: &Function, exponent: usize) -> Result<Parts> {
        let base = self.compile(base)?;
        let (rows, columns) = self.shape(&base);
        let what = "the columns of a matrix to be raised to a power, which must be square";
        Error::check_size(what, rows, columns)?;
        let Some(highest) = exponent.checked_ilog2() else {
            return self.constant(Constant::identity(rows));
        };
        let mut result = base.clone();
        for bit in (0..highest).rev() {
            result = self.product(Form::Plain, &result, &result)?;
            if exponent >> bit & 1 == 1 {
                result = self.product(Form::Plain, &result, &base)?;
            }
        }
        Ok(result)
    }

    /// Compiles a polynomial of each entry. The coefficients start with the constant term.
    fn polynomial(&mut self, argument: &Function, coefficients: &[f64]) -> Result<Parts> {
        let argument = self.compile(argument)?;
        let mut terms = Vec::new();
        if coefficients[0] != 0.0 || coefficients.len() == 1 {
            let ones = self.constant(Constant::ones(self.shape(&argument)))?;
            terms.extend(ones.into_iter().map(|part| (coefficients[0], part)));
        }
        let mut power = argument.clone();
        for (index, &coefficient) in coefficients[1..].iter().enumerate() {
            if index > 0 {
                power = self.bilinear(&power, &argument, 1, Step::Hadamard)?;
            }
            if coefficient != 0.0 {
                terms.extend(power.iter().map(|part| (coefficient, part.clone())));
            }
        }
        self.sum(terms)
    }
}
