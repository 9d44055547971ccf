// Adds up the `slices` partial results of a product, which lie `length` quads (of four entries)
// apart in `left`. If `rows` is not zero, the sum is a vector, and is stored as a column of so many
// rows, with one entry in each quad.

fn work(group: u32, local: u32) {
    let at = group * 64u + local;
    if at >= arguments.length {
        return;
    }
    var sums = Quad();
    for (var slice = 0u; slice < arguments.slices; slice++) {
        sums += unpack(left[item.left + slice * arguments.length + at]);
    }
    if arguments.rows == 0u {
        out[item.out + at] = pack(sums);
        return;
    }
    for (var row = 4u * at; row < min(4u * at + 4u, arguments.rows); row++) {
        out[item.out + row] = pack(Quad(sums.x, Scalar(), Scalar(), Scalar()));
        sums = sums.yzwx;
    }
}
