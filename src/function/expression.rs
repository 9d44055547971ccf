//! [`Function`], the expression in which a user says what the workers compute.
//!
//! The user's data is a list of matrices, the *blocks*, and the function is applied to each. An
//! expression is a graph of shared nodes, so cloning one is cheap, and a node that is used twice is
//! computed once.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use ndarray::ArrayView2;

use super::constant::Constant;
use crate::device::{Activation, Elementwise, UserShader};
use crate::error::Result;

/// A function of a block, built up from [`Function::block`], constants, and perhaps a second
/// private input, [`Function::operand`].
///
/// The engine reads the degree and the size of the results off the expression, so a polynomial of
/// your own is exact in the default arithmetic (modulo primes), on every device and transport. Any
/// other function is decoded approximately. Shapes are checked when the function is evaluated.
///
/// `+` and `-` work entry by entry, and `*` is the matrix product. A number scales a function, or
/// is added to each of its entries. In the methods' formulas, `A` is `self`.
///
/// ```
/// use apcc::Function;
/// use ndarray::array;
///
/// let x = Function::block();
/// let w = Function::constant(array![[1.0, 0.5], [0.0, 2.0]].view());
/// let cubic = &x * &w * x.gram() + 0.25 * &x;
/// assert_eq!(cubic.degree(), Some(3));
/// assert_eq!((&x * Function::operand()).degree(), Some(2));
/// assert_eq!(x.matmul(&w).tanh().degree(), None);
/// ```
#[derive(Debug, Clone)]
pub struct Function {
    pub(super) node: Arc<Node>,
}

/// One operation of an expression.
#[derive(Debug)]
pub(super) enum Node {
    /// A private input: 0 is the block, and 1 is the operand.
    Input(usize),
    Constant(Constant),
    Transpose(Function),
    Matmul(Function, Function),
    Hadamard(Function, Function),
    Sum(Function, Function),
    Power(Function, usize),
    /// A polynomial of each entry, with its coefficients from the constant term up. There is at
    /// least one.
    Polynomial(Function, Vec<f64>),
    /// A function of each entry that is not a polynomial.
    Map(Function, Elementwise),
}

/// The degrees found so far, since an expression may use a part of itself many times.
type Degrees = HashMap<*const Node, usize>;

impl Function {
    fn new(node: Node) -> Self {
        Self {
            node: Arc::new(node),
        }
    }

    /// Returns the block itself, the private matrix to which the function is applied.
    pub fn block() -> Self {
        Self::new(Node::Input(0))
    }

    /// Returns a second private matrix, which is the same for all blocks.
    /// [`Engine::eval_with`](crate::Engine::eval_with) gives it its value.
    pub fn operand() -> Self {
        Self::new(Node::Input(1))
    }

    /// Returns a matrix that is the same for all blocks. Workers see it in the clear.
    pub fn constant(matrix: ArrayView2<f64>) -> Self {
        Self::new(Node::Constant(Constant::new(matrix)))
    }

    /// Returns the degree in the entries of the block and the operand, or `None` if this is not a
    /// polynomial. It is read off the expression, so terms that cancel still count.
    pub fn degree(&self) -> Option<usize> {
        self.degree_in(&|_| true)
    }

    /// Returns the degree in those inputs for whose index `is_counted` is true.
    pub(crate) fn degree_in(&self, is_counted: &dyn Fn(usize) -> bool) -> Option<usize> {
        self.find_degree(is_counted, &mut Degrees::new())
    }

    fn find_degree(
        &self,
        is_counted: &dyn Fn(usize) -> bool,
        known: &mut Degrees,
    ) -> Option<usize> {
        if let Some(&degree) = known.get(&Arc::as_ptr(&self.node)) {
            return Some(degree);
        }
        let mut degree_of = |function: &Self| function.find_degree(is_counted, known);
        let degree = match &*self.node {
            Node::Input(input) => is_counted(*input).into(),
            Node::Constant(_) => 0,
            Node::Transpose(a) => degree_of(a)?,
            Node::Matmul(a, b) | Node::Hadamard(a, b) => {
                degree_of(a)?.saturating_add(degree_of(b)?)
            }
            Node::Sum(a, b) => degree_of(a)?.max(degree_of(b)?),
            Node::Power(a, exponent) => degree_of(a)?.saturating_mul(*exponent),
            Node::Polynomial(a, terms) => degree_of(a)?.saturating_mul(terms.len() - 1),
            Node::Map(..) => return None,
        };
        known.insert(Arc::as_ptr(&self.node), degree);
        Some(degree)
    }

    /// Returns the functions that this applies to each entry. They decide which devices can run it.
    pub(crate) fn maps(&self) -> Vec<&Elementwise> {
        let mut maps = Vec::new();
        let mut seen = HashSet::new();
        let mut pending = vec![self];
        while let Some(function) = pending.pop() {
            match &*function.node {
                _ if !seen.insert(Arc::as_ptr(&function.node)) => {}
                Node::Input(_) | Node::Constant(_) => {}
                Node::Transpose(a) | Node::Power(a, _) | Node::Polynomial(a, _) => pending.push(a),
                Node::Matmul(a, b) | Node::Hadamard(a, b) | Node::Sum(a, b) => {
                    pending.extend([a, b]);
                }
                Node::Map(a, map) => {
                    maps.push(map);
                    pending.push(a);
                }
            }
        }
        maps
    }

