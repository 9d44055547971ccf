// A matrix product for shapes that the 64 x 64 squares of product.wgsl fit badly, such as the lower
// half of 257 x 257. It uses the functions of factors.wgsl.
//
// An invocation keeps a patch of 8 x 8 sums, and takes every `slices`-th group of four terms. Its
// neighbours read the same entries, so the cache does what workgroup memory does in product.wgsl.

// Adds four terms to 4 x 4 sums.
fn add_terms(sums: Tile, columns: Tile, rows: Tile) -> Tile {
    let half = add_outer(add_outer(sums, columns.a, rows.a), columns.b, rows.b);
    return add_outer(add_outer(half, columns.c, rows.c), columns.d, rows.d);
}

fn work(group: u32, local: u32) {
    let index = group * 64u + local;
    let slice = index / squares(8u);
    if slice >= arguments.slices {
        return;
    }
    let square = square_at(index % squares(8u), 8u);
    let corner = 2u * square;
    let step = 4u * arguments.slices;

    var sums = Patch();
    // Residues must be folded before their sums overflow. 28 steps add 112 products, and a fold
    // leaves room for 118.
    for (var start = 4u * slice; start < arguments.depth; start += 28u * step) {
        sums = fold_patch(sums);
        let end = min(start + 28u * step, arguments.depth);
        for (var term = start; term < end; term += step) {
            let upper = left_tile(term, corner.y);
            let lower = left_tile(term, corner.y + 1u);
            let first = right_tile(term, corner.x);
            let second = right_tile(term, corner.x + 1u);
            sums.upper_left = add_terms(sums.upper_left, upper, first);
            sums.upper_right = add_terms(sums.upper_right, upper, second);
            sums.lower_left = add_terms(sums.lower_left, lower, first);
            sums.lower_right = add_terms(sums.lower_right, lower, second);
        }
    }
    put_patch(slice, square, corner.xyyx, 1u, sums);
}
