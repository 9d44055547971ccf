// The parts of encode.wgsl that work in floats: reading the input, and drawing uniform masks.
// `right` holds the largest magnitude of the masks in each column.

// Reads four consecutive input values, from number `entry` of the block at `start`.
fn staged(start: u32, entry: u32) -> Quad {
    let at = start + (entry >> 2u);
    return shifted(left[at], left[at + 1u], entry);
}

// Fills `drawn`, from `slot` on, with the numbers in [-1, 1] that one block of ChaCha makes.
fn draw(key: Key, block: u32, slot: u32) {
    let words = chacha(key, block, 0u);
    for (var quad = 0u; quad < RANDOM_QUADS; quad++) {
        drawn[slot + quad] = random_quad(words, quad);
    }
}

// Scales four mask entries to the ranges of their columns, which are quad `across` of a row.
fn in_range(mask: Quad, across: u32) -> Quad {
    return mask * right[item.right + across];
}
