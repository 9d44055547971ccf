// The two products of D^T (D w), for a matrix D of `rows` x `columns` in `left` and a vector in
// `right`. The host puts `const TRANSPOSED` before this file to choose the second product. Between
// the two, D w is stored as one row, four entries to a quad.

// Each invocation's partial sums of D w, which the first invocation of a row adds up.
var<workgroup> partial: array<Quad, 64>;

// Returns one quad of each of four rows. Rows past the end repeat the last one.
fn four_rows(row: u32, quad: u32) -> Tile {
    let at = min(COUNTING + row, vec4(arguments.rows - 1u)) * arguments.left_stride + (item.left + quad);
    return Tile(unpack(left[at.x]), unpack(left[at.y]), unpack(left[at.z]), unpack(left[at.w]));
}

// Computes D w for a column w. Each four rows are shared by `slices` neighbouring invocations, and
// `slices` is a power of two.
fn forward(index: u32, local: u32) {
    let row = index / arguments.slices * 4u;
    let slice = index % arguments.slices;
    var sums = Quad();
    for (var quad = slice; quad < arguments.left_stride; quad += arguments.slices) {
        let t = four_rows(row, quad);
        // The padding of D is zero, so it does not matter which weight it meets.
        let at = min(COUNTING + 4u * quad, vec4(arguments.columns - 1u)) + item.right;
        let w = Quad(unpack(right[at.x]).x, unpack(right[at.y]).x, unpack(right[at.z]).x, unpack(right[at.w]).x);
        sums = fold(sums + Quad(dot(t.a, w), dot(t.b, w), dot(t.c, w), dot(t.d, w)));
    }
    partial[local] = reduce(sums);
    workgroupBarrier();
    if slice == 0u && row < arguments.rows {
        var total = Quad();
        for (var other = 0u; other < arguments.slices; other++) {
            total += partial[local + other];
        }
        out[item.out + row / 4u] = pack(select(Quad(), total, COUNTING + row < vec4(arguments.rows)));
    }
}

// Computes D^T u as `slices` rows of partial sums, which sum.wgsl adds up. Each slice takes every
// `slices`-th group of four rows.
fn backward(index: u32) {
    let slice = index / arguments.left_stride;
    if slice >= arguments.slices {
        return;
    }
    var sums = Quad();
    for (var four = slice; four < quads(arguments.rows); four += arguments.slices) {
        let t = four_rows(4u * four, index % arguments.left_stride);
        let u = unpack(right[item.right + four]);
        sums = fold(sums + (u.x * t.a + u.y * t.b + u.z * t.c + u.w * t.d));
    }
    out[item.out + index] = pack(sums);
}

fn work(group: u32, local: u32) {
    let index = group * 64u + local;
    if TRANSPOSED {
        backward(index);
    } else {
        forward(index, local);
    }
}
