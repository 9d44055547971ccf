// The built-in functions, for entrywise.wgsl. The numbers are those of `Activation`.

fn sigmoid(x: Quad) -> Quad {
    let small = exponential(-abs(x));
    return select(small, Quad(1.0), x >= Quad()) / (1.0 + small);
}

fn hyperbolic_tangent(x: Quad) -> Quad {
    let small = exponential(-2.0 * abs(x));
    let far = select(small - 1.0, 1.0 - small, x >= Quad()) / (1.0 + small);
    // Near zero that difference would cancel: use Lambert's continued fraction.
    var fraction = Quad(15.0);
    for (var odd = 13; odd > 0; odd -= 2) {
        fraction = Scalar(odd) + x * x / fraction;
    }
    return select(far, x / fraction, abs(x) < Quad(0.5));
}

fn entry(x: Quad, same: Quad) -> Quad {
    switch arguments.activation {
        case 0u: { return sigmoid(x); }
        case 1u: { return hyperbolic_tangent(x); }
        case 2u: { return max(x, Quad()); }
        case 3u: { return exponential(x); }
        default: { return sine(x); }
    }
}
