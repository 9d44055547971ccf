// The product entry by entry, for entrywise.wgsl.

fn entry(a: Quad, b: Quad) -> Quad {
    return a * b;
}
