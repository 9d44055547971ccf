//! Functions as users write them.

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
/// your own is exact in the field, on every device and transport. Any other function is decoded
/// approximately. Shapes are checked when the function is evaluated.
///
/// `+` and `-` work entry by entry, and `*` is the matrix product. A number scales a function, or
/// is added to each of its entries.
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

#[derive(Debug)]
pub(super) enum Node {
    /// Input 0 is the block.
    Input(usize),
    Constant(Constant),
    Transpose(Function),
    Matmul(Function, Function),
    Hadamard(Function, Function),
    Sum(Function, Function),
    Power(Function, usize),
    Polynomial(Function, Vec<f64>),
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

    /// The block itself.
    pub fn block() -> Self {
        Self::new(Node::Input(0))
    }

    /// A second private matrix, the same for all blocks.
    /// [`Engine::eval_with`](crate::Engine::eval_with) gives it its value.
    pub fn operand() -> Self {
        Self::new(Node::Input(1))
    }

    /// A matrix that is the same for all blocks. Workers see it in the clear.
    pub fn constant(matrix: ArrayView2<f64>) -> Self {
        Self::new(Node::Constant(Constant::new(matrix)))
    }

    /// The degree in the entries of the block and the operand, or `None` if this is no polynomial.
    pub fn degree(&self) -> Option<usize> {
        self.degree_in(&|_| true)
    }

    /// The degree in those inputs that count.
    pub(crate) fn degree_in(&self, counts: &dyn Fn(usize) -> bool) -> Option<usize> {
        self.find_degree(counts, &mut Degrees::new())
    }

    fn find_degree(&self, counts: &dyn Fn(usize) -> bool, known: &mut Degrees) -> Option<usize> {
        if let Some(&degree) = known.get(&Arc::as_ptr(&self.node)) {
            return Some(degree);
        }
        let mut of = |function: &Self| function.find_degree(counts, known);
        let degree = match &*self.node {
            Node::Input(input) => counts(*input).into(),
            Node::Constant(_) => 0,
            Node::Transpose(a) => of(a)?,
            Node::Matmul(a, b) | Node::Hadamard(a, b) => of(a)?.saturating_add(of(b)?),
            Node::Sum(a, b) => of(a)?.max(of(b)?),
            Node::Power(a, exponent) => of(a)?.saturating_mul(*exponent),
            Node::Polynomial(a, terms) => of(a)?.saturating_mul(terms.len() - 1),
            Node::Map(..) => return None,
        };
        known.insert(Arc::as_ptr(&self.node), degree);
        Some(degree)
    }

    /// The functions that it applies to entries, which decide the devices that can run it.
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

    /// Whether a part of it is a user's WGSL, which computes in `f32` and needs an adapter.
    pub(crate) fn has_shader(&self) -> bool {
        (self.maps().iter()).any(|map| matches!(map, Elementwise::Shader(_)))
    }

    pub(crate) fn has_closure(&self) -> bool {
        (self.maps().iter()).any(|map| matches!(map, Elementwise::Closure(_)))
    }

    /// `Aᵀ`.
    pub fn transpose(&self) -> Self {
        Self::new(Node::Transpose(self.clone()))
    }

    /// The matrix product `A B`.
    pub fn matmul(&self, right: &Self) -> Self {
        Self::new(Node::Matmul(self.clone(), right.clone()))
    }

    /// `Aᵀ A`.
    pub fn gram(&self) -> Self {
        self.transpose().matmul(self)
    }

    /// `Aᵀ A w`, the paper's example.
    pub fn gram_times(&self, weights: &Self) -> Self {
        self.transpose().matmul(&self.matmul(weights))
    }

    /// The matrix power of a square `A`.
    pub fn power(&self, exponent: usize) -> Self {
        Self::new(Node::Power(self.clone(), exponent))
    }

    /// `A + B`. A constant `B` of one row is added to every row.
    pub fn plus(&self, other: &Self) -> Self {
        Self::new(Node::Sum(self.clone(), other.clone()))
    }

    pub(super) fn minus(&self, other: &Self) -> Self {
        match *other.node {
            // A row is only repeated where it stands as it is, on the right.
            Node::Constant(_) => self.scaled(-1.0).plus(other).scaled(-1.0),
            _ => self.plus(&other.scaled(-1.0)),
        }
    }

    pub(super) fn shifted(&self, offset: f64) -> Self {
        self.polynomial(&[offset, 1.0])
    }

    /// The product entry by entry. A constant `other` of one row applies to every row.
    pub fn hadamard(&self, other: &Self) -> Self {
        Self::new(Node::Hadamard(self.clone(), other.clone()))
    }

    /// `factor · A`.
    pub fn scaled(&self, factor: f64) -> Self {
        self.polynomial(&[0.0, factor])
    }

    /// `c₀ + c₁x + c₂x² + …` of each entry.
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

    /// `1 / (1 + e⁻ˣ)` of each entry.
    pub fn sigmoid(&self) -> Self {
        self.activated(Activation::Sigmoid)
    }

    /// The hyperbolic tangent of each entry.
    pub fn tanh(&self) -> Self {
        self.activated(Activation::Tanh)
    }

    /// `max(x, 0)` of each entry.
    pub fn relu(&self) -> Self {
        self.activated(Activation::Relu)
    }

    /// `eˣ` of each entry.
    pub fn exp(&self) -> Self {
        self.activated(Activation::Exp)
    }

    /// The sine of each entry.
    pub fn sin(&self) -> Self {
        self.activated(Activation::Sin)
    }

    /// The `fn f(x: f32) -> f32` of this WGSL source, of each entry. It needs an adapter.
    ///
    /// A compile error points at its line, in a file called `origin`.
    pub fn wgsl(&self, source: &str, origin: &str) -> Result<Self> {
        let shader = UserShader::new(source, origin)?;
        Ok(Self::new(Node::Map(
            self.clone(),
            Elementwise::Shader(shader),
        )))
    }

    /// A closure of each entry. It runs on the CPU, with simulated workers.
    pub fn map(&self, closure: impl Fn(f64) -> f64 + Send + Sync + 'static) -> Self {
        Self::new(Node::Map(
            self.clone(),
            Elementwise::Closure(Arc::new(closure)),
        ))
    }

    pub(super) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.node, &other.node)
            || matches!((&*self.node, &*other.node), (Node::Input(a), Node::Input(b)) if a == b)
    }
}
