// How both product kernels read their factors and write their sums, four by four.

fn left_quad(row: u32, quad: u32, size: vec2<u32>) -> Quad {
    let inside = row < size.x && quad < quads(size.y);
    let values = unpack(left[job.left_start + select(0u, row * job.left_stride + quad, inside)]);
    return select(Quad(), values, inside);
}

// Terms `term` to `term + 3` of the product's rows `4 * quad` to `4 * quad + 3`, term by term.
fn left_tile(term: u32, quad: u32) -> Tile {
    let transposed = job.transposed != 0u;
    let size = select(vec2(job.rows, job.depth), vec2(job.depth, job.rows), transposed);
    let at = select(vec2(4u * quad, term >> 2u), vec2(term, quad), transposed);
    let a = left_quad(at.x, at.y, size);
    let b = left_quad(at.x + 1u, at.y, size);
    let c = left_quad(at.x + 2u, at.y, size);
    let d = left_quad(at.x + 3u, at.y, size);
    return Tile(
        select(Quad(a.x, b.x, c.x, d.x), a, transposed),
        select(Quad(a.y, b.y, c.y, d.y), b, transposed),
        select(Quad(a.z, b.z, c.z, d.z), c, transposed),
        select(Quad(a.w, b.w, c.w, d.w), d, transposed),
    );
}

fn right_quad(term: u32, quad: u32) -> Quad {
    let inside = term < job.depth && quad < job.right_stride;
    let values = unpack(right[job.right_start + select(0u, term * job.right_stride + quad, inside)]);
    return select(Quad(), values, inside);
}

fn put(slice: u32, row: u32, quad: u32, sums: Quad) {
    if row >= job.rows || quad >= job.out_stride {
        return;
    }
    let at = job.out_start + (slice * job.rows + row) * job.out_stride + quad;
    let last = select(job.columns - 1u, job.first_row + row, job.lower != 0u);
    var total = select(Quad(), sums, vec4(0u, 1u, 2u, 3u) + 4u * quad <= vec4(last));
    if job.accumulate != 0u {
        total += unpack(out[at]);
    }
    out[at] = pack(total);
}

fn put_tile(slice: u32, row_quad: u32, quad: u32, sums: Tile) {
    put(slice, 4u * row_quad, quad, sums.a);
    put(slice, 4u * row_quad + 1u, quad, sums.b);
    put(slice, 4u * row_quad + 2u, quad, sums.c);
    put(slice, 4u * row_quad + 3u, quad, sums.d);
}
