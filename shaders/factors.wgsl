// The functions with which the product kernels (product.wgsl and patches.wgsl) read their factors
// and write their sums, a `Tile` of 4 x 4 entries at a time. The host puts `const TRANSPOSED`
// before this file, which says whether the left factor is transposed.
//
// The product is covered by squares: 64 x 64 for a workgroup, or 8 x 8 for an invocation. Its sums
// may be split into slices, each of which writes a whole matrix of partial sums.
//
// Reads past an edge repeat the last row or quad (four entries). What they make is not stored, and
// past the last term the right factor is zero.

fn gather_left(at: vec4<u32>) -> Tile {
    return Tile(unpack(left[at.x]), unpack(left[at.y]), unpack(left[at.z]), unpack(left[at.w]));
}

// Returns terms `term` to `term + 3` of the left factor, for the product's rows `4 * quad` to
// `4 * quad + 3`. Each row of the tile is one term.
fn left_tile(term: u32, quad: u32) -> Tile {
    if TRANSPOSED {
        let terms = min(COUNTING + term, vec4(arguments.depth - 1u));
        return gather_left(terms * arguments.left_stride + (item.left + min(quad, quads(arguments.rows) - 1u)));
    }
    let rows = min(COUNTING + 4u * quad, vec4(arguments.rows - 1u));
    let t = gather_left(rows * arguments.left_stride + (item.left + (min(term, arguments.depth - 1u) >> 2u)));
    return Tile(
        Quad(t.a.x, t.b.x, t.c.x, t.d.x),
        Quad(t.a.y, t.b.y, t.c.y, t.d.y),
        Quad(t.a.z, t.b.z, t.c.z, t.d.z),
        Quad(t.a.w, t.b.w, t.c.w, t.d.w),
    );
}

// Returns one term of the right factor, for the product's columns `4 * quad` to `4 * quad + 3`.
fn right_quad(term: u32, quad: u32) -> Quad {
    let at = min(term, arguments.depth - 1u) * arguments.right_stride + min(quad, arguments.right_stride - 1u);
    return unpack(select(Stored(), right[item.right + at], term < arguments.depth));
}

fn right_tile(term: u32, quad: u32) -> Tile {
    return Tile(
        right_quad(term, quad),
        right_quad(term + 1u, quad),
        right_quad(term + 2u, quad),
        right_quad(term + 3u, quad),
    );
}

// The 8 x 8 sums that an invocation keeps in registers.
struct Patch { upper_left: Tile, upper_right: Tile, lower_left: Tile, lower_right: Tile }

fn fold_patch(sums: Patch) -> Patch {
    return Patch(
        fold_tile(sums.upper_left), fold_tile(sums.upper_right),
        fold_tile(sums.lower_left), fold_tile(sums.lower_right),
    );
}

// Stores a tile whose corner is given in quads across and down. Entries in the padding, or above
// the diagonal of a lower triangle, become zero.
fn put_tile(slice: u32, corner: vec2<u32>, sums: Tile) {
    if corner.x >= arguments.right_stride {
        return;
    }
    var tile = sums;
    for (var row = 4u * corner.y; row < min(4u * corner.y + 4u, arguments.rows); row++) {
        let at = item.out + (slice * arguments.rows + row) * arguments.right_stride + corner.x;
        let last = select(arguments.columns - 1u, arguments.first + row, arguments.lower != 0u);
        out[at] = pack(added_to(at, select(Quad(), tile.a, COUNTING + 4u * corner.x <= vec4(last))));
        tile = Tile(tile.b, tile.c, tile.d, tile.d);
    }
}

// Returns whether only the squares on and under the diagonal get a number, and so are computed. A
// lower triangle that the host has cut into bands of rows counts as a whole matrix, and `put_tile`
// writes its zeros.
fn is_triangle() -> bool {
    return arguments.lower != 0u && arguments.rows == arguments.columns;
}

fn triangular(side: u32) -> u32 {
    return side * (side + 1u) / 2u;
}

// Returns the column and row of a place in a triangle that is numbered row by row.
fn in_triangle(index: u32) -> vec2<u32> {
    // The float root may be off by one.
    var row = u32(sqrt(2.0 * f32(index)));
    row -= u32(triangular(row) > index);
    row += u32(triangular(row + 1u) <= index);
    return vec2(index - triangular(row), row);
}

// Returns the number of squares of this side that are computed.
fn squares(side: u32) -> u32 {
    let down = (arguments.rows + side - 1u) / side;
    return select(down * ((arguments.columns + side - 1u) / side), triangular(down), is_triangle());
}

// Returns the column and row of a square. Squares are numbered by bands of 8 rows, and in a band
// column by column, so that those computed at the same time read the same parts of the factors.
fn square_at(index: u32, side: u32) -> vec2<u32> {
    let across = (arguments.columns + side - 1u) / side;
    let top = select(index / across, in_triangle(index).y, is_triangle()) & ~7u;
    let rest = index - select(top * across, triangular(top), is_triangle());
    let height = min(8u, (arguments.rows + side - 1u) / side - top);
    if is_triangle() && rest >= top * height {
        return top + in_triangle(rest - top * height);
    }
    return vec2(rest / height, top + rest % height);
}

// Stores a patch of a square, and under the diagonal of a triangle also the zeros that mirror it.
// The corners count quads across and down, and the four tiles lie `gap` quads apart.
//
// The stores are a loop, since Mesa's software adapters are slow to compile each.
fn put_patch(slice: u32, square: vec2<u32>, corners: vec4<u32>, gap: u32, all: Patch) {
    let has_mirror = is_triangle() && square.x != square.y && arguments.accumulate == 0u;
    var sums = all;
    for (var tile = 0u; tile < select(4u, 8u, has_mirror); tile++) {
        let corner = select(corners.xy, corners.zw, tile >= 4u);
        put_tile(slice, corner + gap * vec2(tile & 1u, (tile >> 1u) & 1u), sums.upper_left);
        sums = Patch(sums.upper_right, sums.lower_left, sums.lower_right, Tile());
    }
}
