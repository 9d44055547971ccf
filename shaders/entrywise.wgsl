// Applies `entry`, which another file defines, to `depth` quads of `left` and `right`.
// The first quad is number `first_row` in its row of `columns` entries.

@compute @workgroup_size(64)
fn main(
    @builtin(workgroup_id) id: vec3<u32>,
    @builtin(num_workgroups) count: vec3<u32>,
    @builtin(local_invocation_index) local: u32,
) {
    let at = group_number(id, count) * 64u + local;
    if at >= job.depth {
        return;
    }
    let values = entry(unpack(left[job.left_start + at]), unpack(right[job.right_start + at]));
    // The padding stays zero, whatever the function makes of zero.
    let columns = vec4(0u, 1u, 2u, 3u) + 4u * ((job.first_row + at) % quads(job.columns));
    out[job.out_start + at] = pack(select(Quad(), values, columns < vec4(job.columns)));
}
