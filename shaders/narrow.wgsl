// A matrix product with few rows or few columns, where a 64 x 64 tile would be mostly padding.
// An invocation keeps 4 x 4 sums, and takes every `slices`-th group of four terms.

@compute @workgroup_size(64)
fn main(
    @builtin(workgroup_id) id: vec3<u32>,
    @builtin(num_workgroups) count: vec3<u32>,
    @builtin(local_invocation_index) local: u32,
) {
    let index = group_number(id, count) * 64u + local;
    let across = quads(job.columns);
    let down = quads(job.rows);
    let slice = index / (across * down);
    let top = index / across % down;
    let side = index % across;
    if slice >= job.slices {
        return;
    }
    var sums = Tile();
    for (var term = 4u * slice; term < job.depth; term += 4u * job.slices) {
        let tile = left_tile(term, top);
        sums = add_outer(sums, tile.a, right_quad(term, side));
        sums = add_outer(sums, tile.b, right_quad(term + 1u, side));
        sums = add_outer(sums, tile.c, right_quad(term + 2u, side));
        sums = add_outer(sums, tile.d, right_quad(term + 3u, side));
        sums = fold_tile(sums);
    }
    put_tile(slice, top, side, sums);
}
