// What encode.wgsl does in floats. `right` holds the range of the masks in each column.

fn staged(start: u32, entry: u32) -> Quad {
    let at = start + (entry >> 2u);
    return shifted(left[at], left[at + 1u], entry);
}

fn draw(key: Key, block: u32, slot: u32) {
    let words = chacha(key, block, 0u);
    for (var quad = 0u; quad < RANDOM_QUADS; quad++) {
        drawn[slot + quad] = random_quad(words, quad);
    }
}

fn in_range(mask: Quad, across: u32) -> Quad {
    return mask * right[item.right + across];
}
