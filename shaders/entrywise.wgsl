// The kernel for functions of each entry. It applies `entry` to `length` quads (groups of four
// entries) of `left` and `right`. hadamard.wgsl, activate.wgsl or user.wgsl defines `entry`.

fn work(group: u32, local: u32) {
    let at = group * 64u + local;
    if at >= arguments.length {
        return;
    }
    let values = entry(unpack(left[item.left + at]), unpack(right[item.right + at]));
    // The padding stays zero, whatever the function makes of zero.
    let columns = COUNTING + 4u * ((arguments.first + at) % quads(arguments.columns));
    out[item.out + at] = pack(select(Quad(), values, columns < vec4(arguments.columns)));
}
