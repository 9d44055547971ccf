// Decoding, and any other weighted sum of blocks, for weighted.wgsl.
//
// The blocks are read where they lie. An item's words go on with their number, how many of them
// are in `left` (the rest are in `right`), and the start of each.

fn work(group: u32, local: u32) {
    let position = group * 64u + local;
    if position >= arguments.length {
        return;
    }
    outputs = word(0u);
    let blocks = word(2u);
    let on_the_left = word(3u);
    var sums = Sums();
    for (var block = 0u; block < on_the_left; block++) {
        sums = add_block(sums, block, unpack(left[item.left + word(4u + block) + position]));
    }
    for (var block = on_the_left; block < blocks; block++) {
        sums = add_block(sums, block, unpack(right[item.right + word(4u + block) + position]));
    }
    put_sums(position, sums, vec4(true));
}
