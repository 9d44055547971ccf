// Multiplies two matrices entry by entry, for entrywise.wgsl. A `Quad` is four entries.

fn entry(a: Quad, b: Quad) -> Quad {
    return a * b;
}
