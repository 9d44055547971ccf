// Weighted sums of blocks, such as those that decode the workers' results. It follows
// weighted.wgsl, and each invocation makes one quad (four entries) of every output.
//
// The blocks are read where they lie. After the two parameters of weighted.wgsl, an item has these:
// - word 2: the number of blocks
// - word 3: how many of them are in `left`; the rest are in `right`
// - from word 4: the start of each block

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
