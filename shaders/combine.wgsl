// Encoding and decoding: `rows` outputs, each a weighted sum of `depth` blocks.
//
// `left` holds the weights, one row for each block. `right` and `out` hold flat blocks of
// `columns` entries. An invocation takes one quad of every block to eight outputs, so neighbours
// read neighbouring quads, and a whole workgroup reads the same weights.

fn put(row: u32, position: u32, sums: Quad) {
    if row < job.rows {
        out[job.out_start + row * job.out_stride + position] = pack(sums);
    }
}

fn put_tile(row: u32, position: u32, sums: Tile) {
    put(row, position, sums.a);
    put(row + 1u, position, sums.b);
    put(row + 2u, position, sums.c);
    put(row + 3u, position, sums.d);
}

@compute @workgroup_size(64)
fn main(
    @builtin(workgroup_id) id: vec3<u32>,
    @builtin(num_workgroups) count: vec3<u32>,
    @builtin(local_invocation_index) local: u32,
) {
    // Workgroups that follow each other share their input, which is then still in the cache.
    let group = group_number(id, count);
    let octets = (job.rows + 7u) >> 3u;
    let octet = group % octets;
    let position = group / octets * 64u + local;
    if position >= quads(job.columns) {
        return;
    }
    let first = job.left_start + 2u * octet;
    let second = job.left_start + min(2u * octet + 1u, job.left_stride - 1u);

    var low = Tile();
    var high = Tile();
    // Blocks may hold limbs of up to 2^13, so 56 products fit between folds.
    for (var start = 0u; start < job.depth; start += 56u) {
        low = fold_tile(low);
        high = fold_tile(high);
        let end = min(start + 56u, job.depth);
        for (var block = start; block < end; block++) {
            let values = unpack(right[job.right_start + block * job.right_stride + position]);
            low = add_outer(low, unpack(left[first + block * job.left_stride]), values);
            high = add_outer(high, unpack(left[second + block * job.left_stride]), values);
        }
    }
    put_tile(8u * octet, position, low);
    put_tile(8u * octet + 4u, position, high);
}
