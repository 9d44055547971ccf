// A matrix product. A workgroup makes 64 x 64 entries from slabs of 16 terms in its own memory,
// and each of its 64 invocations keeps 8 x 8 sums in registers.

var<workgroup> left_slab: array<Quad, 256>;
var<workgroup> right_slab: array<Quad, 256>;

@compute @workgroup_size(64)
fn main(
    @builtin(workgroup_id) id: vec3<u32>,
    @builtin(num_workgroups) count: vec3<u32>,
    @builtin(local_invocation_index) local: u32,
) {
    let group = group_number(id, count);
    let across = (job.columns + 63u) >> 6u;
    let down = (job.rows + 63u) >> 6u;
    let slice = group / (across * down);
    // The corner of the workgroup's part, in quads.
    let top = group / across % down * 16u;
    let side = group % across * 16u;
    if slice >= job.slices || (job.lower != 0u && 4u * side > job.first_row + 4u * top + 63u) {
        return;
    }
    let y = local >> 3u;
    let x = local & 7u;
    let lane = local & 15u;
    let offset = (local >> 4u) * 4u;
    let slot = offset * 16u + lane;

    var upper_left = Tile();
    var upper_right = Tile();
    var lower_left = Tile();
    var lower_right = Tile();
    for (var start = 16u * slice; start < job.depth; start += 16u * job.slices) {
        let tile = left_tile(start + offset, top + lane);
        left_slab[slot] = tile.a;
        left_slab[slot + 16u] = tile.b;
        left_slab[slot + 32u] = tile.c;
        left_slab[slot + 48u] = tile.d;
        right_slab[slot] = right_quad(start + offset, side + lane);
        right_slab[slot + 16u] = right_quad(start + offset + 1u, side + lane);
        right_slab[slot + 32u] = right_quad(start + offset + 2u, side + lane);
        right_slab[slot + 48u] = right_quad(start + offset + 3u, side + lane);
        workgroupBarrier();

        for (var at = 0u; at < 256u; at += 16u) {
            let upper = left_slab[at + y];
            let lower = left_slab[at + y + 8u];
            let first = right_slab[at + x];
            let second = right_slab[at + x + 8u];
            upper_left = add_outer(upper_left, upper, first);
            upper_right = add_outer(upper_right, upper, second);
            lower_left = add_outer(lower_left, lower, first);
            lower_right = add_outer(lower_right, lower, second);
        }
        upper_left = fold_tile(upper_left);
        upper_right = fold_tile(upper_right);
        lower_left = fold_tile(lower_left);
        lower_right = fold_tile(lower_right);
        workgroupBarrier();
    }
    put_tile(slice, top + y, side + x, upper_left);
    put_tile(slice, top + y, side + x + 8u, upper_right);
    put_tile(slice, top + y + 8u, side + x, lower_left);
    put_tile(slice, top + y + 8u, side + x + 8u, lower_right);
}
