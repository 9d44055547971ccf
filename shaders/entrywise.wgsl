// Applies `entry`, which another file defines, to `length` quads of `left` and `right`.

@compute @workgroup_size(64)
fn main(
    @builtin(workgroup_id) id: vec3<u32>,
    @builtin(num_workgroups) count: vec3<u32>,
    @builtin(local_invocation_index) local: u32,
) {
    let number = group_number(id, count);
    if is_surplus(number) {
        return;
    }
    let at = enter(number) * 64u + local;
    if at >= job.length {
        return;
    }
    let values = entry(unpack(left[item.left + at]), unpack(right[item.right + at]));
    // The padding stays zero, whatever the function makes of zero.
    let columns = COUNTING + 4u * ((job.first + at) % quads(job.columns));
    out[item.out + at] = pack(select(Quad(), values, columns < vec4(job.columns)));
}