    /// Returns whether this contains a user's shader in WGSL, which computes in `f32` and needs a
    /// graphics adapter.
    pub(crate) fn has_shader(&self) -> bool {
        (self.maps().iter()).any(|map| matches!(map, Elementwise::Shader(_)))
    }

    /// Returns whether this contains a Rust closure, which can't be sent to another process.
    pub(crate) fn has_closure(&self) -> bool {
        (self.maps().iter()).any(|map| matches!(map, Elementwise::Closure(_)))
    }

    /// Returns the transpose `Aᵀ`.
    pub fn transpose(&self) -> Self {
        Self::new(Node::Transpose(self.clone()))
    }

    /// Returns the matrix product `A · right`.
    pub fn matmul(&self, right: &Self) -> Self {
        Self::new(Node::Matmul(self.clone(), right.clone()))
    }

    /// Returns the Gram matrix `Aᵀ A`.
    pub fn gram(&self) -> Self {
        self.transpose().matmul(self)
    }

    /// Returns `Aᵀ A · weights`, the costly part of a least-squares gradient.
    pub fn gram_times(&self, weights: &Self) -> Self {
        self.transpose().matmul(&self.matmul(weights))
    }

    /// Returns a matrix power of `A`, which must be square.
    pub fn power(&self, exponent: usize) -> Self {
        Self::new(Node::Power(self.clone(), exponent))
    }

    /// Returns `A + other`. If `other` is a constant of one row, it is added to every row. A 1 × 1
    /// constant is added to every entry.
    pub fn plus(&self, other: &Self) -> Self {
        Self::new(Node::Sum(self.clone(), other.clone()))
    }

    pub(super) fn minus(&self, other: &Self) -> Self {
        match *other.node {
            // A constant row is repeated only if it is itself the right operand, so it must not be
            // negated first. This computes −(−A + B).
            Node::Constant(_) => self.scaled(-1.0).plus(other).scaled(-1.0),
            _ => self.plus(&other.scaled(-1.0)),
        }
    }

    /// Adds `offset` to each entry.
    pub(super) fn shifted(&self, offset: f64) -> Self {
        self.polynomial(&[offset, 1.0])
    }

    /// Multiplies entry by entry. If `other` is a constant of one row, it multiplies every row. A 1
    /// × 1 constant multiplies every entry.
    pub fn hadamard(&self, other: &Self) -> Self {
        Self::new(Node::Hadamard(self.clone(), other.clone()))
    }

    /// Returns `factor · A`.
    pub fn scaled(&self, factor: f64) -> Self {
        self.polynomial(&[0.0, factor])
    }

    /// Applies `c₀ + c₁x + c₂x² + …` to each entry, where `coefficients` starts with c₀.
    pub fn polynomial(&self, coefficients: &[f64]) -> Self {
        let terms = match coefficients
            .iter()
            .rposition(|&coefficient| coefficient != 0.0)
        {
            Some(last) => coefficients[..=last].to_vec(),
            None => vec![0.0],
        };
        Self::new(Node::Polynomial(self.clone(), terms))
    }

    fn activated(&self, activation: Activation) -> Self {
        Self::new(Node::Map(self.clone(), Elementwise::Activation(activation)))
    }

    /// Applies `1 / (1 + e⁻ˣ)` to each entry.
    pub fn sigmoid(&self) -> Self {
        self.activated(Activation::Sigmoid)
    }

    /// Applies the hyperbolic tangent to each entry.
    pub fn tanh(&self) -> Self {
        self.activated(Activation::Tanh)
    }

    /// Applies `max(x, 0)` to each entry.
    pub fn relu(&self) -> Self {
        self.activated(Activation::Relu)
    }

    /// Applies `eˣ` to each entry.
    pub fn exp(&self) -> Self {
        self.activated(Activation::Exp)
    }

    /// Applies the sine to each entry.
    pub fn sin(&self) -> Self {
        self.activated(Activation::Sin)
    }

    /// Applies the `fn f(x: f32) -> f32` of this WGSL source to each entry. It needs a graphics
    /// adapter.
    ///
    /// A compile error points at its line, in a file called `origin`.
    pub fn wgsl(&self, source: &str, origin: &str) -> Result<Self> {
        let shader = UserShader::new(source, origin)?;
        Ok(Self::new(Node::Map(
            self.clone(),
            Elementwise::Shader(shader),
        )))
    }

    /// Applies a closure to each entry. It runs only on the CPU, with simulated workers.
    pub fn map(&self, closure: impl Fn(f64) -> f64 + Send + Sync + 'static) -> Self {
        Self::new(Node::Map(
            self.clone(),
            Elementwise::Closure(Arc::new(closure)),
        ))
    }

    /// Returns whether both are the same node, or the same input. Equal expressions that were built
    /// separately don't count.
    pub(super) fn is_same_node(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.node, &other.node)
            || matches!((&*self.node, &*other.node), (Node::Input(a), Node::Input(b)) if a == b)
    }
}
