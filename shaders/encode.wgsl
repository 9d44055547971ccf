// Turns input values into the workers' shares in one kernel: it rounds, reduces, masks and
// combines. A share is a weighted sum (see weighted.wgsl) of blocks of input and of random blocks,
// the masks. Nothing is written before its masks are in it. encode_field.wgsl or encode_floats.wgsl
// defines `staged`, `draw` and `in_range`.
//
// `left` holds `depth` blocks as the host read them, `left_stride` apart and without padding. There
// are `rows` masks, drawn as src/field/masks.rs defines them. A workgroup makes `slices` runs of 64
// quads (of four entries each), so that each of its invocations has a block of ChaCha to compute.
//
// After the two parameters of weighted.wgsl, an item has these:
// - word 2: the entry at which `left` begins
// - word 3: the bits of fixed point
// - words 4 and 5: the floor below which a 64-bit random number is rejected
// - from word POWERS: the residues of 131 powers of two
// - from word KEYS: the key of each mask, in 8 words

const POWERS = 6u;
const KEYS = POWERS + 131u;

// Counts the workgroups that have finished, so that the host can tell that all did. A buffer that a
// driver failed to write still holds what it held before, which may be another worker's share or
// the input itself.
@group(0) @binding(6) var<storage, read_write> receipts: atomic<u32>;

// The mask entries that 64 blocks of ChaCha make. One more quad lets `shifted` read past the last.
var<workgroup> drawn: array<Stored, 64u * RANDOM_QUADS + 1u>;

// Returns four consecutive entries of these eight, from number `skip % 4` on.
fn shifted(first: Quad, second: Quad, skip: u32) -> Quad {
    let is_far = (skip & 2u) != 0u;
    let near = select(first, Quad(first.zw, second.xy), is_far);
    let next = select(second.x, second.z, is_far);
    return select(near, Quad(near.yzw, next), (skip & 1u) != 0u);
}

// Returns the index of a quad's first entry, counted row by row without the padding.
fn entry_of(quad: u32) -> u32 {
    let across = quads(arguments.columns);
    return quad / across * arguments.columns + quad % across * 4u;
}

fn four_words(at: u32) -> Words {
    return Words(word(at), word(at + 1u), word(at + 2u), word(at + 3u));
}

fn work(group: u32, local: u32) {
    let start = group * 64u * arguments.slices;
    outputs = word(0u);
    let first_block = entry_of(arguments.first + start) / (4u * RANDOM_QUADS);
    // The workgroup's entries seldom begin where a block of ChaCha does, so they may need one more.
    let blocks_each = 64u * arguments.slices / RANDOM_QUADS + 1u;
    let masks_at_once = 64u / blocks_each;

    for (var run = 0u; run < arguments.slices; run++) {
        let position = start + 64u * run + local;
        let quad = arguments.first + min(position, arguments.length - 1u);
        let entry = entry_of(quad);
        let across = quad % quads(arguments.columns);
        var sums = Sums();
        for (var block = 0u; block < arguments.depth; block++) {
            let values = staged(item.left + block * arguments.left_stride, entry - word(2u));
            sums = add_block(sums, block, values);
        }
        for (var first = 0u; first < arguments.rows; first += masks_at_once) {
            let masks = min(masks_at_once, arguments.rows - first);
            // There are several runs only where all masks are drawn at once.
            if run == 0u {
                workgroupBarrier();
                if local < masks * blocks_each {
                    let at = KEYS + 8u * (first + local / blocks_each);
                    let key = Key(four_words(at), four_words(at + 4u));
                    draw(key, first_block + local % blocks_each, local * RANDOM_QUADS);
                }
                workgroupBarrier();
            }
            for (var mask = 0u; mask < masks; mask++) {
                let at = (mask * blocks_each - first_block) * RANDOM_QUADS + (entry >> 2u);
                let values = shifted(unpack(drawn[at]), unpack(drawn[at + 1u]), entry);
                sums = add_block(sums, arguments.depth + first + mask, in_range(values, across));
            }
        }
        if position < arguments.length {
            put_sums(position, sums, COUNTING + 4u * across < vec4(arguments.columns));
        }
    }
    storageBarrier();
    if local == 0u {
        atomicAdd(&receipts, 1u);
    }
}
